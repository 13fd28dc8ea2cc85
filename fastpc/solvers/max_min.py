"""Max-min fairness: the highest smallest SE."""

from typing import Any

from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.central.max_min import max_min_drops

from ..engine.cell_free import MOST_STEPS, Task
from ..engine.problem import LN2, Form, Problem
from ..engine.progress import Progress
from ..model.base import Model, check_weights
from ..model.linked import on_links
from ..model.measures import smallest_se
from ..model.results import Allocation, expecting
from .table import WEIGHTS, Lanes, Launch, Solver, proof_outputs, register


@on_links()
def max_min_se(
    net: Model, weights: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Maximise the smallest SE / weight, which is the `objective`, to a proved 1e-8.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K]. SEs come out in proportion to them,
            and a user of weight zero gets no power.
        progress: None, True, False, or a function of (done, total).

    A user with no signal or no power to be had makes the objective 0. The others are still served.

    >>> fair = fastpc.max_min_se(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(fair.se, fair.objective[:, None, None])
    True
    """
    problem, checked = MAX_MIN.check(net), check_weights(net, weights)
    found = run_max_min(problem, checked, progress)
    return expecting(MAX_MIN.result(net, **found), lambda se: smallest_se(net, checked, se))


def run_max_min(problem: Problem, weights: Any, progress: Progress = False) -> dict[str, Any]:
    """Maximise the smallest SE / weight, and return the kernel's outputs."""
    prelog, relative = problem.split_prelog()
    found = MAX_MIN.run(problem, (problem.limits, problem.per_user(weights / relative)), progress)
    for name in "objective", "bound":
        found[name] *= prelog / LN2
    return found


MAX_MIN = register(
    Solver(
        max_min_se,
        command="max_min",
        objective="Smallest SE over its weight",
        unit="bit/s/Hz",
        maximises=True,
        options={"weights": WEIGHTS},
        kernels={
            Form.LINEAR: Launch(max_min_drops, proof_outputs("LK"), 200, Lanes.UNROLLED),
            Form.CELL_FREE: Launch(Task(tasks.MAX_MIN), proof_outputs("P"), MOST_STEPS),
        },
        spends_limits=True,
    )
)

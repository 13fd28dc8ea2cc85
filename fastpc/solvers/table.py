"""The solver table: one record beside each solver.

The command's flags and summaries, the jobs of `fastpc compile`, the refusals of models that a
solver cannot take, and the proof tests all read it.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime.lanes import WIDE

from ..engine.batching import Out, run
from ..engine.problem import Form, Problem
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import Model, require_limited, require_model
from ..model.powers import inner_axes
from ..model.results import Allocation, constant
from ..model.verdicts import Status

ARRAY = "array"  # The kind of an option that is a number or an array of them.

# While a campaign runs its study, this is told the name and the objective of each call.
observer: ContextVar[Callable[[str, Any], None] | None] = ContextVar("observer", default=None)


class Option(NamedTuple):
    """A solver's keyword argument, as a flag of the same name."""

    help: str
    kind: Any = float  # Or int, bool, ARRAY, or a tuple of the words that it may be.


WEIGHTS = Option("each user's weight, by default the file's", ARRAY)


class Targets(Enum):
    """What a solver does with `target_se`."""

    NONE = auto()
    REQUIRED = auto()  # They are its second argument, by default the network's.
    FLOORS = auto()  # They are an option, by default the network's if it has any.


class Lanes(Enum):
    """Whether a kernel takes `packing` after its other inputs, and so several drops at once."""

    NONE = auto()
    PLAIN = auto()
    UNROLLED = auto()  # It is worth a form of its own for the paper's four cells.


class Launch(NamedTuple):
    """A kernel for one form of problem. It is called with (queue, source, *inputs, *outputs)."""

    kernel: Any
    outputs: Mapping[str, Out]
    work: float  # The most that a drop may take, in units of `Problem.factor_ns`.
    lanes: Lanes = Lanes.NONE
    variants: Sequence[Mapping[str, Any]] = ()  # Options that reach more kernels of this form.


class Solver(NamedTuple):
    """What the package knows of a solver, which is itself an ordinary function.

    Attributes:
        function: it takes the network first.
        command: its name for `fastpc solve --method`, if it has one there.
        kernels: for each form of problem that it takes. None if it needs no kernel of its own.
        objective: what the result's `objective` is, in words.
        unit: of that.
        maximises: whether more of it is better.
        targets: what it does with `target_se`.
        options: its flags.
        variants: keyword arguments that between them reach each of its kernels, for compiling.
        spends_limits: whether every user needs a finite limit.
        takes_shares: whether budgets may span cells.
    """

    function: Callable[..., Any]
    command: str | None
    kernels: Mapping[Form, Launch | None]
    objective: str = "Total power"
    unit: str = "W"
    maximises: bool = False
    targets: Targets = Targets.NONE
    options: Mapping[str, Option] = {}
    variants: Sequence[Mapping[str, Any]] = ({},)
    spends_limits: bool = False
    takes_shares: bool = True

    @property
    def name(self) -> str:
        return self.function.__name__

    def takes(self, argument: str) -> bool:
        """Tell whether the function has this argument."""
        return argument in inspect.signature(self.function).parameters

    def check(self, net: Any) -> Problem:
        """Return the network's problem, or refuse a model that this solver cannot take."""
        require_model(net)
        problem = net.problem()
        if problem.form not in self.kernels:
            raise TypeError(refusal(self.name, problem.form))
        if not self.takes_shares:
            require_own_budgets(net, self.name)
        if self.spends_limits:
            require_limited(net, self.name)
        return problem

    def run(
        self,
        problem: Problem,
        inputs: Sequence[Any],
        progress: Progress = False,
        *,
        repeats: float = 1.0,
        scratch: float = 0.0,
        outputs: Mapping[str, Out] | None = None,
        launch: Launch | None = None,
    ) -> dict[str, Any]:
        """Run the kernel for the problem's form, and return its outputs by name.

        `repeats` multiplies its work, and `scratch` is the bytes of a large workspace. A kernel
        whose outputs depend on the options is given them as `outputs`. A solver with several
        stages gives the others as `launch`.
        """
        launch = launch or self.kernels[problem.form]
        assert launch is not None
        outputs, source = outputs or launch.outputs, problem.source
        if launch.lanes is not Lanes.NONE:
            in_lanes = problem.unrolled is not None
            inputs = (*inputs, WIDE if in_lanes else 0)
            if in_lanes and launch.lanes is Lanes.UNROLLED:
                source = problem.unrolled
        work, inputs = launch.work * repeats * problem.factor_ns, (source, *inputs)
        arrays = run(
            launch.kernel,
            problem,
            inputs,
            outputs.values(),
            work,
            self.function.__name__,
            progress,
            scratch,
        )
        return dict(zip(outputs, arrays, strict=True))

    def result(self, net: Model, **fields: Any) -> Allocation:
        """Return the result. By default it is FEASIBLE, with no bound and no iterations."""
        if "status" not in fields:
            fields["status"] = np.full(net.shape, Status.FEASIBLE, np.int8)[()]
        if "bound" not in fields:
            fields["bound"] = constant(np.nan, net.shape)
        if "iterations" not in fields:
            fields["iterations"] = constant(0, net.shape)
        if "active" in net._stored and checks.any_true(np.isnan(fields["power"])):
            unknown = np.isnan(fields["power"]).any(inner_axes(net, net.active), keepdims=True)
            fields["power"] = np.where(unknown, np.nan, fields["power"])  # Empty places had zeros.
        observe(name := self.function.__name__, fields["objective"])
        fields["network"], fields["method"] = net, name
        return Allocation._of(fields)


SOLVERS: dict[str, Solver] = {}  # By the name of the function.


def register(solver: Solver) -> Solver:
    """Put a solver in the table, and return it."""
    SOLVERS[solver.name] = solver
    return solver


def require_linear(net: Any, caller: str) -> None:
    """Reject all but a model of the linear form, for a function that is no solver."""
    require_model(net)
    if (form := net.problem().form) is not Form.LINEAR:
        raise TypeError(refusal(caller, form))


def require_own_budgets(net: Model, caller: str) -> None:
    """Reject budgets that span cells, for a distributed method."""
    if net.budget_shares is not None:
        raise ValueError(
            f"{caller} cannot take budget_shares: each BS must keep its own limits, and a shared "
            "budget ties cells together. Use max_power_w per cell, max_user_power_w, or min_power"
        )


def refusal(caller: str, form: Form) -> str:
    """Return the message for a function that does not take models of this form."""
    names = ", ".join(sorted(name for name, solver in SOLVERS.items() if form in solver.kernels))
    return f"{caller} does not take {form.value}. Its solvers are {names} and evaluate"


def observe(name: str, objective: Any) -> None:
    """Tell any observer of a call."""
    if (listener := observer.get()) is not None:
        listener(name, objective)


def proof_outputs(powers: str) -> dict[str, Out]:
    """Return the outputs of a kernel that bounds its objective, for powers with these axes."""
    return {
        "power": Out(powers),
        "objective": Out(),
        "bound": Out(),
        "status": Out("", np.int8, int(Status.INACCURATE)),
        "iterations": Out("", np.int64),
    }

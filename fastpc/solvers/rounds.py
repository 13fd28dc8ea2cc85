"""What the iterative methods share: the options that govern their rounds, and their results."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.distributed import ledger, rounds
from fastpc_kernels.distributed.runaway import FAR_OFF
from fastpc_kernels.runtime import Array

from ..engine.batching import Out
from ..engine.problem import Problem
from ..engine.progress import Progress
from ..engine.sizes import Axes
from ..inputs import checks
from ..model.base import Model
from ..model.records import stored
from ..model.results import Allocation, History, State
from ..model.verdicts import Status
from .backhaul import Backhaul
from .signalling import gains_between
from .table import Option, Solver

OPTIONS = {
    "tol": Option("the relative distance from the optimum to prove"),
    "max_iterations": Option("the most rounds, or over a backhaul the most slots", int),
    "loss": Option("the chance that the backhaul loses a message"),
    "delay": Option("how many slots late each message arrives", int),
    "backhaul_seed": Option("decides which messages are lost", int),
}
_PERFECT = Backhaul()


class Options(NamedTuple):
    """The arguments that every iterative method takes."""

    tol: float
    max_iterations: int
    start: Allocation | None
    backhaul: Backhaul | None
    history: Any
    progress: Progress


class Needs(NamedTuple):
    """What a method's kernel needs beyond the options."""

    inputs: Sequence[Any]
    memory: Axes  # Of its state.
    messages: int  # The most in one round.
    round_ns: float
    scratch: float  # Bytes per thread.
    settings: Any = None  # If these change, so does the problem that a state belongs to.
    frugal: bool = False
    plain: bool = False  # Whether a smaller kernel serves runs with no backhaul or history.


class RoundsKernel(NamedTuple):
    """A kernel that takes the outputs which all iterative methods share as one tuple."""

    kernel: Any

    def run(self, queue: Array, *args: Any) -> None:
        count = len(rounds.Outcome._fields)
        self.kernel.run(queue, *args[:-count], rounds.Outcome(*args[-count:]))


def check_options(net: Model, given: Options) -> Options:
    """Return the options, checked."""
    tol, max_iterations, start, backhaul, history, progress = given
    tol = checks.number("tol", tol, 0.0)
    max_iterations = checks.integer("max_iterations", max_iterations, 1, checks.MOST_COUNT)
    full = isinstance(history, str) and history == "full"
    if not (full or isinstance(history, bool | np.bool_)):
        raise ValueError(f"history is {history!r}: it must be False, True or 'full'")
    if not isinstance(backhaul, Backhaul | None):
        raise TypeError(
            f"backhaul must be like Backhaul(loss=0.1, delay=2), not {type(backhaul).__name__}"
        )
    if not isinstance(start, Allocation | None):
        raise TypeError(f"start must be an earlier result, not {type(start).__name__}")
    if start is not None:  # One drop can start a whole batch.
        if start.power.shape[-2:] != net.user_shape[-2:]:
            raise ValueError(
                f"start has powers of shape {start.power.shape}, but the network's is "
                f"{net.user_shape}"
            )
        checks.require_broadcast("start", start.power, net.user_shape)
    return Options(tol, max_iterations, start, backhaul, history, progress)


def run_rounds(
    solver: Solver, net: Model, targets: Array, needs: Needs, options: Options
) -> Allocation:
    """Run a method's kernel, and wrap what it writes."""
    problem, slots, history = net.problem(), options.max_iterations, options.history
    L, launch = problem.length("L"), solver.kernels[problem.form]
    assert launch is not None
    capacity = 0
    if options.backhaul is not None:
        capacity = needs.messages + (L * (L - 1) if net.link == "uplink" else 0)
    state: dict[str, Axes] = {
        "planned": "LK",
        "memory": needs.memory,
        "notes": (rounds.NOTES,),
        "messages": (capacity, ledger.FIELDS),
    }
    outputs = {
        **launch.outputs,
        "power": Out("LK"),
        "status": Out("", np.int8, Status.INACCURATE),
        "bound": Out(),
        **dict.fromkeys(["iterations", "exchanged", "overhead"], Out("", np.int64)),
        "trace": Out((slots if history else 0, rounds.COLUMNS), fill=np.nan),
        "powers": Out((slots if isinstance(history, str) else 0, "L", "K"), fill=np.nan),
        **{name: Out(axes) for name, axes in state.items()},
    }
    start = _start(problem, solver, options.start, state)
    inputs = problem.limits, problem.sinr_targets(targets), _rules(net, needs, options), start
    found = solver.run(
        problem,
        (*inputs, *needs.inputs),
        options.progress,
        repeats=slots * needs.round_ns / problem.factor_ns,
        scratch=needs.scratch,
        outputs=outputs,
    )
    found["history"] = _history(net, found.pop("trace"), found.pop("powers"))
    found["state"] = State(**{name: found.pop(name) for name in state})
    return solver.result(net, objective=found["power"].sum((-2, -1)), target_se=targets, **found)


def _rules(net: Model, needs: Needs, options: Options) -> rounds.Rules:
    problem, backhaul = net.problem(), options.backhaul
    if needs.plain and backhaul is None and not options.history and _bounded(net):
        link: Any = ledger.Perfect(0)
    else:
        given = backhaul or _PERFECT
        link = given._lossy()
    # In the uplink a BS cannot measure what its users cause, so the victims' BSs send it.
    cross_gains = gains_between(problem) if net.link == "uplink" else 0
    return rounds.Rules(
        options.tol,
        options.max_iterations,
        problem.length("K"),
        cross_gains,
        needs.frugal or backhaul is not None,
        zlib.crc32(repr((options.tol, needs.settings)).encode()),
        problem.per_user(problem.prelog),
        link,
    )


def _bounded(net: Model) -> bool:
    budgets, cells = stored(net, "max_power_w"), net.user_shape[-2]
    return budgets is not None and np.max(budgets, initial=0) <= FAR_OFF / (2 * cells)


def _start(
    problem: Problem, solver: Solver, start: Allocation | None, state: dict[str, Axes]
) -> rounds.Start:
    """Return the earlier powers, and as much of the earlier state as this call can take up."""
    power: Any = 0.0
    taken = {}
    if start is not None:
        power = np.where(np.isfinite(start.power), start.power, 0.0)
    if start is not None and start.method == solver.name and start.state is not None:
        for name, axes in state.items():
            array = getattr(start.state, name)
            if array.shape == start.state.shape + problem.sizes.tails[axes]:
                taken[name] = array
        needed = {"planned", "notes"}
        if start.prices is None:  # Prices do without a memory.
            needed.add("memory")
        if not needed <= taken.keys():
            taken = {}
    members = [problem.sizes.input(taken.get(name, 0.0), axes) for name, axes in state.items()]
    return rounds.Start(problem.per_user(power), *members)


def _history(net: Model, trace: Array, powers: Array) -> History | None:
    if trace.shape[-2] == 0:
        return None
    if stored(net, "active") is not None and powers.shape[-3]:
        powers[np.isnan(trace[..., rounds.TOTAL_POWER])] = np.nan
    return History(
        total_power=trace[..., rounds.TOTAL_POWER],
        lower_bound=trace[..., rounds.LOWER_BOUND],
        shortfall=trace[..., rounds.SHORTFALL],
        exchanged=trace[..., rounds.SENT],
        power=powers if powers.shape[-3] else None,
    )

"""What the iterative methods share: the options that govern their rounds, and their results."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.distributed import ledger, rounds
from fastpc_kernels.distributed.runaway import FAR_OFF
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import Axes, Bundle, In
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import Model, check_targets, require_model
from ..model.results import Allocation, History, State, Status
from .backhaul import Backhaul


class Options(NamedTuple):
    """The arguments that every iterative method takes."""

    tol: float
    max_iterations: int
    start: Allocation | None
    backhaul: Backhaul | None
    history: Any
    progress: Progress


class Method(NamedTuple):
    """A kernel, and what it needs beyond the options."""

    name: str
    kernel: Any
    inputs: Sequence[Any]
    memory: Axes  # Of its state.
    messages: int  # The most in one round.
    round_ns: float
    scratch: float  # Bytes per thread.
    settings: Any = None  # If these change, so does the problem that a state belongs to.
    frugal: bool = False
    plain: bool = False  # It is used so much that its plainest runs get a lean kernel of their own.
    outputs: Sequence[Out] = ()  # Only prices, if any.

    def run(self, queue: Array, *args: Any) -> None:
        """Call the kernel with its last outputs as one tuple."""
        count = len(rounds.Outcome._fields)
        self.kernel.run(queue, *args[:-count], rounds.Outcome(*args[-count:]))


def check_cells(net: Model, target_se: Any, caller: str) -> Array:
    """Check a distributed function's first two arguments, and return a copy of the SE targets."""
    require_model(net, caller)
    targets = check_targets(net, target_se)
    if getattr(net, "budget_shares", None) is not None:
        raise ValueError(
            f"{caller} cannot take budget_shares: each BS must keep its own limits, and a shared "
            "budget ties cells together. Use max_power_w per cell, max_user_power_w, or min_power"
        )
    return targets


def check_options(net: Model, *given: Any) -> Options:
    """Check the arguments, given in the order of `Options`."""
    tol, max_iterations, start, backhaul, history, progress = given
    tol = checks.number("tol", tol, 0.0)
    max_iterations = checks.integer("max_iterations", max_iterations, 1)
    if not (
        isinstance(history, bool | np.bool_) or (isinstance(history, str) and history == "full")
    ):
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


def is_uplink(net: Model) -> bool:
    return getattr(net, "link", None) == "uplink"


def gains_per_cell(net: Model) -> int:
    """Return how many numbers describe what one BS measures: beta and gamma, or coefficients."""
    L, K = net.cells, net.users_per_cell
    return 2 * K * L if hasattr(net, "beta") else L * K * K + K


def run_rounds(net: Model, targets: Array, method: Method, options: Options) -> Allocation:
    """Run a method's kernel, and wrap what it writes."""
    tol, slots, start, backhaul, history, progress = options
    problem, L, K, link = net.problem(), net.cells, net.users_per_cell, backhaul or _PERFECT
    # In the uplink a BS cannot measure what its users cause, so the victims' BSs send it.
    cross_gains = gains_per_cell(net) // L if is_uplink(net) else 0
    rules = rounds.Rules(
        tol,
        slots,
        K,
        cross_gains,
        method.frugal or backhaul is not None,
        zlib.crc32(repr((tol, method.settings)).encode()),
        ledger.Perfect(0)
        if method.plain and backhaul is None and not history and _bounded(net)
        else ledger.Backhaul(link.loss, min(link.delay, 2**52), link.seed % (2**63 - 1)),
    )
    capacity = 0 if backhaul is None else method.messages + L * (L - 1) * is_uplink(net)
    state: list[Axes] = ["LK", method.memory, (rounds.NOTES,), (capacity, ledger.FIELDS)]
    outputs = (
        *method.outputs,
        Out("LK"),
        Out("", np.int8, Status.INACCURATE),
        Out(),
        *[Out("", np.int64)] * 3,
        Out((slots if history else 0, rounds.COLUMNS), fill=np.nan),
        Out((slots if isinstance(history, str) else 0, "L", "K"), fill=np.nan),
        *map(Out, state),
    )
    inputs = problem.limits, problem.sinr_targets(targets), rules, _start(net, method, start, state)
    *prices, power, status, bound, iterations, exchanged, overhead, trace, powers, a, b, c, d = run(
        method,
        problem,
        [*inputs, *method.inputs],
        outputs,
        method.round_ns * slots,
        method.name,
        progress,
        method.scratch,
    )
    return Allocation(
        network=net,
        method=method.name,
        power=power,
        status=status,
        objective=power.sum((-2, -1)),
        bound=bound,
        iterations=iterations,
        exchanged=exchanged,
        overhead=overhead,
        target_se=targets,
        prices=prices[0] if prices else None,
        history=_history(net, trace, powers),
        state=State(a, b, c, d),
    )


_PERFECT, _ZERO = Backhaul(), checks.frozen(np.zeros(()))


def _bounded(net: Model) -> bool:
    budgets = net.compact("max_power_w")
    return budgets is not None and np.max(budgets, initial=0) <= FAR_OFF / (2 * net.cells)


def _start(net: Model, method: Method, start: Allocation | None, state: list[Axes]) -> Bundle:
    """Return the earlier powers, and as much of the earlier state as this call can take up."""
    arrays = [_ZERO] * 5
    if start is not None:
        arrays[0] = np.where(np.isfinite(start.power), start.power, 0.0)
    if start is not None and start.method == method.name and (old := start.state) is not None:
        lengths, drops = net.problem().lengths, old.shape
        given = old.planned, old.memory, old.notes, old.mail
        fits = [
            array.shape == (*drops, *(lengths.get(axis, axis) for axis in axes))  # type: ignore[arg-type]
            for array, axes in zip(given, state, strict=True)
        ]
        if fits[0] and fits[2] and (fits[1] or method.outputs):  # Prices do without a memory.
            arrays[1:] = [array if fit else _ZERO for array, fit in zip(given, fits, strict=True)]
    return Bundle(rounds.Start, tuple(map(In, arrays, ["LK", *state])))


def _history(net: Model, trace: Array, powers: Array) -> History | None:
    if trace.shape[-2] == 0:
        return None
    if net.compact("active") is not None and powers.shape[-3]:
        powers[np.isnan(trace[..., rounds.TOTAL_POWER])] = np.nan
    return History(
        total_power=trace[..., rounds.TOTAL_POWER],
        lower_bound=trace[..., rounds.LOWER_BOUND],
        shortfall=trace[..., rounds.SHORTFALL] * net.prelog,
        exchanged=trace[..., rounds.SENT],
        power=powers if powers.shape[-3] else None,
    )

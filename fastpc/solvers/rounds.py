"""What the iterative methods share: the options that govern their rounds, and their results."""

from typing import Any

import numpy as np

from fastpc_kernels.distributed import history as columns
from fastpc_kernels.runtime import Array

from ..engine.batching import Out
from ..inputs import checks
from ..model.network import Network
from ..model.results import Allocation, History, Status


def check_limits(tol: float, max_iterations: int) -> tuple[float, int]:
    """Return `tol` and `max_iterations` as kernels take them."""
    return checks.number("tol", tol, 0.0), checks.integer("max_iterations", max_iterations, 1)


def check_start(start: Allocation, net: Network) -> None:
    """Reject a warm start that does not fit the network. One drop can start a whole batch."""
    if not isinstance(start, Allocation):
        raise TypeError(f"start must be an earlier result, not {type(start).__name__}")
    if start.power.shape[-2:] != net.user_shape[-2:]:
        raise ValueError(
            f"start has powers of shape {start.power.shape}, but the network's is {net.user_shape}"
        )
    checks.require_broadcast("start", start.power, net.user_shape)


def round_outputs(history: bool | str, rounds: int) -> list[Out]:
    """Return the outputs that both kernels end with, for `wrap_rounds` to read."""
    full = isinstance(history, str) and history == "full"
    if not (full or isinstance(history, bool | np.bool_)):
        raise ValueError(f"history is {history!r}: it must be False, True or 'full'")
    return [
        Out("", np.int8, Status.INACCURATE),
        Out(),
        *[Out("", np.int64)] * 3,
        Out((rounds if history else 0, columns.COLUMNS), fill=np.nan),
        Out((rounds if full else 0, "L", "K"), fill=np.nan),
    ]


def wrap_rounds(
    net: Network,
    method: str,
    targets: Array,
    power: Array,
    outputs: list[Any],
    prices: Array | None = None,
) -> Allocation:
    """Return the result, given what a kernel wrote into `round_outputs`."""
    status, bound, iterations, exchanged, overhead, trace, powers = outputs
    return Allocation(
        network=net,
        method=method,
        power=power,
        status=status,
        objective=power.sum((-2, -1)),
        bound=bound,
        iterations=iterations,
        exchanged=exchanged,
        overhead=overhead,
        target_se=targets,
        prices=prices,
        history=_history(net, trace, powers),
    )


def _history(net: Network, trace: Array, powers: Array) -> History | None:
    if trace.shape[-2] == 0:
        return None
    if net.compact("active") is not None and powers.shape[-3]:
        powers[np.isnan(trace[..., columns.TOTAL_POWER])] = np.nan
    return History(
        total_power=trace[..., columns.TOTAL_POWER],
        lower_bound=trace[..., columns.LOWER_BOUND],
        shortfall=trace[..., columns.SHORTFALL] * net.prelog,
        exchanged=trace[..., columns.EXCHANGED],
        power=powers if powers.shape[-3] else None,
    )

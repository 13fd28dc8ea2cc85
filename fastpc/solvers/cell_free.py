"""The solvers of a `CellFree`. The public functions check the input and wrap the result."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.cell_free.tasks import MAX_MIN, MIN_POWER, SUM_SE
from fastpc_kernels.runtime import Array

from ..engine.cell_free import run_task
from ..engine.problem import Conversion, In
from ..engine.progress import Progress
from ..inputs.memory import require_memory
from ..model.cell_free import CellFree, Moments


def least_power(net: CellFree, targets: Array, progress: Progress) -> dict[str, Any]:
    """Return the fields of `min_power`'s result."""
    nats = In(targets, "K", Conversion(math.log(2) / net.prelog))
    found = run_task(net.problem(), MIN_POWER, "min_power", nats, progress=progress)
    return dict(zip(("power", "objective", "bound", "status", "iterations"), found, strict=True))


def max_min(net: CellFree, weights: Array, progress: Progress) -> list[Any]:
    """Return the powers, their level in nats, its bound, the status and the steps."""
    return run_task(net.problem(), MAX_MIN, "max_min_se", In(weights, "K"), progress=progress)


def max_sum(
    net: CellFree, weights: Array, fair: list[Array], restarts: int, progress: Progress
) -> list[Any]:
    """Climb from the baselines and the `fair` powers; return powers, their nats and the steps."""
    starts = [fractional(net, exponent, 1.0) for exponent in (0.5, 0.0)] + [equal(net), *fair]
    found = run_task(
        net.problem(), SUM_SE, "max_sum_se", In(weights, "K"), starts, restarts, progress
    )
    return [found[0], found[1], found[4]]


def equal(net: CellFree) -> Array:
    """Return even shares of each AP's budget, or in the uplink the caps."""
    return _split(net, 1.0) if net.link == "downlink" else np.array(net.max_user_power_w)


def fractional(net: CellFree, exponent: float, spread: float) -> Array:
    """Return the powers of `fractional_power`."""
    require_memory("the powers", 32.0 * math.prod(net.pair_shape))
    gain = net.signal**2 if isinstance(net, Moments) else net.beta
    if net.link == "downlink":
        return _split(net, np.where(gain > 0, gain ** (1 - exponent), 0.0))
    gain = (gain * net.serving).sum(-1)
    weakest = gain.min(-1, keepdims=True, where=gain > 0, initial=np.inf)
    ratio = np.divide(spread * weakest, gain, out=np.zeros(gain.shape), where=gain > 0)
    return net.max_user_power_w * np.minimum(ratio, 1.0) ** exponent


def _split(net: CellFree, shares: Any) -> Array:
    require_memory("the powers", 16.0 * math.prod(net.pair_shape))
    power = net.serving * shares
    total = power.sum(-2, keepdims=True)
    np.divide(power, total, out=power, where=total > 0)
    return np.multiply(power, net.max_power_w[..., None, :], out=power, where=total > 0)

"""The uplink powers that precoders and combiners are made for, from a solver's result.

A downlink's powers p become the uplink's q that give the same SINRs with the same vectors. With
G[k, t] the interference that user k hears of user t's signal, (diag(1 + G 1) - G') q = p. Each
column of that matrix adds up to 1, so q is not negative, and has the sum of p.
"""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..engine.blas import on_one_blas_thread
from ..model.powers import inner_axes, user_totals
from ..model.radio import Radio, gains_over_noise
from ..model.records import stored
from ..model.results import Allocation
from ..model.words import describe

_LEAST = 1e-6  # Of the pilot power, so that a user who was switched off still gets a vector.


def design_powers(net: Radio, result: Allocation) -> Array:
    """Return a power for each user of the network. A drop with none gets the pilot powers."""
    _require_the_same_drops(net, result.network)
    power = result.power
    if net.link == "downlink":
        power = np.full(result.network.user_shape, np.nan)
        for drop in map(tuple, np.argwhere(np.isfinite(result.total_power))):
            given = result.network[drop], result.power[drop]
            power[drop] = on_one_blas_thread(_uplink_powers, *given)
        power *= gains_over_noise(net, at_stations=False) / gains_over_noise(net, at_stations=True)
    power = power.reshape(net.user_shape)
    known = np.isfinite(power).all(inner_axes(net, power), keepdims=True)
    return np.where(known, np.maximum(power, _LEAST * net.pilot_power_w), net.pilot_power_w)


def _require_the_same_drops(net: Radio, solved: Any) -> None:
    said, as_one_cell = "design_power_w is a result for", solved.has_cells and not net.has_cells
    if solved.link != net.link:
        raise ValueError(
            f"{said} the {solved.link}, but net is the {net.link}. Solve that link, or pass each "
            "user's uplink power in watts"
        )
    users = (*net.shape, 1, net.user_shape[-1]) if as_one_cell else net.user_shape
    if solved.user_shape != users or solved.shape != net.shape:
        raise ValueError(f"{said} {describe(solved)}, but net has {describe(net)}")
    for name in "beta", "active", "user_labels", "drop_labels":
        if stored(net, name) is None or stored(solved, name) is None:
            continue
        if not np.array_equal(getattr(net, name).ravel(), getattr(solved, name).ravel()):
            raise ValueError(
                f"{said} other drops or users, since its network differs from net in {name}. "
                "Solve net or its terms, and pass that result"
            )


def _uplink_powers(drop: Any, power: Array) -> Array:
    """Return q for one drop's downlink powers."""
    heard, p = _interference(drop, power), user_totals(drop, power)
    system = np.diag(1 + heard.sum(1) * (1 + 1e-14)) - heard.T  # Rounding must not lose the 1.
    return np.linalg.solve(system, p.ravel()).reshape(p.shape)


def _interference(drop: Any, power: Array) -> Array:
    """Return G."""
    if drop.has_cells:
        terms = drop if hasattr(drop, "interference") else drop.coefficients()
        return terms.interference.reshape(power.size, power.size) * power.ravel()
    if hasattr(drop, "moments"):
        x = np.sqrt(power)
        return np.maximum(np.einsum("ktl,tl->kt", (drop.moments @ x[..., None])[..., 0], x), 0.0)
    ap, _, mean, peer, variance = drop._by_user()
    by_pair = (power if ap is None else np.take_along_axis(power, ap, -1))[..., None]
    caused = (variance @ by_pair)[..., 0]
    coherent = np.square(mean @ np.sqrt(by_pair))[..., 0]
    np.add.at(caused, (np.arange(len(power))[:, None], peer), coherent)
    return caused.T

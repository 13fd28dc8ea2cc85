"""The check of physical sense: input that is valid, but most likely has a slip of unit.

Each rule belongs to a field, and runs whenever that field is checked. It takes the model and the
arguments that were given, and returns a warning or None. The rules look at the first entries of
large arrays, so that they cost next to nothing.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .records import stored

Given = Mapping[str, Any]

_SAMPLE = 2**12
_THERMAL_DBM_PER_HZ = -174.5  # At room temperature, with half a dB to spare.
_NARROWEST_HZ = 3e3
_STRONGEST_GAIN = 1e-4  # What is left after about a metre of free space.
_WEAKEST_OVER_NOISE = 1e-4
_SMALLEST_LAYOUT_M = 3.0
_MOST_USER_W, _MOST_STATION_W = 10.0, 1e7
_OVER_NOISE = "pass normalized=True, or normalized='mw' if that noise was in milliwatts"


def bandwidth(net: Any, _: Given) -> str | None:
    if net.bandwidth_hz >= _NARROWEST_HZ:
        return None
    return (
        f"bandwidth_hz is {net.bandwidth_hz:g}, which is narrower than any radio channel. Is it in "
        f"MHz? Then pass {net.bandwidth_hz:g}e6"
    )


def noise(name: str, level: float, bandwidth_hz: float | None) -> str | None:
    if level > 0:
        cause = f"has it lost its sign? Perhaps {-level:g} was meant"
        if level < 1e-3:
            cause = f"it looks like watts. In dBm, that is {10 * math.log10(level) + 30:.1f}"
        return f"{name} is {level:g}, far above any receiver's noise: {cause}"
    if bandwidth_hz is not None and level < _THERMAL_DBM_PER_HZ + 10 * math.log10(bandwidth_hz):
        floor = -174 + 10 * math.log10(bandwidth_hz)
        return (
            f"{name} is {level:g}, which is under the thermal floor of {bandwidth_hz / 1e6:g} MHz, "
            f"{floor:.0f} dBm. The noise does not follow from the bandwidth: with a noise figure "
            f"of 7 dB, pass {name}={floor + 7:.0f}"
        )
    return None


def noise_of(name: str) -> Any:
    """Return the rule of a field of noise. Over the noise, any level will do."""

    def rule(net: Any, _: Given) -> str | None:
        return None if net.normalized else noise(name, stored(net, name), net.bandwidth_hz)

    return rule


def gains(net: Any, _: Given) -> str | None:
    beta = stored(net, "beta")
    first = beta if beta.size <= _SAMPLE else beta.reshape(-1)[:_SAMPLE]
    largest = first.item(first.argmax()) if first.size else 0.0
    if net.normalized:
        if largest < _WEAKEST_OVER_NOISE and 0 < (largest := beta.max(initial=0)) < 1e-4:
            return (
                f"normalized={net.normalized!r}, but the largest gain is {largest:.3g}: these do "
                "not look divided by the noise"
            )
        return None
    placed = stored(net, "user_positions_m") is not None
    if not largest <= _STRONGEST_GAIN and (best := _typical_best(net)) > _STRONGEST_GAIN:
        slip = f"If the gains are over the noise, {_OVER_NOISE}"
        return (
            f"beta: a user's best gain is typically {10 * math.log10(best):.0f} dB, which no real "
            f"link has. {_ask_for_metres(net) if placed else slip}"
        )
    if placed and 0 < (span := _span_m(net)) < _SMALLEST_LAYOUT_M:
        return f"the whole network is {span:.3g} m across. {_ask_for_metres(net)}"
    return None


def _typical_best(net: Any) -> float:
    best = net.beta.max(-1)[net.active][:_SAMPLE]
    return np.quantile(best, 0.5, method="lower") if best.size else 0.0


def _span_m(net: Any) -> float:
    """Return how far apart the first users and stations are on the ground."""
    given = stored(net, "user_positions_m"), stored(net, f"{net.station.lower()}_positions_m")
    if any(points is None or points.ndim < 2 or points.shape[-1] < 2 for points in given):
        return 0.0
    xy = np.concatenate([points.reshape(-1, points.shape[-1])[:64, :2] for points in given])
    return float(np.max(np.fmax.reduce(xy, initial=-np.inf) - np.fmin.reduce(xy, initial=np.inf)))


def _ask_for_metres(net: Any) -> str:
    names = f"user_positions_m and {net.station.lower()}_positions_m"
    return f"Are {names} in kilometres or degrees? They must be in metres"


def signals(net: Any, _: Given) -> str | None:
    signal = stored(net, "signal")
    if signal.size and signal.item(0) < 1e-6 and 0 < (largest := signal.max()) < 1e-6:
        return f"the largest signal is {largest:.3g} per watt. Has it been divided by the noise?"
    return None


def power_of(name: str) -> Any:
    """Return the rule of a field of powers. With gains over the noise, any unit will do."""
    most = _MOST_USER_W if name == "pilot_power_w" else _MOST_STATION_W

    def rule(net: Any, _: Given) -> str | None:
        watts = stored(net, name)
        first = watts.item(0) if watts.size else 0.0
        if not most < first < math.inf or net.normalized:
            return None
        return (
            f"{name} is {first:g} W, which is more than any real transmitter's. Is it over the "
            "noise, or in milliwatts or dBm? It must be in watts"
        )

    return rule


def angles(name: str, radians: np.ndarray) -> str | None:
    first = np.abs(radians.reshape(-1)[:_SAMPLE])
    if (largest := np.fmax.reduce(first, initial=0.0)) <= 4 * math.pi:
        return None
    return f"{name} reaches {largest:g}, which is over two turns. Is it in degrees? Use np.radians"


def angles_of(name: str) -> Any:
    """Return the rule of a field of angles."""
    return lambda net, _: angles(name, stored(net, name))


def pilot_length(net: Any, given: Given) -> str | None:
    if given.get("pilots") is None or given.get("pilot_length") is not None:
        return None
    if net.pilots.min(where=net.active, initial=2) != 1:
        return None
    return (
        f"pilots has no 0, so pilot_length is {net.pilot_length} and one pilot is never sent. Are "
        "they counted from 1? Subtract 1, or pass pilot_length to confirm"
    )

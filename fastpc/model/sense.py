"""The check of units: input that is valid as numbers, but that no radio has.

Each rule returns the cause of a slip, or None. `changed` names the arguments of `replace`, and is
None for a constructor. Sweeps are never refused, so `replace` meets only the rules of new gains,
terms, bandwidths, positions, angles and pilots.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.units import over_noise
from .records import stored

if TYPE_CHECKING:
    from .base import Model
    from .radio import Radio

Changed = Mapping[str, Any] | None

_SAMPLE = 256  # Users.
_NONE = np.empty(0)
_HIGHEST_SNR, _LOWEST_SNR, _STRONGEST_SIGNAL = 1e10, 1e-5, 1e11
_HANDSET_W, _AMPLE_SNR = 10.0, 100.0  # A terminal sends more only if its link is weak.
_THERMAL_DBM_PER_HZ, _UNDER_FLOOR_DB, _OVER_FLOOR_DB = -174.0, 15.0, 30.0
_NARROWEST_HZ = 1e3
_NEED_A_MEDIAN = "noise_ul_dbm", "max_user_power_w"
_OVER_NOISE = "pass normalized=True, or normalized='mw' if that noise was in milliwatts"


class Typical(NamedTuple):
    """What a generator's settings lead one to expect of its draws."""

    gain: float  # A user's best.
    span_m: float
    settings: str  # The names of those that decide both.


def refuse(slip: str | None) -> None:
    """Raise for a slip, if there is one."""
    if slip is not None:
        raise ValueError(f"{_sentence(slip)} If the value is meant, pass check_units=False")


def _sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


def radio_slip(
    net: "Radio", given: Mapping[str, Any], changed: Changed, typical: Typical | None = None
) -> str | None:
    """Judge a model of gains. `given` has the arguments that the caller passed."""
    new, slip = given if changed is None else changed, None
    if changed is None or "bandwidth_hz" in new or "normalized" in new:
        slip = bandwidth_slip(net) if net.normalized else _noise(net)
    if typical is not None or new.get("user_positions_m") is not None:
        slip = slip or _positions(net, typical)
    if changed is None or "beta" in new or "normalized" in new:
        slip = slip or _gains(net, changed is None, typical)
    if new.get("pilots") is not None and new.get("pilot_length") is None:
        slip = slip or _pilots(net)
    if new.get("angles_rad") is not None:
        slip = slip or angle_slip("angles_rad", stored(net, "angles_rad"))
    if new.get("elevations_rad") is not None:
        slip = slip or angle_slip("elevations_rad", stored(net, "elevations_rad"))
    if slip and typical is not None and slip.startswith(("beta", "the whole")):
        slip = f"{_sentence(slip)} Here the gains follow from {typical.settings}"
    return slip


def bandwidth_slip(net: "Model") -> str | None:
    """Judge the bandwidth of a model whose noise is not in dBm."""
    if (hertz := stored(net, "bandwidth_hz")) is None or hertz >= _NARROWEST_HZ:
        return None
    return f"bandwidth_hz is {hertz:g}, which is narrower than any radio channel. {in_mhz(hertz)}"


def in_mhz(hertz: float) -> str:
    """Return the advice for a bandwidth that looks too narrow."""
    return f"Is it in MHz or kHz? Then pass {hertz:g}e6 or {hertz:g}e3"


def _noise(net: "Radio") -> str | None:
    given = net._stored
    for name in "noise_dbm", "noise_ul_dbm":
        if name in given and (slip := noise_slip(name, given[name], given.get("bandwidth_hz"))):
            return slip
    return None


def noise_slip(name: str, level: float, hertz: float | None) -> str | None:
    """Judge a noise by the thermal floor. From 0 dBm up it is no real noise, but a unit."""
    floor = _THERMAL_DBM_PER_HZ + 10 * math.log10(hertz or _NARROWEST_HZ)
    if level < floor - _UNDER_FLOOR_DB:
        band = "even 1 kHz" if hertz is None else f"{hertz:g} Hz"
        return (
            f"{name} is {level:g}, far under the thermal floor of {band}, {floor:.0f} dBm. Is it "
            "per hertz or in dBW? It must be the power in the whole band, in dBm"
        )
    if hertz is not None and floor + _OVER_FLOOR_DB < level < 0:
        return (
            f"{name} is {level:g}, far over the thermal floor of {floor:.0f} dBm, since "
            f"bandwidth_hz is {hertz:g}. {in_mhz(hertz)}"
        )
    return None


def _gains(net: "Radio", with_powers: bool, typical: Typical | None) -> str | None:
    """Judge the SNR of the pilots. A median is slow, so the first user is asked first."""
    given = net._stored
    beta, pilot_w, antennas = given.get("beta", _NONE), given["pilot_power_w"], given["antennas"]
    is_plain = type(antennas) is int and pilot_w.ndim == 0 and pilot_w <= _HANDSET_W
    if is_plain and beta.size and typical is None and given.keys().isdisjoint(_NEED_A_MEDIAN):
        first = beta.ravel()[: beta.shape[-1]]
        snr = first.item(first.argmax()) * pilot_w * over_noise(net.normalized, net.noise_dbm)
        if _LOWEST_SNR <= snr * antennas and snr <= _HIGHEST_SNR:
            return None
    if typical is None:
        gains = net._first_gains(16 * _SAMPLE)
        best = gains[users := _first_users(net, gains)].max(-1)
    else:
        users, best = _first_users(net, np.broadcast_to(1.0, beta.shape)), np.array(typical.gain)
    if not len(users[0]):
        return None
    for noise in ["noise_dbm"] + ["noise_ul_dbm"] * ("noise_ul_dbm" in given):
        level = getattr(net, noise)
        scale = over_noise(net.normalized, net.noise_dbm) * 10 ** ((net.noise_dbm - level) / 10)
        with np.errstate(over="ignore"):
            if slip := _snr(net, noise, best * scale, users, with_powers):
                return slip
    return None


def _snr(net: "Radio", noise: str, per_watt: Array, users: Any, with_powers: bool) -> str | None:
    """Judge some users' best gains over one of the noises."""
    level, pilot_w = getattr(net, noise), net.pilot_power_w[users]
    snr, where = _median(per_watt * pilot_w), f"{noise} is {level:g}"
    is_real = not net.normalized and level < 0
    capped = net.link == "uplink" and "max_user_power_w" in net._stored
    for name in ["pilot_power_w"] + ["max_user_power_w"] * capped:
        watts = _median(getattr(net, name)[users])
        is_loud = _HANDSET_W < watts < math.inf and watts * _median(per_watt) > _AMPLE_SNR
        if with_powers and is_real and is_loud:
            return (
                f"{name} is {watts:g} W, far more than a user needs at these gains. Is it in "
                "milliwatts or dBm, or over the noise? It must be in watts"
            )
    if net.normalized:
        where = f"normalized is {net.normalized!r}"
    said = f"beta: {where}, so a typical user's pilot is {_decibels(snr):.0f} dB over the noise"
    if snr > _HIGHEST_SNR and net.normalized:
        return f"{said}, which no link has. Are the gains and the powers both over the noise?"
    if snr > _HIGHEST_SNR:
        placed = stored(net, "user_positions_m") is not None
        advice = (
            _ask_for_metres(net) if placed else f"If the gains are over the noise, {_OVER_NOISE}"
        )
        return f"{said}, which no link has. {advice}"
    if snr * np.max(net.antennas) >= _LOWEST_SNR:
        return None
    if net.normalized:
        return f"{said}. These gains do not look divided by the noise: leave normalized out"
    return f"{said}, too faint to use. {noise_advice(noise, level)}"


def noise_advice(name: str, level: float) -> str:
    """Return the likely cause of signals that are far too faint."""
    if 0 < level < 1e-3:
        return f"Is {name} in watts? In dBm, that is {_decibels(level) + 30:.1f}"
    if level > 0:
        return f"Has {name} lost its sign? Perhaps {-level:g} was meant"
    return "The gains must be linear power gains, and pilot_power_w in watts"


def terms_slip(
    net: "Model", name: str, signal: Array, given_noise_dbm: float | None = None
) -> str | None:
    """Judge each user's signal per watt, which has the users' axes and then one to add up."""
    budgets, caps, most_w = stored(net, "max_power_w"), net.max_user_power_w, math.inf
    if not signal.size:
        return None
    if budgets is not None:
        most_w = budgets.item(budgets.argmax()) * len(net.station_labels)
    if caps is not None:
        most_w = min(most_w, float(caps.max()))
    first = sum(signal[(0,) * (signal.ndim - 1)].tolist())
    if _LOWEST_SNR <= first * most_w and first <= _STRONGEST_SIGNAL:
        return None
    if not len((users := _first_users(net, signal))[0]):
        return None
    typical = _median(signal[users].sum(-1))
    said = f"{name}: a typical user's signal is {_decibels(typical):.0f} dB over the noise per watt"
    if typical > _STRONGEST_SIGNAL:
        return (
            f"{said}, which no link has. Does it lack the path loss, or is it over the noise twice?"
        )
    if 0 < typical * most_w < _LOWEST_SNR:
        advice = "The terms must be divided by the noise in watts"
        if given_noise_dbm is not None and given_noise_dbm > 0:
            advice = noise_advice("noise_dbm", given_noise_dbm)
        return f"{said}, too faint to use within the limits. {advice}"
    return None


def _first_users(net: "Model", gains: Array) -> tuple[Array, ...]:
    """Return the index of the first users who have a path. `gains` has an axis after theirs."""
    count = min(math.prod(net.user_shape), 16 * _SAMPLE)
    users = np.unravel_index(np.arange(count), net.user_shape) if count else (np.arange(0),)
    if not count:
        return users
    heard = np.flatnonzero(net.active[users] & (gains[users] > 0).any(-1))[:_SAMPLE]
    return tuple(index[heard] for index in users)


def _median(values: Array) -> float:
    """Return the lower median, which takes no mean of infinities."""
    return float(np.sort(values, None)[(values.size - 1) // 2])


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def _positions(net: "Radio", typical: Typical | None) -> str | None:
    span = _span_m(net) if typical is None else typical.span_m
    if 0 < span < net._smallest_span_m:
        return f"the whole network is {span:.3g} m across. {_ask_for_metres(net)}"
    return None


def _span_m(net: "Radio") -> float:
    """Return how far apart the users and stations of the first drop are on the ground."""
    given = net.user_positions_m, getattr(net, f"{net.station.lower()}_positions_m")
    if 0 in net.shape or any(points is None or points.shape[-1] < 2 for points in given):
        return 0.0
    first = [points[(0,) * len(net.shape)][..., :2].reshape(-1, 2) for points in given]
    xy = np.concatenate(first)
    return float(np.max(np.fmax.reduce(xy, initial=-np.inf) - np.fmin.reduce(xy, initial=np.inf)))


def _ask_for_metres(net: "Radio") -> str:
    names = f"user_positions_m and {net.station.lower()}_positions_m"
    return f"Are {names} in kilometres or degrees? They must be in metres"


def angle_slip(name: str, radians: Array) -> str | None:
    """Judge the first angles of an array."""
    first = np.abs(radians.reshape(-1)[: 16 * _SAMPLE])
    if (largest := np.fmax.reduce(first, initial=0.0)) <= 4 * math.pi:
        return None
    return f"{name} reaches {largest:g}, which is over two turns. Is it in degrees? Use np.radians"


def _pilots(net: "Radio") -> str | None:
    pilots = stored(net, "pilots")
    if "active" in net._stored:
        pilots = net.pilots[net.active]
    if not pilots.size or pilots.item(pilots.argmin()) != 1:
        return None
    return (
        "pilots has no 0, so one pilot would never be sent. Are they counted from 1? Subtract 1, "
        "or pass pilot_length"
    )

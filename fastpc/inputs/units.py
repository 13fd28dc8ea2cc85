"""From gains in the caller's unit to linear ones, refusing values that belong to another unit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from . import checks, labels
from .checks import Shape

RECEIVED = "dbm", "dbw", "w", "mw"  # Units of received power.
UNITS = "linear", "db", "loss_db", "loss_linear", *RECEIVED
_ASK = "pass unit='db' for gains in dB, 'loss_db' for path losses in dB, or 'linear'"
_INVERT = "For linear path losses, pass unit='loss_linear', which takes 1 / loss as the gain"
_OVER_NOISE = "normalized=True for gains already divided by the noise"

Place = Callable[[Shape], str]  # Says where an entry is, in the caller's terms.


def indexed(name: str) -> Place:
    """Return a `Place` that gives text such as "gain[3, 0]"."""
    return lambda index: f"{name}[{', '.join(map(str, index))}]"


def check_normalized(name: str, value: Any) -> bool | str:
    """Return False for plain gains, True if they are over the noise in watts, or "mw"."""
    if isinstance(value, str) and value.lower() == "mw":
        return "mw"
    try:
        return checks.flag(name, value)
    except TypeError:
        raise TypeError(f"{name} must be True or False, or 'mw', not {value!r}") from None


def over_noise(normalized: bool | str, noise_dbm: float) -> float:
    """Return the factor that takes a model's gains over the noise, per watt."""
    if normalized:
        return 1000.0 if normalized == "mw" else 1.0
    return 10 ** ((30 - noise_dbm) / 10)


def per_watt(name: str, terms: Any, normalized: Any, exponent: float = 1.0) -> Any:
    """Return terms of a SINR per watt. Amplitudes have the `exponent` 0.5."""
    normalized = check_normalized("normalized", normalized)
    if not normalized:
        raise ValueError(f"normalized is False, but {name} is always over the noise")
    if normalized != "mw":
        return terms
    converted = checks.real_array(name, terms)
    converted *= 1000.0**exponent
    return checks.handed_over(converted)


def check_transmit(options: dict[str, Any], stations: int, cells: Any) -> Array | None:
    """Take `transmit_power_dbm` out of the options, and return it for BSs with these labels."""
    name = "transmit_power_dbm"
    if (value := options.pop(name, None)) is None:
        return None
    cells = None if cells is None else labels.check_labels("cell_labels", cells, stations)
    value = labels.in_order(name, value, cells, stations, "BS")
    levels = checks.per_bs(name, value, (stations,))
    cause = "it must be a level in dBm, between -300 and 300"
    checks.reject(name, levels, lambda a: ~(np.abs(a) <= 300), cause)
    return np.broadcast_to(levels, stations)


def to_linear(
    values: Array,
    unit: str | None,
    normalized: bool | str,
    place: Place,
    sent_dbm: Array | None = None,
    missing: Array | None = None,
) -> Array:
    """Convert our own float64 array in place, and return it. NaN is let through.

    No unit is accepted only if the values can be nothing but linear gains. Received powers need
    `sent_dbm`, which broadcasts to them. If the values come from a file, `missing` has its codes
    for no path.
    """
    unit = None if unit is None else checks.choice("unit", unit, UNITS)
    normalized = bool(normalized)
    no_path = None
    if missing is not None and missing.size:
        no_path = np.isin(values, missing) | (np.isnan(values) & np.isnan(missing).any())
        values[no_path] = np.nan

    def refuse(bad: Array, cause: str) -> None:
        if not bad.any():
            return
        index = np.unravel_index(np.argmax(bad), bad.shape)
        value = values[index]
        if missing is not None and not bad.all():
            cause += f". If {value:g} is the file's code for no path, pass missing=[{value:g}]"
        raise ValueError(f"{place(tuple(map(int, index)))} is {value:g}: {cause}")

    largest = checks.largest_if_sound(values) if unit == "linear" and sent_dbm is None else None
    if largest is not None and (largest <= 1 or normalized):
        return values
    if unit in RECEIVED or sent_dbm is not None:
        _received_to_gains(values, unit, normalized, sent_dbm, refuse)
    elif unit is None:
        unclear = (values < 0) | (values > 1) | (normalized & (values > 0))
        refuse(unclear, f"the unit is not stated; {_ASK}")
    elif unit == "linear":
        refuse(values < 0, "a linear gain cannot be negative; these look like dB, so use unit='db'")
        refuse(np.isinf(values), "a gain must be finite")
        if not normalized:
            cause = f"a linear gain cannot be above 1. {_INVERT}. Pass unit='loss_db' for those"
            refuse(values > 1, f"{cause} in dB, or {_OVER_NOISE}")
    elif unit == "loss_linear":
        cause = "a linear path loss cannot be under 1. Pass unit='linear' for gains"
        refuse(values <= 0 if normalized else values < 1, cause)
        np.reciprocal(values, out=values)
    else:
        _check_decibels(values, unit, normalized, refuse)
        values /= 10.0 if unit == "db" else -10.0
        np.power(10.0, values, out=values)
    if no_path is not None:
        values[no_path] = 0.0
    return values


def _received_to_gains(
    values: Array,
    unit: str | None,
    normalized: bool,
    sent_dbm: Array | None,
    refuse: Callable[[Array, str], None],
) -> None:
    if sent_dbm is None:
        cause = f"the unit is {unit!r}, so these are received powers and not gains. Pass what each "
        cause += "BS sent (for RSRP, per resource element), such as transmit_power_dbm=18"
        refuse(~np.isnan(values), cause)
        return
    if normalized or unit not in (*RECEIVED, "db"):
        raise ValueError(
            "transmit_power_dbm is for received powers, which are not normalized. Give their unit: "
            "unit='dbm', 'dbw', 'w' or 'mw'"
        )
    if unit in ("dbw", "w"):
        sent_dbm = sent_dbm - 30.0
    if unit in ("w", "mw"):
        refuse(values < 0, "a power cannot be negative; for levels in dBm pass unit='dbm'")
        gains = values / 10 ** (sent_dbm / 10)
    else:
        known = values[np.isfinite(values)]
        if ((known >= 0) & (known < 0.1)).all():
            refuse(values > 0, "these look linear, so pass unit='w' or 'mw'")
        refuse(np.isin(values, (0, -1)), "no receiver hears that much. For no path, write -inf")
        with np.errstate(over="ignore"):
            gains = 10 ** ((values - sent_dbm) / 10)
    refuse(gains > 1, "more was received than transmit_power_dbm says was sent")
    values[...] = gains


def _check_decibels(
    values: Array, unit: str, normalized: bool, refuse: Callable[[Array, str], None]
) -> None:
    finite = np.isfinite(values)
    low, high = values.min(initial=np.inf, where=finite), values.max(initial=-np.inf, where=finite)
    if 0 <= low <= high < 0.1:
        refuse(values > 0, "these look linear, not like dB, so pass unit='linear'")
    if low > 500:
        refuse(finite, f"these are too large for dB. {_INVERT}")
    gains = values if unit == "db" else -values
    refuse(gains > 3000, "a gain must be finite")
    if normalized:
        return
    if unit == "db":
        cause = "a gain cannot be above 0 dB. Pass unit='loss_db' for path losses"
        refuse(gains > 0, f"{cause}, or {_OVER_NOISE}")
    else:
        refuse(gains > 0, "a path loss cannot be negative. Pass unit='db' for gains in dB")
    if max(-low, high) > 40:
        nothing = "-inf" if unit == "db" else "inf"
        refuse(gains == 0, f"0 dB is a link with no loss at all. For no path, write {nothing}")

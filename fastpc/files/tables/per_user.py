"""The columns with a value for each user: pilots, powers, targets and weights."""

import re

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs import checks
from ...inputs.cautions import warn
from ...inputs.users import PER_USER
from ..request import Request
from .labels import read_labels
from .layouts import Columns
from .names import squash
from .numbers import read_numbers, read_watts, thousands_mark, where


def read_per_user(columns: Columns, ask: Request, owner: Array) -> dict[str, Array]:
    """Return each user's values. One may be on any of its rows, or the same on several."""
    found: dict[str, Array] = {}
    for kind in *PER_USER, "target_mbps", "weights":
        name = kind.replace("mbps", "se")
        stated = name in found or name in ask.options
        if not columns.of(kind):
            continue
        column: pd.Series = columns.take(kind)
        if kind == "target_mbps" and "bandwidth_hz" not in ask.options:
            warn(
                f"ignored the column {column.name!r}: its targets are rates, which need the "
                "bandwidth, such as bandwidth_hz=100e6"
            )
            continue
        values = pd.Series(_read(kind, column, ask))
        if values.isna().all():
            continue
        if stated:
            raise ValueError(f"{name} is given already, but column {column.name!r} gives it too")
        own = values.groupby(owner).first()
        uncapped = kind == "max_user_power_w" and str(ask.options.get("link")).lower() != "uplink"
        found[name] = own = (own.fillna(np.inf) if uncapped else own).to_numpy()
        if (blank := np.isnan(own[owner])).any():
            at = where(column, blank.argmax())
            raise ValueError(f"{at}: column {column.name!r} is blank for this user")
        if (other := values.notna() & (values != own[owner])).any():
            given = (values.notna() & (owner == owner[other.argmax()])).argmax()
            raise ValueError(
                f"{where(column, other.argmax())}: column {column.name!r} differs from "
                f"{where(column, given)}, which is for the same user"
            )
    return found


def _read(kind: str, column: pd.Series, ask: Request) -> Array:
    if kind == "pilots":
        return _pilots(column)
    if kind.endswith("_w"):
        return read_watts(column, ask.decimal)
    if kind != "target_mbps":
        return read_numbers(column)
    prefix = re.findall("([kmg])b", squash(column.name))[-1]
    rates = read_numbers(column, "", thousands_mark([column], ask.decimal))
    hertz = checks.number("bandwidth_hz", ask.options["bandwidth_hz"], 1e-300)
    return rates * {"k": 1e3, "m": 1e6, "g": 1e9}[prefix] / hertz


def _pilots(column: pd.Series) -> Array:
    """Return each row's pilot from 0. Numbers count from 1 unless there is a 0 among them."""
    try:
        values = read_numbers(column)
    except ValueError:
        labels = read_labels(column, blanks=True)
        if any(name.isdecimal() for name in labels.names):
            raise
        return np.where(labels.codes < 0, np.nan, labels.codes)
    name = squash(column.name)
    from_zero = name.endswith("from0") or ((values <= 0).any() and not name.endswith("from1"))
    return values if from_zero else values - 1

"""The columns with a value for each user: pilots, powers, targets and weights."""

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.gains import PER_USER
from ...inputs.warning import warn
from ..names import squash
from ..request import Request
from .columns import Columns
from .labels import read_labels
from .numbers import where

_MARKS = {"1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}
_PER_MEGA = {"k": 1e3, "m": 1.0, "g": 1e-3}


def read_per_user(columns: Columns, ask: Request, owner: Array) -> dict[str, Array]:
    """Return each user's values. One may be on any of its rows, or the same on several."""
    found: dict[str, Array] = {}
    for name in *PER_USER, "weights":
        if (column := columns.take(name)) is None:
            continue
        if name == "target_mbps" and "bandwidth_hz" not in ask.options:
            if not ("target_se" in found and column.name == name):  # A saved table has both.
                warn(
                    f"ignored the column {column.name!r}: its targets are rates, which need the "
                    "bandwidth, such as bandwidth_hz=100e6. To skip it in silence, pass "
                    f"columns={ {column.name: None} }"
                )
            continue
        values = pd.Series(_read(name, column, columns))
        if values.isna().all():
            continue
        if name in ask.options:
            raise ValueError(f"{name} is given already, but column {column.name!r} gives it too")
        own = values.groupby(owner).first()
        uncapped = name == "max_user_power_w" and str(ask.options.get("link")).lower() != "uplink"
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
        if name == "target_mbps" and "target_se" in found:
            _require_in_proportion(found.pop("target_se"), own, column)
    if "pilots" in found and 0 < found["pilots"].min() <= found["pilots"].max() < 2**31:
        ask.options.setdefault("pilot_length", int(found["pilots"].max()) + 1)  # They are from 0.
    return found


def read_marks(columns: Columns, ask: Request) -> Array | None:
    """Return 1 for each row of a long table whose station serves its user, if a column says."""
    if (column := columns.take("serves")) is None:
        return None
    names, codes = read_labels(column)
    marks = np.array([_MARKS.get(name.casefold(), np.nan) for name in names])[codes]
    if (bad := np.isnan(marks)).any():
        raise ValueError(f"{where(column, bad.argmax())}: {column.name!r} must be 1 or 0")
    if "serving" in ask.options:
        raise ValueError("serving is given already, but a column gives it too")
    return marks


def _require_in_proportion(se: Array, rates: Array, column: pd.Series) -> None:
    """A saved table has both kinds of target. Any others would contradict each other."""
    ours = column.name == "target_mbps"
    if not (ours and np.allclose(se * rates.max(), rates * se.max(), 1e-9, 0)):
        raise ValueError(f"target_se is given already, but column {column.name!r} gives it too")


def _read(name: str, column: pd.Series, columns: Columns) -> Array:
    if name == "pilots":
        return _pilots(column, columns)
    if name.endswith("_w"):
        return columns.watts(column)
    if name == "target_mbps":
        prefix = columns.unit(column, "[kmg] ?(?:bits?|b) ?(?:per|p)? ?s(?:ec)?")[0]
        return columns.numbers.read(column, f"{prefix}b(it)?[/p]s") / _PER_MEGA[prefix]
    return columns.numbers.read(column, large=name == "weights")


def _pilots(column: pd.Series, columns: Columns) -> Array:
    """Return each row's pilot from 0. Numbers count from 1 unless there is a 0 among them."""
    try:
        values = columns.numbers.read(column, large=False)
    except ValueError:
        labels = read_labels(column, blanks=True)
        if any(name.isdecimal() for name in labels.names):
            raise
        return np.where(labels.codes < 0, np.nan, labels.codes)
    name = squash(f"{column.name} {columns.said(column)}")
    from_zero = "from0" in name or ((values <= 0).any() and "from1" not in name)
    return values if from_zero else values - 1

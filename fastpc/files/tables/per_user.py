"""The columns with a value for each user: pilots, powers, targets and weights."""

import re

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.gains import PER_USER
from ..names import rate_unit, squash, words
from ..request import Request
from .columns import Columns
from .labels import FLAGS, read_labels
from .numbers import where


def read_per_user(columns: Columns, ask: Request, owner: Array) -> dict[str, Array]:
    """Return each user's values. One may be on any of its rows, or the same on several."""
    found: dict[str, Array] = {}
    for name in *PER_USER, "weights":
        if (column := columns.take(name)) is None:
            continue
        if np.isnan(values := _read(name, column, columns)).all():
            continue
        skip = f"skip it with columns={ {column.name: None} }"
        if name == "target_mbps" and "bandwidth_hz" not in ask.options:
            if "target_se" in found and column.name == name:  # A saved table has both.
                continue
            raise ValueError(
                f"column {column.name!r} holds rates, which need the bandwidth, such as "
                f"bandwidth_hz=100e6. Or {skip}"
            )
        if name == "weights" and not ask.takes_weights:
            raise ValueError(
                f"column {column.name!r} holds weights, which a network does not keep: {skip}, and "
                "hand it to the solver as a Series by user"
            )
        if name in ask.options:
            raise ValueError(
                f"{name} is given already, but column {column.name!r} gives it too: {skip}"
            )
        uncapped = name == "max_user_power_w" and str(ask.options.get("link")).lower() != "uplink"
        blank = np.inf if uncapped else np.nan
        found[name] = own = one_per_group(column, values, owner, "user", blank)
        if name == "target_mbps" and "target_se" in found:
            _require_in_proportion(found.pop("target_se"), own, column)
    return found


def one_per_group(
    column: pd.Series, values: Array, groups: Array, whose: str, blank: float = np.nan
) -> Array:
    """Return the one value that each group of rows has, on any of them or on several."""
    own = np.full(groups.max() + 1, np.nan)
    np.fmax.at(own, groups, values)
    if (values == own[groups]).all():
        return own
    own = (
        pd.Series(values).groupby(groups).first().fillna(blank).reindex(range(len(own))).to_numpy()
    )
    if (lacking := np.isnan(own[groups])).any():
        at = where(column, lacking.argmax())
        raise ValueError(f"{at}: column {column.name!r} is blank for this {whose}")
    known = ~np.isnan(values)
    if (other := known & (values != own[groups])).any():
        given = (known & (groups == groups[other.argmax()])).argmax()
        raise ValueError(
            f"{where(column, other.argmax())}: column {column.name!r} differs from "
            f"{where(column, given)}, which is for the same {whose}"
        )
    return own


def read_marks(column: pd.Series, ask: Request) -> Array:
    """Return 1 for each row of a long table whose station serves its user, and 0 for the rest."""
    names, codes = read_labels(column)
    marks = np.array([FLAGS.get(name.casefold(), np.nan) for name in names], float)[codes]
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
        # Any name may end in the letters of a unit, so beside a role they must be a word.
        ending = " ".join(words(column.name)[-2:])
        is_own = not columns.said(column) or re.search(r"\b([kmg]i?)?(bit|byte|b)s? ?p?s", ending)
        unit = rate_unit(column.name) if is_own else None
        if not (unit := unit or rate_unit(columns.said(column))):
            raise columns.error(f"column {column.name!r} must end in its unit, such as Mbit/s")
        return columns.numbers.read(column, unit[1]) * unit[0]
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

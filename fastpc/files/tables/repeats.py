"""Numbering the distinct values of a column, so that the rest need look at each only once."""

from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

_SAMPLE = 1000  # Rows.


def factorized(values: pd.Series | Array) -> tuple[Array, Any]:
    """Do as `pd.factorize`, and sooner where equal values stand together, as a user's rows do."""
    if len(values) > _SAMPLE and str(values.dtype) in ("str", "int64"):
        rows = values if isinstance(values, np.ndarray) else values.values
        head = rows[:_SAMPLE]
        if np.mean(head[1:] == head[:-1]) > 0.75:
            is_new = np.append(True, rows[1:] != rows[:-1])
            codes, distinct = pd.factorize(rows[is_new])
            return np.repeat(codes, np.diff(np.flatnonzero(is_new), append=len(values))), distinct
    return pd.factorize(values)


def first_rows(codes: Array) -> Array:
    """Return where each of those codes first stands."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(codes.max(initial=-1) + 1))

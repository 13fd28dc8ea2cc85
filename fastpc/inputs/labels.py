"""Names and numbers of cells and users, and arguments that are given by them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from . import checks
from .tensors import values_of


def as_labels(labels: Any) -> Array:
    """Return our own array of whole numbers if they all are, and otherwise of text."""
    array = np.asarray(values_of("labels", labels))
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    kind = np.int64 if np.can_cast(array.dtype, np.int64) else str
    return array.astype(kind, order="C", copy=not isinstance(labels, checks.HandedOver))


def check_labels(name: str, labels: Any, count: int) -> Array:
    """Return a list of `count` different labels."""
    array = as_labels(labels)
    if array.shape != (count,):
        raise ValueError(f"{name} has shape {array.shape}, but must list {count} labels")
    distinct, counts = np.unique(array, return_counts=True)
    if len(distinct) < count:
        raise ValueError(f"{name} has {distinct[counts.argmax()].item()!r} more than once")
    return array


def is_labelled(value: Any, labels: Array | None) -> bool:
    """Tell whether a value is to be matched with these labels, and not taken by position.

    A dict always is. So is a pandas Series, unless its index only numbers several rows in order.
    """
    if type(value) is np.ndarray:
        return False
    if isinstance(value, Mapping):
        return True
    if type(value).__name__ != "Series":
        return False
    index = value.index
    if not _numbers_rows(index) or (len(index) == 1 and (labels is None or labels.size > 1)):
        return True
    if labels is None:
        return False
    known = np.isin(index.astype(str), labels.astype(str))  # The numbers may be labels too.
    if type(index).__name__ == "RangeIndex":  # pandas makes one of evenly spaced labels too.
        return bool(known.all()) and (index.name is not None or index.start != 0)
    return bool(known.any())


def _numbers_rows(index: Any) -> bool:
    return index.dtype.kind in "iu" and bool((np.diff(index) == 1).all())


def refuse_labelled_table(name: str, value: Any) -> None:
    """Reject a DataFrame or a DataArray whose labels would be dropped."""
    if type(value) is np.ndarray:
        return
    kind = type(value).__name__
    indexes = (
        value.axes
        if kind == "DataFrame"
        else [*value.indexes.values()]
        if kind == "DataArray"
        else []
    )
    if not all(map(_numbers_rows, indexes)):
        raise ValueError(
            f"{name} is a {kind} with labels, which cannot be matched. Pass a Series or a dict by "
            "label, or .to_numpy() to go by position"
        )


def in_order(name: str, value: Any, labels: Array | None, count: int, who: str) -> Any:
    """Return a labelled value as an array in the order of these labels, or of 0 to count - 1.

    Any other value is returned as it is.
    """
    if not is_labelled(value, labels):
        return value
    return look_up(name, value, np.arange(count) if labels is None else labels, who)


def look_up(
    name: str,
    value: Any,
    labels: Array,
    who: str,
    cells: Array | None = None,
    others: Any = None,
) -> Array:
    """Return the entry of a dict or a Series for each label, or for each (cell, label).

    1 and "1" are one label. Letter case counts only where it tells two keys apart. A label with no
    entry is an error, unless `others` has a value for each label.
    """
    keys, entries = [key for key, _ in value.items()], [entry for _, entry in value.items()]
    wanted = labels.astype(str)
    if cells is not None and keys and all(isinstance(key, tuple) for key in keys):
        keys = [", ".join(map(str, key)) for key in keys]
        wanted = np.char.add(np.char.add(cells.astype(str), ", "), wanted)
    numbers = checks.as_array(name, entries)
    if numbers.ndim != 1:
        raise ValueError(f"{name} must have one number for each label")
    texts = check_labels(name, list(map(str, keys)), len(keys)).tolist()
    found = _positions(wanted, texts)
    if others is None and (found >= 0).all():
        return numbers[found]
    if others is None:
        shown = ", ".join(texts if len(texts) <= 4 else [*texts[:4], "..."])
        raise ValueError(
            f"{name} has no value for {who} {min(wanted[found < 0].tolist())!r}. It is matched by "
            f"label, and has {shown or 'none'}"
        )
    if len(strangers := np.setdiff1d(np.arange(len(texts)), found)):
        raise ValueError(f"{name} names {texts[strangers[0]]!r}, but no {who} has that label")
    return np.where(found >= 0, np.append(numbers, 0)[found], others)


def _positions(wanted: Array, texts: list[str]) -> Array:
    """Return where each wanted label stands among the texts, or -1."""
    exact = {text: n for n, text in enumerate(texts)}
    folded = {text.casefold(): n for text, n in exact.items()}
    if len(folded) < len(exact):
        folded = {}
    distinct, which = np.unique(wanted, return_inverse=True)
    found = [exact.get(text, folded.get(text.casefold(), -1)) for text in distinct.tolist()]
    return np.array(found, int)[which]

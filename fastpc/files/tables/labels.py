"""Columns of labels: names, or numbers from anywhere."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...writers.text import ESCAPED, WHOLE
from ..names import stem
from .numbers import tidy, where

_NUMBERED = re.compile(r"(\D*)(\d{1,18})(\D*)")
_LONGEST = 200
FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class Labels(NamedTuple):
    names: list[str]  # In order: by number if they all are numbered alike, else as first seen.
    codes: Array  # Each row's position in `names`, or -1 for a blank.


def _clean(fields: Sequence[Any], typed: bool = False) -> list[str]:
    """Return the labels in a column. If all are whole numbers, 3.0 is how a program wrote 3.

    A `typed` file tells text from numbers, and needs no escapes.
    """
    texts = [f.decode(errors="backslashreplace") if type(f) is bytes else str(f) for f in fields]
    texts = [unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff") for text in texts]
    if typed and all(type(field) is str for field in fields):
        return texts
    whole = list(map(_whole, texts))
    if None not in whole:
        return list(map(str, whole))
    return [text[1:] if text[:1] == "'" and ESCAPED.match(text) else text for text in texts]


def _whole(text: str) -> str | None:
    match = WHOLE.fullmatch(tidy(text) if text[:2] == '="' or not text.isascii() else text)
    if not match:
        return None if text else ""
    if match[1]:
        return match[1]
    number = float(match[2])  # As numpy.savetxt writes it.
    return str(int(number)) if number.is_integer() else None


def _key(label: str) -> int | str:
    """Return what spellings of one label have in common."""
    if (match := WHOLE.fullmatch(label)) and match[1]:
        return int(match[1])
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def read_labels(column: pd.Series, *, blanks: bool = False) -> Labels:
    """Return a column's labels. Letter case and stray spaces do not tell two apart.

    In a table that `save` wrote they do, and labels keep their order unless they only count.
    """
    spelling, fields = pd.factorize(column)
    labels, is_saved = _clean(list(fields), "typed" in column.attrs), column.attrs.get("saved")
    key = str if is_saved else _key
    keys = np.array([key(label) if label else None for label in labels] + [None], object)
    same = pd.factorize(keys)[0]
    names = [labels[n] for n in np.unique(same, return_index=True)[1][1:]]
    keeps_order = is_saved and set(names) != set(map(str, range(len(names))))
    order = list(range(len(names))) if keeps_order else natural_order(names)
    names, codes = [names[n] for n in order], np.append(np.argsort(order), -1)[same][spelling]
    if not blanks and codes.min() < 0:
        at = where(column, codes.argmin())
        raise ValueError(f"{at}: column {column.name!r} is blank, and needs a label")
    if not blanks and len(longest := max(names, key=len, default="")) > _LONGEST:
        at = where(column, np.argmax(codes == names.index(longest)))
        raise ValueError(f"{at}: {column.name!r} is longer than {_LONGEST} characters")
    return Labels(names, codes)


def natural_order(names: Sequence[str]) -> list[int]:
    """Return the positions of the names by their numbers, if they have them, else as they are."""
    numbers = numbering(names)
    order = list(range(len(names)))
    return sorted(order, key=numbers.__getitem__) if len(numbers) == len(names) else order


def numbering(names: Sequence[str]) -> dict[int, int]:
    """Return the number in each name that follows the commonest pattern, such as UE7."""
    found: dict[tuple[str, str], dict[int, int]] = {}
    for n, name in enumerate(names):
        if isinstance(key := _key(name), int):
            found.setdefault(("", ""), {})[n] = key
        elif match := _NUMBERED.fullmatch(key):
            found.setdefault((match[1].strip(), match[3].strip()), {})[n] = int(match[2])
    return max(found.values(), key=len, default={})


def as_array(names: Sequence[str]) -> Array:
    """Return labels as whole numbers if that loses nothing, and otherwise as text."""
    if all(str(key := _key(name)) == name and isinstance(key, int) for name in names):
        return np.array(list(map(int, names)), np.int64)
    return np.array(names)


def match_stations(cells: Sequence[str], stations: Sequence[str]) -> list[int]:
    """Return each cell's BS, or -1. Cell 1 may be called "1", "BS1" or "gain_1 (dB)" there."""
    exact = {name: n for n, name in enumerate(stations)}
    if all(name in exact for name in cells):
        return [exact[name] for name in cells]
    stations = [_clean([name])[0] for name in stations]
    numbers = numbering(cells), numbering(stations)
    ways: list[tuple[dict[int, object], ...]] = [
        tuple({n: key(name) for n, name in enumerate(names)} for names in (cells, stations))
        for key in (_key, stem)
    ]
    if len(numbers[0]) == len(cells):
        ways.append(tuple(dict(side) for side in numbers))
    found = [-1] * len(cells)
    for way, (ours, theirs) in enumerate(ways):
        if way == 2 and max(found) >= 0:  # Bare numbers only link two different ways of naming.
            break
        counts, taken = Counter([*ours.values(), *theirs.values()]), set(found)
        free = {key: n for n, key in theirs.items() if counts[key] == 2 and n not in taken}
        found = [free.get(ours[n], -1) if at < 0 else at for n, at in enumerate(found)]
    return found

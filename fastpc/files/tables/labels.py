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
from .repeats import factorized, first_rows

_NUMBERED = re.compile(r"(\D*)(\d{1,18})(\D*)")
# Labels, a line for each: whole numbers, words that are none, and numbers as Python writes them.
_NUMBERS = re.compile(r"\n(?:-?\d{1,18}+\n)*+")
_WORDS = re.compile(r"\n(?:[-\d.,]*+[!-~]++\n)*+")
_PLAIN_NUMBERS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17}+)\n)*+")
_LONGEST = 200
FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class Labels(NamedTuple):
    names: list[str]  # In order: by number if they all are numbered alike, else as first seen.
    codes: Array  # Each row's position in `names`, or -1 for a blank.


def _clean(fields: Sequence[Any], typed: bool = False) -> list[str]:
    """Return the labels in a column. If all are whole numbers, 3.0 is how a program wrote 3.

    A `typed` file tells text from numbers, and needs no escapes.
    """
    is_text = set(map(type, fields)) <= {str}
    texts = fields if is_text else [_text(field) for field in fields]
    if (joined := "".join(texts)).isascii():
        texts = list(map(str.strip, texts))
    else:
        texts = [unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff") for text in texts]
    if (typed and is_text) or (joined.isascii() and joined.isdigit()):
        return texts
    if None not in map(_whole, texts):
        return list(map(str, map(_whole, texts)))
    if "'" not in joined:
        return texts
    return [text[1:] if text[:1] == "'" and ESCAPED.match(text) else text for text in texts]


def _text(field: Any) -> str:
    return field.decode(errors="backslashreplace") if type(field) is bytes else str(field)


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


def _keys(labels: Sequence[str]) -> list[Any]:
    """Return the key of each label. A city has a million, so the usual kinds take no step each."""
    text = "\n".join(["", *labels, ""])
    if text.count("\n") == len(labels) + 1 and text.isascii():
        if _NUMBERS.fullmatch(text):
            return list(map(int, labels))
        if _WORDS.fullmatch(text):
            return text.lower().split()
    return list(map(_key, labels))


def read_labels(column: pd.Series, *, blanks: bool = False) -> Labels:
    """Return a column's labels. Letter case and stray spaces do not tell two apart.

    In a table that `save` wrote they do, and labels keep their order unless they only count.
    """
    spelling, fields = factorized(column)
    labels = _clean(np.asarray(fields, object).tolist(), "typed" in column.attrs)
    keys = labels if (is_saved := column.attrs.get("saved")) else _keys(labels)
    same, names = np.arange(len(labels)), np.array(labels, object)
    if len(set(keys)) < len(keys) or "" in labels:
        same, distinct = pd.factorize(np.where(names == "", np.nan, np.array(keys, object)))
        names, keys = names[first_rows(same)], list(distinct)
    if is_saved:
        only_count = set(keys) == set(map(str, range(len(keys))))
        keys = list(map(int, keys)) if only_count else list(range(len(keys)))
    order = _by_number(keys)
    rank = np.append(np.argsort(order), -1)[np.append(same, -1)]
    names, codes = names[order].tolist(), rank[spelling]
    if not blanks and codes.min() < 0:
        at = where(column, codes.argmin())
        raise ValueError(f"{at}: column {column.name!r} is blank, and needs a label")
    if not blanks and len(longest := max(names, key=len, default="")) > _LONGEST:
        at = where(column, np.argmax(codes == names.index(longest)))
        raise ValueError(f"{at}: {column.name!r} is longer than {_LONGEST} characters")
    return Labels(names, codes)


def natural_order(names: Sequence[str]) -> list[int]:
    """Return the positions of the names by their numbers, if they have them, else as they are."""
    return _by_number(_keys(names)).tolist()


def _by_number(keys: list[Any]) -> Array:
    numbers = keys if set(map(type, keys)) == {int} else []
    if keys and not numbers and (first := _NUMBERED.fullmatch(str(keys[0]))):
        before, after = (re.escape(part.strip()) for part in first.group(1, 3))
        text = "\n".join(["", *map(str, keys), ""])
        numbers = re.findall(rf"\n{before} ?+(\d{{1,18}}+) ?+{after}(?=\n)", text)
    if len(numbers) < len(keys):
        return np.arange(len(keys))
    return np.argsort(np.fromiter(map(int, numbers), np.int64), kind="stable")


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
    text = "\n".join([*names, ""])
    if _PLAIN_NUMBERS.fullmatch(text) and text.count("\n") == len(names):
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

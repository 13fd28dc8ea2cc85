"""Octave's default format: text, in which each value follows lines such as "# rows: 4"."""

import io
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import coo_array

from ...inputs.checks import Shape
from ..limit import require_few, require_memory, require_within
from .base import CELLS, STRUCT, Store, Variable

_NUMBERS = re.compile(r"(float |u?int\d+ |diagonal |float diagonal |sparse )?(matrix|scalar)")
_KEY = re.compile(r"^[#%] (\w+): (.*)\n", re.MULTILINE)


class OctaveStore(Store):
    matlab = True

    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        require_within("the file", size := file.seek(0, io.SEEK_END), max_bytes)
        require_memory("the file", 10 * size)
        file.seek(0)
        text = file.read().decode(errors="replace").replace("\r\n", "\n")
        if not text.endswith("\n"):
            raise ValueError("its last line is not whole")
        blocks = iter(re.split("(?m)^[#%] name: ", text)[1:])
        for block in blocks:
            self.add(*_variable(block, blocks))


def _variable(block: str, rest: Iterator[str]) -> tuple[str, Variable]:
    """Return the variable that a block starts. Its members are the blocks that follow."""
    keys = {key: value.strip() for key, value in _KEY.findall(block)}
    name, _, data = _KEY.sub("", block).partition("\n")
    name, kind = name.strip(), keys["type"].removeprefix("global ")
    shape: Shape = int(keys.get("rows", 1)), int(keys.get("columns", 1))
    if "ndims" in keys:
        lengths, _, data = data.partition("\n")
        shape = tuple(map(int, lengths.split()))
    if kind.endswith("string"):
        text = data.rstrip("\n")
        return name, Variable((1, len(text)), "text", lambda: text)
    if _NUMBERS.fullmatch(kind) or kind in ("bool", "bool matrix", "null_matrix"):
        layout = "F" if "ndims" in keys else "C"
        read = partial(_numbers, data, shape, kind, layout)
        return name, Variable(shape, "numbers", read, is_sparse="sparse" in kind)
    count = math.prod(shape) if kind == "cell" else int(keys.get("length", 0))
    require_few("entries in a cell array", count)
    members = [_variable(next(rest), rest) for _ in range(count)]
    if kind == "cell":
        return name, Variable(shape, CELLS, lambda: [member for _, member in members])
    if kind.endswith("struct"):  # Each field of a struct array is a cell array.
        return name, Variable(shape, STRUCT, lambda: dict(members))
    return name, Variable(shape, f"an Octave {kind}")


def _numbers(data: str, shape: Shape, kind: str, layout: str) -> Any:
    exact = re.match(r"u?int64", kind)  # A double would round a long label.
    values = np.array(data.replace("NA", "NaN").split(), exact[0] if exact else float)
    if "sparse" in kind:
        row, column, entries = values.reshape(-1, 3).T
        return coo_array((entries, (row.astype(int) - 1, column.astype(int) - 1)), shape)
    if "diagonal" in kind:
        array = np.zeros(shape)
        array[np.diag_indices(min(shape))] = values.reshape(min(shape))
        return array
    array = values.reshape(shape) if layout == "C" else values.reshape(shape[::-1]).T
    return array > 0 if "bool" in kind else array

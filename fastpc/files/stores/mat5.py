"""MATLAB v5 to v7 files.

SciPy decodes the numbers. It trusts the sizes and type codes in a file, and a wrong one can crash
the interpreter, so it is handed one variable at a time, after the tags have been checked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.checks import Shape
from ...writers.matlab import CELL, CHAR, COMPRESSED, INT8, MATRIX
from ..limit import require_few, require_memory, require_within
from . import base
from .base import Store, Variable
from .mat4 import read_variable

# The bytes in one value of each type of element.
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_CODECS = {1: "utf-8", 2: "utf-8", 4: "utf-16-{}", 16: "utf-8", 17: "utf-16-{}", 18: "utf-32-{}"}
# Classes of array.
STRUCT, SPARSE, OPAQUE = 2, 5, 17
_KINDS = {CELL: base.CELLS, STRUCT: base.STRUCT, CHAR: "text"}
_KINDS |= dict.fromkeys(range(SPARSE, 16), "numbers")


class _Matrix(NamedTuple):
    name: str
    code: int
    is_complex: bool
    is_logical: bool
    shape: Shape
    head: memoryview  # The elements before the name.
    body: memoryview  # Those after it.


class Mat5Store(Store):
    matlab = True

    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._file, self._header = file, file.read(128)
        self._order = "<" if self._header[126:] == b"IM" else ">"
        self._held = 0  # The bytes of structs and cell arrays, which stay in memory once opened.
        start, end = 128, file.seek(0, io.SEEK_END)
        while start < end:
            file.seek(start)
            kind, size = self._unpack("II", file.read(8))
            if kind not in (MATRIX, COMPRESSED) or start + 8 + size > end:
                raise ValueError(f"the variable at byte {start} is not whole")
            head = file.read(min(size, 4096))
            if kind == COMPRESSED:
                head = zlib.decompressobj().decompress(head, 4096)[8:]
            matrix = self._parse(memoryview(head))
            if matrix.name:  # The one without a name is MATLAB's store of objects.
                fetch = partial(self._fetch, matrix, start + 8, size, kind == COMPRESSED)
                self.add(matrix.name, self._variable(matrix, fetch))
            start += 8 + size

    def _variable(self, head: _Matrix, fetch: Callable[[], _Matrix]) -> Variable:
        kind = _KINDS.get(head.code, "a MATLAB object")
        if head.code == OPAQUE and b"table" in bytes(head.body[:64]):  # Its class comes first.
            kind = "a MATLAB table"
        kind = base.CELLS if head.code == STRUCT and math.prod(head.shape) != 1 else kind
        return Variable(head.shape, kind, lambda: self._read(fetch()), 0, head.code == SPARSE)

    def _member(self, data: memoryview) -> Variable:
        if not data:
            return Variable((0, 0), "numbers", lambda: np.empty((0, 0)))
        matrix = self._parse(data)
        return self._variable(matrix, lambda: matrix)

    def _fetch(self, head: _Matrix, start: int, size: int, compressed: bool) -> _Matrix:
        stays = head.code in (CELL, STRUCT)
        held = self._held if stays else 0
        require_within(head.name, held + size, self.max_bytes)
        self._file.seek(start)
        data = self._file.read(size)
        if compressed:
            stream, flushed = zlib.decompressobj(), data.endswith(b"\0\0\xff\xff")
            _, size = self._unpack("II", stream.decompress(data, 8))
            require_within(head.name, held + size, self.max_bytes)
            needed = 16 * math.prod(head.shape) + 2**12
            if _KINDS.get(head.code) == "numbers" and head.code != SPARSE and size > needed:
                raise ValueError(f"{head.name} holds more than its shape needs")
            require_memory(head.name, 2 * size)
            data = stream.decompress(stream.unconsumed_tail, size + 8)
            if not (stream.eof or (flushed and len(data) == size)):  # Some writers only flush.
                raise ValueError(f"{head.name} does not end where it should")
        if stays:
            self._held += size
        return self._parse(memoryview(data))

    def _read(self, matrix: _Matrix) -> Any:
        if matrix.code == CHAR:
            kind, data, _ = self._element(matrix.body, 0)
            return bytes(data).decode(_CODECS[kind].format("le" if self._order == "<" else "be"))
        if matrix.code == CELL:
            return [self._member(data) for _, data in self._elements(matrix.body)]
        return self._structs(matrix) if matrix.code == STRUCT else self._numbers(matrix)

    def _structs(self, matrix: _Matrix) -> Any:
        (_, length), (_, text), *members = self._elements(matrix.body)
        (width,) = self._unpack("i", length)
        padded = [bytes(text[at : at + width]) for at in range(0, len(text), width or 1)]
        names = [name.split(b"\0")[0].decode("latin-1") for name in padded]
        values = [self._member(data) for _, data in members]
        starts = range(0, len(values), len(names) or 1)
        each = [dict(zip(names, values[at : at + len(names)], strict=True)) for at in starts]
        if math.prod(matrix.shape) == 1:
            return each[0] if each else {}
        return [Variable((1, 1), base.STRUCT, fields.copy) for fields in each]

    def _numbers(self, matrix: _Matrix) -> Array:
        parts, count = list(self._elements(matrix.body)), math.prod(matrix.shape)
        sparse = matrix.code == SPARSE
        if len(parts) != 1 + matrix.is_complex + 2 * sparse or not all(
            kind in _NUMBER_BYTES and (sparse or len(data) == count * _NUMBER_BYTES[kind])
            for kind, data in parts
        ):
            raise ValueError("the data of a variable does not fit its header")
        size = len(matrix.head) + 16 + len(matrix.body)
        tag, label = (
            struct.pack(f"{self._order}II", *pair) for pair in ((MATRIX, size), (INT8, 1))
        )
        alone = self._header, tag, matrix.head, label, b"x".ljust(8, b"\0"), matrix.body
        value = read_variable(io.BytesIO(b"".join(alone)), "x")
        value = base.checked_sparse(value)
        return value.astype(bool) if matrix.is_logical else value

    def _parse(self, data: memoryview) -> _Matrix:
        _, flags, at = self._element(data, 0)
        bits, _ = self._unpack("II", flags)
        shape: Shape = ()
        if bits & 0xFF != OPAQUE:
            _, lengths, at = self._element(data, at)
            shape = self._unpack(f"{len(lengths) // 4}I", lengths)
            if len(shape) < 2:
                raise ValueError("a variable has no shape")
        _, name, end = self._element(data, at)
        text = bytes(name).decode("latin-1")
        flagged = bool(bits & 0x800), bool(bits & 0x200)
        return _Matrix(text, bits & 0xFF, *flagged, shape, data[:at], data[end:])

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = count = 0
        while at + 8 <= len(data):
            require_few("entries in a cell array", count := count + 1)
            kind, content, at = self._element(data, at)
            yield kind, content

    def _element(self, data: memoryview, at: int) -> tuple[int, memoryview, int]:
        """Return the type and content of the element at `at`, and where the next one starts."""
        kind, size = self._unpack("II", data[at : at + 8])
        if 0 < kind >> 16 <= 4:  # Up to four bytes share the tag.
            return kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)], at + 8
        if at + 8 + size > len(data):
            raise ValueError("an element runs past the end of its variable")
        return kind, data[at + 8 : at + 8 + size], at + 8 + size + -size % 8

    def _unpack(self, layout: str, data: bytes | memoryview) -> tuple[int, ...]:
        return struct.unpack(self._order + layout, data)

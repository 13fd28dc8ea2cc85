"""MATLAB v5 to v7 files.

SciPy decodes the numbers. It trusts the sizes and type codes in a file, and a wrong one can crash
the interpreter, so it is handed one variable at a time, after the tags have been checked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
import scipy.io

from fastpc_kernels.runtime import Array

from ...inputs.checks import Shape
from ..limit import Refusal, require_within
from .base import Store, Variable, damage

# Types of element, and the bytes in one of their values.
INT8, INT32, UINT32, MATRIX, COMPRESSED, UTF16 = 1, 5, 6, 14, 15, 17
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_CODECS = {1: "utf-8", 2: "utf-8", 4: "utf-16-{}", 16: "utf-8", 17: "utf-16-{}", 18: "utf-32-{}"}
# Classes of array.
CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
_KINDS = {CELL: "a cell array", STRUCT: "a struct", CHAR: "text"}
_KINDS |= dict.fromkeys(range(SPARSE, 16), "numbers")


class _Matrix(NamedTuple):
    name: str
    code: int
    is_complex: bool
    shape: Shape
    head: memoryview  # The elements before the name.
    body: memoryview  # Those after it.


class Mat5Store(Store):
    matlab = True

    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._file, self._header = file, file.read(128)
        self._order = "<" if self._header[126:] == b"IM" else ">"
        self._spans: dict[str, tuple[int, int, bool]] = {}
        self._fields: dict[str, _Matrix] = {}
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
                self._list(matrix.name, matrix)
                self._spans[matrix.name] = start + 8, size, kind == COMPRESSED
            start += 8 + size

    def open_structs(self) -> None:
        held = 0
        with damage():
            for name in [] if self._fields else self._spans:
                if self.variables[name].kind == "a struct":
                    matrix = self._fetch(name, held)
                    held += len(matrix.body)
                    self._open_struct(name, matrix)

    def _open_struct(self, name: str, matrix: _Matrix) -> None:
        if matrix.code != STRUCT or math.prod(matrix.shape) != 1:
            return
        (_, length), (_, names), *members = self._elements(matrix.body)
        (width,) = self._unpack("i", length)
        for n, (_, data) in enumerate(members):
            field = bytes(names[n * width : (n + 1) * width]).split(b"\0")[0].decode("latin-1")
            if data:
                self._fields[path := f"{name}/{field}"] = self._parse(data)
                self._list(path, self._fields[path])
                self._open_struct(path, self._fields[path])

    def _list(self, name: str, matrix: _Matrix) -> None:
        self.variables[name] = Variable(matrix.shape, _KINDS.get(matrix.code, "a MATLAB object"))

    def _fetch(self, name: str, held: int = 0) -> _Matrix:
        if name in self._fields:
            return self._fields[name]
        start, size, compressed = self._spans[name]
        require_within(name, held + size, self.max_bytes)
        self._file.seek(start)
        data = self._file.read(size)
        if compressed:
            stream = zlib.decompressobj()
            _, size = self._unpack("II", stream.decompress(data, 8))
            require_within(name, held + size, self.max_bytes)
            data = stream.decompress(stream.unconsumed_tail, size + 8)
            if not stream.eof:
                raise ValueError(f"{name} does not end where it should")
        return self._parse(memoryview(data))

    def _read(self, name: str) -> Array:
        matrix = self._fetch(name)
        if matrix.code == CHAR:
            return np.array(self._text(name, matrix))
        if matrix.code == CELL:
            cells = (self._parse(data) if data else None for _, data in self._elements(matrix.body))
            texts = ["" if cell is None else self._text(name, cell) for cell in cells]
            require_within(name, 4 * len(texts) * max(map(len, texts), default=0), self.max_bytes)
            return np.array(texts, str).reshape(matrix.shape, order="F")
        parts, count = list(self._elements(matrix.body)), math.prod(matrix.shape)
        sparse = matrix.code == SPARSE
        if len(parts) != 1 + matrix.is_complex + 2 * sparse or not all(
            kind in _NUMBER_BYTES and (sparse or len(data) == count * _NUMBER_BYTES[kind])
            for kind, data in parts
        ):
            raise ValueError(f"the data of {name} does not fit its header")
        size = len(matrix.head) + 16 + len(matrix.body)
        tag, label = (
            struct.pack(f"{self._order}II", *pair) for pair in ((MATRIX, size), (INT8, 1))
        )
        alone = self._header, tag, matrix.head, label, b"x".ljust(8, b"\0"), matrix.body
        value = scipy.io.loadmat(io.BytesIO(b"".join(alone)))["x"]
        if sparse:
            value = value.tocsc()
            value.check_format()
        return value.toarray() if sparse else value

    def _text(self, name: str, matrix: _Matrix) -> str:
        if matrix.code != CHAR:
            raise Refusal(f"{name} is a cell array; join its contents with cat")
        kind, data, _ = self._element(matrix.body, 0)
        return bytes(data).decode(_CODECS[kind].format("le" if self._order == "<" else "be"))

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
        return _Matrix(text, bits & 0xFF, bool(bits & 0x800), shape, data[:at], data[end:])

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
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

""".npy and .npz files, never through pickle."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, BinaryIO

from numpy.lib import format as npy

from fastpc_kernels.runtime import Array

from ..limit import require_within
from .base import Store, Variable

_KINDS = {"O": "pickled objects", "V": "records", "U": "text", "S": "bytes"}


class NumpyStore(Store):
    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        zipped = file.read(2) == b"PK"
        self._file, self._zip = file, zipfile.ZipFile(file) if zipped else None
        members = ["array.npy"] if self._zip is None else self._zip.namelist()
        self.is_workbook = "[Content_Types].xml" in members
        for name in (member[:-4] for member in members if member.endswith(".npy")):
            with self._open(name) as stream:
                old = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            kind = "numbers" if dtype.kind in "fiubc" else _KINDS.get(dtype.kind, str(dtype))
            read = partial(self._read, name, math.prod(shape) * dtype.itemsize)
            self.variables[name] = Variable(shape, kind, read)

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        with warnings.catch_warnings():  # A damaged header is parsed as Python text.
            warnings.simplefilter("ignore")
            if self._zip is None:
                self._file.seek(0)
                yield self._file
            else:
                with self._zip.open(f"{name}.npy") as stream:
                    yield stream

    def _read(self, name: str, size: int) -> Array:
        require_within(name, size, self.max_bytes)
        with self._open(name) as stream:
            array = npy.read_array(stream, allow_pickle=False)
            if stream.read(1):  # Reaching the end also checks a member's CRC.
                raise ValueError(f"more data follows {name} than its header declares")
        return array

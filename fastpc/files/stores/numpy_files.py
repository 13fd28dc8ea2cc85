""".npy and .npz files, never through pickle."""

import math
import operator
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, BinaryIO

from numpy.lib import format as npy

from fastpc_kernels.runtime import Array

from ..limit import require_memory, require_within
from .base import Store, Variable, checked_sparse

_KINDS = {"O": "pickled objects", "V": "records", "U": "text", "S": "bytes"}
_SPARSE = {"format", "shape", "data"}  # What `scipy.sparse.save_npz` writes, beside some of these.
_INDICES = {"indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}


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
        if self._zip and _SPARSE < self.variables.keys() <= _SPARSE | _INDICES:
            size = sum(member.file_size for member in self._zip.infolist())
            shape = tuple(map(operator.index, self.read("shape")))
            read = partial(self._read_sparse, size)
            self.variables = {"matrix": Variable(shape, "numbers", read, is_sparse=True)}

    def _read_sparse(self, size: int) -> Any:
        from scipy.sparse import load_npz

        require_within("the matrix", size, self.max_bytes)
        require_memory("the matrix", 3 * size)
        self._file.seek(0)
        return checked_sparse(load_npz(self._file))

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

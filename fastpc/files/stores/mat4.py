"""MATLAB v4 files, which SciPy reads in plain Python."""

from functools import partial
from typing import Any, BinaryIO

import scipy.io

from .base import Store, Variable


class Mat4Store(Store):
    matlab = True

    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        self._file = file
        for name, shape, kind in scipy.io.whosmat(file):
            kind = "text" if kind == "char" else "numbers"
            self.variables[name] = Variable(tuple(map(int, shape)), kind, partial(self._read, name))

    def _read(self, name: str) -> Any:
        value = scipy.io.loadmat(self._file, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

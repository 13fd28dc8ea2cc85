"""MATLAB v4 files, which SciPy reads in plain Python."""

import inspect
from functools import partial
from typing import Any, BinaryIO

import scipy.io

from .base import Store, Variable

# SciPy 1.15 brought this argument, and from 1.18 a sparse variable gives a warning without it.
_ARRAYS = (
    {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.loadmat).parameters else {}
)


def read_variable(file: BinaryIO, name: str) -> Any:
    """Return what SciPy makes of one variable of a MATLAB file."""
    return scipy.io.loadmat(file, variable_names=[name], **_ARRAYS)[name]


class Mat4Store(Store):
    matlab = True

    def __init__(self, file: BinaryIO, max_bytes: int) -> None:
        super().__init__(max_bytes)
        for name, shape, kind in scipy.io.whosmat(file):
            holds, read = (
                "text" if kind == "char" else "numbers",
                partial(read_variable, file, name),
            )
            self.add(name, Variable(tuple(map(int, shape)), holds, read, 0, kind == "sparse"))

"""HDF5 files: plain ones, MATLAB v7.3 and Octave's. The last two store the axes in reverse."""

import math
from typing import Any, BinaryIO

import h5py
import numpy as np

from fastpc_kernels.runtime import Array

from ..limit import Refusal, require_within
from .base import Store, Variable

_NUMERIC = ("", "double", "single", "logical", "int", "uint")


class Hdf5Store(Store):
    def __init__(self, file: BinaryIO, max_bytes: int, *, matlab: bool) -> None:
        super().__init__(max_bytes)
        self.matlab = matlab
        self._file = h5py.File(file, "r")
        self._datasets: dict[str, tuple[h5py.Dataset, bool]] = {}
        try:
            self._file.visititems(self._add)  # It follows no link to another file.
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def _add(self, name: str, node: Any) -> None:
        if name.startswith(("#refs#", "#subsystem#")):
            return
        if "MATLAB_sparse" in node.attrs:
            self.variables[name] = Variable((), "a sparse matrix")
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        octave = "OCTAVE_NEW_FORMAT" in node.parent.attrs
        if "MATLAB_sparse" in node.parent.attrs or (octave and not name.endswith("/value")):
            return
        matlab_class = _class(node)
        self.matlab |= octave or bool(matlab_class)
        name = name.replace("/value", "") if octave else name
        shape = node.shape[::-1] if self.matlab else node.shape
        if matlab_class in ("char", "cell"):
            kind = "text" if matlab_class == "char" else "a cell array"
        elif matlab_class.rstrip("0123456789") not in _NUMERIC:
            kind = f"a MATLAB {matlab_class}"
        elif node.dtype.names == ("real", "imag"):
            kind = "complex numbers"
        else:
            kind = "numbers" if node.dtype.kind in "fiubc" else f"data of type {node.dtype}"
        if node.attrs.get("MATLAB_empty") and node.size <= 32:  # Its data is its shape.
            shape = tuple(int(n) for n in np.ravel(node))
        self.variables[name] = Variable(shape, kind)
        self._datasets[name] = node, self.matlab

    def _read(self, name: str) -> Array:
        (node, reverse), (shape, kind) = self._datasets[name], self.variables[name]
        if 0 in shape:
            return np.array("") if kind == "text" else np.empty(shape)
        array = self._data(name, node)
        if kind == "text":
            return np.array(_text(array))
        if kind == "a cell array":
            cells = [self._file[reference] for reference in array.flat]
            if any(_class(cell) not in ("char", "canonical empty") for cell in cells):
                raise Refusal(f"{name} is a cell array; join its contents with cat")
            texts = [
                "" if c.attrs.get("MATLAB_empty") else _text(self._data(name, c)) for c in cells
            ]
            array = np.reshape(texts, array.shape)
        return array.T if reverse else array

    def _data(self, name: str, node: h5py.Dataset) -> Array:
        if node.external or node.is_virtual:
            raise Refusal(f"{name} keeps its data in other files; copy it into this one")
        size = max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize
        require_within(name, size, self.max_bytes)
        if node.size and not node.id.get_storage_size():
            raise Refusal(f"{name} was declared, but its data was never written")
        return np.asarray(node[()])


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _text(codes: Array) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le")

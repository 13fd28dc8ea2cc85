"""HDF5 files: plain ones, MATLAB v7.3 and Octave's. The last two store the axes in reverse."""

import math
import posixpath
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from fastpc_kernels.runtime import Array

from ..limit import Refusal, require_within
from .base import CELLS, STRUCT, Store, Variable, checked_sparse

_NUMERIC = ("", "double", "single", "logical", "int", "uint", "canonical empty")
_OCTAVE_TYPES = {"sparse": "sparse", "string": "char", "bool": "logical"}


class Hdf5Store(Store):
    def __init__(self, file: BinaryIO, max_bytes: int, *, matlab: bool) -> None:
        super().__init__(max_bytes)
        self.matlab = matlab
        self._file = h5py.File(file, "r")
        self._names: dict[Any, str] = {}  # A dataset with several names is listed under its first.
        try:
            self._file.visititems(self._add)  # It follows no link to another file.
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def resolve(self, name: str) -> str:
        path, parts = "/", name.split("/")
        for _ in range(100):  # Links may form a loop.
            if not parts or not isinstance(self._file[path], h5py.Group):
                break
            link = self._file[path].get(parts[0] or ".", getlink=True)
            if isinstance(link, h5py.HardLink):
                path = posixpath.join(path, parts.pop(0))
            elif isinstance(link, h5py.SoftLink):
                target = posixpath.normpath(posixpath.join(path, link.path))
                path, parts = "/", target.strip("/").split("/") + parts[1:]
            else:
                break
        return name if parts else self._names.get(self._file[path].id, path[1:])

    def _add(self, name: str, node: Any) -> None:
        if name.startswith(("#refs#", "#subsystem#")) or "MATLAB_sparse" in node.parent.attrs:
            return
        octave = "OCTAVE_NEW_FORMAT" in node.parent.attrs
        self.matlab |= octave or bool(_class(node))
        if octave and not name.endswith("/value"):
            return
        name = "/".join(name.split("/")[::2]) if octave else name  # Every other part is "value".
        within = self.variables.get(posixpath.dirname(name))
        variable = self._variable(name, node)
        if variable.kind != STRUCT and not (within and within.kind == CELLS):
            self.add(name, variable)
            self._names[node.id] = name

    def _variable(self, name: str, node: Any) -> Variable:
        matlab_class = _class(node)
        if "MATLAB_sparse" in node.attrs:
            size = int(node.attrs["MATLAB_sparse"]), _own(node)["jc"].size - 1
            return Variable(size, "numbers", partial(self._sparse, name, node, size), 0, True)
        if matlab_class == "sparse":
            return Variable((), "a sparse matrix of Octave's")
        if isinstance(node, h5py.Group) and node.name.endswith("/value") and "dims" in node:
            shape = tuple(self._data(name, _own(node)["dims"]).tolist()[::-1])  # Octave's cells.
            items = [_own(item)["value"] for key, item in _own(node).items() if key != "dims"]
            return Variable(shape, CELLS, lambda: [self._variable(name, item) for item in items])
        if isinstance(node, h5py.Group):
            return Variable(
                (1, 1), STRUCT, lambda: {k: self._variable(name, v) for k, v in _own(node).items()}
            )
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return Variable((), STRUCT)
        shape = node.shape[::-1] if self.matlab else node.shape
        empty = node.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in node.parent.attrs
        if empty and node.size <= 32:  # Its data is its shape.
            shape = tuple(int(n) for n in np.ravel(node))
        if matlab_class == "cell" or (self.matlab and h5py.check_ref_dtype(node.dtype)):
            kind = CELLS  # Or a field of a struct array.
        elif matlab_class.rstrip("0123456789") not in _NUMERIC:
            kind = "text" if matlab_class == "char" else f"a MATLAB {matlab_class}"
        elif node.dtype.names == ("real", "imag"):
            kind = "complex numbers"
        else:
            kind = "numbers" if node.dtype.kind in "fiubc" else f"data of type {node.dtype}"
        return Variable(shape, kind, partial(self._read, name, node, shape, kind, self.matlab))

    def _read(self, name: str, node: Any, shape: tuple[int, ...], kind: str, reverse: bool) -> Any:
        array = (
            np.empty(shape[::-1] if reverse else shape) if 0 in shape else self._data(name, node)
        )
        if kind == CELLS:
            return [self._variable(name, self._file[reference]) for reference in array.flat]
        if kind == "text" and array.dtype.kind == "S":  # Octave's.
            return array.tobytes().rstrip(b"\0").decode()
        if kind == "text":
            return array.astype("<u2").tobytes().decode("utf-16-le")
        if _class(node) == "logical":
            array = array.astype(bool)
        if kind == "numbers" and "_FillValue" in node.attrs:  # netCDF's mark for no value.
            array = np.where(np.isin(array, node.attrs["_FillValue"]), np.nan, array)
        return array.T if reverse else array

    def _sparse(self, name: str, node: h5py.Group, shape: tuple[int, int]) -> Any:
        from scipy.sparse import csc_array

        values, rows, starts = (self._data(name, _own(node)[key]) for key in ("data", "ir", "jc"))
        values = values.astype(bool) if _class(node) == "logical" else values
        return checked_sparse(csc_array((values, rows.astype(int), starts.astype(int)), shape))

    def _data(self, name: str, node: h5py.Dataset) -> Array:
        if node.external or node.is_virtual:
            raise Refusal(f"{name} keeps its data in other files; copy it into this one")
        size = max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize
        require_within(name, size, self.max_bytes)
        if np.any(node.attrs.get("scale_factor", 1) != 1) or np.any(
            node.attrs.get("add_offset", 0)
        ):
            raise Refusal(
                f"{name} is packed by netCDF's scale_factor and add_offset. Unpack it, as xarray "
                "does, and save it with numpy.save"
            )
        filters = node.id.get_create_plist()
        for code, *_ in map(filters.get_filter, range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise Refusal(
                    f"{name} is compressed by HDF5's filter {code}, which is not installed. Import "
                    "hdf5plugin first, or save it with gzip"
                )
        if node.size and not node.id.get_storage_size():
            raise Refusal(f"{name} was declared, but its data was never written")
        if node.chunks:
            chunks = math.prod(-(-n // m) for n, m in zip(node.shape, node.chunks, strict=True))
            if (absent := chunks - node.id.get_num_chunks()) > 0:
                raise Refusal(
                    f"part of {name} was never written: {absent} of its {chunks} chunks are "
                    "unallocated. Did the program that wrote it stop early?"
                )
        return np.asarray(node[()])


def _own(group: h5py.Group) -> dict[str, Any]:
    """Return a group's members, without its links to elsewhere."""
    return {k: group[k] for k in group if isinstance(group.get(k, getlink=True), h5py.HardLink)}


def _class(node: Any) -> str:
    """Return a variable's class in MATLAB's words. Octave writes its type beside its value."""
    name = node.attrs.get("MATLAB_class", "")
    if node.name.endswith("/value") and "OCTAVE_NEW_FORMAT" in node.parent.attrs:
        kind = _own(node.parent)["type"][()].decode()
        return next((ours for word, ours in _OCTAVE_TYPES.items() if word in kind), "")
    return name.decode() if isinstance(name, bytes) else str(name)

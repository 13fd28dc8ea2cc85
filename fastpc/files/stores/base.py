"""What every format of arrays offers: a list of variables, and each one on demand."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.checks import Shape
from ...inputs.memory import require_memory
from ..limit import Refusal, require_few, require_within

STRUCT, CELLS = "a struct", "a cell array"


class Variable(NamedTuple):
    shape: Shape  # As the program that wrote the file shows it.
    kind: str  # "numbers", "text", STRUCT, CELLS, or something that cannot be read.
    # Returns an array or a string; for a struct, a dict of variables; and for a cell array or a
    # struct array, a list of them in MATLAB's order.
    read: Callable[[], Any] = dict
    stacked: int = 0  # How many of its last axes are those of a cell array.
    is_sparse: bool = False  # Whether `read` returns a SciPy matrix, and bounds its size itself.

    def dense(self) -> Array:
        """Read it as a plain array."""
        return self.read().toarray() if self.is_sparse else np.asanyarray(self.read())


def checked_sparse(matrix: Any) -> Any:
    """Return a matrix whose indices are in range. SciPy follows them without a check."""
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return matrix


@contextmanager
def damage() -> Iterator[None]:
    """Turn whatever a reader raises on bad bytes into a `ValueError`."""
    try:
        yield
    except (Refusal, ImportError):
        raise
    except MemoryError as error:
        raise Refusal("it needs more memory than is available") from error
    except Exception as error:
        raise Refusal(f"the file is damaged or cut short ({error or repr(error)})") from error


class Store:
    """An open file of named arrays."""

    matlab = False  # Whether trailing axes of length one may have been dropped.

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.variables: dict[str, Variable] = {}
        self._declared = 0

    def close(self) -> None:
        """Release the reader. The file itself is the caller's."""

    def add(self, name: str, variable: Variable) -> None:
        """List a variable."""
        require_few("variables", len(self.variables) + (name not in self.variables))
        self.variables[name] = variable

    def resolve(self, name: str) -> str:
        """Return the name of the variable that a link leads to."""
        return name

    def open_containers(self) -> None:
        """List the fields of structs, and see cell arrays as arrays. That may take a read."""
        for name, variable in list(self.variables.items()):
            with suppress(Refusal), damage():  # It is reported if the variable is asked for.
                self._unfold(name, variable)

    def _unfold(self, name: str, variable: Variable) -> None:
        if variable.kind == CELLS:
            require_few("entries in a cell array", math.prod(variable.shape))
            variable = self._stack(name, variable.shape, variable.read())
        self.add(name, variable)
        if variable.kind == STRUCT and name.count("/") < 8:
            fields = variable.read()
            self.variables[name] = variable._replace(read=dict)
            for field, member in fields.items():
                self._unfold(f"{name}/{field}", member)

    def _stack(self, name: str, lengths: Shape, items: list[Variable]) -> Variable:
        """Return the items of a cell array as one variable, whose last axes are the cells'."""
        kinds = {item.kind for item in items if 0 not in item.shape}

        def members() -> dict[str, Variable]:
            each: list[Any] = [item.read() if item.kind == STRUCT else {} for item in items]
            shared = [key for key in each[0] if all(key in fields for fields in each)]
            return {key: self._stack(name, lengths, [f[key] for f in each]) for key in shared}

        def texts() -> Array:
            texts = ["" if 0 in item.shape else str(item.read()) for item in items]
            require_within(name, 4 * len(texts) * max(map(len, texts), default=0), self.max_bytes)
            return np.array(texts, str).reshape(lengths, order="F")

        if kinds == {STRUCT}:
            return Variable(lengths, STRUCT, members)
        if kinds <= {"text"}:
            return Variable(lengths, "text", texts)
        if kinds != {"numbers"}:
            return Variable(lengths, "cells that are not all matrices")
        depth, tail = max(len(item.shape) for item in items), tuple(n for n in lengths if n != 1)
        shapes = [item.shape + (1,) * (depth - len(item.shape)) for item in items]
        most = tuple(np.max(shapes, 0).tolist())

        def numbers() -> Array:  # Where one drop has fewer users than another, it is masked.
            arrays = [item.dense() if 0 not in item.shape else np.empty(0) for item in items]
            whole = np.ma.masked_all(
                (*most, len(items)), np.result_type(*{a.dtype for a in arrays})
            )
            for n, (array, shape) in enumerate(zip(arrays, shapes, strict=True)):
                whole[(*map(slice, shape), n)] = array.reshape(shape)
            return (whole if whole.mask.any() else whole.data).reshape(most + tail, order="F")

        return Variable(most + tail, "numbers", numbers, len(tail))

    def read(self, name: str, *, keep_sparse: bool = False) -> Any:
        """Return a variable. All that are read count towards the limit together."""
        with damage():
            self._unfold(name, self.variables[name])
            shape, kind, read, *_ = variable = self.variables[name]
        if kind not in ("numbers", "text"):
            raise Refusal(f"{name} holds {kind}, which cannot be read; save a plain numeric array")
        keep_sparse &= variable.is_sparse
        size = sum(shape) if keep_sparse else math.prod(shape)
        self._declared += 8 * size
        require_within(f"{name}, declared with shape {shape},", self._declared, self.max_bytes)
        require_memory(name, 24 * size)
        with damage():
            return read() if keep_sparse else variable.dense()

    def listing(self, names: list[str] | None = None) -> str:
        """Return variables as a message shows them, the arrays of most axes first."""
        items = [(name, self.variables[name]) for name in names or self.variables]
        items.sort(key=lambda item: -sum(n > 1 for n in item[1].shape))
        shown = [f"{name} {v.shape if v.kind == 'numbers' else f'({v.kind})'}" for name, v in items]
        more = f" and {len(shown) - 10} more" if len(shown) > 10 else ""
        return ", ".join(shown[:10]) + more or "no variables"

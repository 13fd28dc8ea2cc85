"""What every binary format offers: a list of variables, and each one on demand."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from fastpc_kernels.runtime import Array

from ...inputs.checks import Shape
from ...inputs.memory import require_memory
from ..limit import Refusal, require_within


class Variable(NamedTuple):
    shape: Shape  # As the program that wrote the file shows it.
    kind: str  # "numbers", "text", "a cell array", or something that cannot be read.


@contextmanager
def damage() -> Iterator[None]:
    """Turn whatever a reader raises on bad bytes into a `ValueError`."""
    try:
        yield
    except (Refusal, ImportError):
        raise
    except Exception as error:
        raise Refusal(f"the file is damaged or cut short ({error or repr(error)})") from error


class Store(ABC):
    """An open file of named arrays."""

    matlab = False  # Whether trailing axes of length one may have been dropped.

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.variables: dict[str, Variable] = {}
        self._declared = 0

    @abstractmethod
    def _read(self, name: str) -> Array:
        """Return numbers as they are, and text as an array of strings."""

    def open_structs(self) -> None:  # noqa: B027
        """Add the fields of structs to `variables`, where listing them takes a read."""

    def close(self) -> None:  # noqa: B027
        """Release the reader. The file itself is the caller's."""

    def read(self, name: str) -> Array:
        """Return a variable. All that are read count towards the limit together."""
        shape, kind = self.variables[name]
        if kind not in ("numbers", "text", "a cell array"):
            raise Refusal(f"{name} holds {kind}, which cannot be read; save a plain numeric array")
        self._declared += 8 * math.prod(shape)
        require_within(f"{name}, declared with shape {shape},", self._declared, self.max_bytes)
        require_memory(name, 24 * math.prod(shape))
        with damage():
            return self._read(name)

    def listing(self) -> str:
        """Return the variables as a message shows them, the arrays of most axes first."""
        items = sorted(self.variables.items(), key=lambda item: -sum(n > 1 for n in item[1].shape))
        shown = [f"{name} {v.shape if v.kind == 'numbers' else f'({v.kind})'}" for name, v in items]
        more = f" and {len(shown) - 10} more" if len(shown) > 10 else ""
        return ", ".join(shown[:10]) + more or "no variables"

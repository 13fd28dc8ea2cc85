"""A model as the engine and the solvers see it: an operator's source, limits, and a user order."""

import math
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.lanes import WIDE, Index

from ..inputs.checks import Shape

Axes = str | tuple[str | int, ...]  # After the drops: a letter of `Problem.lengths`, or a length.


class Conversion(NamedTuple):
    """A change of unit, entry by entry. Kernels deal with what overflows to infinity."""

    factor: float
    then: Callable[[Array], Array] | None = None

    def __call__(self, array: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = array * self.factor
            return scaled if self.then is None else self.then(scaled)


class In(NamedTuple):
    """A kernel's input that broadcasts to the drop axes and then `axes`."""

    array: Array
    axes: Axes = "LK"
    convert: Conversion | None = None  # Applied to each slice.


class Bundle(NamedTuple):
    """A kernel's input that is a named tuple, of which some members are `In`s."""

    kind: Any
    members: tuple[Any, ...]


class Order(NamedTuple):
    """Where kernels want the users: user (l, k) in slot `slot[..., l, k]` of its cell."""

    slot: Array | None  # None if user k has slot k.
    active: Array | None  # None if every place holds a user.
    slots: int  # Per cell: the K that kernels see.


class Form(Enum):
    """The families of kernels. Its value is how messages name a model of that form."""

    LINEAR = "a Network or Coefficients"  # SINR = signal rho / (1 + F rho), with linear limits.
    CELL_FREE = "a CellFree"  # Each user's weights across its APs are free too.

    __hash__ = object.__hash__  # Enum's own is Python code, and every call looks a form up.


class Problem(NamedTuple):
    """A batch of drops, ready to be sliced and handed to kernels.

    The axes of a linear problem are "L" cells, "K" users and "B" budgets. Those of a cell-free one
    are "K" users and "L" APs, and "P" stands for those of a power.
    """

    form: Form
    shape: Shape  # The drop axes.
    lengths: dict[str, Any]
    source: Bundle  # What kernels load the model from.
    limits: Any
    prelog: float
    drop_bytes: int  # The size of one drop's source, which is also about the work of a product.
    factor_ns: float  # Roughly how long one drop takes to factor, or a cell-free one to step.
    order: Order | None = None  # None if kernels take the users as they stand.
    packed: Bundle | None = None  # If drops are small enough for lanes: the source, unrolled.
    structured: bool = False  # Whether beta and gamma describe F, as in Lemma 1.
    gains: In | None = None  # The source's first member, if it is kept apart from the settings.
    calls: dict[Any, Any] | None = None  # Where the engine may keep runs on one drop ready.

    @property
    def users(self) -> str:
        """The axes of a value per user."""
        return "LK" if self.form is Form.LINEAR else "K"

    @property
    def powers(self) -> str:
        """The axes of a power."""
        return "LK" if self.form is Form.LINEAR else "P"

    def with_drops(self, gains: In, order: Order | None) -> "Problem":
        """Return the problem with the same settings, and so the same `calls`, for other gains."""
        return Problem(*self[:-5], order, self.packed, self.structured, gains, self.calls)

    def in_lanes(self, unrolled: bool = False) -> tuple[Bundle, Index]:
        """Return the source and the `packing` for a kernel that takes lanes or plain arrays."""
        if self.packed is None:
            return self.source, 0
        return self.packed if unrolled else self.source, WIDE

    def nats(self, target_se: Array) -> In:
        """Return checked SE targets as a kernel's input ln(1 + xi)."""
        return In(target_se, self.users, Conversion(math.log(2) / self.prelog))

    def sinr_targets(self, target_se: Array) -> In:
        """Return checked SE targets as a kernel's input xi."""
        return In(target_se, self.users, _to_sinr(self.prelog))


@lru_cache(maxsize=16)
def _to_sinr(prelog: float) -> Conversion:
    return Conversion(math.log(2) / prelog, np.expm1)

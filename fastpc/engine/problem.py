"""A model as the engine and the solvers see it: an operator's source, limits, and their sizes."""

import math
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.parts import by_rows
from .sizes import Sizes

LN2 = math.log(2)


class Form(Enum):
    """The families of kernels. Its value is how messages name a model of that form."""

    LINEAR = "a Network or Coefficients"  # SINR = signal rho / (1 + F rho), with linear limits.
    CELL_FREE = "a CellFree"  # Each user's weights across its APs are free too.

    __hash__ = object.__hash__  # Enum's own is Python code, and every call looks a form up.


class Problem(NamedTuple):
    """A batch of drops, ready to be handed to kernels.

    The axes of a linear problem are "L" cells, "K" users and "B" budgets. Those of a cell-free one
    are "K" users and "L" APs, and "P" stands for those of a power.
    """

    form: Form
    sizes: Sizes
    source: Any  # What kernels load the model from.
    limits: Any
    prelog: Any  # A number, or an array that broadcasts to the users.
    drop_bytes: int  # The size of one drop's source, which is also about the work of a product.
    factor_ns: float  # Roughly how long one drop takes to factor, or a cell-free one to step.
    unrolled: Any = None  # If drops are small enough for lanes: the source, with loops unrolled.
    structured: bool = False  # Whether beta and gamma describe F, as in Lemma 1.
    cell_order: Any = None  # If the source is lists of links: the number of each of its cells.

    @property
    def users(self) -> str:
        """The axes of a value per user."""
        return "LK" if self.form is Form.LINEAR else "K"

    @property
    def powers(self) -> str:
        """The axes of a power."""
        return "LK" if self.form is Form.LINEAR else "P"

    def length(self, axis: str) -> int:
        """Return the length of an axis, as the caller sees it."""
        return self.sizes.tails[axis][0]

    def per_user(self, values: Any) -> Any:
        """Return a value per user as a kernel's input."""
        return self.sizes.input(values, self.users)

    @np.errstate(over="ignore")  # Kernels deal with infinite targets.
    def nats(self, target_se: Array) -> Any:
        """Return checked SE targets as a kernel's input ln(1 + xi)."""
        return self.per_user(target_se * (LN2 / self.prelog))

    def sinr_targets(self, target_se: Any) -> Any:
        """Return checked SE targets as a kernel's input xi."""
        prelog = self.prelog
        if type(target_se) is np.float64 and type(prelog) is float and target_se < 1000 * prelog:
            return self.sizes.input(np.expm1(target_se * (LN2 / prelog)), self.users)
        with np.errstate(over="ignore"):
            return self.per_user(by_rows(lambda se, a: np.expm1(se * a), target_se, LN2 / prelog))

    def split_prelog(self) -> tuple[Any, Any]:
        """Return each drop's largest prelog, and each user's over that.

        Kernels know no prelog, so a solver folds the second into its weights and scales its
        objective by the first. Where a drop's users agree, their weights stay exactly as they are.
        """
        if not isinstance(self.prelog, np.ndarray):
            return self.prelog, 1.0
        axes = tuple(range(-len(self.sizes.tails[self.users]), 0))
        largest = self.prelog.max(axes, keepdims=True)
        return largest.squeeze(axes), self.prelog / largest

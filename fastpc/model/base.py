"""What `Network` and `Coefficients` share: SINR and SE at given powers, budgets, and indexing."""

import copy
import math
import os
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.model.primitives import Source
from fastpc_kernels.model.sinr import sinr_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Conversion, In, Out, run
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.pilots import Slots
from .indexing import Indexable, Selection
from .roster import Roster


class Model(Roster, Indexable, ABC):
    """An immutable batch of drops, each with L cells of K places for users."""

    prelog: float  # SE = prelog * log2(1 + SINR)

    _max_power_w: Array
    _slot_count: int  # The K that kernels see.
    _drop_bytes: int  # The size of one drop's input to a kernel.
    _PER_DROP: ClassVar[tuple[str, ...]]  # Attributes with every drop axis.
    _BROADCAST: ClassVar[dict[str, int]]  # Those that broadcast to them and this many more axes.

    @abstractmethod
    def _source(self, part: slice, slots: Slots | None) -> Source:
        """Return these flat drops as kernels take them."""

    def _slots(self, part: slice) -> Slots | None:
        """Return the map to the kernels' user order, or None if it is the caller's."""
        return None

    @property
    def max_power_w(self) -> Array:
        """Each BS's budget, [..., L]."""
        return np.broadcast_to(self._max_power_w, (*self.shape, self.cells))

    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR, [..., L, K], at these powers in watts."""
        inputs = [In(self._check_power(power))]
        work = self._drop_bytes / 2
        return run(sinr_drops, self, inputs, (), [Out("LK")], work=work, label="sinr")[0]

    def se(self, power: ArrayLike) -> Array:
        """Return each user's spectral efficiency in bit/s/Hz, [..., L, K], at these powers."""
        se = self.sinr(power)
        np.log1p(se, out=se)
        se *= self.prelog / math.log(2)
        return se

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz or .mat file that `load` reads back exactly, or a .csv table of gains."""
        from ..files.saving import save

        save(self, path)

    def _check_power(self, power: ArrayLike) -> Array:
        """Return a copy of the powers. An all-NaN drop is let through: it is an infeasible one."""
        array = checks.per_user("power", power, self.user_shape)
        known = array
        if array.ndim and array.size and np.isnan(array.min()):
            missing = np.isnan(array)
            whole = (missing if self._active is None else missing | ~self._active).all((-2, -1))
            unknown = np.expand_dims(whole, (-2, -1)) & missing.any((-2, -1), keepdims=True)
            if self._active is not None:
                array = np.where(self._active, array, 0.0)
            array, known = np.where(unknown, np.nan, array), np.where(unknown, 0.0, array)
        elif self._active is not None:
            array = known = np.where(self._active, array, 0.0)
        checks.non_negative("power", known, "powers are in watts, not dBm")
        return array

    def _check_targets(self, target_se: ArrayLike) -> Array:
        """Return a copy of the SE targets. They are ignored where there is no user."""
        if (targets := checks.plain_amount(target_se)) is not None:
            return targets
        if target_se is None:
            raise TypeError("target_se is None: pass a number, or an array, in bit/s/Hz")
        targets = checks.per_user("target_se", target_se, self.user_shape)
        if self._active is not None and targets.ndim and not (targets >= 0).all():
            targets = np.where(self._active, targets, 0.0)
        checks.non_negative("target_se", targets, "targets are in bit/s/Hz")
        return frozen(targets)

    def _sinr_targets(self, targets: Array) -> In:
        """Return checked SE targets as a kernel's input xi."""
        return In(targets, "LK", Conversion(math.log(2) / self.prelog, np.expm1))

    def _budgets(self) -> In:
        """Return the budgets as a kernel's input P."""
        return In(self._max_power_w, "L")

    def _set_budgets(self, max_power_w: ArrayLike) -> None:
        if (budgets := checks.plain_amount(max_power_w)) is None:
            budgets = frozen(checks.per_bs("max_power_w", max_power_w, (*self.shape, self.cells)))
            hint = "budgets are in watts, not dBm"
            checks.non_negative("max_power_w", budgets, hint, infinite=True)
        vars(self)["_max_power_w"] = budgets

    def __getitem__(self, index: Any) -> Self:
        """Select drops by an index, a slice or a mask."""
        selection = Selection(self.shape, index)
        chosen = copy.copy(self)
        state = vars(chosen)
        state["shape"] = selection.shape
        for name in self._PER_DROP:
            if (array := state.get(name)) is not None:
                state[name] = frozen(np.ascontiguousarray(selection.full(array)))
        for name, tail in self._BROADCAST.items():
            if (array := state.get(name)) is not None:
                state[name] = frozen(selection.compact(array, tail))
        return chosen

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__ and name[0] != "_":
            raise AttributeError(f"{name} is read-only: build a new {type(self).__name__}")
        object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def _describe(self) -> str:
        drops = " x ".join(map(str, self.shape)) + " drops" if self.shape else "one drop"
        L, K, most = self.cells, self.users_per_cell, "" if self._active is None else "up to "
        return f"{drops}, {L} cell{'s' * (L > 1)} of {most}{K} user{'s' * (K > 1)}"


def require_model(net: Any) -> None:
    """Reject a first argument that is neither a `Network` nor `Coefficients`."""
    if not isinstance(net, Model):
        raise TypeError(
            f"net must be a Network or Coefficients, not {type(net).__name__}; "
            "wrap an array of gains as Network(beta, antennas=...)"
        )

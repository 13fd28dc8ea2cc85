"""Models whose users stand in L cells of K places, some of which may be empty."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks, labels
from ..inputs.tensors import library_of
from . import other_arrays
from .base import Model, target_fields
from .fields import Field, setting
from .records import stored
from .values import check_labels, from_list, per_user
from .words import count


def check_active(net: Model, name: str, value: Any) -> Array | None:
    """Return the mask, or None if every place holds a user."""
    mask = _mask(net, value)
    return mask if checks.any_true(~mask) else None


def _mask(net: Model, value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype == bool and value.shape == net.user_shape:
        return value.copy()
    return checks.mask("active", per_user(net, "active", value))


def _hide_empty(net: Model, index: Array) -> Array:
    return index if stored(net, "active") is None else np.where(net.active, index, -1)


def _default_labels(net: "Cellular") -> Array:
    index = stored(net, "user_index")
    return np.arange(net.users_per_cell) if index is None else index


def describe_cells(net: Any, has_gaps: bool) -> str:
    """Return text such as "4 cells of up to 10 users"."""
    some = "up to " if has_gaps else ""
    return f"{count(net.cells, 'cell')} of {some}{count(net.users_per_cell, 'user')}"


class Cellular(Model):
    """A model with a power per user and a BS per cell.

    Attributes:
        cell_labels: [L], the name or number of each cell and its BS.
        active: [..., L, K], which places hold a user.
        user_index: [..., L, K], each place's position in the caller's list of users; -1 if it is
            empty. If the network was not built from a list, the list is its places, cell by cell.
        user_count: the length of that list.
    """

    _station_labels_field: Any = "cell_labels"

    cell_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.cells),
        default=lambda net: np.arange(net.cells),
    )
    user_labels = Field(check_labels, "users", _default_labels)
    user_index: Any = Field(
        check_labels,
        "users",
        lambda net: np.arange(net.cells * net.users_per_cell).reshape(net.cells, -1),
        view=_hide_empty,
    )
    user_count: Any = setting(checks.integer, 0, default=lambda net: net.cells * net.users_per_cell)
    active: Any = Field(
        check_active, "users", lambda _: True, governs=True, flag="0 for a place without a user"
    )
    target_se, target_mbps = target_fields()

    @property
    def cells(self) -> int:
        """L."""
        return self._lengths["cell"]

    @property
    def users_per_cell(self) -> int:
        """K, the places in each cell."""
        return self._lengths["user"]

    @property
    def serving(self) -> Array:
        """Each user's cell, [..., user], in the caller's order; -1 for an absent user."""
        return self.to_users(np.arange(self.cells)[:, None], fill=-1)

    def to_cells(self, values: ArrayLike) -> Array:
        """Turn [..., user], in the caller's order, into [..., L, K]. Empty places get zero.

        A JAX array or a PyTorch tensor stays one, and keeps its gradient.

        >>> net = fastpc.Network.from_users([[1e-13, 1e-9], [1e-9, 1e-13]], antennas=8)
        >>> net.to_cells([20, 10]).tolist()
        [[10], [20]]
        """
        if library_of(values):
            return other_arrays.reordered(self, values, False, False)
        return from_list(self, values)

    def _user_keys(self) -> dict[str, Array]:
        return {"cell": self.cell_labels[:, None], "user": self.user_labels}

    def _sizes(self) -> dict[str, int]:
        return {"cells": self.cells, "users_per_cell": self.users_per_cell}

    def _describe_drop(self) -> str:
        active = stored(self, "active")
        return describe_cells(self, active is not None and not active.all())

    def _sum_over_users(self, values: Array) -> Array:
        if self.budget_shares is None:
            return values.sum(-1)
        return np.einsum("...blk,...lk->...b", self.budget_shares > 0, values)

    def _spent(self, power: Array) -> Array:
        if self.budget_shares is None:
            return power.sum(-1)
        return np.einsum("...blk,...lk->...b", self.budget_shares, power)

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        if "active" in options and "active" in self._stored:
            options["active"] = self._without_invented_users(options)
        return super()._implied(options)

    def _without_invented_users(self, options: dict[str, Any]) -> Any:
        """Return the new mask, less the empty places that have no user's inputs to give back."""
        asked = options["active"]
        if not self._sizing.isdisjoint(options):
            return asked  # New gains come with it.
        mask = _mask(self, True if asked is None else asked)
        if (index := self._stored.get("user_index")) is not None:
            mask = mask & (index >= 0)
        woken = mask & ~self._stored["active"]
        return mask & ~(woken & ~self._has_gains) if checks.any_true(woken) else mask

    @property
    def _has_gains(self) -> Array:
        """Return which places have a signal of their own, whether or not they are active."""
        return self._stored["signal"] > 0

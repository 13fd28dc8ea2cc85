"""Who is where: the labels of a batch, and the map between its places and the caller's users."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import Shape

# Attributes that broadcast to the drop axes and this many more.
ROSTER_ARRAYS = {"_user_index": 2, "_user_labels": 2, "_drop_labels": 2, "_target_se": 2}
ROSTER = (*ROSTER_ARRAYS, "_cell_labels", "_user_count")


class Roster:
    """The places of a `Model`, and what a table or a list of users said about them."""

    shape: Shape  # The drop axes.
    cells: int
    users_per_cell: int

    _active: Array | None = None
    _user_index: Array | None = None  # [..., L, K]: the caller's number of each user, or -1.
    _user_count: int | None = None
    _user_labels: Array | None = None
    _cell_labels: Array | None = None
    _drop_labels: Array | None = None  # [..., 1, 1]
    _target_se: Array | None = None

    @property
    def user_shape(self) -> Shape:
        """The shape [..., L, K] of a value per user."""
        return (*self.shape, self.cells, self.users_per_cell)

    @property
    def active(self) -> Array:
        """Which places hold a user, [..., L, K]."""
        return np.broadcast_to(True if self._active is None else self._active, self.user_shape)

    @property
    def target_se(self) -> Array | None:
        """The targets that came with the users, [..., L, K], to hand to a solver; or None."""
        targets = self._target_se
        return None if targets is None else np.broadcast_to(targets, self.user_shape)

    @property
    def cell_labels(self) -> Array:
        """The name or number of each cell and its BS, [L]."""
        return np.arange(self.cells) if self._cell_labels is None else self._cell_labels

    @property
    def user_labels(self) -> Array:
        """The name or number of the user in each place, [..., L, K]."""
        labels = self._user_index if self._user_labels is None else self._user_labels
        places = np.arange(self.users_per_cell)
        return np.broadcast_to(places if labels is None else labels, self.user_shape)

    @property
    def drop_labels(self) -> Array | None:
        """The name or number of each drop, [...], if a table gave them."""
        labels = self._drop_labels
        return None if labels is None else np.broadcast_to(labels, (*self.shape, 1, 1))[..., 0, 0]

    @property
    def user_index(self) -> Array:
        """Each place's position in the caller's list of users, [..., L, K]; -1 if it is empty.

        If the network was not built from a list, the list is its places, cell by cell.
        """
        index = self._user_index
        if index is None:
            index = np.arange(self.cells * self.users_per_cell).reshape(self.cells, -1)
        if self._active is not None:
            index = np.where(self._active, index, -1)
        return np.broadcast_to(index, self.user_shape)

    @property
    def serving(self) -> Array:
        """Each user's cell, [..., user], in the caller's order; -1 for an absent user."""
        return self.to_users(np.arange(self.cells)[:, None], fill=-1)

    def to_users(self, values: ArrayLike, *, fill: Any = np.nan) -> Array:
        """Turn [..., L, K] into [..., user], in the caller's order, with `fill` for the absent."""
        array = np.asarray(values)
        if array.ndim == 1:
            raise ValueError(f"values has shape {array.shape}, but must be {self.user_shape}")
        checks.require_broadcast("values", array, self.user_shape)
        index, shape = self.user_index, (*self.shape, self._list_length())
        at = np.nonzero(index >= 0)
        if len(at[0]) == np.prod(shape):
            listed = np.empty(shape, array.dtype)
        else:
            filler = np.asarray("" if array.dtype.kind == "U" and fill is np.nan else fill)
            listed = np.full(shape, filler, np.result_type(array, filler))
        listed[(*at[:-2], index[at])] = np.broadcast_to(array, self.user_shape)[at]
        return listed

    def to_cells(self, values: ArrayLike) -> Array:
        """Turn [..., user], in the caller's order, into [..., L, K]. Empty places get zero."""
        shape = (*self.shape, self._list_length())
        array = checks.as_array("values", values)
        checks.require_broadcast("values", array, shape)
        index = self.user_index
        at = np.nonzero(index >= 0)
        placed = np.zeros(self.user_shape, array.dtype)
        placed[at] = np.broadcast_to(array, shape)[(*at[:-2], index[at])]
        return placed

    def _list_length(self) -> int:
        return self.cells * self.users_per_cell if self._user_count is None else self._user_count

    def _copy_roster(self, other: "Roster") -> None:
        vars(self).update({name: value for name, value in vars(other).items() if name in ROSTER})


def check_labels(name: str, labels: Any, count: int) -> Array:
    """Return `count` different labels, as whole numbers if they all are and otherwise as text."""
    array = np.array(labels)
    if array.shape != (count,):
        raise ValueError(f"{name} has shape {array.shape}, but must list {count} labels")
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    array = array.astype(np.int64 if np.can_cast(array.dtype, np.int64) else str)
    distinct, counts = np.unique(array, return_counts=True)
    if len(distinct) < count:
        raise ValueError(f"{name} has {distinct[counts.argmax()].item()!r} more than once")
    return checks.frozen(array)

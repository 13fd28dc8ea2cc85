"""Who is where: the labels of a batch, and the map between its places and the caller's users."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks, labels
from ..inputs.checks import Shape
from ..inputs.pilots import check_active
from .fields import Batch, Field, setting


def _label_array(net: "Roster", name: str, value: Any) -> Array:
    array = labels.as_labels(value)
    if array.ndim == 1:  # A list, cell by cell.
        array = labels.check_labels(name, array, net.cells * net.users_per_cell)
        array = array.reshape(net.cells, -1)
    checks.require_broadcast(name, array, net.user_shape)
    return array


def _hide_empty(net: "Roster", index: Array) -> Array:
    return index if net.compact("active") is None else np.where(net.active, index, -1)


def _default_labels(net: "Roster") -> Array:
    index = net.compact("user_index")
    return np.arange(net.users_per_cell) if index is None else index


def _targets(net: "Roster", name: str, value: Any) -> Array:
    return net.amount_per_user(name, value, "targets are in bit/s/Hz")


class Roster(Batch):
    """L cells of K places, and what a table or a list of users said about them.

    Attributes:
        cell_labels: [L], the name or number of each cell and its BS.
        user_labels: [..., L, K], the name or number of the user in each place.
        drop_labels: [...], the name or number of each drop, if a table gave them.
        user_index: [..., L, K], each place's position in the caller's list of users; -1 if it is
            empty. If the network was not built from a list, the list is its places, cell by cell.
        user_count: the length of that list.
        active: [..., L, K], which places hold a user.
        target_se: [..., L, K], the targets that came with the users, to hand to a solver; or None.
    """

    cell_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.cells),
        default=lambda net: np.arange(net.cells),
    )
    user_labels = Field(_label_array, "cell user", _default_labels)
    drop_labels = Field(_label_array, "cell user", view=lambda _, full: full[..., 0, 0])
    user_index = Field(
        _label_array,
        "cell user",
        lambda net: np.arange(net.cells * net.users_per_cell).reshape(net.cells, -1),
        view=_hide_empty,
    )
    user_count = setting(checks.integer, 0, default=lambda net: net.cells * net.users_per_cell)
    active = Field(
        lambda net, name, value: check_active(net.per_user(name, value), net.user_shape),
        "cell user",
        lambda _: True,
    )
    target_se = Field(_targets, "cell user", saved="user_target_se")

    @property
    def cells(self) -> int:
        """L."""
        return self._lengths["cell"]

    @property
    def users_per_cell(self) -> int:
        """K, the places in each cell."""
        return self._lengths["user"]

    @property
    def user_shape(self) -> Shape:
        """The shape [..., L, K] of a value per user."""
        return (*self.shape, self._lengths["cell"], self._lengths["user"])

    @property
    def serving(self) -> Array:
        """Each user's cell, [..., user], in the caller's order; -1 for an absent user."""
        return self.to_users(np.arange(self.cells)[:, None], fill=-1)

    def to_users(self, values: ArrayLike, *, fill: Any = np.nan) -> Array:
        """Turn [..., L, K] into [..., user], in the caller's order, with `fill` for the absent.

        >>> net = fastpc.Network.from_users([[1e-13, 1e-9], [1e-9, 1e-13]], antennas=8)
        >>> net.to_users([[10], [20]])
        array([20, 10])
        """
        array = np.asarray(values)
        if array.ndim == 1:
            raise ValueError(f"values has shape {array.shape}, but must be {self.user_shape}")
        checks.require_broadcast("values", array, self.user_shape)
        index, shape = self.user_index, (*self.shape, self.user_count)
        at = np.nonzero(index >= 0)
        if len(at[0]) == np.prod(shape):
            listed = np.empty(shape, array.dtype)
        else:
            filler = np.asarray("" if array.dtype.kind == "U" and fill is np.nan else fill)
            listed = np.full(shape, filler, np.result_type(array, filler))
        listed[(*at[:-2], index[at])] = np.broadcast_to(array, self.user_shape)[at]
        return listed

    def to_cells(self, values: ArrayLike) -> Array:
        """Turn [..., user], in the caller's order, into [..., L, K]. Empty places get zero.

        >>> net = fastpc.Network.from_users([[1e-13, 1e-9], [1e-9, 1e-13]], antennas=8)
        >>> net.to_cells([20, 10]).tolist()
        [[10], [20]]
        """
        if (matched := self._by_user("values", values)) is not None:
            return np.broadcast_to(matched, self.user_shape).copy()
        shape = (*self.shape, self.user_count)
        array = checks.as_array("values", values)
        checks.require_broadcast("values", array, shape)
        index = self.user_index
        at = np.nonzero(index >= 0)
        placed = np.zeros(self.user_shape, array.dtype)
        placed[at] = np.broadcast_to(array, shape)[(*at[:-2], index[at])]
        return placed

    def per_user(self, name: str, value: Any) -> Array:
        """Check an argument with a value per user, and return a copy that broadcasts."""
        matched = self._by_user(name, value)
        return checks.per_user(name, value if matched is None else matched, self.user_shape)

    def amount_per_user(self, name: str, value: Any, hint: str, **kinds: bool) -> Array:
        """Do as `per_user` and `checks.non_negative`. Empty places may hold anything."""
        if (array := checks.plain_amount(value)) is not None:
            return array
        array, active = self.per_user(name, value), self.compact("active")
        if active is not None and array.ndim and not ((array > 0) & (array < np.inf)).all():
            array = np.where(active, array, float(kinds.get("positive", False)))
        checks.non_negative(name, array, hint, **kinds)
        return checks.frozen(array)

    def by_cell(self, name: str, value: Any) -> Any:
        """Return [L] from a dict or a labelled Series, and None from anything else."""
        if not labels.is_labelled(value, self.compact("cell_labels")):
            return None
        return labels.look_up(name, value, self.cell_labels, "BS")

    def _by_user(self, name: str, value: Any) -> Array | None:
        if not labels.is_labelled(value, self.compact("user_labels")):
            return None
        matched, active = np.zeros(self.user_shape), self.active
        cells = np.broadcast_to(self.cell_labels[:, None], active.shape)[active]
        matched[active] = labels.look_up(name, value, self.user_labels[active], "user", cells)
        return matched

    def name_user(self, at: tuple[int, ...]) -> str:
        """Return words for the user at this index into [..., L, K]."""
        drop = at[:-2] if self.drop_labels is None else [self.drop_labels[at[:-2]]]
        where = f" in drop {', '.join(map(str, drop))}" if at[:-2] else ""
        return f"user {self.user_labels[at]} of cell {self.cell_labels[at[-2]]}{where}"

    def describe(self) -> str:
        """Return the sizes in words."""
        drops = " x ".join(map(str, self.shape)) + " drops" if self.shape else "one drop"
        L, K, most = self.cells, self.users_per_cell, "up to " * ("active" in self._kept)
        return f"{drops}, {L} cell{'s' * (L > 1)} of {most}{K} user{'s' * (K > 1)}"

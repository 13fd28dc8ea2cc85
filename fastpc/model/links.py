"""One large drop as a list of users, each with a list of links. Nothing is padded.

Users meet it as a `Network`, through `linked.py`. The solvers work on it as it is.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fastpc_kernels.channels.turns import Rows, strongest_stations
from fastpc_kernels.runtime import Array

from ..engine.batching import launch
from ..engine.links import offsets, stable_order
from ..engine.problem import Problem
from ..inputs import checks, labels
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from .base import Model, target_fields
from .cells import check_active, describe_cells
from .fields import Field, setting
from .sectors import Sectors
from .values import check_labels, from_list


def _numbers(name: str, value: Any, kind: type, least: int, most: int) -> Array:
    """Return a list of whole numbers in this range. Kernels index with them, unchecked."""
    array = checks.as_array(name, value)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise ValueError(f"{name} must be a list of whole numbers")
    if array.size and not least <= array.min() <= array.max() <= most:
        raise ValueError(f"{name} must be from {least} to {most}")
    return array.astype(kind, "C", copy=type(value) is not checks.HandedOver)


def _per_listed_user(net: "Links", name: str, value: Any, least: int, most: int) -> Array:
    if len(array := _numbers(name, value, np.int64, least, most)) != net.user_count:
        raise ValueError(f"{name} must have an entry for each of the {net.user_count} users")
    return array


def _stations(net: "Links", name: str, value: Any) -> Array:
    return _numbers(name, value, np.int32, 0, net.cell_count - 1)


def _starts(net: "Links", name: str, value: Any) -> Array:
    starts = _numbers(name, value, np.int64, 0, len(net.link_bs))
    if starts[0] or starts[-1] != len(net.link_bs) or (np.diff(starts) < 0).any():
        raise ValueError(f"{name} must rise from 0 to the number of links")
    return starts


def _gains(net: "Links", name: str, value: Any) -> Array:
    gains = checks.real_array(name, value)
    largest = checks.largest_if_sound(gains)
    if gains.shape != net.link_bs.shape or largest is None or (largest > 1 and not net.normalized):
        raise ValueError(
            "the gains must be one for each link, and linear. They cannot be above 1 unless they "
            "are over the noise, with normalized=True"
        )
    return gains


def _user_labels(net: "Links", name: str, value: Any) -> Array:
    if type(value) is checks.HandedOver and value.shape == net.user_shape:
        return labels.as_labels(value)  # A table may use one label in several cells.
    return check_labels(net, name, value)


class _Listed(Model):
    """The fields that the others depend on."""

    user_axes = ("user",)
    _station_labels_field = "cell_labels"

    cell_count = setting(checks.integer, 1, 2**31 - 1)
    cell_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.cell_count),
        default=lambda net: np.arange(net.cell_count),
    )
    home = Field(
        lambda net, name, value: _per_listed_user(net, name, value, -1, net.cell_count - 1),
        "users",
        required=True,
    )
    rank = Field(lambda net, name, value: _per_listed_user(net, name, value, 0, 2**53), "users")
    user_labels = Field(_user_labels, "users", lambda net: np.arange(net.user_count))
    active: Any = Field(check_active, "users", lambda _: True, governs=True)
    target_se, target_mbps = target_fields()


class Links(Sectors, _Listed):
    """The arguments are those of `Network`, with a value per listed user, and these.

    Args:
        link_gain: each link's, user by user.
        link_bs: each link's BS.
        link_start: each user's first link, and then the number of links.
        cell_count: L.
        home: each user's cell; -1 for one who is absent for good, and so has no place.
        rank: orders the users of a cell, if the list does not.
    """

    _is_saved, _first_format = True, 4

    link_bs = Field(_stations, required=True)
    link_start = Field(_starts, required=True)
    link_gain = Field(_gains, required=True, sizes=True)

    def __init__(
        self,
        *,
        precoder: str = "zf",
        coherence: int = 200,
        pilot_power_w: Any = 0.2,
        normalized: bool | str = False,
        link: str = "downlink",
        check_units: bool = True,
        **others: Any,
    ) -> None:
        arguments = {name: v for name, v in locals().items() if name in self._table} | others
        users, L = (
            len(others["link_start"]) - 1,
            checks.integer("cell_count", others["cell_count"], 1),
        )
        require_memory("the network", 200.0 * L)
        self._fill((), {"user": users, "bs": L}, arguments)

    @property
    def has_cells(self) -> bool:
        return True

    @property
    def cells(self) -> int:
        return self.cell_count

    @cached_property
    def users_per_cell(self) -> int:
        return int(self._places().max()) + 1

    @property
    def user_index(self) -> Array:
        return np.where(self.active, np.arange(self.user_count), -1)

    @property
    def serving(self) -> Array:
        return np.where(self.active, self.home, -1)

    @property
    def beta(self) -> Array:
        """The gains as a dense array, [user, bs]."""
        self.require_dense(self.user_count)
        gains = np.zeros((self.user_count, self.cells))
        gains[self.link_users(), self.link_bs] = self.link_gain
        return gains

    def require_dense(self, rows: int) -> None:
        """Refuse dense gains for so many users, unless they fit."""
        what = "this needs the gain of every pair, and not a list of links. Those"
        require_memory(what, 8.0 * rows * self.cells + 16.0 * len(self.link_bs), 0)

    def link_users(self) -> Array:
        """Return each link's user."""
        return np.repeat(np.arange(self.user_count), np.diff(self.link_start))

    def to_cells(self, values: Any) -> Array:
        return from_list(self, values)

    def placed(self, values: Any, fill: Any = 0) -> Array:
        """Turn [user, ...] into [L, K, ...]."""
        array, present = np.asarray(values), self.home >= 0
        shape = self.cells, self.users_per_cell, *array.shape[1:]
        require_memory(
            "an array by cell and place", float(array.itemsize) * np.prod(shape, dtype=float), 0
        )
        padded = np.full(shape, fill, array.dtype)
        padded[self.home[present], self._places()[present]] = array[present]
        return padded

    def _arranged(self, name: str, array: Array, further: int = 0) -> Array:
        """Turn what broadcasts to [..., L, K] into [..., user]. A list stays as it is."""
        if array.ndim < 2 + further:
            return array
        places, end = (self.cells, self.users_per_cell), array.ndim - further
        full = (*array.shape[: end - 2], *places, *array.shape[end:])
        checks.require_broadcast(name, array, full)
        index: Any = ..., self._homes(), self._places(), *[slice(None)] * further
        return np.broadcast_to(array, full)[index]

    @cached_property
    def _place(self) -> Array:
        keys = self.home + 1
        if self.rank is not None:
            keys = keys * self.user_count + np.unique(self.rank, return_inverse=True)[1]
        order, place = stable_order(keys), np.empty(self.user_count, np.int64)
        loads = np.bincount(self.home + 1)
        place[order] = np.arange(self.user_count) - np.repeat(offsets(loads)[:-1], loads)
        return frozen(place * (self.home >= 0))

    def _places(self) -> Array:
        return self._place

    def _homes(self) -> Array:
        return np.maximum(self.home, 0)

    def _rows(self, part: slice) -> Rows:
        return Rows(self.link_start, self.link_bs, self.link_gain[None])

    def _first_gains(self, count: int) -> Array:
        starts = self.link_start[: count + 1]
        best = np.maximum.reduceat(np.append(self.link_gain[: starts[-1]], 0.0), starts[:-1])
        return (best * (np.diff(starts) > 0))[:, None]

    def _strength(self) -> Array:
        users = self.link_users()
        at_home = self.link_bs == self.home[users]
        return np.bincount(users[at_home], self.link_gain[at_home], self.user_count)

    def _at_users(self, values: Array) -> Array:
        return values[..., self._homes()]

    def _rivals_first(self, ufunc: Any, values: Array, counts: Array, initial: float) -> Array:
        first = np.full(self.cells, initial)
        ufunc.at(first, self.home[counts], values[counts])
        return self._at_users(first)

    def _user_keys(self) -> dict[str, Array]:
        return {"cell": self._at_users(self.cell_labels), "user": self.user_labels}

    def _sizes(self) -> dict[str, int]:
        return {"cells": self.cells, "users_per_cell": self.users_per_cell}

    def _describe_drop(self) -> str:
        return describe_cells(self, self.active.sum() < self.cells * self.users_per_cell)

    def _sum_over_users(self, values: Array) -> Array:
        rows = np.reshape(values, (-1, self.user_count))
        sums = np.array([np.bincount(self._homes(), row, self.cells) for row in rows])
        return sums.reshape(*values.shape[:-1], self.cells).astype(np.result_type(values, int))

    def _spent(self, power: Array) -> Array:
        return self._sum_over_users(power) + np.where(np.isnan(power.sum()), np.nan, 0.0)

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        if "active" in options and (absent := self.home < 0).any():
            asked = True if options["active"] is None else options["active"]
            mask = check_active(self, "active", asked)
            options["active"] = ~absent if mask is None else mask & ~absent
        return super()._implied(options)

    def _pose(self) -> Problem:
        return self._pose_links()


def strongest_links(rows: Rows, budgets: Any, L: int) -> Array:
    """Return each user's strongest BS that has a budget. With no path to any, it gets the first."""
    is_on = frozen(np.broadcast_to(True if budgets is None else np.asarray(budgets) > 0, L).copy())
    chosen = np.full(len(rows.first_link) - 1, is_on.argmax())
    launch(strongest_stations, len(chosen), (rows, is_on, chosen), 30.0, None)
    return chosen

"""What a cellular network of gains has, whether its users stand in places or in a list."""

import dataclasses
import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from fastpc_kernels.channels.pilots import (
    ABSENT,
    AT_ONCE,
    SWEEPS,
    UNASSIGNED,
    UserLinks,
    pilot_drops,
)
from fastpc_kernels.channels.turns import Rows
from fastpc_kernels.runtime import Array

from ..engine.batching import Report, in_slices, launch
from ..engine.links import Settings, Users, link_terms, offsets, stable_order
from ..engine.problem import Form, Problem
from ..engine.progress import Progress
from ..engine.sizes import take
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..inputs.places import TAKE_TURNS
from .angles import check_geometry
from .base import Model
from .fields import Field, setting
from .limits import linear_limits
from .radio import Radio, check_pilots, gains_over_noise, pilots_used
from .records import compacted, stored
from .words import describe, describe_range

LARGE = 2**20


def is_large(cells: int, places: int) -> bool:
    """Tell whether drops of this size get the methods for cities."""
    return cells * places * max(cells, 64) > LARGE


class Layered(Model):
    """It comes before `Radio` in the order of the fields, since the pilots depend on it."""

    layers = setting(
        checks.integer,
        1,
        required=False,
        governs=True,
        version=4,
        flag="the users that a BS serves at once; a busier cell's take turns",
    )


def _uplink_noise(net: "Sectors", name: str, value: Any) -> float | None:
    level = checks.number(name, value, -300.0, 300.0)
    return None if level == net.noise_dbm else level  # It follows the downlink's.


def _pilots(net: "Sectors", name: str, value: Any) -> Array:
    pilots = check_pilots(net, name, value)
    if net.layers is None and net._shares_pilots(pilots):
        repeats = net._turns(pilots) > 1
        cause = "another user of that cell has the same pilot, and a cell can use each only once"
        sent = np.broadcast_to(pilots, repeats.shape)
        checks.reject(name, sent, lambda _: repeats, f"{cause}. {TAKE_TURNS}")
    return pilots


def _blank_pilots(net: "Sectors", pilots: Array) -> Array:
    if stored(net, "pilots") is None or stored(net, "active") is None:
        return pilots
    return pilots * net.active


class Sectors(Radio, Layered):
    """BSs that each serve their own users by MR or ZF, all at once or in turns."""

    _default_budget_w, _chooses_pilots = np.float64(40.0), False
    _usual_noise_dbm, _smallest_span_m = -96.0, 10.0

    users_per_cell: Any

    precoder = setting(checks.choice, ("mr", "zf"))
    noise_ul_dbm = Field(
        _uplink_noise,
        default=lambda net: net.noise_dbm,
        flag="at the BSs; default: as at the users",
    )
    pilots = dataclasses.replace(
        Radio.pilots, check=_pilots, default=lambda net: net._places(), view=_blank_pilots
    )
    bs_positions_m = Field(check_geometry, "bs coordinate")

    @abstractmethod
    def _homes(self) -> Array:
        """Return the cell of each of a drop's users, flat. One who has none gets the first."""

    @abstractmethod
    def _rows(self, part: slice) -> Rows:
        """Return the gains of these flat drops' users."""

    @cached_property
    def time_share(self) -> Array:
        """The share of the time in which each user is served. It is 1 without `layers`."""
        if self.layers is None:
            return np.broadcast_to(1.0, self.user_shape)
        return frozen(1.0 / self._turns(self.pilots))

    @property
    def prelog(self) -> Any:
        """The share of the time that carries a user's data."""
        share = 1.0 - self.pilot_length / self.coherence
        return share if "layers" not in self._stored else compacted(share * self.time_share)

    @property
    def _caps(self) -> Any:
        caps = self.max_user_power_w
        return caps if caps is None or self.layers is None else caps * self.time_share

    def _turns(self, pilots: Array) -> Array:
        """Return how many users of its cell have each user's pilot; 1 for an empty place."""
        drops, active = math.prod(self.shape), self.active
        drop, user = np.nonzero(active.reshape(drops, len(cells := self._homes())))
        sent = np.broadcast_to(pilots, self.user_shape)[active]
        keys = (drop * len(self.station_labels) + cells[user]) * (sent.max(initial=0) + 1) + sent
        order = stable_order(keys)
        runs = np.diff(np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)))
        counts, turns = np.empty(len(keys)), np.ones(self.user_shape)
        counts[order] = np.repeat(runs, runs)
        turns[active] = counts
        return turns

    def _shares_pilots(self, pilots: Array) -> bool:
        return bool((self._turns(pilots) > 1).any())

    def _finish(self) -> None:
        super()._finish()
        given = self._stored
        if "layers" in given and "pilots" not in given:
            chosen = better_pilots(self, UNASSIGNED, True, self.layers, None)
            given["pilots"] = frozen(np.where(self.active, chosen, self._places() % self.layers))
        antennas = self.antennas
        if self.precoder == "zf" and not (
            type(antennas) is int and antennas > self._most_at_once()
        ):
            self._require_spare_antennas()

    def _most_at_once(self) -> int:
        return self._stored.get("layers") or self._lengths["user"]

    def _require_spare_antennas(self) -> None:
        at_once = self._sum_over_users(self.active * self.time_share).round().astype(int)
        loads, antennas = at_once.reshape(-1, at_once.shape[-1]).max(0, initial=0), self.antennas
        if (short := antennas <= loads).any():
            l = short.argmax()
            has = (
                antennas
                if type(antennas) is int
                else f"{antennas[l]} at BS {self.station_labels[l]}"
            )
            raise ValueError(
                f"antennas is {has}, but ZF needs more antennas than the {loads[l]} users of a "
                f"cell; add antennas or use precoder='mr'. {TAKE_TURNS}"
            )

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        if "layers" in options and self.layers is not None:
            layers = options["layers"]
            fits = layers is None or np.all(
                pilots_used(self) <= checks.integer("layers", layers, 1)
            )
            if layers != self.layers and not (fits and np.all(self.time_share == 1)):
                options.setdefault("pilots", None)
        if "layers" in options:
            options.setdefault("pilot_length", None)
        return super()._implied(options)

    def _for_other_programs(self) -> dict[str, Any]:
        return super()._for_other_programs() | {"noise_ul_dbm": self.noise_ul_dbm}

    def _pose_links(self) -> Problem:
        """Return the problem for the kernels of lists of links."""
        drops, cells, uplink = math.prod(self.shape), self._homes(), self.link == "uplink"
        L, K, rows = len(self.station_labels), self.pilot_length, self._rows(slice(0, drops))
        energy = self.pilot_power_w * (K * gains_over_noise(self, True)) * self.active
        pilots = np.where(self.active, self.pilots, 0)
        users = Users(cells, *(x.reshape(drops, len(cells)) for x in (pilots, energy, self.active)))
        antennas, nulling = np.broadcast_to(self.antennas, L), float(self.precoder == "zf")
        settings = Settings(
            antennas, K, nulling, gains_over_noise(self, uplink), uplink, self.users_per_cell
        )
        sizes, source, order = link_terms(
            self.shape, len(self.user_axes) == 1, rows, users, settings
        )
        budgets = None if uplink else self.max_power_w[..., order]
        return Problem(
            Form.LINEAR,
            sizes,
            source,
            linear_limits(sizes, budgets, self._caps, None, source.first_user),
            self.prelog,
            drop_bytes=20 * len(rows.station),
            factor_ns=60.0 * len(rows.station) + 1e3,
            structured=True,
            cell_order=order,
        )

    def __repr__(self) -> str:
        parts = [describe(self), describe_range(self.antennas, "antenna"), self.precoder.upper()]
        parts += [] if self.layers is None else [describe_range(self.layers, "layer")]
        parts += ["uplink"] * (self.link == "uplink")
        return f"<Network: {', '.join(parts)}>"


def better_pilots(net: Sectors, pilots: Any, free: Any, length: Any, progress: Progress) -> Array:
    """Return these pilots, with new ones below `length` for the users who are `free`.

    A free user who has no pilot yet has -1.
    """
    cells, drops, most = net._homes(), math.prod(net.shape), int(np.max(length))
    places, L = net.user_shape[len(net.shape) :], len(net.station_labels)
    loads = np.bincount(cells, minlength=L)
    needed = drops * len(cells) + 2 * L * most + (max(AT_ONCE, most) + most) ** 2
    require_memory("assign_pilots", 8.0 * needed, drops)
    order = stable_order(cells * (loads.max() + 1) + np.broadcast_to(net._places(), places).ravel())
    chosen = np.where(net.active, pilots, ABSENT).reshape(drops, len(cells))[:, order].copy("C")
    first_user, links = frozen(offsets(loads)), len(net._rows(slice(0, 0)).station)

    def choose(part: slice, report: Report) -> None:
        rows = net._rows(part)
        given = UserLinks(first_user, frozen(order), *rows)
        counts = take(length, net.shape, part, (1,) * len(places)).ravel()
        movable = frozen(take(free, net.shape, part, places).reshape(-1, len(cells)).take(order, 1))
        args = given, counts, most, movable, chosen[part]
        launch(
            pilot_drops, len(rows.gain), args, SWEEPS * most * (links + len(cells) * most), report
        )

    in_slices(choose, drops, 2**22 // max(links, 1), progress, "assign_pilots")
    chosen[:, order] = np.maximum(chosen, 0)
    return chosen.reshape(net.user_shape)

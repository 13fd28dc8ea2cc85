"""The checked arguments of correlated fading, and a network's links as its kernels take them."""

import hashlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.channels.estimates import Links
from fastpc_kernels.runtime import Array

from ..engine.batching import launch
from ..engine.blas import on_one_blas_thread
from ..engine.progress import Meter, Progress
from ..engine.sizes import take
from ..inputs import checks, labels
from ..inputs.checks import frozen
from ..inputs.correlation import check_correlation
from ..inputs.positions import offsets
from ..model.angles import is_placed, require_per_link, require_positions, station_positions
from ..model.radio import Radio, gains_over_noise, longest
from ..model.records import fields_of, stored
from .scattering import MODELS, check_angle, describe_array, spread_rad

_SLICE_LINKS = 2**20


class Scatter(NamedTuple):
    """The arguments that describe the fading, as the caller gave them."""

    angular_spread_deg: Any
    spread_model: str
    angles_rad: Any
    elevations_rad: Any
    elevation_spread_deg: Any
    correlation: Any
    rician_factor: Any


class Fading:
    """The source of the correlation matrices: local scattering, or the caller's own."""

    _angles: Array | None = None  # None if the positions give them. Or indices of matrices.
    _elevations: Array | None = None
    _elevation_spread: Array | None = None  # None if elevations do not count.
    rician: Array | None = None  # None if no link has a line of sight.

    def __init__(self, net: Radio, given: Scatter, design_w: Array | None) -> None:
        self._model = checks.choice("spread_model", given.spread_model, MODELS)
        self._spread = spread_rad("angular_spread_deg", given.angular_spread_deg)
        require_per_link(net, "angular_spread_deg", self._spread)
        self._matrices, self.parts = frozen(np.empty((0, 1, 1))), 1
        self._net, self._design_w = net, net.pilot_power_w if design_w is None else design_w
        if (rician := _check_rician(net, given.rician_factor)).any():
            self.rician = rician
        if given.correlation is None:
            self._take_angles(given)
        else:
            self._take_matrices(given)
        loudest = net.beta.max(-1) * net.active * np.maximum(net.pilot_power_w, self._design_w)
        if loudest.max(initial=0) > 1e60 / gains_over_noise(net, at_stations=True):
            raise ValueError("beta and pilot_power_w put a pilot over 600 dB above the noise")

    def _take_matrices(self, given: Scatter) -> None:
        net, names = self._net, ("angles_rad", "elevations_rad", "elevation_spread_deg")
        others = [name for name in names if getattr(given, name) is not None]
        if (self._spread != np.radians(10.0)).any():
            others.append("angular_spread_deg")
        if self._model != "gaussian":
            others.append("spread_model")
        if self.rician is not None:
            raise ValueError(
                "rician_factor needs the angles of the links, which correlation does not have. "
                "Pass angles_rad in its place, or give your own samples to from_channels"
            )
        if others:
            raise ValueError(f"correlation and {others[0]} both describe the fading: pass only one")
        M, *more = np.unique(net.antennas).tolist()
        if more:
            raise ValueError(
                f"correlation needs the same number of antennas at every {net.station}"
            )
        matrices = given.correlation, net.beta.shape, M, net.active
        stack, self._angles = on_one_blas_thread(check_correlation, *matrices)
        stack = np.ascontiguousarray(stack.real) if M == 1 else stack
        self._matrices, self.parts = frozen(stack.view(np.float64)), stack.itemsize // 8
        self._model = "small_angle"  # It needs no table.

    def _take_angles(self, given: Scatter) -> None:
        net = self._net
        if given.angles_rad is not None:
            self._angles = stored(net.replace(angles_rad=given.angles_rad), "angles_rad")
        elif stored(net, "angles_rad") is not None:
            self._angles = stored(net, "angles_rad")
        elif is_placed(net):
            require_positions(net)
        elif stored(net, "user_positions_m") is not None:
            raise ValueError(
                "net has no angles_rad, since its positions come with no wrap_m, which is [[0, 0]] "
                "in the open plane. Pass angles_rad=..."
            )
        else:
            raise ValueError(
                f"net has no angles_rad, since it was not built by {type(net).__name__}."
                "from_positions or drawn at random. Pass angles_rad=..."
            )
        elevated = "elevations_rad" in fields_of(net)  # A cellular network's heights do not count.
        if given.elevations_rad is not None:
            self._elevations = check_angle("elevations_rad", given.elevations_rad, net.check_units)
            require_per_link(net, "elevations_rad", self._elevations)
        elif elevated and (is_placed(net) or stored(net, "elevations_rad") is not None):
            self._elevations = stored(net, "elevations_rad")  # None is for the positions to give.
        elif elevated or given.elevation_spread_deg is not None:
            self._elevations = np.zeros(())
        if given.elevation_spread_deg is not None:
            self._elevation_spread = spread_rad("elevation_spread_deg", given.elevation_spread_deg)
            require_per_link(net, "elevation_spread_deg", self._elevation_spread)
        elif elevated or self._elevations is not None:
            self._elevation_spread = self._spread if elevated else np.zeros(())

    def rows(self, array: Any, part: slice, *tail: int) -> Array:
        """Return these flat drops of a value per user, with one axis for the users."""
        net, count = self._net, part.stop - part.start
        users = net.user_shape[len(net.shape) :]
        taken = take(np.asarray(array), net.shape, part, (*users, *tail))
        full = np.ascontiguousarray(np.broadcast_to(taken, (count, *users, *tail)))
        return frozen(full.reshape(count, math.prod(users), *tail))

    def links(self, part: slice, M: int) -> Links:
        """Return these flat drops for a kernel, at stations of up to M antennas."""
        net, L = self._net, len(self._net.station_labels)
        pilot_w = self.rows(net.pilot_power_w, part)
        design_w = np.maximum(self.rows(self._design_w, part), 1e-30 * pilot_w)
        power = design_w * self.rows(net.active, part) * gains_over_noise(net, at_stations=True)
        angles, elevations = self._directions(part, L)
        spread, width = self._elevation_spread, 0 if elevations is None else L
        return Links(
            self.rows(net.beta, part, L),
            frozen(power),
            frozen(self.rows(net.pilot_length, part) * (pilot_w / design_w)),
            self.rows(net.pilots, part),
            longest(net.pilot_length),
            describe_array(M, self._model, 0.5, width > 0),
            angles,
            self.rows(self._spread, part, L),
            self.rows(0.0, part, 0) if elevations is None else elevations,
            self.rows(0.0 if spread is None else spread, part, width),
            self.rows(0.0, part, 0) if self.rician is None else self.rows(self.rician, part, L),
            frozen(np.full(L, net.antennas, np.int64)),
            self._matrices,
        )

    def _directions(self, part: slice, L: int) -> tuple[Array, Array | None]:
        """Return the angles, or indices of matrices, and any elevations."""
        net, elevated = self._net, self._elevation_spread is not None
        angles, elevations = self._angles, self._elevations
        if angles is None or (elevated and elevations is None):
            users, sites = net.user_positions_m, station_positions(net)
            sites = take(sites, net.shape, part, sites.shape[-2:])
            x, y, z = offsets(self.rows(users, part, users.shape[-1]), sites, net.wrap_m)
        angles = frozen(np.arctan2(y, x)) if angles is None else self.rows(angles, part, L)
        if elevated and elevations is None:
            return angles, frozen(np.arctan2((stored(net, "height_m") or 0.0) - z, np.hypot(x, y)))
        return angles, self.rows(elevations, part, L) if elevated else None

    def parts_of_batch(self, numbers_per_link: int = 1) -> Iterator[slice]:
        """Yield slices of the flat drops whose links fit in a few megabytes."""
        net, drops = self._net, math.prod(self._net.shape)
        links = math.prod(net.beta.shape[len(net.shape) :])
        size = max(_SLICE_LINKS // (links * numbers_per_link), 1)
        return (slice(at, min(at + size, drops)) for at in range(0, drops, size))


def _check_rician(net: Radio, value: Any) -> Array:
    """Return a copy of the Rician factors. Empty places may hold anything."""
    labels.refuse_labelled_table("rician_factor", value)
    factors = checks.real_array("rician_factor", value)
    require_per_link(net, "rician_factor", factors)
    if factors.ndim and stored(net, "active") is not None:
        factors = np.where(net.active[..., None], factors, 0.0)
    hint = "it is linear, so for a factor in dB pass 10 ** (x / 10)"
    checks.non_negative("rician_factor", factors, hint, infinite=True)
    return np.abs(factors)  # The kernel divides by it, so a zero must have no sign.


def even_block(realizations: int, most: int) -> int:
    """Return the size of equal blocks, of at most so many, that cover half the realizations."""
    half = math.ceil(realizations / 2)
    return math.ceil(half / math.ceil(half / most)) if half else 0


def drop_keys(key: Array, links: Links) -> Array:
    """Return two words for each drop, from the seed's key and the gains of its users."""
    gains = np.where(links.power[..., None] > 0, links.beta, 0.0)
    digests = (hashlib.blake2b(drop, digest_size=16, key=key.tobytes()).digest() for drop in gains)
    return np.frombuffer(b"".join(digests), np.uint64).reshape(-1, 2)


class Tasks:
    """Launches the tasks of a batch, so many for each drop, and shows their progress.

    The bar of a single drop counts its tasks, which `unit` names.
    """

    def __init__(self, progress: Progress, drops: int, tasks: int, label: str, unit: str) -> None:
        self._each, unit = (1, unit) if drops == 1 and not callable(progress) else (tasks, "drops")
        self._meter, self._done = Meter(progress, drops * tasks // self._each, label, unit), 0

    def run(self, kernel: Any, count: int, args: tuple[Any, ...], work: float) -> None:
        if count:
            launch(kernel, count, args, work, self._report)
            self._report(count)
            self._done += count

    def _report(self, more: int) -> None:
        self._meter.update((self._done + more) // self._each)

    def close(self) -> None:
        self._meter.close()

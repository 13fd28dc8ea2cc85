"""Cell-free networks: many APs, several of which serve each user."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import beams
from fastpc_kernels.cell_free.terms import LocalSource
from fastpc_kernels.runtime import Array

from ..engine.problem import Problem
from ..engine.sizes import Sizes
from ..inputs import cell_free as rules
from ..inputs import checks
from ..inputs.checks import frozen, handed_over
from ..inputs.gains import GainRecord
from ..inputs.labelled import with_labels
from ..inputs.memory import require_memory
from ..inputs.positions import placed_gains
from ..inputs.units import per_watt
from ..signatures import passes_on
from .access_points import ApModel, check_serving, check_uplink_caps
from .angles import check_angles, derived_elevations
from .ap_samples import sampled_cell_free
from .channel_terms import ChannelTerms
from .fields import Field, setting
from .moments import Moments
from .pairs import ByUser, maximum_ratio
from .radio import Radio, gains_over_noise
from .records import fields_of, stored
from .words import describe, describe_range

# The fields that follow from positions.
PLACED = "drop_labels user_positions_m ap_positions_m angles_rad elevations_rad"
_NO_TERMS = tuple(frozen(np.empty((1, *[0] * axes))) for axes in (2, 3, 2))


def _weighting(net: "CellFree", name: str, value: Any) -> str:
    if checks.choice(name, value, ("optimal", "equal")) == "optimal":
        return "optimal"
    if net.link == "downlink":
        raise ValueError("weighting is 'equal', but only link='uplink' has weights to choose")
    return "equal"


class CellFree(Radio, ApModel):  # type: ignore[override]
    """A batch of cell-free networks with local MR, given by their large-scale gains.

    A power is [..., user, ap] in the downlink and [..., user] in the uplink. Any value per user is
    [..., user], and one axis is enough.

    Args:
        beta: [..., user, ap], the linear gain per antenna. Leading axes are drops. A DataFrame
            brings the labels of its users and APs.
        antennas: one number, or one for each AP.
        link: "downlink" or "uplink".
        serving: "all"; a mask [..., user, ap]; or "clusters", in which each AP serves its
            strongest user on every pilot, and each user is also served by its strongest AP. An
            AP with no budget is passed by.
        pilots: each user's pilot, from 0. By default users choose in turn the pilot that is least
            heard at their strongest AP.
        pilot_length: symbols spent on pilots; by default enough for `pilots`, or one per user.
        weighting: in the uplink, how the APs' signals are added: "optimal" or "equal".
        coherence: symbols in a coherence block.
        pilot_power_w: for each user.
        max_power_w: each AP's budget in the downlink: a scalar, or every drop axis and then the
            APs. By default 0.2 W.
        max_user_power_w: each user's cap in the uplink; by default its pilot power.
        noise_dbm: noise power at the users and the APs. By default -94 dBm, scaled from 20 MHz to
            any `bandwidth_hz`.
        normalized: true if beta is already over the noise in watts, or "mw" if in milliwatts.
        bandwidth_hz: with it, tables take targets in Mbit/s and show rates.
        check_units: false takes values that look like a slip of unit.
        target_se: each user's target in bit/s/Hz, for solvers that are given none.
        target_mbps: the same as a rate, with `bandwidth_hz`.
        user_labels: the name or number of each user, as `ap_labels` is of each AP.
        user_positions_m: with `ap_positions_m`, `wrap_m` and `height_m`, the geometry for
            correlated fading. Or give `angles_rad` and `elevations_rad`.

    Each argument is also an attribute, broadcast to its full shape. `serving` shows the mask.
    `angles_rad` and `elevations_rad` are [..., user, ap], or None if nothing settles them.

    >>> net = fastpc.CellFree([[1e-10, 2e-12, 1e-11], [3e-12, 8e-11, 1e-11]], antennas=4)
    >>> net
    <CellFree: one drop, 3 APs, 2 users, 4 antennas, 2 pilots>
    >>> net.se(0.1).round(2)
    array([2.1 , 2.18])
    """

    _default_budget_w, _chooses_pilots = np.float64(0.2), True
    _usual_noise_dbm, _smallest_span_m = -94.0, 1.0

    _is_saved = True

    weighting = Field(
        _weighting,
        default=lambda _: "optimal",
        flag="cell-free uplink: optimal, equal, or partial, which implies --correlated",
    )
    pilots = dataclasses.replace(Radio.pilots, default=lambda net: net._pilots_in_turn)
    max_user_power_w = dataclasses.replace(Radio.max_user_power_w, check=check_uplink_caps)
    serving = Field(
        check_serving,
        "user ap",
        lambda _: True,
        view=lambda net, mask: net._clusters() if mask.dtype.kind == "U" else mask,
    )
    wrap_m = dataclasses.replace(Radio.wrap_m, version=3)
    angles_rad = dataclasses.replace(Radio.angles_rad, version=3)
    height_m = setting(checks.number, 0.0, required=False, version=3)
    elevations_rad = Field(
        check_angles,
        "user ap",
        derived_elevations,
        version=3,
    )

    def __init__(
        self,
        beta: ArrayLike,
        *,
        antennas: ArrayLike,
        link: str = "downlink",
        serving: str | ArrayLike = "all",
        pilots: ArrayLike | None = None,
        pilot_length: ArrayLike | None = None,
        weighting: str = "optimal",
        coherence: int = 200,
        pilot_power_w: ArrayLike = 0.1,
        max_power_w: ArrayLike | None = None,
        max_user_power_w: ArrayLike | None = None,
        noise_dbm: float | None = None,
        normalized: bool | str = False,
        bandwidth_hz: float | None = None,
        check_units: bool = True,
        target_se: ArrayLike | None = None,
        target_mbps: ArrayLike | None = None,
        user_labels: ArrayLike | None = None,
        ap_labels: ArrayLike | None = None,
        drop_labels: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        ap_positions_m: ArrayLike | None = None,
        wrap_m: ArrayLike | None = None,
        height_m: float | None = None,
        angles_rad: ArrayLike | None = None,
        elevations_rad: ArrayLike | None = None,
    ) -> None:
        arguments = dict(locals())
        arguments["beta"] = with_labels("beta", beta, arguments, "ap_labels")
        self._fill_like("beta", arguments)

    @staticmethod
    @passes_on(__init__, without=PLACED)
    def from_positions(
        aps_m: ArrayLike,
        users_m: ArrayLike,
        path_loss_db: Callable[[Array], ArrayLike],
        *,
        wrap_m: ArrayLike | None = None,
        **options: Any,
    ) -> "CellFree":
        """Build a network from coordinates.

        Args:
            aps_m: [..., ap, 2 or 3], or a complex array [..., ap] of x + iy.
            users_m: [..., user, 2 or 3], likewise.
            path_loss_db: called once with the distances in metres, [..., user, ap]. It returns
                each link's loss in dB, with any shadowing.
            wrap_m: the side of a wrapped square, or the shifts [n, 2] from an AP to its copies.
                Each link goes to the nearest copy. By default the plane is open.
            **options: as for `CellFree`. `height_m` raises all APs by so much.

        >>> aps, users = [[0, 0, 10], [200, 0, 10]], [[30, 40, 0], [150, -20, 0]]
        >>> fastpc.CellFree.from_positions(aps, users, lambda d: 60 + d / 4, antennas=4)
        <CellFree: one drop, 2 APs, 2 users, 4 antennas, 2 pilots>
        """
        options["wrap_m"] = [[0.0, 0.0]] if wrap_m is None else wrap_m
        record = placed_gains(("aps_m", "users_m"), aps_m, users_m, path_loss_db, options)
        return cell_free_from(record, options)

    @staticmethod
    @passes_on(Moments.__init__)
    def from_moments(
        signal: ArrayLike,
        moments: ArrayLike,
        *,
        prelog: ArrayLike,
        max_power_w: ArrayLike,
        normalized: bool | str = True,
        **details: Any,
    ) -> "CellFree":
        """Build the downlink of any local precoder, from its means per watt and over the noise.

        With x the roots of the powers,
        SINR[k] = (signal[k] · x[k])² / (1 + Σ_t x[t]ᵀ moments[k, t] x[t]).

        Args:
            signal: [..., user, ap], the mean amplitude of each user's own signal.
            moments: [..., user, user, ap, ap], the victim first and then the source: real and
                positive semidefinite. `moments[k, k]` leaves the wanted signal out.
            prelog: SE = prelog * log2(1 + SINR): a scalar, or a value per user.
            max_power_w: each AP's budget: a scalar, or every drop axis and then the APs.
            normalized: "mw" converts terms that are per milliwatt.
            **details: `serving`, which is "all" or a mask [..., user, ap]; and labels, targets and
                positions, as for `CellFree`.

        >>> net = fastpc.CellFree.from_moments([[3, 4]], [[np.eye(2)]], prelog=1, max_power_w=1)
        >>> net.sinr([[1, 1]]).round(2)
        array([16.33])
        """
        if halves := [name for name in details if name.endswith("_halves")]:
            raise TypeError(f"from_moments has no option {halves[0]!r}")
        signal = per_watt("signal", signal, normalized, 0.5)
        moments = per_watt("moments", moments, normalized)
        return cast(
            CellFree, Moments(signal, moments, prelog=prelog, max_power_w=max_power_w, **details)
        )

    @staticmethod
    @passes_on(ChannelTerms.__init__)
    def from_channels(
        channels: ArrayLike,
        precoders: ArrayLike,
        *,
        noise_dbm: float,
        prelog: ArrayLike,
        link: str = "downlink",
        serving: str | ArrayLike = "all",
        independent_aps: bool = True,
        **limits: Any,
    ) -> "CellFree":
        """Average samples of any channels and local precoders into the terms of either link.

        Each AP's vector for a user is scaled to unit norm on average, and turned so that the user's
        mean gain is real. The weights across the APs stay free, and in the uplink they are complex.
        Results on these terms know their error. A single realization counts as exact.

        Args:
            channels: [..., realization, user, ap, antenna]. They include the path loss, and a
                precoder w has the gain w^H h.
            precoders: likewise; in the uplink, the combiners. An AP whose vector for a user is
                always zero does not serve that user.
            noise_dbm: at the receivers. For channels over the noise, per watt, pass 30.
            prelog: SE = prelog * log2(1 + SINR): a scalar, or a value per user.
            link: "downlink" or "uplink".
            serving: "all", or a mask [..., user, ap]. Other pairs' precoders may hold anything.
            independent_aps: whether the gains at different APs are independent. Samples that show
                otherwise are refused. False takes them in the downlink, as `from_moments` does,
                which needs far more time and memory.
            **limits: `max_power_w` in the downlink, or `max_user_power_w` in the uplink; and
                labels, targets and positions, as for `CellFree`.

        >>> h = 1e-6 * np.random.default_rng(0).normal(size=(50, 3, 5, 4, 2)) @ [1, 1j]
        >>> fastpc.CellFree.from_channels(h, h, noise_dbm=-94, prelog=0.9, max_power_w=0.2)  # MR
        <CellFree: one drop, 5 APs, 3 users, from channels>
        """
        options = limits | {"prelog": prelog, "link": link, "serving": serving}
        net = sampled_cell_free(channels, precoders, noise_dbm, independent_aps, options)
        return cast(CellFree, net)

    @property
    def gamma(self) -> Array:
        """The variances of the channel estimates, [..., user, ap], in the unit of beta."""
        require_memory("gamma", 32.0 * self.beta.size)
        energy = self.pilot_power_w * (self.pilot_length * gains_over_noise(self, True))
        return rules.estimate_variances(self.beta, self.pilots, energy)

    @cached_property
    def _pilots_in_turn(self) -> Array:
        return frozen(rules.pilots_in_turn(self.beta, self.pilot_length))

    def _clusters(self) -> Array:
        gains = self.beta
        if self.max_power_w is not None and not self.max_power_w.all():
            gains = gains * (self.max_power_w > 0)[..., None, :]
        return rules.clusters(gains, self.pilots)

    def _strength(self) -> Array:
        return self.beta if self.link == "downlink" else (self.beta * self.serving).sum(-1)

    def _maximum_ratio(self) -> tuple[Array, Array]:
        """Return each user's own means and its gains, [..., user, ap], over the noise."""
        over_noise = gains_over_noise(self, True)
        return np.sqrt(self.antennas * self.gamma * over_noise), self.beta * over_noise

    def _by_user(self) -> ByUser:
        # An AP that does not hear a user has no combiner for it, but may waste power on it.
        serving = self.serving & ((self.beta > 0) | (self.link == "downlink"))
        return maximum_ratio(serving, self.pilots, *self._maximum_ratio())

    def _kernel_link(self) -> int:
        if self.link == "downlink":
            return beams.DOWNLINK
        return beams.UPLINK if self.weighting == "optimal" else beams.UPLINK_EQUAL

    def _kernel_terms(self, sizes: Sizes) -> tuple[Any, tuple[Any, ...], int]:
        """Do as a `PairModel` does. MR has no terms, since it goes by the gains."""
        return self._pairs(sizes), _NO_TERMS, self.users * self.aps

    def _pose(self) -> Problem:
        crowd = rules.most_on_one_pilot(self.pilots)
        sizes = self._kernel_sizes()
        served, terms, numbers = self._kernel_terms(sizes)
        source = LocalSource(
            self._kernel_link(),
            crowd,
            served,
            sizes.input(self.pilots, "K"),
            sizes.input(self.beta, "KL"),
            sizes.input(stored(self, "pilot_power_w") * self.pilot_length, "K"),
            sizes.input(self.antennas, "L"),
            gains_over_noise(self, True),
            *terms,
        )
        return self._problem_of(sizes, source, numbers + self.users * crowd, 4 + crowd)

    def __repr__(self) -> str:
        parts = [
            describe(self),
            describe_range(self.antennas, "antenna"),
            describe_range(self.pilot_length, "pilot"),
        ]
        if self.link == "uplink":
            parts.append("uplink")
        return f"<CellFree: {', '.join(parts)}>"


CellFree.register(Moments)
CellFree.register(ChannelTerms)


def cell_free_from(record: GainRecord, options: dict[str, Any]) -> CellFree:
    """Build a cell-free network from what a reader found, and the caller's options."""
    columns = record.columns
    _require_the_same_users(record)
    if extra := sorted(options.keys() - fields_of(CellFree).keys()):
        raise ValueError(f"{', '.join(extra)} cannot be set for a cell-free network")
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per AP, such as antennas=4")
    if "cell" in columns:
        raise ValueError(
            "a column names each user's one serving cell, but a cell-free network has no cells. "
            "Skip it with columns={header: None}, or leave out cell_free=True"
        )
    record.check_columns()
    missing = np.isnan(record.gains)
    if missing.size and (lost := missing.all(-1, keepdims=True)).any():
        raise ValueError(
            f"{record.name_first(lost, 'AP')} is missing, like every other gain of that user. For "
            "a user out of reach, write a linear gain of 0 or -inf dB"
        )
    record.gains[missing] = 0.0
    found: dict[str, Any] = {name: columns[name] for name in columns if name in fields_of(CellFree)}
    found["ap_labels"], found["ap_positions_m"] = record.station_labels, record.station_positions
    if record.drop_labels is not None:
        found["drop_labels"] = record.drop_labels[..., None]
    found = {name: value for name, value in found.items() if value is not None}
    if twice := sorted(found.keys() & options.keys()):
        raise ValueError(f"{twice[0]} is given already, but the gains come with it too")
    return CellFree(handed_over(record.gains), **options, **found)


def _require_the_same_users(record: GainRecord) -> None:
    if "active" not in record.columns or record.columns["active"].all():
        return
    counts = record.columns["active"].sum(-1).ravel()
    names = np.arange(len(counts)) if record.drop_labels is None else record.drop_labels.ravel()
    raise ValueError(
        f"drop {names[counts.argmin()]} has {counts.min()} of the {counts.max()} users that drop "
        f"{names[counts.argmax()]} has, but every cell-free drop needs the same users"
    )

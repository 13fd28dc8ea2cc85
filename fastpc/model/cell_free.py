"""Cell-free networks: many APs, several of which serve each user."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import beams, moments, mr, tasks
from fastpc_kernels.runtime import Array

from ..engine.cell_free import run_task
from ..engine.problem import Bundle, Conversion, In, Problem
from ..inputs import cell_free as rules
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..inputs.units import check_noise
from .coefficients import check_prelog
from .fields import Field, setting
from .limits import check_caps
from .pairs import Pairs, amount, count
from .radio import (
    budgets,
    check_antennas,
    check_gains,
    check_geometry,
    check_link,
    check_pilot_length,
    default_caps,
    pilots_used,
)


def _serving(net: "CellFree", name: str, value: Any) -> Array | None:
    if isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U"):
        rule = checks.choice(name, str(value), ("all", "clusters"))
        if rule == "clusters" and isinstance(net, Moments):
            raise ValueError("serving is 'clusters', but moments have no pilots: pass a mask")
        return None if rule == "all" else np.array(rule)
    mask = checks.real_array(name, value)
    if mask.ndim < 2:
        raise ValueError(
            f"serving has shape {mask.shape}: pass 'all', 'clusters' or a mask [..., user, ap]"
        )
    checks.require_broadcast(name, mask, net.pair_shape)
    checks.reject(name, mask, lambda a: (a != 0) & (a != 1), "it must be True or False")
    return mask.astype(bool)


def _weighting(net: "CellFree", name: str, value: Any) -> str | None:
    if checks.choice(name, value, ("optimal", "equal")) == "optimal":
        return None
    if net.link == "downlink":
        raise ValueError("weighting is 'equal', but only link='uplink' has weights to choose")
    return "equal"


def _pilots(net: "CellFree", name: str, value: Any) -> Array:
    pilots = net.per_user(name, value)
    checks.non_negative(name, pilots, "pilots count from 0")
    checks.reject(name, pilots, lambda a: a != np.floor(a), "it must be a whole number")
    checks.reject(name, pilots, lambda a: a > 2**31, "no coherence block is that long")
    return pilots.astype(np.int64)


def _pilot_length(net: "CellFree", name: str, value: Any) -> int:
    return check_pilot_length(net, name, value, may_share=net.compact("pilots") is None)


def _caps(net: "CellFree", name: str, value: Any) -> Array:
    if net.link == "downlink":
        raise ValueError(
            "max_user_power_w caps a cell-free user only with link='uplink': in the downlink, "
            "limit the APs with max_power_w"
        )
    return check_caps(net, name, value)


class CellFree(Pairs):
    """A batch of cell-free networks with local MR, given by their large-scale gains.

    A power is [..., user, ap] in the downlink and [..., user] in the uplink. Any value per user is
    [..., user], and one axis is enough.

    Args:
        beta: [..., user, ap], the linear gain per antenna. Leading axes are drops.
        antennas: one number, or one for each AP.
        link: "downlink" or "uplink".
        serving: "all"; a mask [..., user, ap]; or "clusters", in which each AP serves its
            strongest user on every pilot, and each user is also served by its strongest AP.
        pilots: each user's pilot, from 0. By default users choose in turn the pilot that is least
            heard at their strongest AP.
        pilot_length: symbols spent on pilots; by default enough for `pilots`, or one per user.
        weighting: in the uplink, how the APs' signals are added: "optimal" or "equal".
        coherence: symbols in a coherence block.
        pilot_power_w: for each user.
        max_power_w: each AP's budget in the downlink: a scalar, or every drop axis and then the
            APs. By default 0.2 W.
        max_user_power_w: each user's cap in the uplink; by default its pilot power.
        noise_dbm: noise power at the users and the APs.
        normalized: true if beta is already over the noise, per watt.
        **details: `user_labels`, `ap_labels`, `target_se`, `bandwidth_hz`, `user_positions_m` and
            `ap_positions_m`.

    Each argument is also an attribute, broadcast to its full shape. `serving` shows the mask.

    >>> net = fastpc.CellFree([[1e-10, 2e-12, 1e-11], [3e-12, 8e-11, 1e-11]], antennas=4)
    >>> net
    <CellFree: one drop, 3 APs, 2 users, 4 antennas, 2 pilots>
    >>> net.se(0.1).round(2)
    array([2.1 , 2.18])
    """

    bandwidth_hz = setting(checks.number, 1.0, required=False)
    link = Field(check_link, default=lambda _: "downlink")
    normalized = setting(checks.flag)
    antennas = Field(
        lambda net, name, value: check_antennas(net, name, value, net.aps, "APs"),
        required=True,
    )
    weighting = Field(_weighting, default=lambda _: "optimal")
    coherence = setting(checks.integer, 2)
    noise_dbm = Field(lambda net, name, dbm: check_noise(name, dbm, net.normalized), required=True)
    pilots = Field(_pilots, "user", lambda net: net._pilots_in_turn)
    pilot_length = Field(_pilot_length, required=True)
    pilot_power_w = Field(amount("it is in watts", positive=True), "user", required=True)
    max_power_w = Field(budgets(0.2, "an AP"), "ap", required=True)
    max_user_power_w = Field(_caps, "user", default_caps)
    serving = Field(
        _serving,
        "user ap",
        lambda _: True,
        view=lambda net, mask: net._clusters if mask.dtype.kind == "U" else mask,
    )
    user_positions_m = Field(check_geometry, "user coordinate")
    ap_positions_m = Field(check_geometry, "ap coordinate")
    beta = Field(check_gains, "user ap", version=2)

    def __init__(
        self,
        beta: ArrayLike,
        *,
        antennas: ArrayLike,
        link: str = "downlink",
        serving: str | ArrayLike = "all",
        pilots: ArrayLike | None = None,
        pilot_length: int | None = None,
        weighting: str = "optimal",
        coherence: int = 200,
        pilot_power_w: ArrayLike = 0.1,
        max_power_w: ArrayLike | None = None,
        max_user_power_w: ArrayLike | None = None,
        noise_dbm: float = -94.0,
        normalized: bool = False,
        **details: Any,
    ) -> None:
        arguments = locals() | details
        del arguments["self"], arguments["details"]
        self._build("beta", arguments)

    @staticmethod
    def from_moments(
        signal: ArrayLike,
        moments: ArrayLike,
        *,
        prelog: float,
        max_power_w: ArrayLike,
        serving: str | ArrayLike = "all",
        **details: Any,
    ) -> "CellFree":
        """Build the downlink of any local precoder, from its means per watt and over the noise.

        With x the roots of the powers,
        SINR[k] = (signal[k] · x[k])² / (1 + Σ_t x[t]ᵀ moments[k, t] x[t]).

        Args:
            signal: [..., user, ap], the mean amplitude of each user's own signal.
            moments: [..., user, user, ap, ap], the victim first and then the source: real and
                positive semidefinite. `moments[k, k]` leaves the wanted signal out.
            prelog: SE = prelog * log2(1 + SINR).
            max_power_w: each AP's budget: a scalar, or every drop axis and then the APs.
            serving: "all", or a mask [..., user, ap].
            **details: as for `CellFree`.

        >>> net = fastpc.CellFree.from_moments([[3, 4]], [[np.eye(2)]], prelog=1, max_power_w=1)
        >>> net.sinr([[1, 1]]).round(2)
        array([16.33])
        """
        limits = {"prelog": prelog, "max_power_w": max_power_w, "serving": serving}
        return Moments(signal, moments, **limits, **details)

    def replace(self, **options: Any) -> Self:
        """Return the same drops and labels with other settings. None restores a default.

        Pilots that were not given, and clusters, are chosen again. New `pilots` bring their own
        `pilot_length`, and another `link` forgets this one's limits and weighting.

        >>> fastpc.random_cell_free(16, 8, 5).replace(link="uplink", pilot_length=4)
        <CellFree: 5 drops, 16 APs, 8 users, 4 antennas, 4 pilots, uplink>
        """
        spare = self.compact("pilots") is not None and self.pilot_length > pilots_used(self)
        if options.get("pilots") is not None and not spare:
            options.setdefault("pilot_length", None)
        if str(options.get("link", self.link) or "downlink").lower() != self.link:
            options = dict.fromkeys(["max_power_w", "max_user_power_w", "weighting"]) | options
        return super().replace(**options)

    @property
    def prelog(self) -> float:
        """The share of each coherence block that carries data."""
        return 1.0 - self.pilot_length / self.coherence

    @property
    def gamma(self) -> Array:
        """The variances of the channel estimates, [..., user, ap], in the unit of beta."""
        require_memory("gamma", 32.0 * self.beta.size)
        energy = self.pilot_power_w * (self.pilot_length * self._over_noise)
        return rules.estimate_variances(self.beta, self.pilots, energy)

    def sinr(self, power: ArrayLike) -> Array:
        """Return each user's SINR, [..., user], at these powers in watts.

        In the downlink, the power of an AP for a user that it does not serve is taken as zero.

        >>> fastpc.random_cell_free(16, 8, 5).sinr(0.01).shape
        (5, 8)
        """
        return run_task(self.problem(), tasks.SINR, "sinr", given=[self.check_power(power)])[0]

    @cached_property
    def _pilots_in_turn(self) -> Array:
        return frozen(rules.pilots_in_turn(self.beta, self.pilot_length))

    @cached_property
    def _clusters(self) -> Array:
        return frozen(rules.clusters(self.beta, self.pilots))

    @property
    def _over_noise(self) -> float:
        return 1.0 if self.normalized else 10 ** ((30 - self.noise_dbm) / 10)

    def _pose(self) -> Problem:
        link = beams.UPLINK if self.weighting == "optimal" else beams.UPLINK_EQUAL
        gains = (
            In(self.beta, "KL"),
            self._pairs(),
            In(self.pilots, "K"),
            In(self.compact("pilot_power_w"), "K", Conversion(self.pilot_length)),
            In(np.asarray(self.antennas), "L"),
            self._over_noise,
            beams.DOWNLINK if self.link == "downlink" else link,
        )
        crowd = self.users / min(self.pilot_length, self.users)
        return self._problem_of(Bundle(mr.Gains, gains), self.users * self.aps, 4 + crowd)

    def _pairs(self) -> In:
        return In(np.ones(()) if self.compact("serving") is None else self.serving, "KL")

    def _problem_of(self, source: Bundle, numbers: int, ns_per_number: float) -> Problem:
        downlink = self.link == "downlink"
        return Problem(
            self.shape,
            {"K": self.users, "L": self.aps},
            source,
            In(self.max_power_w, "L") if downlink else In(self.max_user_power_w, "K"),
            None,
            self.prelog,
            drop_bytes=8 * numbers,
            factor_ns=1e3 + numbers * ns_per_number,
            numbers=numbers,
            packed=None,
        )

    def __repr__(self) -> str:
        low, high = np.min(self.antennas), np.max(self.antennas)
        antennas = f"{low} to " * int(low < high) + count(high, "antenna")
        pilots, link = count(self.pilot_length, "pilot"), ", uplink" * (self.link == "uplink")
        return f"<CellFree: {self.describe()}, {antennas}, {pilots}{link}>"


def _signal(_: CellFree, name: str, signal: Array) -> Array:
    hint = "give each precoder the phase at which its user's mean signal is positive"
    checks.non_negative(name, signal, hint)
    return signal


class Moments(CellFree):
    """What `CellFree.from_moments` builds. It has no gains, antennas or pilots: those are None."""

    beta: Any = None
    antennas: Any = None
    pilots: Any = None
    pilot_length: Any = None
    pilot_power_w: Any = None
    coherence: Any = None
    noise_dbm: Any = None
    normalized: Any = None
    weighting: Any = None
    max_user_power_w: Any = None
    gamma: Any = None
    link: Any = "downlink"

    prelog: Any = Field(check_prelog, required=True)
    signal = Field(_signal, "user ap", saved="signal_per_root_w")
    moments = Field(
        lambda net, name, value: rules.check_moments(name, value, net.signal),
        "user source_user ap other_ap",
        required=True,
        saved="moments_per_w",
        version=2,
    )

    def __init__(self, signal: ArrayLike, moments: ArrayLike, **options: Any) -> None:
        self._build("signal", {"signal": signal, "moments": moments} | options)

    def _pose(self) -> Problem:
        given = In(self.signal, "KL"), In(self.moments, "KKLL"), self._pairs()
        numbers = self.users * self.aps * (1 + self.users * self.aps)
        return self._problem_of(Bundle(moments.Given, given), numbers, 4 + self.aps / self.users)

    def __repr__(self) -> str:
        return f"<CellFree: {self.describe()}, from moments>"

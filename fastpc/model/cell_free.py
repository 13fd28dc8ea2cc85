"""Cell-free networks: many APs, several of which serve each user."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import beams, moments, mr, tasks
from fastpc_kernels.runtime import Array
from fastpc_kernels.status import INACCURATE

from ..engine.batching import Out, run
from ..engine.problem import Bundle, Conversion, In, Problem
from ..engine.progress import Progress
from ..inputs import cell_free as rules
from ..inputs import checks, labels
from ..inputs.checks import Shape, frozen
from ..inputs.memory import require_memory
from ..inputs.units import check_noise
from .base import System
from .coefficients import check_prelog
from .fields import Field, setting
from .limits import check_budgets, check_caps
from .network import check_gains, check_geometry, check_link

_DEFAULT_BUDGET_W = 0.2
_ONES = In(frozen(np.ones(())), "K")
_STEPS = 100  # Of a slow search.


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


def _antennas(net: "CellFree", name: str, value: Any) -> int | Array:
    matched = net.by_cell(name, value)
    if matched is None and np.size(value) == 1:
        return checks.integer(name, value, 1)
    given = checks.per_bs(name, value if matched is None else matched, (net.aps,))
    cause = "it must be a whole number of at least 1"
    checks.reject(name, given, lambda a: ~((a >= 1) & (a < 2**53) & (a == np.floor(a))), cause)
    return given.astype(np.int64)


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


def _pilots_used(net: "CellFree") -> int:
    pilots = net.compact("pilots")
    return net.users if pilots is None else int(pilots.max(initial=0)) + 1


def _pilot_length(net: "CellFree", name: str, value: Any) -> int:
    used = _pilots_used(net)
    length = used if value is None else checks.integer(name, value, 1)
    if length < used and net.compact("pilots") is not None:
        raise ValueError(
            f"pilot_length is {length}, but the users send pilots 0 to {used - 1}: "
            f"it must be at least {used}"
        )
    if length >= net.coherence:
        raise ValueError(
            f"coherence is {net.coherence}, but pilot_length is {length}: the pilots leave no "
            "symbol for data. With a shorter pilot_length, users share pilots"
        )
    return length


def _budgets(net: "CellFree", name: str, value: Any) -> Array | None:
    if net.link == "downlink":
        return check_budgets(net, name, _DEFAULT_BUDGET_W if value is None else value)
    if value is not None:
        raise ValueError(
            "max_power_w is an AP's budget, which link='uplink' has none of: cap the users with "
            "max_user_power_w"
        )
    return None


def _caps(net: "CellFree", name: str, value: Any) -> Array:
    if net.link == "downlink":
        raise ValueError(
            "max_user_power_w caps a cell-free user only with link='uplink': in the downlink, "
            "limit the APs with max_power_w"
        )
    return check_caps(net, name, value)


def _amount(hint: str, **kinds: bool) -> Any:
    return lambda net, name, value: net.amount_per_user(name, value, hint, **kinds)


def _labels(net: "CellFree", name: str, value: Any) -> Array:
    array = labels.as_labels(value)
    if array.ndim == 1 and name == "user_labels":
        array = labels.check_labels(name, array, net.users)
    checks.require_broadcast(name, array, net.user_shape)
    return array


class CellFree(System):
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
    array([2.19, 2.21])
    """

    ap_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.aps),
        default=lambda net: np.arange(net.aps),
    )
    user_labels = Field(_labels, "user", lambda net: np.arange(net.users))
    drop_labels = Field(_labels, "user", view=lambda _, full: full[..., 0])
    target_se = Field(_amount("targets are in bit/s/Hz"), "user", saved="user_target_se")
    bandwidth_hz = setting(checks.number, 1.0, required=False)
    link = Field(check_link, default=lambda _: "downlink")
    normalized = setting(checks.flag)
    antennas = Field(_antennas, required=True)
    weighting = Field(_weighting, default=lambda _: "optimal")
    coherence = setting(checks.integer, 2)
    noise_dbm = Field(lambda net, name, dbm: check_noise(name, dbm, net.normalized), required=True)
    pilots = Field(_pilots, "user", lambda net: net._pilots_in_turn)
    pilot_length = Field(_pilot_length, required=True)
    pilot_power_w = Field(_amount("it is in watts", positive=True), "user", required=True)
    max_power_w = Field(_budgets, "ap", required=True)
    max_user_power_w = Field(
        _caps, "user", lambda net: net.compact("pilot_power_w") if net.link == "uplink" else None
    )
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

    def _build(self, name: str, arguments: dict[str, Any]) -> None:
        """Take the shape from this argument, and then check and keep them all."""
        arguments[name] = pairs = checks.real_array(name, arguments[name])
        if pairs.ndim < 2 or 0 in pairs.shape[-2:]:
            raise ValueError(
                f"{name} has shape {pairs.shape}, but must be [..., user, ap], with at least one "
                "of each"
            )
        K, L = pairs.shape[-2:]
        lengths = {"user": K, "ap": L, "source_user": K, "other_ap": L}
        self._fill(pairs.shape[:-2], lengths, arguments)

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
        spare = self.compact("pilots") is not None and self.pilot_length > _pilots_used(self)
        if options.get("pilots") is not None and not spare:
            options.setdefault("pilot_length", None)
        if str(options.get("link", self.link) or "downlink").lower() != self.link:
            options = dict.fromkeys(["max_power_w", "max_user_power_w", "weighting"]) | options
        return super().replace(**options)

    @property
    def users(self) -> int:
        """How many users a drop has."""
        return self._lengths["user"]

    @property
    def aps(self) -> int:
        """How many APs a drop has."""
        return self._lengths["ap"]

    @property
    def user_shape(self) -> Shape:
        """The shape [..., user] of a value per user."""
        return (*self.shape, self.users)

    @property
    def pair_shape(self) -> Shape:
        """The shape [..., user, ap] of a value per pair."""
        return (*self.shape, self.users, self.aps)

    @property
    def power_shape(self) -> Shape:
        """The shape of the powers: per pair in the downlink, and per user in the uplink."""
        return self.pair_shape if self.link == "downlink" else self.user_shape

    @property
    def active(self) -> Array:
        """True for each user, [..., user]: a cell-free network has no empty places."""
        return np.broadcast_to(True, self.user_shape)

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
        return run_task(self, tasks.SINR, "sinr", given=[self.check_power(power)])[0]

    def check_power(self, power: ArrayLike) -> Array:
        """Return a copy of the powers. An all-NaN drop is let through: it is an infeasible one."""
        if self.link == "uplink":
            array = self.per_user("power", power)
        elif (array := checks.real_array("power", power)).ndim == 1:
            raise ValueError(
                f"power has shape {array.shape}, but the downlink has a power for each user and "
                f"AP: pass a scalar, or two axes or more that broadcast to {self.pair_shape}"
            )
        checks.require_broadcast("power", array, self.power_shape)
        unknown, tail = np.array(False), len(self.power_shape) - len(self.shape)
        if array.ndim and array.size and np.isnan(array.min()):
            unknown = np.asarray(np.isnan(array).all(tuple(range(-tail, 0)), keepdims=True))
        checks.non_negative("power", np.where(unknown, 0.0, array), "powers are in watts, not dBm")
        if self.link == "downlink" and self.compact("serving") is not None:
            return np.where(self.serving | unknown, array, 0.0)
        return array

    def spent(self, power: Array) -> Array:
        """Return what these powers count against each AP's budget, [..., ap]."""
        return power.sum(-2) if self.link == "downlink" else np.zeros((*self.shape, self.aps))

    def user_totals(self, power: Array) -> Array:
        """Return each user's power, [..., user], summed over its APs."""
        return power.sum(-1) if self.link == "downlink" else power

    def unlimited(self) -> Array:
        """Return which users could have any power."""
        if self.link == "uplink":
            return np.isinf(self.max_user_power_w)
        free = np.isinf(self.compact("max_power_w"))
        return (self.serving & np.atleast_1d(free)[..., None, :]).any(-1) if free.any() else free

    def to_users(self, values: ArrayLike) -> Array:
        """Return values per user in the caller's order, which they already have."""
        return np.asarray(values)

    def per_user(self, name: str, value: Any) -> Array:
        """Check an argument with a value per user, and return a copy that broadcasts."""
        if labels.is_labelled(value, given := self.compact("user_labels")):
            given = np.arange(self.users) if given is None else given
            value = labels.look_up(name, value, given.ravel(), "user").reshape(given.shape)
        array = checks.real_array(name, value)
        checks.require_broadcast(name, array, self.user_shape)
        return array

    def amount_per_user(self, name: str, value: Any, hint: str, **kinds: bool) -> Array:
        """Do as `per_user` and `checks.non_negative`."""
        checks.non_negative(name, array := self.per_user(name, value), hint, **kinds)
        return frozen(array)

    def by_cell(self, name: str, value: Any) -> Any:
        """Return [ap] from a dict or a labelled Series, and None from anything else."""
        if not labels.is_labelled(value, self.compact("ap_labels")):
            return None
        return labels.look_up(name, value, self.ap_labels, "AP")

    def name_user(self, at: tuple[int, ...]) -> str:
        """Return words for the user at this index into [..., user]."""
        drop = at[:-1] if self.drop_labels is None else [self.drop_labels[at[:-1]]]
        where = f" in drop {', '.join(map(str, drop))}" if at[:-1] else ""
        return f"user {self.user_labels[at]}{where}"

    def describe(self) -> str:
        """Return the sizes in words."""
        drops = " x ".join(map(str, self.shape)) + " drops" if self.shape else "one drop"
        return f"{drops}, {_count(self.aps, 'AP')}, {_count(self.users, 'user')}"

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
        antennas = f"{low} to " * int(low < high) + _count(high, "antenna")
        pilots, link = _count(self.pilot_length, "pilot"), ", uplink" * (self.link == "uplink")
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


def run_task(
    net: CellFree,
    task: int,
    label: str,
    demands: In = _ONES,
    given: Sequence[Array] = (),
    patience: int = 0,
    progress: Progress = False,
) -> list[Any]:
    """Run the kernel; return the powers or SINRs, a value, its bound, the status and the steps."""
    problem, downlink, scoring = net.problem(), net.link == "downlink", task == tasks.SINR
    axes: Any = "KL" if downlink else (1, "K")
    rows = [np.atleast_2d(x) if downlink else np.atleast_1d(x)[..., None, :] for x in given]
    powers = In(np.stack(rows, -3) if rows else np.zeros(()), (len(rows), *axes))
    limits = In(_ONES.array, problem.limits.axes) if scoring else problem.limits
    found = Out((1, "K") if scoring else axes), Out(), Out(), Out("", np.int8, INACCURATE)
    work = problem.factor_ns * (1 if scoring else _STEPS * (1 + len(rows) + patience))
    scratch = 8.0 * net.users * (8 * net.aps + 4 * net.users)
    inputs, outputs = (task, limits, demands, powers, patience), (*found, Out("", np.int64))
    out, *rest = run(tasks.solve_drops, problem, inputs, outputs, work, label, progress, scratch)
    return [out.reshape(net.user_shape if scoring else net.power_shape), *rest]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * int(number > 1)}"

"""The paper's model: uncorrelated Rayleigh fading, MMSE estimates, and MR or ZF precoding."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels.lemma_1 import Gains, gamma_drops
from fastpc_kernels.model.sinr import caused_drops, coefficient_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import Bundle, Conversion, In, Order, Problem
from ..inputs import checks, positions, users
from ..inputs.checks import handed_over
from ..inputs.pilots import check_pilots
from ..inputs.units import check_noise
from .angles import check_angles, check_wrap, derived_angles
from .base import Model
from .coefficients import Coefficients
from .fields import Field, setting
from .limits import allowances, check_caps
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


def _antennas(net: "Network", name: str, value: Any) -> int | Array:
    antennas: Any = check_antennas(net, name, value, net.cells, "BSs")
    if net.precoder == "zf" and (type(antennas) is not int or antennas <= net.users_per_cell):
        loads = net.active.sum(-1).reshape(-1, net.cells).max(0, initial=0)
        if (short := antennas <= loads).any():
            l = short.argmax()
            has = antennas if type(antennas) is int else f"{antennas[l]} at BS {net.cell_labels[l]}"
            raise ValueError(
                f"antennas is {has}, but ZF needs more antennas than the {loads[l]} users of a "
                "cell; add antennas or use precoder='mr'"
            )
    return antennas


def _noise(net: "Network", name: str, value: Any) -> float | None:
    level = check_noise(name, value, net.normalized)
    return None if level == net.compact("noise_dbm") else level  # It follows the downlink's.


def _pilots(net: "Network", name: str, value: Any) -> Array:
    return check_pilots(net.per_user(name, value), net.compact("active"), net.user_shape)


def _pilot_powers(net: "Network", name: str, value: Any) -> Array:
    hint = "it is in watts, and active=False marks a place without a user"
    return net.amount_per_user(name, value, hint, positive=True)


class Network(Model):
    """A batch of multi-cell networks, given by their large-scale gains.

    Args:
        beta: [..., l, k, i], the linear gain between user k of cell l and BS i. Leading axes are
            drops.
        antennas: M: one number, or one for each BS.
        precoder: "mr" or "zf"; in the uplink, the combiner.
        coherence: symbols in a coherence block.
        pilot_power_w: a scalar, or two axes or more that broadcast to [..., L, K].
        max_power_w: each BS's budget in the downlink: a scalar, or every drop axis and then L. By
            default 40 W.
        noise_dbm: noise power at the users.
        noise_ul_dbm: noise power at the BSs; by default the same.
        pilots: [..., L, K], each user's pilot, from 0. By default user k sends pilot k.
        pilot_length: symbols spent on pilots; by default the largest pilot plus one.
        active: [..., L, K], false for a place that holds no user. Its other inputs are ignored.
        normalized: true if beta is already over the downlink noise, per watt. The two noise
            levels then matter only by their difference.
        link: "downlink" or "uplink".
        max_user_power_w: each user's cap, shaped as `pilot_power_w`. By default there is none in
            the downlink, and it is the pilot power in the uplink.
        bandwidth_hz: with it, tables take targets in Mbit/s and show rates.
        **details: `cell_labels`, `user_labels`, `target_se` and `angles_rad`, and the other
            attributes that `from_users` and `from_positions` fill in.

    Each argument is also an attribute, broadcast to its full shape. `user_positions_m` is
    [..., L, K, 2 or 3] and `bs_positions_m` is [..., L, 2 or 3], or None if they are not known.
    So is `angles_rad`, [..., l, k, i], the direction of each user from the x axis at each BS. In a
    wrapped layout, it is from the nearest of the BS's copies, which `wrap_m` shifts it to.

    >>> net = fastpc.Network([[[1e-10, 1e-13]], [[2e-13, 4e-11]]], antennas=100)
    >>> net
    <Network: one drop, 2 cells of 1 user, 100 antennas, ZF>
    >>> net.se(0.01).round(2)
    array([[8.48],
           [7.14]])
    """

    normalized = setting(checks.flag)
    precoder = setting(checks.choice, ("mr", "zf"))
    link = Field(check_link, default=lambda _: "downlink", version=2)
    antennas = Field(_antennas, required=True, version=lambda value: 1 + np.ndim(value))
    bandwidth_hz = setting(checks.number, 1.0, required=False, version=2)
    coherence = setting(checks.integer, 2)
    noise_dbm = Field(_noise, required=True)
    noise_ul_dbm = Field(_noise, default=lambda net: net.noise_dbm)
    pilots = Field(_pilots, "cell user", lambda net: np.arange(net.users_per_cell))
    pilot_length = Field(check_pilot_length, required=True)
    pilot_power_w = Field(_pilot_powers, "cell user", required=True)
    max_power_w = Field(budgets(40.0, "a BS"), "bs", required=True)
    max_user_power_w = Field(check_caps, "cell user", default_caps, version=2)
    user_positions_m = Field(check_geometry, "cell user coordinate")
    bs_positions_m = Field(check_geometry, "bs coordinate")
    wrap_m = Field(check_wrap)  # A reader of format 1 passes over it, and loses no answer.
    angles_rad = Field(check_angles, "cell user bs", derived_angles, version=2)
    beta = Field(check_gains, "cell user bs")

    def __init__(
        self,
        beta: ArrayLike,
        *,
        antennas: ArrayLike,
        precoder: str = "zf",
        coherence: int = 200,
        pilot_power_w: ArrayLike = 0.2,
        max_power_w: ArrayLike | None = None,
        noise_dbm: float = -96.0,
        noise_ul_dbm: float | None = None,
        pilots: ArrayLike | None = None,
        pilot_length: int | None = None,
        active: ArrayLike | None = None,
        normalized: bool = False,
        link: str = "downlink",
        max_user_power_w: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        **details: Any,
    ) -> None:
        arguments = locals() | details
        del arguments["self"], arguments["details"]
        arguments["beta"] = gains = checks.real_array("beta", beta)
        if gains.ndim < 3 or gains.shape[-1] != gains.shape[-3] or 0 in gains.shape[-3:]:
            raise ValueError(
                f"beta has shape {gains.shape}, but must be [..., L, K, L]: cell, user, BS, with "
                "L and K at least 1. For MATLAB's K x L x L, pass beta.transpose(1, 0, 2)"
            )
        L, K = gains.shape[-3:-1]
        self._fill(gains.shape[:-3], {"cell": L, "user": K, "bs": L}, arguments)

    @staticmethod
    def from_users(
        gain: ArrayLike, serving: ArrayLike | None = None, *, unit: str = "linear", **options: Any
    ) -> "Network":
        """Build a network from a list of users, as ray tracers give it. Loads may be unequal.

        Each cell's users take its places in the order of the list. Without `pilots`, the n-th
        user of every cell sends pilot n, and `pilot_length` is the largest load in the batch.
        `to_users` and `to_cells` convert between the two orders.

        Args:
            gain: [..., user, bs]. NaN is no path, with a warning, but is an error on a home link.
            serving: [..., user], each user's BS, from 0. By default its strongest.
            unit: "linear", "db" or "loss_db".
            **options: as for `Network`, except that `pilots`, `pilot_power_w` and `active`
                broadcast to [..., user]. So does `target_se`, which is kept as `net.target_se`.
                `angles_rad` broadcasts to [..., user, bs]. `user_labels` and `cell_labels` give
                names for the output.

        >>> gain_db = [[-130, -97], [-104, -125], [-127, -103]]
        >>> fastpc.Network.from_users(gain_db, unit="db", antennas=64).serving
        array([1, 0, 1])
        """
        return Network(**users.from_users(gain, serving, unit=unit, **options))

    @staticmethod
    def from_positions(
        bs_positions_m: ArrayLike,
        user_positions_m: ArrayLike,
        path_loss_db: Callable[[Array], ArrayLike],
        serving: ArrayLike | None = None,
        **options: Any,
    ) -> "Network":
        """Build a network from coordinates. Distances are straight lines, with no wrap-around.

        Args:
            bs_positions_m: [..., bs, 2 or 3], or a complex array [..., bs] of x + iy.
            user_positions_m: [..., user, 2 or 3], likewise.
            path_loss_db: called once with the distances in metres, [..., user, bs]. It returns
                each link's loss in dB, with any shadowing.
            serving: [..., user], each user's BS, from 0. By default its strongest.
            **options: as for `from_users`.

        >>> sites, places = [[0, 0], [500, 0]], [[80, 20], [390, -50]]
        >>> fastpc.Network.from_positions(sites, places, lambda d: 35 + d / 4, antennas=64).serving
        array([0, 1])
        """
        geometry = bs_positions_m, user_positions_m, path_loss_db
        return Network(**positions.from_positions(*geometry, serving, **options))

    def replace(self, **options: Any) -> Self:
        """Return the same drops and labels with other settings. None restores a default.

        New `pilots` bring their own `pilot_length`, unless it was set longer than the old needed.
        Another `link` forgets this one's limits.

        >>> fastpc.random_network(drops=5).replace(antennas=64, precoder="mr")
        <Network: 5 drops, 4 cells of 10 users, 64 antennas, MR>
        """
        if "pilots" in options and self.pilot_length == pilots_used(self):
            options.setdefault("pilot_length", None)
        if str(options.get("link", self.link) or "downlink").lower() != self.link:
            options = {"max_power_w": None, "max_user_power_w": None} | options
        return super().replace(**options)

    @property
    def prelog(self) -> float:
        """The share of each coherence block that carries data."""
        return 1.0 - self.pilot_length / self.coherence

    @property
    def gamma(self) -> Array:
        """The variances of the channel estimates, [..., L, K, L], in the unit of beta."""
        problem = self.problem()
        return run(gamma_drops, problem, (), [Out("LKL")], problem.drop_bytes / 4, "gamma")[0]

    def interference_caused(self, power: ArrayLike) -> Array:
        """Return the interference from cell i at user k of cell l, over the noise, [..., l, k, i].

        This is the paper's θ², and is zero at i = l.

        >>> fastpc.random_network(drops=5).interference_caused(0.1).shape
        (5, 4, 10, 4)
        """
        problem, inputs = self.problem(), [In(self.check_power(power))]
        return run(caused_drops, problem, inputs, [Out("LKL")], problem.drop_bytes, "caused")[0]

    def coefficients(self) -> Coefficients:
        """Return the same SINR model as dense matrices, with the same limits and labels.

        >>> fastpc.random_network(drops=5).coefficients().interference.shape
        (5, 4, 10, 4, 10)
        """
        problem, outputs = self.problem(), [Out("LK"), Out("LKLK")]
        work = problem.drop_bytes * self.users_per_cell / 4
        return with_terms(self, *run(coefficient_drops, problem, (), outputs, work, "coefficients"))

    def _pose(self) -> Problem:
        L, K, kept = self.cells, self.users_per_cell, self._kept
        order, slots = None, self.pilot_length if "pilots" in kept else K
        if "pilots" in kept or "active" in kept:
            order = Order(kept.get("pilots", np.arange(K)), kept.get("active", np.ones(())), slots)
        noise_dbm = self.noise_dbm
        over_noise = 1.0 if self.normalized else 10 ** ((30 - noise_dbm) / 10)
        uplink = over_noise * 10 ** ((noise_dbm - self.noise_ul_dbm) / 10)
        pilot = In(kept["pilot_power_w"], "LK", Conversion(self.pilot_length * uplink))
        antennas = In(np.asarray(kept["antennas"]), "L")
        is_uplink, nulling = "link" in kept, float(kept["precoder"] == "zf")
        gains = (
            In(kept["beta"], "LKL"),
            pilot,
            antennas,
            nulling,
            uplink if is_uplink else over_noise,
        )
        caps = kept.get("max_user_power_w", default_caps(self))
        # Loops over the paper's four cells cost more than their bodies, unless they are unrolled.
        packed = Bundle(Gains, (*gains, (0,) * L if L == 4 else L, is_uplink))
        return Problem(
            self.shape,
            {"L": L, "K": K, "B": L},
            Bundle(Gains, (*gains, L, is_uplink)),
            allowances(kept.get("max_power_w"), caps, None),
            order,
            self.prelog,
            drop_bytes=8 * L * L * slots,
            factor_ns=slots * L * L * (9 + L / 3),
            numbers=2 * K * L * L,  # beta and gamma
            packed=packed if L < 32 and L * L * slots <= 2**15 else None,
        )

    def __repr__(self) -> str:
        antennas = " to ".join(map(str, sorted({np.min(self.antennas), np.max(self.antennas)})))
        link = ", uplink" * (self.link == "uplink")
        return f"<Network: {self.describe()}, {antennas} antennas, {self.precoder.upper()}{link}>"


def with_terms(net: Network, *terms: Array) -> Coefficients:
    """Return this signal and interference, uncopied, with the network's limits and labels."""
    shared = {k: v for k, v in net.arguments().items() if k in Coefficients.fields()}
    if net.link == "uplink":
        shared.setdefault("max_user_power_w", net.compact("pilot_power_w"))
    return Coefficients(*map(handed_over, terms), prelog=net.prelog, **shared)

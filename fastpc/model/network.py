"""The paper's model: uncorrelated Rayleigh fading, MMSE estimates, and MR or ZF precoding."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels.lemma_1 import Gains, gamma_drops
from fastpc_kernels.model.sinr import caused_drops, coefficient_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Conversion, In, Out, run, take
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.pilots import Slots, check_active, check_pilot_powers, check_pilots
from .base import Model, require_model
from .coefficients import Coefficients
from .roster import ROSTER_ARRAYS


class Network(Model):
    """A batch of multi-cell networks, given by their large-scale gains.

    Args:
        beta: [..., l, k, i], the linear gain between user k of cell l and BS i. Leading axes are
            drops.
        antennas: M, per BS.
        precoder: "mr" or "zf".
        coherence: symbols in a coherence block.
        pilot_power_w: a scalar, or two axes or more that broadcast to [..., L, K].
        max_power_w: each BS's budget: a scalar, or every drop axis and then L.
        noise_dbm: noise power at the users.
        noise_ul_dbm: noise power at the BSs; by default the same.
        pilots: [..., L, K], each user's pilot, from 0. By default user k sends pilot k.
        pilot_length: symbols spent on pilots; by default the largest pilot plus one.
        active: [..., L, K], false for a place that holds no user. Its other inputs are ignored.
        normalized: true if beta is already over the downlink noise, per watt. The two noise
            levels then matter only by their difference.
    """

    antennas: int
    precoder: str
    coherence: int
    noise_dbm: float
    noise_ul_dbm: float
    normalized: bool
    pilot_length: int

    _pilots: Array | None
    _pilot_power_w: Array
    _PER_DROP = ("_beta", "_user_positions_m")
    _BROADCAST: ClassVar = {
        "_max_power_w": 1,
        "_pilot_power_w": 2,
        "_pilots": 2,
        "_active": 2,
        "_bs_positions_m": 2,
        **ROSTER_ARRAYS,
    }
    _user_positions_m: Array | None = None
    _bs_positions_m: Array | None = None

    def __init__(
        self,
        beta: "ArrayLike | Unfilled",
        *,
        antennas: int,
        precoder: str = "zf",
        coherence: int = 200,
        pilot_power_w: ArrayLike = 0.2,
        max_power_w: ArrayLike = 40.0,
        noise_dbm: float = -96.0,
        noise_ul_dbm: float | None = None,
        pilots: ArrayLike | None = None,
        pilot_length: int | None = None,
        active: ArrayLike | None = None,
        normalized: bool = False,
    ) -> None:
        gains = beta.array if isinstance(beta, Unfilled) else checks.real_array("beta", beta)
        if gains.ndim < 3 or gains.shape[-1] != gains.shape[-3] or 0 in gains.shape[-3:]:
            raise ValueError(
                f"beta has shape {gains.shape}, but must be [..., L, K, L]: cell, user, BS, with "
                "L and K at least 1. For MATLAB's K x L x L, pass beta.transpose(1, 0, 2)"
            )
        user_shape, (L, K) = gains.shape[:-1], gains.shape[-3:-1]
        noise_dbm = checks.number("noise_dbm", noise_dbm, -300.0, 300.0)
        uplink = noise_dbm if noise_ul_dbm is None else noise_ul_dbm
        coherence = checks.integer("coherence", coherence, 2)
        mask = check_active(active, user_shape)
        indices, pilot_length = check_pilots(pilots, pilot_length, mask, user_shape)
        slot_count = K if indices is None else pilot_length
        vars(self).update(  # At once, past the guard in __setattr__.
            shape=user_shape[:-2],
            cells=L,
            users_per_cell=K,
            antennas=checks.integer("antennas", antennas, 1),
            precoder=checks.choice("precoder", precoder, ("mr", "zf")),
            coherence=coherence,
            noise_dbm=noise_dbm,
            noise_ul_dbm=checks.number("noise_ul_dbm", uplink, -300.0, 300.0),
            normalized=checks.flag("normalized", normalized),
            pilot_length=pilot_length,
            prelog=1.0 - pilot_length / coherence,
            _active=mask,
            _pilots=indices,
            _pilot_power_w=check_pilot_powers(pilot_power_w, mask, user_shape),
            _slot_count=slot_count,
            _drop_bytes=8 * L * L * slot_count,
        )
        self._check_dimensions()
        self._set_budgets(max_power_w)
        if not isinstance(beta, Unfilled):
            self._set_gains(gains)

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
                `user_labels` and `cell_labels` give names for the output.
        """
        from ..inputs.users import from_users

        return from_users(gain, serving, unit=unit, **options)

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
        """
        from ..inputs.positions import from_positions

        return from_positions(bs_positions_m, user_positions_m, path_loss_db, serving, **options)

    def _check_dimensions(self) -> None:
        if self.pilot_length >= self.coherence:
            raise ValueError(
                f"coherence is {self.coherence}, but pilot_length is {self.pilot_length}: the "
                "pilots fill the coherence block and leave no symbol for data"
            )
        if self.precoder == "zf" and self.antennas <= self.users_per_cell:
            load = int(self.active.sum(-1).max(initial=0))
            if self.antennas <= load:
                raise ValueError(
                    f"antennas is {self.antennas}, but ZF needs more antennas than the {load} "
                    "users of a cell; add antennas or use precoder='mr'"
                )

    def _set_gains(self, gains: Array) -> None:
        if self._active is not None:
            most = np.finfo(float).max if self.normalized else 1.0
            gains[~(self.active[..., None] | ((gains >= 0) & (gains <= most)))] = 0.0
        hint = "these look like dB, so pass 10 ** (beta / 10)"
        if checks.non_negative("beta", gains, hint) > 1 and not self.normalized:
            cause = (
                "a linear gain cannot be above 1. For gains over the noise pass normalized=True, "
                "and for path losses in dB pass 10 ** (-beta / 10)"
            )
            checks.reject("beta", gains, lambda a: a > 1, cause)
        self._beta = frozen(gains)

    @property
    def beta(self) -> Array:
        """The gains as given, [..., L, K, L]."""
        return self._beta

    @property
    def gamma(self) -> Array:
        """The variances of the channel estimates, [..., L, K, L], in the unit of beta."""
        work = self._drop_bytes / 4
        return run(gamma_drops, self, (), (), [Out("LKL")], work=work, label="gamma")[0]

    @property
    def pilot_power_w(self) -> Array:
        """Each user's pilot power, [..., L, K]."""
        return np.broadcast_to(self._pilot_power_w, self.user_shape)

    @property
    def pilots(self) -> Array:
        """Each user's pilot, [..., L, K]."""
        pilots = np.arange(self.users_per_cell) if self._pilots is None else self._pilots
        return np.broadcast_to(pilots, self.user_shape)

    @property
    def user_positions_m(self) -> Array | None:
        """The users' coordinates, [..., L, K, 2 or 3], if the network was built from positions."""
        return self._user_positions_m

    @property
    def bs_positions_m(self) -> Array | None:
        """The BSs' coordinates, [..., L, 2 or 3], if the network was built from positions."""
        sites = self._bs_positions_m
        return None if sites is None else np.broadcast_to(sites, self.shape + sites.shape[-2:])

    def interference_caused(self, power: ArrayLike) -> Array:
        """Return the interference from BS i at user k of cell l, over the noise, [..., l, k, i].

        This is the paper's θ², and is zero at i = l.
        """
        inputs, work = [In(self._check_power(power))], self._drop_bytes / 2
        return run(caused_drops, self, inputs, (), [Out("LKL")], work=work, label="interference")[0]

    def coefficients(self) -> Coefficients:
        """Return the same SINR model as dense matrices."""
        outputs, work = [Out("LK"), Out("LKLK")], self._drop_bytes * self._slot_count / 4
        signal, F = run(coefficient_drops, self, (), (), outputs, work=work, label="coefficients")
        dense = Coefficients.__new__(Coefficients)
        dense._adopt(signal, F, self.prelog, self._max_power_w)
        dense._active = self._active
        dense._copy_roster(self)
        return dense

    def _slots(self, part: slice) -> Slots | None:
        if self._pilots is None and self._active is None:
            return None
        tail = self.cells, self.users_per_cell
        pilots = np.arange(self.users_per_cell) if self._pilots is None else self._pilots
        active = np.array(True) if self._active is None else self._active
        pilots, active = (take(array, self.shape, part, tail) for array in (pilots, active))
        return Slots(pilots, active, self._slot_count)

    def _source(self, part: slice, slots: Slots | None) -> Gains:
        L, K = self.cells, self.users_per_cell
        over_noise = 1.0 if self.normalized else math.pow(10, (30 - self.noise_dbm) / 10)
        uplink = over_noise * math.pow(10, (self.noise_dbm - self.noise_ul_dbm) / 10)
        energy = self.pilot_length * uplink
        beta = take(self._beta, self.shape, part, (L, K, L))
        pilot = take(self._pilot_power_w, self.shape, part, (L, K), Conversion(energy))
        if slots is not None:
            beta, pilot = slots.enter(beta, "LKL"), slots.enter(pilot, "LK")
        return Gains(beta, pilot, float(self.antennas), float(self.precoder == "zf"), over_noise, L)

    def __repr__(self) -> str:
        return f"<Network: {self._describe()}, {self.antennas} antennas, {self.precoder.upper()}>"


class Unfilled:
    """Gains that the package has yet to write, so that a `Network` checks its options first.

    The caller fills the array and hands it to `_set_gains`. It is never copied.
    """

    def __init__(self, array: Array) -> None:
        self.array = array


def require_network(net: Any, caller: str) -> None:
    """Reject a first argument that is not a `Network`."""
    require_model(net)
    if not isinstance(net, Network):
        raise TypeError(
            f"net must be a Network: {caller} needs the gains of each BS, which Coefficients do "
            "not hold. Use a centralized function such as min_power"
        )

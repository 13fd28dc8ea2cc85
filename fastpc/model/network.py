"""The paper's model: uncorrelated Rayleigh fading, MMSE estimates, and MR or ZF precoding."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels.lemma_1 import Gains, gamma_drops
from fastpc_kernels.channels.turns import Rows
from fastpc_kernels.model.sinr import caused_drops, coefficient_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.links import complete_rows
from ..engine.problem import Form, Problem
from ..engine.sizes import Sizes, cell_tails
from ..engine.slots import slots_of
from ..inputs import checks
from ..inputs.checks import handed_over
from ..inputs.gains import GainRecord, listed_gains
from ..inputs.labelled import with_labels
from ..inputs.parts import by_rows
from ..inputs.places import cellular_arguments
from ..inputs.positions import placed_gains
from ..signatures import passes_on
from .base import require_model
from .cells import Cellular
from .coefficients import Coefficients
from .fields import arguments_of, broadcast_drops, restored
from .limits import linear_limits
from .powers import check_power
from .radio import blank_gains, gains_over_noise, longest
from .records import fields_of, stored
from .sectors import Sectors

# The fields that a list of users, or a generator, fills in itself.
FROM_A_LIST = "drop_labels user_index user_count user_positions_m bs_positions_m"


class Network(Sectors, Cellular):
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
        noise_dbm: noise power at the users. By default -96 dBm, scaled from 20 MHz to any
            `bandwidth_hz`.
        noise_ul_dbm: noise power at the BSs; by default the same.
        pilots: [..., L, K], each user's pilot, from 0. By default user k sends pilot k.
        pilot_length: symbols spent on pilots: one number, or [..., 1, 1] by drop. By default each
            drop's largest pilot plus one.
        layers: how many users a BS serves at once, which is then the pilot length. Users of a cell
            may share a pilot, and take turns. Without `pilots`, they are assigned.
        active: [..., L, K], false for a place that holds no user. Its other inputs are ignored.
        normalized: true if beta is already over the downlink noise in watts, or "mw" if that
            noise was in milliwatts. The two noise levels then matter only by their difference.
        link: "downlink" or "uplink".
        max_user_power_w: each user's cap, shaped as `pilot_power_w`. By default there is none in
            the downlink, and it is the pilot power in the uplink.
        bandwidth_hz: with it, tables take targets in Mbit/s and show rates.
        check_units: false takes values that look like a slip of unit.
        target_se: each user's target in bit/s/Hz, for solvers that are given none.
        target_mbps: the same as a rate, with `bandwidth_hz`.
        cell_labels: [L], the name or number of each cell.
        user_labels: [..., L, K], or a list of them cell by cell. `from_users`, `from_positions` and
            `load` fill in the arguments after it.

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

    _is_saved = True
    _of_links: ClassVar[Callable[..., "Network"]]  # `linked.py` sets it.

    def __init__(
        self,
        beta: ArrayLike,
        *,
        antennas: ArrayLike,
        precoder: str = "zf",
        coherence: int = 200,
        pilot_power_w: ArrayLike = 0.2,
        max_power_w: ArrayLike | None = None,
        noise_dbm: float | None = None,
        noise_ul_dbm: float | None = None,
        pilots: ArrayLike | None = None,
        pilot_length: ArrayLike | None = None,
        layers: int | None = None,
        active: ArrayLike | None = None,
        normalized: bool | str = False,
        link: str = "downlink",
        max_user_power_w: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        check_units: bool = True,
        target_se: ArrayLike | None = None,
        target_mbps: ArrayLike | None = None,
        cell_labels: ArrayLike | None = None,
        user_labels: ArrayLike | None = None,
        drop_labels: ArrayLike | None = None,
        user_index: ArrayLike | None = None,
        user_count: int | None = None,
        angles_rad: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        bs_positions_m: ArrayLike | None = None,
        wrap_m: ArrayLike | None = None,
    ) -> None:
        arguments = locals()
        shape = checks.shape_of("beta", beta)
        if len(shape) < 3 or shape[-1] != shape[-3] or 0 in shape[-3:]:
            raise ValueError(
                f"beta has shape {shape}, but must be [..., L, K, L]: cell, user, BS, with "
                "L and K at least 1. For MATLAB's K x L x L, pass beta.transpose(1, 0, 2)"
            )
        self._fill(shape[:-3], {"cell": shape[-3], "user": shape[-2], "bs": shape[-1]}, arguments)

    @staticmethod
    @passes_on(__init__, without=f"{FROM_A_LIST} wrap_m")
    def from_users(
        gain: ArrayLike, serving: ArrayLike | None = None, *, unit: str = "linear", **options: Any
    ) -> "Network":
        """Build a network from a list of users, as ray tracers give it. Loads may be unequal.

        Each cell's users take its places in the order of the list. Without `pilots`, the n-th
        user of every cell sends pilot n, and `pilot_length` is each drop's largest load.
        `to_users` and `to_cells` convert between the two orders.

        Args:
            gain: [..., user, bs]. NaN is no path, but is an error on a home link. A DataFrame
                brings the labels of its users and BSs. A SciPy sparse matrix is one drop, in which
                an absent entry is no path, and it stays a list of links.
            serving: [..., user], each user's BS, from 0. By default its strongest that has a
                budget.
            unit: "linear", "db", "loss_db" or "loss_linear".
            **options: as for `Network`, except that `pilots`, `pilot_power_w` and `active`
                broadcast to [..., user]. So does `target_se`, which is kept as `net.target_se`.
                `angles_rad` broadcasts to [..., user, bs]. `user_labels` and `cell_labels` give
                names for the output.

        >>> gain_db = [[-130, -97], [-104, -125], [-127, -103]]
        >>> fastpc.Network.from_users(gain_db, unit="db", antennas=64).serving
        array([1, 0, 1])
        """
        gain = with_labels("gain", gain, options, "cell_labels")
        record = listed_gains(gain, unit, options)
        return network_from(record, options | {"serving": serving})

    @staticmethod
    @passes_on(__init__, without=FROM_A_LIST)
    def from_positions(
        bs_positions_m: ArrayLike,
        user_positions_m: ArrayLike,
        path_loss_db: Callable[[Array], ArrayLike],
        serving: ArrayLike | None = None,
        **options: Any,
    ) -> "Network":
        """Build a network from coordinates. Distances are straight lines.

        Args:
            bs_positions_m: [..., bs, 2 or 3], or a complex array [..., bs] of x + iy.
            user_positions_m: [..., user, 2 or 3], likewise. Either may be a DataFrame with the
                columns x, y and z, whose index gives the labels.
            path_loss_db: called once with the distances in metres, [..., user, bs]. It returns
                each link's loss in dB, with any shadowing.
            serving: [..., user], each user's BS, from 0. By default its strongest that has a
                budget.
            **options: as for `from_users`. With `wrap_m`, each link goes to the nearest copy of
                its BS.

        >>> sites, places = [[0, 0], [500, 0]], [[80, 20], [390, -50]]
        >>> fastpc.Network.from_positions(sites, places, lambda d: 35 + d / 4, antennas=64).serving
        array([0, 1])
        """
        names = "bs_positions_m", "user_positions_m"
        record = placed_gains(names, bs_positions_m, user_positions_m, path_loss_db, options)
        serving = "strongest" if serving is None else serving
        return network_from(record, options | {"serving": serving})

    @property
    def gamma(self) -> Array:
        """The variances of the channel estimates, [..., L, K, L], in the unit of beta."""
        if self.layers is not None:
            return self._gamma_in_turns()
        problem = self.problem()
        work = problem.drop_bytes / 4
        return run(gamma_drops, problem, [problem.source], [Out("LKL")], work, "gamma")[0]

    def _gamma_in_turns(self) -> Array:
        energy = self.pilot_power_w * (self.pilot_length * gains_over_noise(self, True))
        received = self.beta * (energy * self.active)[..., None]
        sends = (self.pilots[..., None] == np.arange(self.layers)).astype(float)
        by_cell = np.einsum("...lkp,...lk,...lki->...pli", sends, self.time_share, received)
        others = np.einsum("...lkp,...pli->...lki", sends, (1 - np.eye(self.cells)) @ by_cell)
        return self.beta * (received / (1 + others + received))

    def interference_caused(self, power: ArrayLike) -> Array:
        """Return the interference from cell i at user k of cell l, over the noise, [..., l, k, i].

        This is the paper's θ², and is zero at i = l.

        >>> fastpc.random_network(drops=5).interference_caused(0.1).shape
        (5, 4, 10, 4)
        """
        checked, shape = check_power(self, power)
        problem = broadcast_drops(self, shape).problem()
        inputs = problem.source, problem.per_user(checked)
        return run(caused_drops, problem, inputs, [Out("LKL")], problem.drop_bytes, "caused")[0]

    def coefficients(self) -> Coefficients:
        """Return the same SINR model as dense matrices, with the same link, limits and labels.

        >>> fastpc.random_network(drops=5).coefficients().interference.shape
        (5, 4, 10, 4, 10)
        """
        problem, outputs = self.problem(), [Out("LK"), Out("LKLK")]
        work = problem.drop_bytes * self.users_per_cell / 4
        terms = run(coefficient_drops, problem, [problem.source], outputs, work, "coefficients")
        return with_terms(self, *terms)

    def _homes(self) -> Array:
        return np.repeat(np.arange(self.cells), self.users_per_cell)

    def _rows(self, part: slice) -> Rows:
        return complete_rows(self.beta.reshape(-1, *self.beta.shape[-3:])[part])

    def _shares_pilots(self, pilots: Array) -> bool:
        def repeats(sent: Array, active: Array | None) -> Array:
            keys = sent.copy() if active is None else np.where(active, sent, -1 - self._places())
            keys.sort()
            return keys[..., 1:] == keys[..., :-1]

        return checks.any_true(by_rows(repeats, pilots, stored(self, "active")))

    def _strength(self) -> Array:
        return np.einsum("...lkl->...lk", self.beta)

    def _pose(self) -> Problem:
        given = self._stored
        if "layers" in given:
            return self._pose_links()
        beta, pilots, active = given["beta"], given.get("pilots"), given.get("active")
        L, K = beta.shape[-3:-1]
        slots, count = None, K if pilots is None else longest(self.pilot_length)
        axes = "LKL" if pilots is not None or active is None else (L, K, L)  # Then no row moves.
        if pilots is not None or active is not None:
            slots = slots_of(self.user_shape, pilots, active, count)
            beta = blank_gains(self, beta)
        sizes = Sizes(self.shape, cell_tails(L, K, L), slots)
        uplink, at_stations = self.link == "uplink", gains_over_noise(self, True)
        settings = (
            sizes.input(beta, axes),
            sizes.input(given["pilot_power_w"] * (self.pilot_length * at_stations)),
            sizes.input(self.antennas, "L"),
            float(self.precoder == "zf"),
            gains_over_noise(self, uplink),
        )
        source = unrolled = Gains(*settings, L, uplink)
        if L == 4:  # Loops over the paper's four cells cost more than their bodies.
            unrolled = Gains(*settings, (0,) * L, uplink)
        caps = given.get("max_user_power_w", given["pilot_power_w"] if uplink else None)
        return Problem(
            Form.LINEAR,
            sizes,
            source,
            linear_limits(sizes, given.get("max_power_w"), caps),
            self.prelog,
            drop_bytes=8 * L * L * count,
            factor_ns=count * L * L * (9 + L / 3),
            unrolled=unrolled if L < 32 and L * L * count <= 2**15 else None,
            structured=True,
        )


def require_network(net: Any, caller: str) -> Network:
    """Return a `Network`, and reject anything else."""
    require_model(net)
    if not isinstance(net, Network):
        raise TypeError(
            f"{caller} does not take a {type(net).__name__}: net must be a Network, which has "
            "cells, pilots and each user's gain to every BS"
        )
    return net


def network_from(record: GainRecord, options: dict[str, Any]) -> Network:
    """Build a network from what a reader found, and the caller's options."""
    if "prelog" in options:
        raise ValueError(
            "prelog is for signal and interference. With gains it follows from coherence and "
            "pilot_length"
        )
    if "weighting" in options:
        raise ValueError("weighting is for a cell-free network: pass cell_free=True")
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per BS, such as antennas=100")
    if record.pairs is not None:
        return Network._of_links(record, options)
    return Network(**cellular_arguments(record, options))


def with_terms(net: Network, signal: Array, interference: Array) -> Coefficients:
    """Return these terms, uncopied, with the network's link, limits and labels."""
    shared = {k: v for k, v in arguments_of(net).items() if k in fields_of(Coefficients)}
    if net.link == "uplink":
        shared.setdefault("max_user_power_w", stored(net, "pilot_power_w"))
    if net.layers is not None:
        shared["max_user_power_w"] = net._caps
    terms = {"signal": handed_over(signal), "interference": handed_over(interference)}
    return restored(Coefficients, shared | terms | {"prelog": net.prelog})


def without_turns(net: Any) -> Any:
    """Return the same SINR model as one that knows no `layers`: as dense terms, if it must be."""
    if getattr(net, "layers", None) is None:
        return net
    if np.any(net.time_share < 1):
        return net.coefficients()
    return restored(Network, arguments_of(net) | {"layers": None})

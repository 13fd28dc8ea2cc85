"""The SINR coefficients of a network under correlated Rayleigh fading."""

import hashlib
import math
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels import precoders
from fastpc_kernels.channels.correlated import correlated_stations
from fastpc_kernels.channels.estimates import Links
from fastpc_kernels.channels.realizations import Plan
from fastpc_kernels.numerics.blas import routines
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.threads import thread_count

from ..engine.batching import launch, take
from ..engine.blas import BlasKernel, one_blas_thread
from ..engine.progress import Meter, Progress, check_progress
from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.correlation import check_correlation
from ..inputs.memory import require_memory
from ..inputs.positions import offsets
from ..model.angles import is_placed, require_per_link, require_positions
from ..model.coefficients import Coefficients
from ..model.network import Network, with_terms
from ..model.radio import gains_over_noise
from ..model.records import stored
from ..solvers.table import require_linear
from .random_drops import seed_key
from .scattering import MODELS, describe_array, spread_rad

PRECODERS = {
    "mr": precoders.MR,
    "zf": precoders.ZF,
    "rzf": precoders.RZF,
    "s-mmse": precoders.S_MMSE,
    "m-mmse": precoders.M_MMSE,
}
NORMALIZATIONS = "each", "average"
_BLOCK = 64  # The most realizations that are drawn at once.
_FAINT = 1e3  # A pilot's energy over the noise, at all the antennas together.
_SLICE_LINKS = 2**20


def correlated_coefficients(
    net: Network,
    precoder: str,
    *,
    angular_spread_deg: ArrayLike = 10.0,
    spread_model: str = "gaussian",
    angles_rad: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    realizations: int | None = 200,
    normalization: str = "each",
    seed: int | None = 0,
    progress: Progress = None,
) -> Coefficients:
    """Return the network's SINR terms under correlated Rayleigh fading, with MMSE estimates.

    The result keeps the network's link, limits, labels and empty places. Its terms are Monte Carlo
    estimates, so a solver's `OPTIMAL` means optimal for them.

    Args:
        net: its own `precoder` is not used.
        precoder: "mr", "zf", "rzf", "s-mmse" or "m-mmse", designed for the pilot powers. In the
            uplink it is the combiner.
        angular_spread_deg: as in `local_scattering`: a scalar, or [..., l, k, i]. The antennas are
            half a wavelength apart.
        spread_model: "gaussian", "laplace", "uniform" or "small_angle".
        angles_rad: [..., l, k, i], from BS i to user k of cell l. By default `net.angles_rad`.
        correlation: matrices of trace M, in place of the three arguments above. They broadcast to
            [..., l, k, i, M, M], and the identity is uncorrelated fading.
        realizations: how many to average. None asks for the closed form, which exists for "mr"
            with normalization="average".
        normalization: a precoder has unit norm in "each" realization, or on "average".
        seed: a drop's terms depend on this and on the drop alone.
        progress: None, True, False, or a function of (done, total) drops.

    >>> net = fastpc.random_network(users_per_cell=3, drops=2, antennas=16, seed=1)
    >>> fastpc.correlated_coefficients(net, "m-mmse")
    <Coefficients: 2 drops, 4 cells of 3 users>
    """
    require_linear(net, "correlated_coefficients")
    if not isinstance(net, Network):
        raise TypeError(f"net must be a Network, which has gains, not {type(net).__name__}")
    precoder = checks.choice("precoder", precoder, PRECODERS)
    unit_norm = checks.choice("normalization", normalization, NORMALIZATIONS) == "each"
    if realizations is None and (unit_norm or precoder != "mr"):
        raise ValueError(
            "realizations is None, which asks for the closed form, but that exists only for "
            "precoder='mr' with normalization='average'"
        )
    count = 0 if realizations is None else checks.integer("realizations", realizations, 1)
    if precoder == "zf" != net.precoder:
        net.replace(precoder="zf")  # It refuses too few antennas.
    key = seed_key(seed)
    check_progress(progress)
    model = checks.choice("spread_model", spread_model, MODELS)
    spread = spread_rad("angular_spread_deg", angular_spread_deg)
    with one_blas_thread() as pool:
        fading = _Fading(net, model, spread, angles_rad, correlation, pool)
        plans = [
            _plan(net, PRECODERS[precoder], count, unit_norm, int(M), fading.parts)
            for M in np.unique(net.antennas)
        ]
        return with_terms(net, *_compute(net, fading, plans, key, progress, pool))


class _Fading:
    """The checked source of the correlation matrices: local scattering, or the caller's own."""

    def __init__(
        self, net: Network, model: str, spread: Array, angles: Any, matrices: Any, pool: Executor
    ) -> None:
        self._model, self._spread, self._index, self.parts = model, spread, None, 1
        self._matrices = frozen(np.empty((0, 1, 1)))
        if matrices is not None:
            unused = {
                "angles_rad": angles is not None,
                "angular_spread_deg": (spread != np.radians(10.0)).any(),
                "spread_model": model != "gaussian",
            }
            if name := next(filter(unused.get, unused), None):
                raise ValueError(f"correlation and {name} both describe the fading: pass only one")
            M, *others = np.unique(net.antennas).tolist()
            if others:
                raise ValueError("correlation needs the same number of antennas at every BS")
            stack, self._index = pool.submit(
                check_correlation, matrices, net.beta.shape, M, net.active
            ).result()
            self._matrices, self.parts = frozen(stack.view(np.float64)), stack.itemsize // 8
            self._model = "small_angle"  # It needs no table.
        elif angles is not None:
            net = net.replace(angles_rad=angles)
        elif not (is_placed(net) or stored(net, "angles_rad") is not None):
            cause = "it was not built by Network.from_positions or random_network"
            if stored(net, "user_positions_m") is not None:
                cause = "its positions come with no wrap_m, which is [[0, 0]] in the open plane"
            raise ValueError(f"net has no angles_rad, since {cause}. Pass angles_rad=...")
        elif stored(net, "angles_rad") is None:
            require_positions(net)
        require_per_link(net, "angular_spread_deg", spread)
        self._net = net

    def links(self, part: slice, M: int) -> Links:
        """Return these flat drops for the kernel, at BSs of M antennas."""
        net, count = self._net, part.stop - part.start
        L, K = net.cells, net.users_per_cell

        def rows(array: Any, *tail: int) -> Array:
            taken = take(np.asarray(array), net.shape, part, (L, K, *tail))
            full = np.ascontiguousarray(np.broadcast_to(taken, (count, L, K, *tail)))
            return frozen(full.reshape(count, L * K, *tail))

        power = rows(net.pilot_power_w) * rows(net.active) * gains_over_noise(net, at_stations=True)
        if self._index is not None:
            angle = rows(self._index, L)
        elif (kept := stored(net, "angles_rad")) is not None:
            angle = rows(kept, L)
        else:
            width = net.user_positions_m.shape[-1], net.bs_positions_m.shape[-1]
            users = rows(net.user_positions_m, width[0])
            sites = take(net.bs_positions_m, net.shape, part, (L, width[1]))
            x, y, _ = offsets(users, sites, net.wrap_m)
            angle = frozen(np.arctan2(y, x))
        scattering = describe_array(M, self._model, 0.5)
        heard = rows(net.beta, L), frozen(power), rows(net.pilots), int(net.pilot_length)
        return Links(*heard, scattering, angle, rows(self._spread, L), self._matrices)


def _plan(net: Network, precoder: int, count: int, unit_norm: bool, M: int, parts: int) -> Plan:
    K, users, uplink = net.users_per_cell, net.cells * net.users_per_cell, net.link == "uplink"
    filtered, rows = K * (precoder == precoders.S_MMSE), K
    if precoder == precoders.M_MMSE:  # It solves by antennas or by users, whichever is cheaper.
        filtered, rows = (0, M) if 2 * users > M else (users, users)
    block = math.ceil(count / math.ceil(count / _BLOCK)) if count else 0
    over_noise = gains_over_noise(net, at_stations=uplink)
    all_filtered = precoder == precoders.M_MMSE and filtered > 0  # That takes double precision.
    faint = _FAINT if count and not all_filtered else 0.0
    settings = precoder, count, block, unit_norm, over_noise, uplink, M, filtered, rows, faint
    single = routines(parts, single=True), routines(2, single=True)
    return Plan(*settings, routines(parts), routines(1), routines(2), *single)


def _compute(
    net: Network, fading: _Fading, plans: list[Plan], key: Array, progress: Progress, pool: Executor
) -> tuple[Array, Array]:
    """Return the signal and the interference. Each BS of each drop is one task."""
    drops, L, K, widest = math.prod(net.shape), net.cells, net.users_per_cell, plans[-1]
    U, M = L * K, widest.M
    scratch = 16.0 * (U + K + widest.filtered + 4) * M * (M * fading.parts + 2 * widest.block)
    threads = min(drops * L, thread_count())
    require_memory("correlated_coefficients", 8.0 * drops * U * (U + 1) + threads * scratch)
    strongest = net.beta.max(-1) * net.active * net.pilot_power_w
    if strongest.max(initial=0) > 1e60 / gains_over_noise(net, at_stations=True):
        raise ValueError("beta and pilot_power_w put a pilot over 600 dB above the noise")
    signal, F = np.zeros((drops, U)), np.zeros((drops, U, U))
    size, done = max(_SLICE_LINKS // (U * L), 1), 0
    each, unit = (1, "BSs") if drops == 1 and not callable(progress) else (L, "drops")
    meter = Meter(progress, drops * L // each, "correlated_coefficients", unit)

    def report(more: int) -> None:
        meter.update((done + more) // each)

    try:
        for part in (slice(at, min(at + size, drops)) for at in range(0, drops, size)):
            for plan in plans:
                stations = np.flatnonzero(np.broadcast_to(net.antennas, L) == plan.M)
                links, tasks = fading.links(part, plan.M), (part.stop - part.start) * len(stations)
                args = links, stations, _drop_keys(key, links), plan, signal[part], F[part]
                work = U * (plan.M + 20) ** 2 * (plan.M + 4.0 * plan.realizations) / 4
                launch(BlasKernel(correlated_stations, pool), tasks, args, work, report)
                report(tasks)
                done += tasks
    finally:
        meter.close()
    return signal.reshape(net.user_shape), F.reshape(*net.user_shape, L, K)


def _drop_keys(key: Array, links: Links) -> Array:
    """Return two words for each drop, from the seed's key and the gains of its users."""
    gains = np.where(links.power[..., None] > 0, links.beta, 0.0)
    digests = (hashlib.blake2b(drop, digest_size=16, key=key.tobytes()).digest() for drop in gains)
    return np.frombuffer(b"".join(digests), np.uint64).reshape(-1, 2)

"""The terms of a `Network` under correlated fading. Each BS of each drop is one task."""

import math
from contextlib import closing

import numpy as np

from fastpc_kernels.channels import precoders
from fastpc_kernels.channels.correlated import Terms, correlated_stations
from fastpc_kernels.channels.realizations import Plan
from fastpc_kernels.numerics.blas import routines
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.threads import thread_count

from ..engine.blas import BlasKernel
from ..engine.progress import Progress
from ..inputs.memory import require_memory
from ..model.coefficients import Coefficients
from ..model.fields import with_sound_fields
from ..model.network import Network, with_terms
from ..model.radio import gains_over_noise
from .fading import Fading, Tasks, drop_keys, even_block

PRECODERS = {
    "mr": precoders.MR,
    "zf": precoders.ZF,
    "rzf": precoders.RZF,
    "s-mmse": precoders.S_MMSE,
    "m-mmse": precoders.M_MMSE,
}
_BLOCK = 64  # The most realizations that are drawn at once.
_FAINT = 1e3  # A pilot's energy over the noise, at all the antennas together.


def cellular_terms(
    net: Network,
    precoder: str,
    fading: Fading,
    count: int,
    unit_norm: bool,
    key: Array,
    progress: Progress,
) -> Coefficients:
    """Do the work of `correlated_coefficients`. A `count` of 0 asks for the closed form."""
    if count == 0 and (unit_norm or precoder != "mr"):
        raise ValueError(
            "realizations is None, which asks for the closed form, but that exists only for "
            "precoder='mr' with normalization='average'"
        )
    if precoder == "zf" and net.precoder != "zf":
        net.replace(precoder="zf")  # It refuses too few antennas.
    plans = [
        _plan(net, PRECODERS[precoder], count, unit_norm, int(M), fading.parts)
        for M in np.unique(net.antennas)
    ]
    drops, L, K, widest = math.prod(net.shape), net.cells, net.users_per_cell, plans[-1]
    U, M = L * K, widest.M
    scratch = 16.0 * (U + 2 * K + widest.filtered + 4) * M * (M * fading.parts + 2 * widest.block)
    threads = min(drops * L, thread_count())
    parts = 2 if count else 0
    kept = 8.0 * drops * (1 + parts) * U * (U + 1)
    require_memory("correlated_coefficients", kept + threads * scratch, drops)
    whole = Terms(np.zeros((drops, U)), np.zeros((drops, U, U)))
    halves = Terms(np.zeros((drops, parts, U)), np.zeros((drops, parts, U, U)))
    kernel = BlasKernel(correlated_stations)
    with closing(Tasks(progress, drops, L, "correlated_coefficients", "BSs")) as launcher:
        for part in fading.parts_of_batch():
            for plan in plans:
                stations = np.flatnonzero(np.broadcast_to(net.antennas, L) == plan.M)
                links, tasks = fading.links(part, plan.M), (part.stop - part.start) * len(stations)
                outputs = (Terms(each.signal[part], each.F[part]) for each in (whole, halves))
                args = links, stations, drop_keys(key, links), plan, *outputs
                work = U * (plan.M + 20) ** 2 * (plan.M + 4.0 * plan.realizations) / 4
                launcher.run(kernel, tasks, args, work)
    shape = net.user_shape
    terms = with_terms(net, whole.signal.reshape(shape), whole.F.reshape(*shape, L, K))
    if count == 0:
        return terms
    shape = (*net.shape, 2, L, K)
    signal, F = halves.signal.reshape(shape), halves.F.reshape(*shape, L, K)
    return with_sound_fields(terms, signal_halves=signal, interference_halves=F)


def _plan(net: Network, precoder: int, count: int, unit_norm: bool, M: int, parts: int) -> Plan:
    K, users, uplink = net.users_per_cell, net.cells * net.users_per_cell, net.link == "uplink"
    filtered, rows = K * (precoder == precoders.S_MMSE), K
    if precoder == precoders.M_MMSE:  # It solves by antennas or by users, whichever is cheaper.
        filtered, rows = (0, M) if 2 * users > M else (users, users)
    block = even_block(count, _BLOCK)
    over_noise = gains_over_noise(net, at_stations=uplink)
    all_filtered = precoder == precoders.M_MMSE and filtered > 0  # That takes double precision.
    faint = _FAINT if count and not all_filtered else 0.0
    settings = precoder, count, block, unit_norm, over_noise, uplink, M, filtered, rows, faint
    single = routines(parts, single=True), routines(2, single=True)
    return Plan(*settings, routines(parts), routines(1), routines(2), *single)

"""The terms of a `CellFree` under correlated fading, and the model that each scheme gives."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.channels.access_points.groups import EVERYONE, NEIGHBOURS, NOBODY, Scheme
from fastpc_kernels.channels.access_points.sums import Terms
from fastpc_kernels.channels.access_points.terms import access_point_terms
from fastpc_kernels.channels.estimates import Links
from fastpc_kernels.numerics.blas import routines
from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.lanes import SINGLE, WIDE
from fastpc_kernels.runtime.threads import thread_count

from ..engine.blas import BlasKernel, on_one_blas_thread
from ..engine.progress import Progress
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..model.base import Model
from ..model.cell_free import CellFree
from ..model.local_terms import as_one_cell, with_local_terms
from ..model.radio import gains_over_noise, longest
from .fading import Fading, Tasks, drop_keys
from .weights import weighted_terms

SCHEMES = {  # Whether it is local, whom it suppresses, and whether it counts their errors.
    "mmse": (False, EVERYONE, True),
    "p-mmse": (False, NEIGHBOURS, True),
    "p-rzf": (False, NEIGHBOURS, False),
    "l-mmse": (True, EVERYONE, True),
    "lp-mmse": (True, NEIGHBOURS, True),
    "mr": (True, NOBODY, False),
}
WEIGHTINGS = "optimal", "partial", "equal"
_CHUNK, _CHUNK_BYTES = 256, 2**25  # The most realizations, and bytes, that are drawn at once.
_FAINTEST, _LOUDEST = 1e-7, 3e6  # The SNRs between which single precision is enough.


class Simulation(NamedTuple):
    """A network's fading, and how to average over it."""

    net: CellFree
    fading: Fading
    realizations: int  # 0 for a closed form.
    key: Array
    progress: Progress


def cell_free_terms(run: Simulation, precoder: str, unit_norm: bool, weighting: str) -> Model:
    """Do the work of `correlated_coefficients`."""
    net, (local, *_) = run.net, SCHEMES[precoder]
    exact = local and not unit_norm and (precoder == "mr" or np.max(net.antennas) == 1)
    if run.realizations == 0 and not exact:
        raise ValueError(
            "realizations is None, which asks for a closed form, but that exists only for 'mr', "
            "and for a local scheme with one antenna, with normalization='average'"
        )
    scheme = _scheme(run, *SCHEMES[precoder], unit_norm=unit_norm)
    if not local:
        return _centralized(run, scheme)
    if weighting != "optimal":
        return _weighted(run, scheme, weighting)
    whole = _all_drops(run, scheme)
    mean = whole.mean.reshape(*net.shape, *whole.mean.shape[1:])
    return with_local_terms(net, _serving(net), mean, whole.variance.reshape(mean.shape[:-1]))


def ergodic_nats(run: Simulation, precoder: str) -> Array:
    """Return each user's mean of ln(1 + SINR) in the centralized uplink."""
    scheme = _scheme(run, False, *SCHEMES[precoder][1:], ergodic=True)
    nats = np.empty((math.prod(run.net.shape), run.net.users))
    for part, _, terms in _slices(run, scheme, "ergodic_se"):
        nats[part] = np.einsum("dtt->dt", terms.mean[..., 0, 0]) / run.realizations
    return nats.reshape(run.net.user_shape)


def _centralized(run: Simulation, scheme: Scheme) -> Model:
    net, whole = run.net, _all_drops(run, scheme)
    signal, F = np.einsum("dtt->dt", whole.mean[..., 0, 0]) ** 2, whole.variance[..., 0]
    if net.link == "uplink":
        return as_one_cell(net, signal, F.swapaxes(1, 2), None)
    shares = whole.energy
    shares[~shares.any(-1)] = 1.0  # A user with no vector still needs some limit.
    shares /= shares.sum(-1, keepdims=True)
    return as_one_cell(net, signal, F, shares.swapaxes(1, 2))


def _weighted(run: Simulation, scheme: Scheme, weighting: str) -> Model:
    net = run.net
    drops, K = math.prod(net.shape), net.users
    require_memory("correlated_coefficients", 8.0 * drops * K * K, drops)
    signal, F = np.empty((drops, K)), np.empty((drops, K, K))
    for part, (links, serving), terms in _slices(run, scheme, "correlated_coefficients"):
        for d in range(part.stop - part.start):
            drop = Terms(*(each[d] for each in terms))
            design_w = links.power[d] / scheme.over_noise if weighting == "partial" else None
            given = drop, links.pilot[d], serving[d], design_w
            signal[part.start + d], F[part.start + d] = on_one_blas_thread(weighted_terms, *given)
    return as_one_cell(net, signal, F, None)


def _serving(net: CellFree) -> Array:
    """Return the pairs that are in use. An AP with no budget is off."""
    if net.max_power_w is None or net.max_power_w.all():
        return net.serving
    return net.serving & (net.max_power_w > 0)[..., None, :]


def _scheme(
    run: Simulation,
    local: bool,
    suppressed: int,
    errors: bool,
    *,
    unit_norm: bool = False,
    ergodic: bool = False,
) -> Scheme:
    net, N, count = run.net, int(np.max(run.net.antennas)), run.realizations
    entries = (1 if local else net.aps) * longest(net.pilot_length) * N
    most = int(np.clip(_CHUNK_BYTES // (16 * entries), len(SINGLE), _CHUNK))
    chunk = math.ceil(count / math.ceil(count / most)) if count else 0
    # Tasks that share a drop's groups each repeat its estimates and draws.
    tasks = (
        net.aps if local else min(max(thread_count() // max(math.prod(net.shape), 1), 1), net.users)
    )
    over_noise = gains_over_noise(net, at_stations=True)
    blas = routines(run.fading.parts)
    return Scheme(
        local, suppressed, errors, count, chunk, unit_norm, ergodic, over_noise, tasks, N, blas
    )


def _zeros(drops: int, K: int, L: int, scheme: Scheme, label: str) -> Terms:
    columns, parts = (L, scheme.blas.parts) if scheme.local else (1, 1)
    require_memory(label, 8.0 * drops * K * ((1 + parts) * K * columns + L), drops)
    mean, variance = np.zeros((drops, K, K, columns, parts)), np.zeros((drops, K, K, columns))
    return Terms(mean, variance, np.zeros((drops, K, L)))


def _all_drops(run: Simulation, scheme: Scheme) -> Terms:
    net, label = run.net, "correlated_coefficients"
    whole = _zeros(math.prod(net.shape), net.users, net.aps, scheme, label)
    for _ in _slices(run, scheme, label, whole):
        pass
    return whole


def _slices(
    run: Simulation, scheme: Scheme, label: str, whole: Terms | None = None
) -> Iterator[tuple[slice, Any, Terms]]:
    """Compute the drops slice by slice, into `whole` if there is one. Yield each slice's terms."""
    net, fading, mask = run.net, run.fading, _serving(run.net)
    K, L, N, tasks = net.users, net.aps, scheme.N, scheme.tasks
    kernel = BlasKernel(access_point_terms)
    unit = "APs" if scheme.local else "parts"
    with closing(Tasks(run.progress, math.prod(net.shape), tasks, label, unit)) as launcher:
        for part in fading.parts_of_batch(K // 4 + 1 if scheme.local else 4):
            drops = part.stop - part.start
            links, serving = fading.links(part, N), frozen(fading.rows(mask, part, L))
            most = _largest_group(serving, scheme.local)
            require_memory(
                label, min(drops * tasks, thread_count()) * _scratch(scheme, links, most)
            )
            terms = (
                _zeros(drops, K, L, scheme, label)
                if whole is None
                else Terms(*(x[part] for x in whole))
            )
            work = (1e3 + scheme.realizations) * K * L * N * (K + N) * (most[0] + 9) / 50 / tasks
            keys, single = drop_keys(run.key, links), _suits_single_precision(links)
            for packing, chosen in (SINGLE, single), (WIDE, ~single):
                args = links, serving, keys, np.flatnonzero(chosen), scheme, most, packing, *terms
                launcher.run(kernel, int(chosen.sum()) * tasks, args, work)
            yield part, (links, serving), terms


def _suits_single_precision(links: Links) -> Array:
    """Tell for each drop whether its products neither underflow nor drown the noise."""
    pilot = links.power * links.length / links.tau
    faint = np.minimum(links.power, pilot) * links.beta.min(
        -1, initial=np.inf, where=links.beta > 0
    )
    loud = np.maximum(links.power, pilot) * (links.beta * links.antennas).sum(-1)
    return ((faint >= _FAINTEST) & (loud <= _LOUDEST)).all(-1)


def _largest_group(serving: Array, local: bool) -> tuple[int, int]:
    """Return the most APs of a group, and the most users that any AP serves."""
    users = int(serving.sum(1).max(initial=1))
    return 1 if local else int(serving.sum(2).max(initial=1)), users


def _scratch(scheme: Scheme, links: Links, most: tuple[int, int]) -> float:
    """Return roughly the bytes of one thread's workspace."""
    (_, K, L), N, (aps, users) = links.beta.shape, scheme.N, most
    held = 1 if scheme.local else L
    matrices = 8.0 * N * N * scheme.blas.parts * (K * (2 * held + aps + 2) + users * aps)
    return matrices + 16.0 * held * links.tau * N * scheme.chunk + 256.0 * K * (aps * N + users)

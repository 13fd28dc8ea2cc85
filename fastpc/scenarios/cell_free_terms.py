"""The terms of a `CellFree` under correlated fading, and the model that each scheme gives."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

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
from ..inputs.cell_free import most_on_one_pilot
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..model.base import Model
from ..model.cell_free import CellFree
from ..model.local_terms import as_one_cell, with_local_terms
from ..model.pairs import most_pairs, number_pairs
from ..model.radio import gains_over_noise, longest
from .fading import Fading, Tasks, drop_keys, even_block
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
_CHUNK, _CHUNK_BYTES = 128, 2**25  # The most that is drawn at once: for each half, and in bytes.
_FAINTEST, _LOUDEST = 1e-7, 3e6  # The SNRs between which single precision is enough.


class Simulation(NamedTuple):
    """A network's fading, and how to average over it."""

    net: CellFree
    fading: Fading
    realizations: int  # 0 for a closed form.
    key: Array
    progress: Progress


class Sums(NamedTuple):
    """The kernel's outputs for some flat drops."""

    whole: Terms
    halves: Terms  # After the drops they have an axis of 2, or of 0 for a closed form.

    def of(self, part: slice) -> "Sums":
        return Sums(*(Terms(*(array[part] for array in terms)) for terms in self))


def cell_free_terms(run: Simulation, precoder: str, unit_norm: bool, weighting: str) -> Model:
    """Do the work of `correlated_coefficients`."""
    net, (local, *_) = run.net, SCHEMES[precoder]
    one_antenna = np.max(net.antennas) == 1 and run.fading.rician is None
    if run.realizations == 0 and not (
        local and not unit_norm and (precoder == "mr" or one_antenna)
    ):
        raise ValueError(
            "realizations is None, which asks for a closed form, but that exists only for 'mr', "
            "and for a local scheme with one antenna and no rician_factor, with "
            "normalization='average'"
        )
    scheme = _scheme(run, *SCHEMES[precoder], unit_norm=unit_norm)
    if not local:
        return _centralized(run, scheme)
    if weighting != "optimal":
        return _weighted(run, scheme, weighting)
    whole, halves = _all_drops(run, scheme)
    terms = {"pair_mean": whole.mean, "pair_variance": whole.variance}
    if run.realizations:
        terms |= {"pair_mean_halves": halves.mean, "pair_variance_halves": halves.variance}
    return with_local_terms(net, _serving(net), terms)


def ergodic_nats(run: Simulation, precoder: str) -> Array:
    """Return each user's mean of ln(1 + SINR) in the centralized uplink."""
    scheme = _scheme(run, False, *SCHEMES[precoder][1:], ergodic=True)
    nats = np.empty((math.prod(run.net.shape), run.net.users))
    for part, _, sums in _slices(run, scheme, "ergodic_se"):
        nats[part] = sums.halves.mean[..., 0, 0].sum(1) / run.realizations
    return nats.reshape(run.net.user_shape)


def _centralized(run: Simulation, scheme: Scheme) -> Model:
    net, sums = run.net, _all_drops(run, scheme)
    terms: dict[str, Array] = {}
    for suffix, each in zip(("", "_halves"), sums, strict=True):
        F = each.variance if net.link == "uplink" else each.variance.swapaxes(-1, -2)
        terms |= {f"signal{suffix}": each.mean[..., 0, 0] ** 2, f"interference{suffix}": F}
    if net.link == "uplink":
        return as_one_cell(net, terms, None)
    shares = sums.whole.energy
    shares[~shares.any(-1)] = 1.0  # A user with no vector still needs some limit.
    shares /= shares.sum(-1, keepdims=True)
    return as_one_cell(net, terms, shares.swapaxes(1, 2))


def _weighted(run: Simulation, scheme: Scheme, weighting: str) -> Model:
    net, sets = run.net, 3 if run.realizations else 1  # The whole, and then any halves.
    drops, K = math.prod(net.shape), net.users
    require_memory("correlated_coefficients", 16.0 * drops * sets * K * K, drops)
    signal, F = np.empty((drops, sets, K)), np.empty((drops, sets, K, K))
    for part, (links, pair), sums in _slices(run, scheme, "correlated_coefficients"):
        for d, drop in enumerate(range(part.start, part.stop)):
            terms = Terms(*(np.concatenate([x[d, None], y[d]]) for x, y in zip(*sums, strict=True)))
            design_w = links.power[d] / scheme.over_noise if weighting == "partial" else None
            given = terms, links.pilot[d], pair[d], design_w
            signal[drop], F[drop] = on_one_blas_thread(weighted_terms, *given)
    found = {"signal": signal[:, 0], "interference": F[:, 0]}
    if run.realizations:
        found |= {"signal_halves": signal[:, 1:], "interference_halves": F[:, 1:]}
    return as_one_cell(net, found, None)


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
    chunk = even_block(count, int(np.clip(_CHUNK_BYTES // (32 * entries), len(SINGLE), _CHUNK)))
    # Tasks that share a drop's groups each repeat its estimates and draws.
    tasks = (
        net.aps if local else min(max(thread_count() // max(math.prod(net.shape), 1), 1), net.users)
    )
    over_noise = gains_over_noise(net, at_stations=True)
    blas = routines(run.fading.parts)
    return Scheme(
        local, suppressed, errors, count, chunk, unit_norm, ergodic, over_noise, tasks, N, blas
    )


def _zeros(scheme: Scheme, serving: Array, pilots: Array, label: str) -> Sums:
    """Allocate the outputs for the drops of a mask [..., user, ap]."""
    (K, L), drops = serving.shape[-2:], math.prod(serving.shape[:-2])
    shapes = [(K, 1, 1), (K, K), (K, L)]
    if scheme.local:
        rows = most_pairs(serving)
        shapes = [(rows, most_on_one_pilot(pilots), scheme.blas.parts), (rows, K), (rows, 1)]
    halves = 2 if scheme.realizations else 0
    require_memory(label, 8.0 * drops * (1 + halves) * sum(map(math.prod, shapes)), drops)
    return Sums(
        Terms(*(np.zeros((drops, *shape)) for shape in shapes)),
        Terms(*(np.zeros((drops, halves, *shape)) for shape in shapes)),
    )


def _all_drops(run: Simulation, scheme: Scheme) -> Sums:
    label = "correlated_coefficients"
    batch = _zeros(scheme, _serving(run.net), run.net.pilots, label)
    for _ in _slices(run, scheme, label, batch):
        pass
    return batch


def _slices(
    run: Simulation, scheme: Scheme, label: str, batch: Sums | None = None
) -> Iterator[tuple[slice, tuple[Links, Array], Sums]]:
    """Compute the drops slice by slice, into `batch` if there is one.

    Yield each slice with its links, the row of each pair, and its sums.
    """
    net, fading, mask = run.net, run.fading, _serving(run.net)
    K, L, N, tasks = net.users, net.aps, scheme.N, scheme.tasks
    kernel = BlasKernel(access_point_terms)
    unit = "APs" if scheme.local else "parts"
    with closing(Tasks(run.progress, math.prod(net.shape), tasks, label, unit)) as launcher:
        for part in fading.parts_of_batch(K // 4 + 1 if scheme.local else 4):
            drops = part.stop - part.start
            links, serving = fading.links(part, N), fading.rows(mask, part, L) > 0
            most = _largest_group(serving, scheme.local)
            require_memory(
                label, min(drops * tasks, thread_count()) * _scratch(scheme, links, most)
            )
            sums = _zeros(scheme, serving, links.pilot, label) if batch is None else batch.of(part)
            by_user = np.where(serving, np.arange(K)[:, None], -1)
            rows = frozen(number_pairs(serving) if scheme.local else by_user)
            work = (1e3 + scheme.realizations) * K * L * N * (K + N) * (most[0] + 9) / 50 / tasks
            keys, single = drop_keys(run.key, links), _suits_single_precision(links)
            for packing, chosen in (SINGLE, single), (WIDE, ~single):
                args = links, rows, keys, np.flatnonzero(chosen), scheme, most, packing, *sums
                launcher.run(kernel, int(chosen.sum()) * tasks, args, work)
            yield part, (links, rows), sums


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
    draws = 32.0 * held * (links.tau * N * scheme.chunk + (16 * K if links.rician.size else 0))
    return matrices + draws + 256.0 * K * (aps * N + users)

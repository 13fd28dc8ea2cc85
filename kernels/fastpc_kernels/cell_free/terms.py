"""Loading `Rows`: from the gains, for closed-form MR, or from the terms of any local scheme."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, empty, empty_of, step
from ..runtime.lanes import gather
from ..runtime.windows import window
from ..status import EPS
from .beams import DOWNLINK, Beams, aps_of, clear, form_one_group, new_beams
from .rows import Rows, variances_of
from .weights import ITERATE_FROM, new_room, pick


class LocalSource(NamedTuple):
    """A batch. An array's first axis has the drops, or length one. MR's terms are empty.

    The solvers' weights are real. To make them complex, an uplink lists its APs twice: the terms
    are for L / 2 of them, and the twin of each has i times its means.
    """

    link: int
    crowd: int  # The most users on one pilot.
    serving: Array  # (D, K, L)
    pilots: Array  # (D, K)
    beta: Array  # (D, K, L)
    energy: Array  # (D, K), of each pilot: watts times symbols
    antennas: Array  # (1, L)
    over_noise: float
    pair: Array  # (D, K, L or L / 2): the number of each served pair in the terms
    mean: Array  # (D, pairs, mates, parts): m[k, t] for the users k on t's pilot, in their order
    variance: Array  # (D, pairs, K)


@allocator
def new_model(source: LocalSource, queue: Array) -> tuple[Rows, Beams]:
    (_, K, L), parts = source.beta.shape, source.mean.shape[3]
    local, m = parts > 0, max(parts, 1) * source.crowd
    pairs = source.mean.shape[1] * (1 if source.pair.shape[2] == L else 2)
    model = Rows(
        max(parts, 1),
        empty_of(np.int64, K),
        empty_of(np.int64, K),
        empty(pairs * m if local else (3 * K + m) * L),  # That holds the rows of any clusters.
        empty_of(np.int64, K),
        empty(pairs, K),
        empty_of(np.int64, K),
        empty(K, L),
        empty(K, m),
        empty(K),
        empty(2, L),
        new_room(m, L),
    )
    return model, new_beams(queue, source.link, K, L, 0 if local else K, K if local else m)


@step
def load(model: Rows, source: LocalSource, d: int, P: Array, scoring: bool, beams: Beams) -> None:
    """Load drop d. A pair needs a gain, and in the downlink an AP with a budget.

    But powers that are given for `scoring` may be wasted on a pair with no gain, and interfere.
    """
    K, L = model.r.shape
    wasteful = scoring and source.link == DOWNLINK
    crowd = _sort_by_pilot(model, source, d)
    for row in range(K):
        t, pairs = model.user[row], 0
        for l in range(L):
            beams.ap[t, pairs] = l
            heard = (gather(source.beta, d, t, l) > 0.0) | wasteful
            funded = source.link != DOWNLINK or P[l] > 0.0
            pairs += heard & (gather(source.serving, d, t, l) > 0.0) & funded
        beams.pairs[t], beams.reached[t] = pairs, pairs > 0
        fill(1.0, window(model.r, row * L, pairs))
    if model.parts * crowd >= ITERATE_FROM and not wasteful:
        fill(0.0, model.u)
    # r may cancel, but by no more than the root of 1 + Σ m² / variance, over the APs.
    if len(model.variance) > 0:
        terms, hardening = model.parts * crowd + math.sqrt(L), _load_local(model, source, d, beams)
    else:
        terms, hardening = float(crowd), _load_mr(model, source, d, beams)
    beams.rounding_bound[0] = EPS * (2.0 * (K + L) + 4.0 * (terms + 8) * math.sqrt(1.0 + hardening))
    clear(beams)


@step
def _sort_by_pilot(model: Rows, source: LocalSource, d: int) -> int:
    """Write `user` and `end`; return the most users on one pilot."""
    pilots, crowd = source.pilots[min(d, len(source.pilots) - 1)], 0
    for t in range(len(pilots)):
        lower, before, same = 0, 0, 0
        for k in range(len(pilots)):
            lower += pilots[k] < pilots[t]
            same += pilots[k] == pilots[t]
            before += (pilots[k] == pilots[t]) & (k < t)
        model.user[lower + before], model.end[lower + before] = t, lower + same
        crowd = max(crowd, same)
    return crowd


@step
def _load_mr(model: Rows, source: LocalSource, d: int, beams: Beams) -> float:
    """Return all the antennas, since b² is at most an AP's antennas times beta."""
    K, L = model.r.shape
    for t in range(K):
        for l in range(L):
            beams.gain[0, t, l] = gather(source.beta, d, t, l) * source.over_noise
    first, free, antennas = 0, K * L, 0.0
    while first < K:
        m = model.end[first] - first
        _estimate(model, source, d, first, beams)
        for row in range(first, first + m):
            t = model.user[row]
            beams.user[row], beams.first[t], beams.group[t] = t, first, m
            n = beams.pairs[t]
            model.at[row] = first * L if n == L else -1
            if n < L and free + m * n <= 3 * K * L:
                b = window(model.means, first * L, 1, m, L)
                pick(b, aps_of(beams, t), window(model.means, free, 1, m, n))
                model.at[row], free = free, free + m * n
        first += m
    for l in range(L):
        antennas += source.antennas[0, l]
    return antennas


@step
def _estimate(model: Rows, source: LocalSource, d: int, first: int, beams: Beams) -> None:
    """Write b = sqrt(antennas * gamma) for the users of one pilot."""
    L = model.r.shape[1]
    received = window(model.inverse, 0, L)
    fill(1.0, received)
    for row in range(first, model.end[first]):
        t = model.user[row]
        energy = gather(source.energy, d, t)
        for l in range(L):
            received[l] += energy * beams.gain[0, t, l]
    for l in range(L):  # An overflow must not pass for a missing signal.
        received[l] = math.sqrt(source.antennas[0, l] / received[l]) + 0.0 * received[l]
    for row in range(first, model.end[first]):
        t, b = model.user[row], window(model.means, row * L, L)
        root = math.sqrt(gather(source.energy, d, t))
        for l in range(L):
            b[l] = beams.gain[0, t, l] * (root * received[l])


@step
def _load_local(model: Rows, source: LocalSource, d: int, beams: Beams) -> float:
    """Return the most that any user has of Σ m² / variance, with the worst m at each AP."""
    mean = source.mean[min(d, len(source.mean) - 1)]
    variance = source.variance[min(d, len(source.variance) - 1)]
    pair = source.pair[min(d, len(source.pair) - 1)]
    K, L = pair.shape
    form_one_group(beams)
    first, free, loaded, most = 0, 0, 0, 0.0
    for row in range(K):
        first = row if row == model.end[first] else first
        t, group = model.user[row], model.end[row] - first
        ap, hardening, signal = aps_of(beams, t), 0.0, 0.0
        rows = window(model.means, free, model.parts, group, len(ap))
        model.start[t], loaded = loaded, loaded + len(ap)
        for j in range(len(ap)):
            is_twin, worst = ap[j] >= L, 0.0
            n = int(pair[t, int(ap[j]) - L * is_twin])
            copy(variance[n], variances_of(model, t, len(ap))[0, j])
            for a in range(group):
                k = model.user[first + a]
                for part in range(model.parts):
                    m = (2 * part - 1) * mean[n, a, 1 - part] if is_twin else mean[n, a, part]
                    rows[part, a, j] = m
                    worst = max(worst, m * (m / variance[n, k]) if m != 0.0 else 0.0)
            hardening, signal = hardening + model.parts * worst, signal + rows[0, row - first, j]
        beams.reached[t], most = signal > 0.0, max(most, hardening)
        model.at[row], free = free, free + rows.size
    return most

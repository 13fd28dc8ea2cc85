"""Any local precoder, by its moments Q[k, t]. The best weights are a non-negative least squares.

Block pivoting solves it, from the last set of APs in use. For any x >= 0, with g = Sigma x - b,

    max over y >= 0 of (b . y)² / y' Sigma y  <=  2 b . x - x' Sigma x + e' inverse(Sigma) e,

where e is g, but for its positive entries at x = 0. An elimination of Sigma less a sliver of its
diagonal proves that Sigma is at least that sliver, which bounds the last term.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.needs import FLOOR
from ..numerics.elimination import eliminate, substitute
from ..numerics.sums import add_multiple, copy, fill, inner, multiply
from ..runtime import Array, allocator, cancelled, empty, empty_of, step
from ..runtime.lanes import gather
from ..runtime.windows import window
from ..status import EPS
from .beams import (
    DOWNLINK,
    Beams,
    add_to_prices,
    clear,
    finish_prices,
    form_one_group,
    new_beams,
    roots,
    start_prices,
)

_PATIENCE = 3  # Block pivots that may fail to help, before single ones, which cannot cycle.


class MomentsSource(NamedTuple):
    """A batch. An array's first axis has the drops, or length one."""

    signal: Array  # (D, K, L)
    moments: Array  # (D, K, K, L, L), symmetric and positive semidefinite
    serving: Array  # (D, K, L)


class Quadratics(NamedTuple):
    Q: Array  # The batch's,
    drop: Array  # (1,), and which of them is loaded.
    b: Array  # (K, L), by pair
    used: Array  # (K, L), by pair: 1 where the last weight was positive
    matrices: Array  # (2, L, L): Sigma, and room for a Q or for factors
    by_pair: Array  # (2, L): x, and room for a product


@allocator
def new_model(source: MomentsSource, queue: Array) -> tuple[Quadratics, Beams]:
    _, K, L = source.signal.shape
    room = empty(2, L, L), empty(2, L)
    model = Quadratics(source.moments, empty_of(np.int64, 1), empty(K, L), empty(K, L), *room)
    return model, new_beams(queue, DOWNLINK, K, L, 0, K)


@step
def load(model: Quadratics, source: MomentsSource, d: int, P: Array, _: bool, beams: Beams) -> None:
    """Load drop d. A pair with no signal stays, since it may cancel interference."""
    K, L = model.b.shape
    form_one_group(beams)
    fill(1.0, model.used)
    model.drop[0] = min(d, len(model.Q) - 1)
    for t in range(K):
        pairs, reached = 0, False
        for l in range(L):
            if gather(source.serving, d, t, l) > 0.0 and P[l] > 0.0:
                beams.ap[t, pairs], model.b[t, pairs] = l, gather(source.signal, d, t, l)
                reached |= model.b[t, pairs] > 0.0
                pairs += 1
        beams.pairs[t], beams.reached[t] = pairs, reached
    beams.rounding_bound[0] = 4.0 * EPS * (K + L + 8)
    clear(beams)


@step
def best_weights(model: Quadratics, q: Array, mu: Array, beams: Beams) -> None:
    """Give each user with q > 0 and some signal its best weights."""
    K, L = model.b.shape
    start_prices(beams)
    for t in range(K):
        n = beams.pairs[t]
        if not (q[t] > 0.0 and beams.reached[t] > 0.0) or cancelled(beams.queue):
            continue
        Sigma, x = window(model.matrices, 0, 1, n, n), window(model.by_pair, 0, n)
        fill(0.0, Sigma)
        for k in range(K):
            _fetch(model, k, t, beams, window(model.matrices, L * L, 1, n, n))
            add_multiple(q[k], window(model.matrices, L * L, n * n), window(Sigma, 0, n * n))
        for j in range(n):
            Sigma[0, j, j] += mu[beams.ap[t, j]]
        _pivot(model, t, Sigma, x)
        bound, cost = _bound(model, t, Sigma, x)
        beams.best[t] = bound * (1.0 + beams.rounding_bound[0]) + FLOOR
        beams.cost[t] = cost / _describe(model, t, x, beams)
        for j in range(n):
            x[j] = 1.0 / Sigma[0, j, j]
        add_to_prices(t, x, beams)
    finish_prices(beams)


@step
def adopt(model: Quadratics, power: Array, beams: Beams) -> None:
    """Take p and the weights from the powers by pair, (K, L)."""
    clear(beams)
    for t in range(len(power)):
        x = window(model.by_pair, 0, beams.pairs[t])
        most = roots(power[t], x)
        if most != 0.0:
            beams.p[t] = most * _describe(model, t, x, beams)


@step
def alone(model: Quadratics, mu: Array, beams: Beams, out: Array) -> None:
    """Write each user's Σ b² / mu: the most that s / q can be."""
    for t in range(len(out)):
        out[t] = FLOOR
        for j in range(beams.pairs[t]):
            out[t] += model.b[t, j] * (model.b[t, j] / mu[beams.ap[t, j]])


@step
def _fetch(model: Quadratics, k: int, t: int, beams: Beams, out: Array) -> None:
    """Write Q[k, t] over t's APs."""
    L, n = model.b.shape[1], out.shape[1]
    Q = model.Q[model.drop[0], k, t]
    if n == L:
        copy(Q, out)
    else:
        for i in range(n):
            for j in range(n):
                out[0, i, j] = Q[beams.ap[t, i], beams.ap[t, j]]


@step
def _pivot(model: Quadratics, t: int, Sigma: Array, x: Array) -> None:
    """Write the x >= 0 with Sigma x >= b, and equality wherever x > 0."""
    L, n = model.b.shape[1], len(x)
    system, product = window(model.matrices, L * L, 1, n, n), window(model.by_pair, L, n)
    used, b = window(model.used, t * L, n), window(model.b, t * L, n)
    fewest, patience = n + 1, _PATIENCE
    for _ in range(20 + 10 * n):
        for i in range(n):
            for j in range(n):
                system[0, i, j] = Sigma[0, i, j] * used[i] * used[j]
            system[0, i, i], x[i] = Sigma[0, i, i], b[i] * used[i]
        eliminate(system, 0)
        substitute(system, 0, x)
        multiply(Sigma, 0, n, x, product)
        wrong, last = 0, 0
        for j in range(n):
            flips = x[j] < 0.0 if used[j] > 0.0 else product[j] < b[j] * (1.0 - 1e-14)
            product[j], wrong, last = flips, wrong + flips, j if flips else last
        if wrong == 0:
            break
        fewest, patience = min(fewest, wrong), _PATIENCE if wrong < fewest else patience - 1
        for j in range(n):
            if product[j] > 0.0 and (patience >= 0 or j == last):
                used[j] = 1.0 - used[j]
    for j in range(n):
        x[j] = 0.0 if x[j] < 0.0 else x[j]


@step
def _bound(model: Quadratics, t: int, Sigma: Array, x: Array) -> tuple[float, float]:
    """Return the bound that x gives, rounding included, and x' Sigma x."""
    (K, L), n = model.b.shape, len(x)
    system, product = window(model.matrices, L * L, 1, n, n), window(model.by_pair, L, n)
    b, rounding = window(model.b, t * L, n), EPS * (n + K + 4)
    multiply(Sigma, 0, n, x, product)
    copy(Sigma, system)
    size = 0.0  # The root of a diagonal entry times this bounds that row of |Sigma| x.
    for j in range(n):
        size += math.sqrt(Sigma[0, j, j]) * x[j]
        system[0, j, j] *= 1.0 - 2.0 * n * rounding
    miss = 0.0
    for j in range(n):
        g = (product[j] - b[j]) / math.sqrt(Sigma[0, j, j])
        e = max((abs(g) if x[j] > 0.0 else -g) + rounding * size, 0.0)
        miss += e * e
    cost = inner(x, product)
    bound = 2.0 * inner(b, x) - cost + 2.0 * rounding * size * size + miss / (n * rounding)
    return bound if eliminate(system, 0) else np.inf, cost


@step
def _describe(model: Quadratics, t: int, x: Array, beams: Beams) -> float:
    """Write the terms of the weights x / |x|, with `cross` rounded up; return |x|²."""
    (K, L), n, square = model.b.shape, len(x), inner(x, x)
    product, scale = window(model.by_pair, L, n), 1.0 / math.sqrt(square)
    for j in range(n):
        x[j] *= scale if square > FLOOR else np.nan
        beams.share[0, t, j] = x[j] * x[j]
    beams.signal[t] = inner(window(model.b, t * L, n), x) ** 2
    for k in range(K):
        Q, size = window(model.matrices, L * L, 1, n, n), 0.0
        _fetch(model, k, t, beams, Q)
        multiply(Q, 0, n, x, product)
        for j in range(n):
            size += math.sqrt(abs(Q[0, j, j])) * x[j]
        beams.cross[t, k] = max(inner(x, product), 0.0) + EPS * (n + 4) * size * size
    return square

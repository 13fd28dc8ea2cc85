"""What the solvers know of a cell-free model, their workspace, and the SINRs at given powers."""

from typing import NamedTuple

import numpy as np

from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, by_type, empty, empty_of, step
from . import moments, rows, terms
from .beams import DOWNLINK, Beams, aps_of, transmit
from .systems import System

Source = terms.LocalSource | moments.MomentsSource
Model = rows.Rows | moments.Quadratics

new_model = by_type({terms.LocalSource: terms.new_model, moments.MomentsSource: moments.new_model})
load = by_type({rows.Rows: terms.load, moments.Quadratics: moments.load})
best_weights = by_type({rows.Rows: rows.best_weights, moments.Quadratics: moments.best_weights})
adopt = by_type({rows.Rows: rows.adopt, moments.Quadratics: moments.adopt})
alone = by_type({rows.Rows: rows.alone, moments.Quadratics: moments.alone})


class Answer(NamedTuple):
    value: float
    bound: float
    status: int
    steps: int


class Work(NamedTuple):
    beams: Beams
    system: System
    weight: Array  # (K,), zero for a user who is left out
    P: Array  # (L,), zero for an AP that has none of the others
    q: Array  # (K,)
    mu: Array  # (L,)
    xi: Array  # (K,)
    sinr: Array  # (K,)
    spare: Array  # (K,)
    random: Array  # (1,), the state of a stream


@allocator
def new_arrays(K: int, L: int) -> tuple[Array, ...]:
    """Return the members of `Work` that follow `system`."""
    return (
        empty(K),
        empty(L),
        empty(K),
        empty(L),
        empty(K),
        empty(K),
        empty(K),
        empty_of(np.uint64, 1),
    )


@step
def load_weights(weights: Array, limits: Array, work: Work) -> tuple[int, int]:
    """Write `weight` and P; return how many users keep a weight, and how many are out of reach."""
    beams, kept, lost = work.beams, 0, 0
    fill(0.0, work.P)
    fill(1.0, work.mu)
    for t in range(len(weights)):
        reached = beams.reached[t] > 0.0 and (beams.link == DOWNLINK or limits[t] > 0.0)
        work.weight[t] = weights[t] if reached else 0.0
        kept, lost = kept + (work.weight[t] > 0.0), lost + (work.weight[t] < weights[t])
        if beams.link == DOWNLINK and work.weight[t] > 0.0:
            for j in range(beams.pairs[t]):
                work.P[beams.ap[t, j]] = limits[beams.ap[t, j]]
    return kept, lost


@step
def downlink_sinr(scale: float, beams: Beams, out: Array) -> None:
    """After `transmit`, write the SINRs at the powers scale * p."""
    for k in range(len(out)):
        out[k] = beams.signal[k] * (scale * beams.p[k]) / (1.0 + scale * beams.heard[k])


@step
def uplink_sinr(q: Array, beams: Beams, out: Array) -> None:
    """After `best_weights`, write the SINRs at the powers q."""
    for t in range(len(out)):
        heard = q[t] > 0.0 and beams.reached[t] > 0.0
        out[t] = q[t] * (beams.signal[t] / beams.cost[t]) if heard else 0.0 * q[t]


@step
def sinr_at(model: Model, power: Array, work: Work) -> None:
    """Write work.sinr for the powers by pair, (K, L), or in the uplink (1, K)."""
    if work.beams.link == DOWNLINK:
        adopt(model, power, work.beams)
        transmit(work.beams)
        downlink_sinr(1.0, work.beams, work.sinr)
    else:
        for t in range(len(work.q)):
            work.q[t] = power[0, t]
        fill(1.0, work.mu)
        best_weights(model, work.q, work.mu, work.beams)
        uplink_sinr(work.q, work.beams, work.sinr)


@step
def take_powers(given: Array, beams: Beams, power: Array) -> None:
    """Copy the caller's powers. The downlink's are then by pair."""
    if beams.link != DOWNLINK:
        copy(given, power)
    for t in range(len(power) if beams.link == DOWNLINK else 0):
        ap = aps_of(beams, t)
        for j in range(len(ap)):
            power[t, j] = given[t, ap[j]]


@step
def give_powers(power: Array, beams: Beams, out: Array) -> None:
    """Undo `take_powers`."""
    fill(0.0, out)
    if beams.link != DOWNLINK:
        copy(power, out)
    for t in range(len(power) if beams.link == DOWNLINK else 0):
        ap = aps_of(beams, t)
        for j in range(len(ap)):
            out[t, ap[j]] = power[t, j]

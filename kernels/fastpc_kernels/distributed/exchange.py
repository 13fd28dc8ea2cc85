"""Interference exchange: each cluster solves its own cells for the interference last reported.

There is no master. An aggregator at the first cluster adds up a few numbers a round, for the
stopping proof and for the acceleration. A state's memory is the interference to assume next, and
then each cluster's promises or the `reports` of `streaming.py`.

Clusters that do not wait send with the powers that those reports call for. The rounds then run
beside them, and serve only to judge a copy of these powers, which is held still.
"""

from typing import NamedTuple

import numpy as np

from ..model.cells import DOUBTFUL, Cells, new_cells, total
from ..model.limits import BatchLimits, usage
from ..model.operator import Source, apply
from ..model.split import between
from ..numerics.anderson import MEMORY, RIDGE, Mixer, accelerate, new_mixer
from ..numerics.sums import copy, fill
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.lanes import flat, gather_drop
from ..runtime.references import by_reference
from ..status import FEASIBLE, INFEASIBLE, OPTIMAL, SLACK
from . import frugal, streaming
from .clusters import Clusters, Joint, factor_clusters, new_joint, plan
from .ledger import REPLY, REPORT, SETUP, SLOT, SUMMARY, idle, new_ledger, send
from .proof import (
    NO_USERS,
    UNDECIDED,
    Range,
    Verdict,
    affordable,
    or_one,
    overspends,
    raised,
    rounding_share,
    widen,
)
from .rounds import (
    MODE,
    STATUS,
    Outcome,
    Rules,
    Run,
    Start,
    begin,
    changes,
    end_slot,
    ready,
)
from .runaway import RunawaySearch, new_search, runs_away

# Near the edge, headroom can keep promises rising for ever although the targets are feasible.
_MOST_FRUGAL_ROUNDS = 100
# Near the edge, streamed reports settle slowly. After so many rounds, the acceleration takes over.
_COPIED_ROUNDS = 4
_SIGNED_ROUNDING = 1024  # With assumptions of both signs, sums can cancel before anyone sees them.


class Protocol(NamedTuple):
    clusters: Clusters
    headroom: float  # Negative for exact reports.
    accelerated: bool
    waits: bool


class ExchangeWork(NamedTuple):
    joint: Joint
    mixer: Mixer
    search: RunawaySearch
    real: Array  # (L, K), the interference from other clusters
    spare: Array  # (L, K)
    tallies: Array  # (2, L)
    streamed: Array  # (L, K), the powers for the last reports heard


@kernel
def exchange_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    rules: Rules,
    start: Start,
    protocol: Protocol,
    out: Outcome,
) -> None:
    """Run each drop to a verdict."""
    L, K = out.power.shape[1:]
    cells, ledger = (
        new_cells(source, batch_limits),
        new_ledger(rules.backhaul, out.in_flight.shape[1]),
    )
    joint, mixer = new_joint(protocol.clusters, cells), new_mixer(0, L * K, MEMORY, RIDGE)
    search = new_search(rules.backhaul, L, K)
    _run_drops(
        Run(
            queue, source, batch_limits, xi, rules, start, out, cells, ledger, empty(2), empty(L, K)
        ),
        protocol,
        ExchangeWork(joint, mixer, search, empty(L, K), empty(L, K), empty(2, L), empty(L, K)),
    )


@step
def _run_drops(run: Run, protocol: Protocol, work: ExchangeWork) -> None:
    run, work = by_reference(run), by_reference(work)
    queue, out, clusters = run.queue, run.out, protocol.clusters
    for d in claim(queue, 4 if len(clusters.labels) <= 8 else 1):
        verdict, exact = begin(d, run)
        amplification = factor_clusters(queue, clusters, run.cells, work.joint)
        promising = _recall(protocol, verdict, d, run, work)
        if promising:
            verdict = Verdict(verdict.status, verdict.scale, np.nan)
        rho, memory, n, tried = out.planned[d], out.memory[d], 0, 0

        for slot in range(run.rules.max_iterations):
            if ready(verdict, run):
                _send_setup(clusters, d, run)
                if amplification == np.inf:
                    fill(0.0, rho)
                    send(run.ledger, SUMMARY, clusters.number - 1, 0, 1)
                    verdict = Verdict(INFEASIBLE, np.nan, verdict.bound)
                elif promising:
                    in_time = n < _MOST_FRUGAL_ROUNDS and amplification < DOUBTFUL
                    verdict, promising = _promise(protocol, in_time, rho, memory[1:], run, work)
                    n = n + 1 if promising else 0
                else:
                    if not protocol.waits and (n < _COPIED_ROUNDS or not protocol.accelerated):
                        streaming.last_heard(clusters, memory[1:], memory[0])
                    plan(clusters, run.cells, memory[0], rho, work.joint)
                    _report(clusters, rho, run, work)
                    verdict, tried = _judge(
                        amplification, verdict.bound, tried, rho, memory[0], run, work
                    )
                    _reply(protocol, verdict, n, memory[0], run, work)
                    n += 1
            in_use = rho
            if not protocol.waits and amplification < np.inf:
                in_use = _stream(clusters, verdict, memory[1:], run, work)
            if end_slot(verdict, exact, in_use, slot, d, run):
                break
        out.notes[d, MODE] = promising


@step
def _recall(protocol: Protocol, verdict: Verdict, d: int, run: Run, work: ExchangeWork) -> bool:
    """Set up the memory; return whether the next round is one of promises.

    Exact reports that took over from promises go on until they reach a verdict.
    """
    memory, notes = run.out.memory[d], run.out.notes[d]
    carried = notes[SLOT] > 0.0 and (notes[STATUS] != INFEASIBLE or verdict.status == INFEASIBLE)
    if carried:
        gather_drop(run.start.memory, d, memory)
    if not (carried and abs(total(memory)) < 1e100):
        carried = False
        _assume_for(protocol.clusters, run.out.power[d], memory[0], run.cells, work)
    if not protocol.waits:
        if not carried:
            streaming.begin_reports(protocol.clusters, memory[0], memory[1:])
        return False
    if carried and (notes[MODE] > 0.0 or notes[STATUS] == verdict.status):
        return notes[MODE] > 0.0
    frugal.reset(protocol.clusters, memory[1:])
    return protocol.headroom >= 0.0


@step
def _assume_for(
    clusters: Clusters, power: Array, out: Array, cells: Cells, work: ExchangeWork
) -> None:
    """Write the interference for which each cluster would choose these powers."""
    need, rho, assumed = flat(cells.need), flat(power), flat(out)
    fill(0.0, assumed)
    for u in range(len(rho)):
        rho[u] = rho[u] if need[u] > 0.0 else 0.0
    if total(rho) == 0.0:
        return
    apply(cells.F, power, work.spare)
    between(cells.F, clusters.labels, power, work.real, work.search.parts)
    heard, outside = flat(work.spare), flat(work.real)
    for u in range(len(rho)):
        borne = rho[u] / need[u] - 1.0 - (heard[u] - outside[u])
        assumed[u] = max(borne, -1.0) if rho[u] > 0.0 and borne < 1e100 else 0.0


@step
def _send_setup(clusters: Clusters, d: int, run: Run) -> None:
    new_gains, new_problem = changes(d, run)
    send(run.ledger, SETUP, clusters.pairs, 0, new_gains * run.rules.cross_gains)
    send(run.ledger, SETUP, clusters.gathered, new_problem * clusters.gather_size, 0)


@step
def _promise(
    protocol: Protocol, in_time: bool, rho: Array, promise: Array, run: Run, work: ExchangeWork
) -> tuple[Verdict, bool]:
    """Run a frugal round; return its verdict, and whether to go on with promises."""
    clusters, cells = protocol.clusters, run.cells
    frugal.assume(promise, work.spare)
    plan(clusters, cells, work.spare, rho, work.joint)
    finite = total(rho) + total(work.spare) < 1e150  # So that no product overflows either.
    if not (in_time and finite and usage(cells.limits, rho) <= 1.0 + SLACK):
        send(run.ledger, SUMMARY, clusters.number - 1, 0, 1)  # One flag calls for exact reports.
        return Verdict(UNDECIDED, 1.0, np.nan), False
    scratch = work.search.parts, work.tallies
    spoke = frugal.speak(clusters, cells, protocol.headroom, rho, promise, scratch, run.ledger)
    return Verdict(UNDECIDED if spoke else FEASIBLE, 1.0, np.nan), True


@step
def _stream(
    clusters: Clusters, verdict: Verdict, reports: Array, run: Run, work: ExchangeWork
) -> Array:
    """Return the powers for the last reports, and report them unless all know the verdict."""
    streaming.last_heard(clusters, reports, work.spare)
    plan(clusters, run.cells, work.spare, work.streamed, work.joint)
    if verdict.status == UNDECIDED or not idle(run.ledger):
        streaming.exchange_reports(clusters, work.streamed, reports, work.search.parts, run)
    return work.streamed


@step
def _report(clusters: Clusters, rho: Array, run: Run, work: ExchangeWork) -> None:
    """Let each cluster tell each BS outside it what it causes at that BS's users."""
    between(run.cells.F, clusters.labels, rho, work.real, work.search.parts)
    send(run.ledger, REPORT, len(rho) * (clusters.number - 1), run.rules.users, 0)
    need, real = flat(run.cells.need), flat(work.real)
    for u in range(len(real)):
        real[u] = real[u] if need[u] > 0.0 else 0.0


@step
def _judge(
    amplification: float,
    bound: float,
    tried: int,
    rho: Array,
    assumed: Array,
    run: Run,
    work: ExchangeWork,
) -> tuple[Verdict, int]:
    """Return what the margins prove, and the count of rounds that `runs_away` takes."""
    cells, tol = run.cells, run.rules.tol
    margins, powered, negative = _margins(cells, amplification, flat(rho), flat(assumed), work)
    used, bound = (
        usage(cells.limits, rho),
        raised(bound if bound > 0.0 else 0.0, margins, total(rho)),
    )
    if overspends(margins, powered, used) or (negative and margins.low > margins.blur):
        return Verdict(INFEASIBLE, 1.0, bound), tried
    close = tol > 0.0 and margins.high <= margins.low * (1.0 + 0.999 * tol)
    if close and affordable(margins, used) and not negative:
        return Verdict(OPTIMAL, 1.0 / margins.low, bound), tried
    tried = -1 if margins.low > 0.0 else tried
    if runs_away(work.search, cells, run.rules.users, tried, run.ledger):
        return Verdict(INFEASIBLE, 1.0, bound), tried
    return Verdict(UNDECIDED, 1.0, bound), tried + int(tried >= 0)


@step
def _margins(
    cells: Cells, amplification: float, rho: Array, assumed: Array, work: ExchangeWork
) -> tuple[Range, bool, bool]:
    """Return the range of the margins, and whether some power is positive, and some negative."""
    need, real = flat(cells.need), flat(work.real)
    signed, powered, negative = False, False, False
    for u in range(len(rho)):
        signed |= assumed[u] < -1.0
        powered |= rho[u] > 0.0
        negative |= rho[u] < 0.0
    margins, share = (
        NO_USERS,
        rounding_share(cells, amplification) * (_SIGNED_ROUNDING if signed else 1),
    )
    for u in range(len(rho)):
        if need[u] > 0.0:
            margins = widen(margins, 1.0 + assumed[u], real[u], share)
    return or_one(margins), powered, negative


@step
def _reply(
    protocol: Protocol, verdict: Verdict, n: int, assumed: Array, run: Run, work: ExchangeWork
) -> None:
    """Count what passes through the aggregator in round n, and choose what to assume next.

    Up go low, high, the total power and the largest ratio to a limit, and down goes the verdict. To
    accelerate, a row of inner products and a right-hand side go up too, and weights come down.
    """
    undecided, remote = verdict.status == UNDECIDED, protocol.clusters.number - 1
    mixed = min(n, MEMORY) if undecided and protocol.accelerated else 0
    send(run.ledger, SUMMARY, remote, 0, 4 + 2 * mixed)
    send(run.ledger, REPLY, remote, 0, 1 + mixed)
    if undecided and protocol.accelerated:
        real, residual = flat(work.real), flat(assumed)
        for u in range(len(real)):
            residual[u] = real[u] - residual[u]
        accelerate(real, residual, n, residual, work.mixer)
    elif undecided:
        copy(work.real, assumed)

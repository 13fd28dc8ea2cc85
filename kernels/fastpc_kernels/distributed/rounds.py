"""What the iterative methods share: a drop's course through time slots, and its record.

A method runs a round whenever the backhaul is idle. `begin` takes up the state that an earlier call
left, and `end_slot` moves time on. The record is an observer's, who sees the whole network, and no
method reads it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.cells import Cells, load_cells, total
from ..model.digests import operator_digest, problem_digest
from ..model.limits import BatchLimits
from ..model.operator import Source, apply
from ..numerics.hashing import combine, fraction
from ..numerics.sums import copy, fill
from ..runtime import Array, by_type, cancelled, inline, not_inlined, step
from ..runtime.lanes import flat, gather_drop
from ..status import FEASIBLE, INACCURATE, INFEASIBLE, OPTIMAL
from .ledger import (
    EXCHANGED,
    FIELDS,
    OVERHEAD,
    QUEUED,
    SLOT,
    Ledger,
    Lossy,
    Perfect,
    idle,
    pass_slot,
    set_up,
)
from .proof import UNDECIDED, Verdict

TOTAL_POWER, LOWER_BOUND, SHORTFALL, SENT, COLUMNS = 0, 1, 2, 3, 4  # Of the trace.
# A state's `notes` start with the ledger's SLOT and QUEUED. GAINS and PROBLEM are the digests of
# the last round, the next three are its verdict, and MODE is the method's own.
GAINS, PROBLEM, STATUS, SCALE, BOUND, MODE, NOTES = 2, 3, 4, 5, 6, 7, 8


class Rules(NamedTuple):
    tol: float
    max_iterations: int
    users: int  # The entries of a message about a cell, which may be fewer than its K slots.
    cross_gains: int  # The numbers that a BS needs from each other one, to know what it causes.
    keeps_verdict: bool  # A verdict that was reached earlier stands while nothing changes.
    settings: int  # A hash of those on which a verdict depends.
    prelog: Array  # (D or 1, L, K), for the shortfall in the trace
    # With `Perfect`, the code for a backhaul, a trace and a runaway is left out. That kernel
    # compiles sooner.
    backhaul: Lossy | Perfect


class Start(NamedTuple):
    """An earlier call's powers and state, each with D rows or one. All zeros is a cold start."""

    power: Array
    planned: Array
    memory: Array
    notes: Array
    in_flight: Array


class Outcome(NamedTuple):
    power: Array  # (D, L, K)
    status: Array
    bound: Array
    iterations: Array
    exchanged: Array
    overhead: Array
    trace: Array  # (D, N, COLUMNS), with N = 0 if it is not wanted
    powers: Array  # (D, N, L, K), likewise
    planned: Array  # (D, L, K), the last round's powers. From here on it is the state.
    memory: Array  # (D, ...), the method's own
    notes: Array  # (D, NOTES)
    in_flight: Array  # (D, capacity, FIELDS)


class Run(NamedTuple):
    """A thread's workspace, and the arguments that stay the same from drop to drop."""

    queue: Array
    source: Source
    batch_limits: BatchLimits
    xi: Array
    rules: Rules
    start: Start
    out: Outcome
    cells: Cells
    ledger: Ledger
    digests: Array  # (2,), of the present gains and problem
    heard: Array  # (L, K), scratch


@not_inlined
def begin(d: int, run: Run) -> tuple[Verdict, bool]:
    """Load drop d and its state; return the verdict so far, and whether the needs are exact."""
    start, out, ledger, notes = run.start, run.out, run.ledger, run.out.notes[d]
    exact = load_cells(run.queue, run.source, run.batch_limits, run.xi, d, run.cells)
    gains = operator_digest(run.cells.F)
    problem = combine(problem_digest(gains, run.cells), run.rules.settings)
    run.digests[0], run.digests[1] = 1.0 + fraction(gains), 1.0 + fraction(problem)

    gather_drop(start.power, d, out.power[d])
    gather_drop(start.planned, d, out.planned[d])
    gather_drop(start.notes, d, notes)
    gather_drop(start.in_flight, d, ledger.in_flight)
    ledger.counts[SLOT], ledger.counts[EXCHANGED], ledger.counts[OVERHEAD] = notes[SLOT], 0.0, 0.0
    ledger.counts[QUEUED] = notes[QUEUED] if 0.0 < notes[QUEUED] <= len(ledger.in_flight) else 0.0
    if notes[PROBLEM] != run.digests[1]:
        return Verdict(UNDECIDED, 1.0, 0.0), exact
    if run.rules.keeps_verdict:
        return Verdict(int(notes[STATUS]), notes[SCALE], notes[BOUND]), exact
    return Verdict(UNDECIDED, 1.0, notes[BOUND]), exact


@inline
def ready(verdict: Verdict, run: Run) -> bool:
    """Tell whether a round starts in this slot."""
    return verdict.status == UNDECIDED and idle(run.ledger)


@step
def changes(d: int, run: Run) -> tuple[int, int]:
    """Return 1 or 0 for whether the gains, and whether anything, changed since the last round."""
    notes = run.out.notes[d]
    changed = int(notes[GAINS] != run.digests[0]), int(notes[PROBLEM] != run.digests[1])
    notes[GAINS], notes[PROBLEM] = run.digests[0], run.digests[1]
    return changed


@inline
def loss_key(run: Run) -> int:
    """Return the drop's part in deciding which messages are lost."""
    return int(run.digests[0] * 2.0**52)


@step
def end_slot(verdict: Verdict, exact: bool, in_use: Array, slot: int, d: int, run: Run) -> bool:
    """Pass one slot and record it. If it is the last, write the drop's outcome and return true.

    The BSs send with the powers `in_use` until a verdict on the planned ones has reached them.
    """
    out, ledger = run.out, run.ledger
    pass_slot(ledger, loss_key(run))
    status = verdict.status if idle(ledger) else UNDECIDED
    last = status != UNDECIDED or slot + 1 == run.rules.max_iterations or cancelled(run.queue)
    if not (last or out.trace.shape[1] > 0 or len(ledger.in_flight) > 0):
        return False

    power, rho = flat(out.power[d]), flat(out.planned[d] if status != UNDECIDED else in_use)
    scale = verdict.scale if status != UNDECIDED else 1.0
    for u in range(len(power) if set_up(ledger) else 0):
        power[u] = scale * max(rho[u], 0.0)
    bound = verdict.bound if exact else np.nan
    if out.trace.shape[1] > 0:
        _record(ledger.backhaul, bound, slot, d, run)
    if last:
        _close(verdict, status, exact, d, run)
        out.iterations[d], out.bound[d] = slot + 1, np.nan if status == INFEASIBLE else bound
    return last


@step
def _close(verdict: Verdict, status: int, exact: bool, d: int, run: Run) -> None:
    out, counts, notes = run.out, run.ledger.counts, run.out.notes[d]
    if not exact and status == OPTIMAL:  # Needs at the floor prove no more than this.
        status = FEASIBLE
    if not exact and status == INFEASIBLE and total(run.cells.need) < np.inf:
        status = INACCURATE
    if status == INFEASIBLE:
        fill(np.nan, out.power[d])
    out.status[d], out.exchanged[d], out.overhead[d] = status, counts[EXCHANGED], counts[OVERHEAD]
    notes[SLOT], notes[QUEUED] = counts[SLOT], counts[QUEUED]
    notes[STATUS], notes[SCALE], notes[BOUND] = verdict.status, verdict.scale, verdict.bound
    in_flight, kept = flat(run.ledger.in_flight), flat(out.in_flight[d])
    for n in range(len(kept)):
        kept[n] = in_flight[n] if n < counts[QUEUED] * FIELDS else 0.0


@step
def _write_slot(backhaul: Lossy, bound: float, slot: int, d: int, run: Run) -> None:
    """Write one slot of the trace, and of the powers."""
    out, F, heard = run.out, run.cells.F, flat(run.heard)
    rho, xi, signal = flat(out.power[d]), flat(run.xi[min(d, len(run.xi) - 1)]), flat(F.signal)
    apply(F, rho, heard)
    worst, prelog = 0.0, flat(run.rules.prelog[min(d, len(run.rules.prelog) - 1)])
    for u in range(len(rho)):
        ratio = (1.0 + xi[u]) / (1.0 + signal[u] * rho[u] / (1.0 + heard[u]))
        if ratio > 1.0:
            worst = max(worst, prelog[u] * math.log2(ratio))
    if out.powers.shape[1] > 0:
        copy(rho, out.powers[d, slot])
    out.trace[d, slot, TOTAL_POWER], out.trace[d, slot, LOWER_BOUND] = total(rho), bound
    out.trace[d, slot, SHORTFALL] = worst
    out.trace[d, slot, SENT] = run.ledger.counts[EXCHANGED]


@inline
def _no_record(backhaul: Perfect, bound: float, slot: int, d: int, run: Run) -> None:
    pass


_record = by_type({Lossy: _write_slot, Perfect: _no_record})

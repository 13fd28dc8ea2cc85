"""Algorithm 1: the BSs solve their subproblems, and a master at BS 0 moves the prices.

Messages are counted as they cross the backhaul, so those between the master and its own BS are
free, as in Table I.
"""

from typing import Any

from ..model.cells import has_caps, new_cells
from ..model.limits import BatchLimits
from ..model.operator import Source
from ..numerics.sums import copy
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.references import by_reference
from ..subproblem.reports import Reports, new_reports
from ..subproblem.stations import Solver, load_prices, load_station, new_station, solve_stations
from .ledger import REPLY, REPORT, SETUP, SLOT, new_ledger, send
from .master import Master, judge, new_master, recall, store, update_prices
from .proof import UNDECIDED, Verdict
from .rounds import Outcome, Rules, Run, Start, begin, changes, end_slot, ready


@kernel
def dual_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    rules: Rules,
    start: Start,
    first_prices: Array,
    steps: Array,
    solver: Solver,
    prices: Array,
    out: Outcome,
) -> None:
    """Run each drop to a verdict. `steps` is the schedule, or is empty for the adaptive step."""
    L, K = out.power.shape[1:]
    cells, ledger = (
        new_cells(source, batch_limits),
        new_ledger(rules.backhaul, out.in_flight.shape[1]),
    )
    _run_drops(
        Run(
            queue, source, batch_limits, xi, rules, start, out, cells, ledger, empty(2), empty(L, K)
        ),
        solver,
        new_station(solver, cells),
        new_reports(L, K),
        new_master(rules, L, K, steps),
        first_prices,
        prices,
    )


@step
def _run_drops(
    run: Run,
    solver: Solver,
    station: Any,
    reports: Reports,
    master: Master,
    first: Array,
    prices: Array,
) -> None:
    run, station, master = by_reference(run), by_reference(station), by_reference(master)
    queue, cells = run.queue, run.cells
    for d in claim(queue, 1):
        verdict, exact = begin(d, run)
        load_station(solver, cells, d, station)
        load_prices(first, d, cells.need, prices[d])
        lam, standing, n = prices[d], recall(d, run, master), 0

        for slot in range(run.rules.max_iterations):
            if ready(verdict, run):
                # 1. Each BS solves its subproblem at the present prices,
                solve_stations(solver, queue, cells, lam, n > 0, reports, station)
                # 2. keeps its powers,
                copy(reports.rho, run.out.planned[d])
                # 3. and sends theta and its beliefs to the master.
                _send_reports(d, run)
                # 4. The master stops if it has a proof, or else moves the prices, and replies.
                verdict, standing = judge(reports, lam, verdict.bound, standing, run, master)
                if verdict.status == UNDECIDED:
                    standing = update_prices(reports, n, standing, lam, run, master)
                _send_prices(verdict, run)
                n += 1
            if end_slot(verdict, exact, run.out.planned[d], slot, d, run):
                break
        store(standing, d, run, master)


@step
def _send_reports(d: int, run: Run) -> None:
    ledger, L = run.ledger, len(run.cells.need)
    links = 2 * run.rules.users * (L - 1)  # A BS has one to and one from each other user.
    new_gains, new_problem = changes(d, run)
    send(ledger, SETUP, L * (L - 1), 0, new_gains * run.rules.cross_gains)
    if ledger.counts[SLOT] == 0.0:
        send(ledger, REPORT, L, links, 0)  # The first prices, for which nobody has to wait.
    # Each round s, S, and the largest ratio to a cap. Once, the most that the BS may spend, the
    # amplification of its cell, and a mask of its served users.
    send(ledger, REPORT, L - 1, links, 2 + int(has_caps(run.cells)) + 3 * new_problem)


@step
def _send_prices(verdict: Verdict, run: Run) -> None:
    """Send each BS its prices, and any verdict as the factor on its powers."""
    remote = len(run.cells.need) - 1
    send(run.ledger, REPLY, remote, 2 * run.rules.users * remote, int(verdict.status != UNDECIDED))

"""The master of Algorithm 1. It reads only what the BSs report, and never a gain."""

from typing import Any, NamedTuple

import numpy as np

from ..model.cells import most_power, total, worst_amplification
from ..model.limits import usage
from ..numerics.sums import copy, fill
from ..runtime import Array, allocator, not_inlined, step
from ..runtime.lanes import flat, gather_drop
from ..status import INFEASIBLE, OPTIMAL, SLACK
from ..subproblem.reports import Reports
from .ledger import REPORT, send
from .prices import (
    FRESH,
    RESUMED,
    LineSearch,
    Progress,
    adaptive_step,
    constant_step,
    new_line_search,
    seed,
)
from .proof import (
    NO_USERS,
    UNDECIDED,
    Verdict,
    affordable,
    or_one,
    overspends,
    raised,
    rounding_share,
    widen,
)
from .rounds import MODE, Rules, Run
from .runaway import new_search, runs_away


class Master(NamedTuple):
    steps: Array  # The schedule. It is empty for the adaptive step.
    line_search: LineSearch
    runaway: Any


class Standing(NamedTuple):
    """Where the master stands after a round."""

    progress: Progress
    value: float  # The dual function at the last prices,
    rounding: float  # and how far off it may be.
    tried: int  # The rounds so far, or -1 once one has shown powers that meet the targets.


@allocator
def new_master(rules: Rules, L: int, K: int, steps: Array) -> Master:
    return Master(
        steps, new_line_search(0 if len(steps) else L * K * L), new_search(rules.backhaul, L, K)
    )


@not_inlined
def judge(
    reports: Reports, lam: Array, bound: float, standing: Standing, run: Run, master: Master
) -> tuple[Verdict, Standing]:
    """Prove what can be proved from one round's reports and the best lower bound before it."""
    cells, tol, (L, K) = run.cells, run.rules.tol, reports.y.shape
    margins, share = NO_USERS, rounding_share(cells, worst_amplification(cells))
    value, traded = 0.0, 0.0
    for l in range(L):
        if reports.status[l] == INFEASIBLE:
            return Verdict(INFEASIBLE, 1.0, bound), standing
        value += reports.bound[l]
        for k in range(K):
            allowed, real = 1.0, 0.0
            for i in range(L):
                theta, belief = reports.theta[l, k, i], reports.belief[l, k, i]
                allowed += belief * belief
                real += theta * theta
                traded += lam[l, k, i] * (belief + theta)
            if cells.need[l, k] > 0.0:
                margins = widen(margins, allowed, real, share)
    margins, power, most = or_one(margins), total(reports.rho), most_power(cells)
    used, rounding = usage(cells.limits, reports.rho), share * (power + traded)
    if value - rounding > bound and value < np.inf:
        bound = value - rounding
    bound = raised(bound, margins, power)

    tried = -1 if margins.low > 0.0 else standing.tried
    status, scale = UNDECIDED, 1.0
    if overspends(margins, power > 0.0, used) or bound > most * (1.0 + SLACK):
        status = INFEASIBLE
    elif (
        tol > 0.0 and affordable(margins, used) and power / margins.low <= bound * (1 + 0.999 * tol)
    ):
        status, scale = OPTIMAL, 1.0 / margins.low
    elif runs_away(master.runaway, cells, run.rules.users, tried, run.ledger):
        status = INFEASIBLE
    standing = Standing(standing.progress, value, rounding, tried + int(tried >= 0))
    return Verdict(status, scale, bound), standing


@not_inlined
def update_prices(
    reports: Reports, n: int, standing: Standing, prices: Array, run: Run, master: Master
) -> Standing:
    """Move the prices after round n, from 0."""
    theta, belief, y, lam = flat(reports.theta), flat(reports.belief), flat(reports.y), flat(prices)
    progress, value, rounding, tried = standing
    if len(master.steps):
        constant_step(theta, belief, y, master.steps[min(n, len(master.steps) - 1)], lam)
    elif seed(theta, y, lam):
        send(run.ledger, REPORT, len(prices) - 1, 0, run.rules.users)  # y
        progress = FRESH
    else:
        progress = adaptive_step(theta, belief, value, rounding, progress, lam, master.line_search)
    return Standing(progress, value, rounding, tried)


@step
def recall(d: int, run: Run, master: Master) -> Standing:
    """Take up the last prices that an earlier call accepted, and the gradient there."""
    if run.start.memory.shape[1] == 0 or run.out.notes[d, MODE] == 0.0:
        return Standing(FRESH, 0.0, 0.0, 0)
    gather_drop(run.start.memory, d, master.line_search.accepted)
    return Standing(RESUMED, 0.0, 0.0, 0)


@step
def store(standing: Standing, d: int, run: Run, master: Master) -> None:
    """Leave them for the next call, if the state has room for them."""
    accepted = standing.progress.value > -np.inf and run.out.memory.shape[1] > 0
    run.out.notes[d, MODE] = accepted
    if accepted:
        copy(master.line_search.accepted, run.out.memory[d])
    else:
        fill(0.0, run.out.memory[d])

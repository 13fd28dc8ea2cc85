"""Algorithm 1: the BSs solve their subproblems, and a master at BS 0 moves the prices.

The master reads only `Reports`, the budgets, and who is served. Messages are counted as they
cross the backhaul, so those between the master and its own BS are free, as in Table I.
"""

from typing import NamedTuple

import numpy as np

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains
from ..model.needs import load_needs
from ..runtime import Array, cancelled, claim, empty, kernel, step
from ..status import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, SLACK
from ..subproblem.stations import (
    InteriorPoint,
    Newton,
    Reports,
    load_prices,
    new_reports,
    new_station,
    solve_stations,
)
from .history import record
from .proof import affordable, overspends, rounding_share, widen
from .step import Position, adaptive_step, constant_step, new_climb, seed


class Verdict(NamedTuple):
    status: int  # ITERATION_LIMIT while nothing is proved.
    scale: float  # The factor that turns the BSs' powers into the answer.
    bound: float  # The best lower bound so far.
    value: float  # The dual function at these prices,
    rounding: float  # and how far off it may be.


@kernel
def dual_drops(
    queue: Array,
    gains: Gains,
    targets: Array,
    budgets: Array,
    first_prices: Array,
    steps: Array,
    solver: InteriorPoint | Newton,
    tol: float,
    max_iterations: int,
    users: int,
    power: Array,
    prices: Array,
    status: Array,
    bound: Array,
    iterations: Array,
    exchanged: Array,
    overhead: Array,
    trace: Array,
    powers: Array,
) -> None:
    """Run each drop to a verdict.

    `steps` is the schedule, or is empty for the adaptive step. A message has an entry for each of
    a cell's `users` places, which may be fewer than its K slots.
    """
    model = channel.new_matrix(gains, 0)
    L, K = model.signal.shape
    links, adaptive = L * K * L, len(steps) == 0
    need, allowance, scratch = empty(L, K), empty(L), empty(L, K)
    reports, station = new_reports(L, K), new_station(solver, L, K)
    climb = new_climb(links if adaptive else 0)
    theta, belief = reports.theta.reshape(links), reports.belief.reshape(links)
    y = reports.y.reshape(L * K)
    remote, per_station = L - 1, 2 * users * (L - 1)  # A BS has a link to and from each other user.

    for d in claim(queue, 1):
        xi, P = targets[min(d, len(targets) - 1)], budgets[min(d, len(budgets) - 1)]
        lam, flat_lam = prices[d], prices[d].reshape(links)
        channel.load(gains, d, model)
        load_needs(targets, d, model.signal, need)
        load_prices(first_prices, d, need, lam)
        for b in range(L):
            # The optimum is the same, and one that lies right at a budget gets a verdict.
            allowance[b] = 2.0 * P[b] if adaptive else P[b]
        sent = L * per_station  # The first prices.
        extra = 3 * remote  # Each BS's budget, its D, and a mask of its served users.
        position, verdict = Position(-np.inf, 0), Verdict(ITERATION_LIMIT, 1.0, 0.0, 0.0, 0.0)

        for n in range(max_iterations):
            solve_stations(model, need, allowance, lam, solver, n > 0, reports, station)
            sent += remote * per_station  # theta and belief
            extra += remote * 2  # s and S
            verdict = _judge(reports, P, lam, verdict.bound, tol)
            if verdict.status != ITERATION_LIMIT:
                extra += remote  # The verdict, as the factor on the powers.
            elif not adaptive:
                constant_step(theta, belief, y, steps[min(n, len(steps) - 1)], flat_lam)
            elif seed(theta, y, flat_lam):
                extra += remote * users  # y
                position = Position(-np.inf, 0)
            else:
                position = adaptive_step(
                    theta, belief, verdict.value, verdict.rounding, position, flat_lam, climb
                )
            sent += remote * per_station  # The prices.

            for l in range(L):
                for k in range(K):
                    power[d, l, k] = verdict.scale * reports.rho[l, k]
            record(
                model, xi, power[d], verdict.bound, sent + extra, n, trace[d], powers[d], scratch
            )
            iterations[d] = n + 1
            if verdict.status != ITERATION_LIMIT or cancelled(queue):
                break

        status[d], exchanged[d], overhead[d] = verdict.status, sent + extra, extra
        bound[d] = verdict.bound
        if verdict.status == INFEASIBLE:
            power[d].fill(np.nan)
            bound[d] = np.nan


@step
def _judge(reports: Reports, P: Array, lam: Array, bound: float, tol: float) -> Verdict:
    """Prove what can be proved from one round's reports and the best lower bound before it."""
    L, K = reports.y.shape
    low, high, share = np.inf, -np.inf, 0.0
    for l in range(L):
        share = max(share, rounding_share(L, K, reports.D[l]))
    total, value, traded, budget = 0.0, 0.0, 0.0, 0.0
    for l in range(L):
        if reports.status[l] == INFEASIBLE:
            return Verdict(INFEASIBLE, 1.0, bound, 0.0, 0.0)
        total += reports.S[l]
        value += reports.bound[l]
        budget += P[l]
        for k in range(K):
            allowed, real = 1.0, 0.0
            for i in range(L):
                allowed += reports.belief[l, k, i] ** 2
                real += reports.theta[l, k, i] ** 2
                traded += lam[l, k, i] * (reports.belief[l, k, i] + reports.theta[l, k, i])
            if reports.y[l, k] != 0.0:  # A served user.
                low, high = widen(allowed, real, share, low, high)
    if low == np.inf:  # Nobody is served.
        low, high = 1.0, 1.0

    rounding = share * (total + traded)
    if value - rounding > bound and value < np.inf:
        bound = value - rounding
    if high > 0.0 and np.inf > total / high > bound:
        bound = total / high
    if overspends(reports.S, P, high) or bound > budget * (1.0 + SLACK):
        return Verdict(INFEASIBLE, 1.0, bound, value, rounding)
    if tol > 0.0 and affordable(reports.S, P, low) and total / low <= bound * (1.0 + 0.999 * tol):
        return Verdict(OPTIMAL, 1.0 / low, bound, value, rounding)
    return Verdict(ITERATION_LIMIT, 1.0, bound, value, rounding)

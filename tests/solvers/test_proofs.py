"""Every solver, on every model and kind of limit, keeps the promise of its status.

Each claim is checked in extended precision. On ordinary input, having no verdict fails too. A new
model joins by a case in `proofs.draw`, and a new solver by its entry in the solver table.
"""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc
from fastpc import Cause, Status
from fastpc.solvers.table import SOLVERS
from tests import extended
from tests.extended import Long, isnan
from tests.proofs import Batch, check_promises

pytestmark = pytest.mark.filterwarnings("ignore:.*has no signal", "ignore:compensation changes")
MODELS = "downlink", "uplink", "dense"
LIMITS = "budgets", "caps", "both", "shares", "none"
CASES = [
    (model, limits)
    for model, limits in itertools.product(MODELS, LIMITS)
    if (model != "uplink" or limits in ("caps", "none"))
    and (model == "dense" or limits != "shares")
]
CASES += [("correlated", "both"), ("uplink turns", "caps")]
CASES += [("downlink turns", limits) for limits in ("both", "none")]
LOSSY = {"backhaul": fastpc.Backhaul(0.2, 1), "max_iterations": 2000}
OTHER_MODES = [
    ("min_power_dual", {"solver": "newton"}),
    ("min_power_dual", {"solver": "newton", **LOSSY}),
    ("min_power_exchange", {"headroom": 0.02}),
    ("min_power_exchange", LOSSY),
]


def check_subproblems(batch):
    """At zero prices, each BS solves its cell as if it were alone."""
    _, L, K = batch.net.user_shape
    found, precise = fastpc.solve_subproblems(batch.net, batch.target, 0.0), batch.precise
    for l in range(L):
        own = np.arange(L * K) // K == l
        alone = precise.least_powers(batch.asked * own)
        assert not ((found.status[:, l] == Status.INFEASIBLE) & precise.keeps(alone)).any()
        assert (abs(found.value[:, l] - alone.sum(1)) <= 1e-8 * alone.sum(1))[found.ok[:, l]].all()
    assert batch.hostile or np.isin(found.status, [Status.OPTIMAL, Status.INFEASIBLE]).all()


def check_diagnose(batch):
    found, precise = fastpc.diagnose(batch.net, batch.target), batch.precise
    eased = precise.least_powers(batch.asked * (1 - 1e-9))
    assert precise.keeps(eased, 1e-9)[found.feasible].all()
    assert not batch.feasible[~found.feasible & (found.cause != Cause.UNKNOWN)].any()
    assert not isnan(eased[np.isin(found.cause, [Cause.BUDGET, Cause.CAP])]).any()
    raised = precise.least_powers(batch.asked * (1 + 1e-9))
    assert not (raised < 1e40).all(1)[found.cause == Cause.INTERFERENCE].any()
    assert batch.hostile or (found.cause != Cause.UNKNOWN).all()


def check_admit(batch):
    weights = batch.rng.choice([0.0, 1.0, 1.0, 3.0], batch.target.shape)
    result = fastpc.admit(batch.net, batch.target, weights=weights + (weights.sum() == 0))
    served = batch.precise.flat(result.served)
    assert (result.status == Status.FEASIBLE).all()
    assert batch.serves(batch.powers(result), batch.asked * served).all()
    ordinary_power = (batch.optimum < 1e40).all(1)
    assert (served == batch.precise.active)[batch.feasible & ordinary_power].all()
    assert ((result.reason != Cause.NONE) == (batch.net.active & ~result.served)).all()


def check_objectives(batch):
    net, precise = batch.net, batch.precise
    weights = batch.target + (batch.target.sum() == 0)
    weights = np.where(weights < 1e-300, 0.0, weights)
    fair, product = fastpc.max_min_se(net, weights), fastpc.max_product_sinr(net)
    others = fastpc.equal_power(net), fastpc.fractional_power(net), fair, product
    top = fastpc.max_sum_se(net, weights, restarts=1)
    for result in (*others, top):
        assert precise.keeps(batch.powers(result), 1e-12).all(), result.method
        assert result.ok.mean() >= (0.99 if batch.hostile else 1), result.method

    weight = precise.flat(weights)
    for result in fair, product:
        proved = result.status == Status.OPTIMAL
        assert (result.bound <= result.objective * (1 + 1e-8))[proved].all(), result.method
    assert (
        (precise.se(batch.powers(fair)) >= fair.objective[:, None] * weight).all(1)[fair.ok].all()
    )
    beyond = precise.least_powers(np.maximum(fair.bound, 1e-30)[:, None] * weight)
    assert not precise.keeps(beyond)[fair.ok & weight.any(1)].any()

    def mean(power):
        with np.errstate(all="ignore"):
            logs = Long(np.where(precise.active, np.log(precise.sinr(power)), 0))
            means = np.exp(logs.sum(1) / precise.active.sum(1))
            return np.where(isnan(means), 0, means)

    best = batch.powers(product)
    assert_allclose(mean(best)[product.ok].astype(float), product.objective[product.ok], rtol=1e-12)
    for spread in 1e-6, 1e-4, 1e-2, 1:
        power = best * np.exp(spread * batch.rng.normal(size=best.shape))
        with np.errstate(all="ignore"):
            used = np.einsum("dmu,du->dm", precise.rows, power) / precise.limit
            power = power / Long(np.where(isnan(used), 0, used)).max(1)[:, None]
            power = Long(np.where(isnan(power), 0, power))
        assert (mean(power) <= product.bound * (1 + 1e-13))[product.ok].all()
    for result in others[:1] + others[2:]:
        total = (weight * precise.se(batch.powers(result))).sum(1)
        assert (top.objective >= total * (1 - 1e-12)).all(), result.method


def check_searches(batch):
    """No powers that keep the floors and limits, near the best or far from it, pass a bound."""
    net, precise, rng = batch.net, batch.precise, batch.rng
    weights, fixed = rng.uniform(0.1, 2, net.user_shape), 10 ** rng.uniform(-2, 2, net.shape)
    searches = [(fastpc.max_energy_efficiency, {"fixed_power_w": fixed, "efficiency": 1})]
    searches += [(fastpc.max_sum_se, {"weights": weights})] * (batch.limits != "none")
    for (solve, goal), floored in itertools.product(searches, (False, True)):
        options = goal | {"target_se": batch.target if floored else None, "restarts": 0}
        result = check_promises(batch, SOLVERS[solve.__name__], tol=1e-6, max_nodes=30, **options)
        best, ok = batch.powers(result), result.ok
        rival = batch.powers(solve(net, **options | {"restarts": 3 * (net.cells < 10)}))

        def value(power, goal=goal):
            if "weights" in goal:
                return (precise.flat(weights) * precise.se(power)).sum(1)
            return precise.se(power).sum(1) / (Long(fixed) + power.sum(1))

        assert_allclose(value(best)[ok].astype(float), result.objective[ok], rtol=1e-11)
        for spread in 0, 1e-6, 1e-3, 1:
            power = rival * Long(np.exp(-spread * rng.random(best.shape)))
            valid = precise.keeps(power) & (precise.se(power) >= batch.asked * floored).all(1)
            assert (value(power) <= result.bound)[ok & valid].all()


def check_fair_means(batch):
    """No powers that keep the floors and limits pass the bound, and the best are within 1e-8."""
    net, precise, rng = batch.net, batch.precise, batch.rng
    weights = rng.uniform(0.1, 2, net.user_shape) * (rng.random(net.user_shape) < 0.9)
    weight = precise.flat(weights + (weights.sum() == 0))
    for alpha, floored in (1, True), (1.25, False), (5, True), (20, False):
        options = {"weights": weights + (weights.sum() == 0), "alpha": alpha}
        options["target_se"] = batch.target if floored else None
        result = check_promises(batch, SOLVERS["max_fair_se"], **options)
        best, ok = batch.powers(result), result.ok & (result.objective > 1e-200)
        assert batch.hostile or alpha > 5 or (result.status == Status.OPTIMAL)[ok].mean() >= 0.999

        def mean(power, alpha=alpha, ok=ok):
            se, w = Long(np.where(weight > 0, precise.se(power), 1))[ok], weight[ok]
            with np.errstate(all="ignore"):
                if alpha == 1:
                    return np.exp((w * np.log(se)).sum(1) / w.sum(1))
                bend = Long(1 - alpha)
                return np.exp(np.log((w * np.exp(bend * np.log(se))).sum(1) / w.sum(1)) / bend)

        assert_allclose(mean(best).astype(float), result.objective[ok], rtol=1e-11)
        for spread in 0, 1e-8, 1e-5, 1e-2:
            power = best * Long(np.exp(spread * (rng.random(best.shape) - 0.8)))
            valid = precise.keeps(power) & (precise.se(power) >= batch.asked * floored).all(1)
            assert (mean(power) <= result.bound[ok] * (1 + 1e-13))[valid[ok]].all()


def check(model, limits, hostile, shape, seed, distributed=True):
    batch = Batch(model, limits, hostile, shape, seed)
    distributed = distributed and limits != "shares"
    pairs = "min_power_exchange", {"clusters": np.arange(shape[1]) // 2}
    for name, options in [*((name, {}) for name in SOLVERS), *OTHER_MODES, pairs]:
        solver = SOLVERS[name]
        options = options | ({"restarts": 2} if solver.takes("restarts") else {})
        if (distributed or solver.takes_shares) and not (solver.spends_limits and limits == "none"):
            try:
                check_promises(batch, solver, **options)
            except AssertionError as error:
                error.add_note(f"by {name} with {options}")
                raise
    if distributed:
        check_subproblems(batch)
    check_diagnose(batch)
    check_admit(batch)
    if shape[1] < 10 or shape[0] > 10:  # On large drops, only the slow run has the time.
        check_searches(batch)
    if limits != "none":
        check_objectives(batch)
        check_fair_means(batch)


@pytest.mark.parametrize("hostile", [False, True], ids=["ordinary", "hostile"])
@pytest.mark.parametrize(("model", "limits"), CASES)
def test_every_status_keeps_its_promise(model, limits, hostile):
    few = 1 if extended.NATIVE else 6  # Decimals are slow.
    check(model, limits, hostile, (200 // few, 3, 3), 0)
    check(model, limits, hostile, (6 // few, 33, 2), 1, distributed=False)  # These iterate.


@pytest.mark.skipif(not extended.NATIVE, reason="every other test here has used the decimals")
def test_the_decimals_agree_with_long_doubles(monkeypatch):
    native = Batch("downlink", "both", True, (20, 2, 2), 0)
    monkeypatch.setattr(extended, "NATIVE", False)
    decimals = Batch("downlink", "both", True, (20, 2, 2), 0)
    assert decimals.optimum.dtype == object
    assert_allclose(decimals.precise.F.astype(float), native.precise.F.astype(float), 1e-15)
    assert decimals.feasible.tolist() == native.feasible.tolist()
    check("downlink", "both", True, (20, 2, 2), 0)


@pytest.mark.slow
@pytest.mark.parametrize("hostile", [False, True], ids=["ordinary", "hostile"])
@pytest.mark.parametrize(("model", "limits"), CASES)
def test_a_million_drops(model, limits, hostile):
    shapes = [(10_000, 1, 1), (10_000, 2, 1), (10_000, 2, 2), (10_000, 3, 2), (5400, 4, 3)]
    few = 16 if "turns" in model else 1  # Near the edge, their sweeps are slow.
    for seed, (drops, *size) in enumerate([*shapes, (100, 33, 2)], 2):
        shape = drops // few, *size
        check(model, limits, hostile, shape, seed, distributed=shape[1] < 10)

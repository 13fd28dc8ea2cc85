"""Every solver, on every model and kind of limit, keeps the promise of its status.

Each claim is checked in extended precision. On ordinary input, having no verdict fails too. A new
model joins by a case in `draw`, and a new solver by a line in `LEAST_POWER` or a `check_` function.
"""

import itertools
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc
from fastpc import Cause, Status
from tests import cases
from tests.precise import EXTENDED, Precise

pytestmark = [
    pytest.mark.skipif(not EXTENDED, reason="needs a long double that is longer than a double"),
    pytest.mark.filterwarnings("ignore:.*has no signal"),
]
MODELS = "downlink", "uplink", "dense"
LIMITS = "budgets", "caps", "both", "shares", "none"
CASES = [
    (model, limits)
    for model, limits in itertools.product(MODELS, LIMITS)
    if (model != "uplink" or limits in ("caps", "none"))
    and (model == "dense" or limits != "shares")
] + [("correlated", "both")]
LOSSY = {"backhaul": fastpc.Backhaul(0.2, 1), "max_iterations": 2000}


def in_pairs(net, target):
    return fastpc.min_power_exchange(net, target, clusters=np.arange(net.cells) // 2)


LEAST_POWER = {  # Each with its tolerance.
    "centralized": (fastpc.min_power, 1e-8),
    "basic": (fastpc.min_power_basic, 1e-8),
    "dual": (fastpc.min_power_dual, 1e-4),
    "dual by Newton": (partial(fastpc.min_power_dual, solver="newton"), 1e-4),
    "exchange": (fastpc.min_power_exchange, 1e-4),
    "frugal": (partial(fastpc.min_power_exchange, headroom=0.02), 1e-4),
    "dual over a backhaul": (partial(fastpc.min_power_dual, solver="newton", **LOSSY), 1e-4),
    "exchange over a backhaul": (partial(fastpc.min_power_exchange, **LOSSY), 1e-4),
    "clusters": (in_pairs, 1e-4),
}


def draw(model, limits, hostile, shape, rng):
    """Return a model. Hostile gains spread over up to 140 dB, and some of them are zero."""
    drops, L, K = shape
    decades = rng.uniform(0, 7, (drops, 1, 1, 1)) * hostile
    if model == "dense":
        F = rng.exponential(10 / (L * K), (*shape, L, K)) * (rng.random((*shape, L, K)) < 0.7)
        loud = 10 ** (decades[..., 0] * rng.uniform(-0.3, 1.7, shape))
        signal = rng.uniform(20, 200, shape) * loud * (rng.random(shape) >= 0.01 * hostile)
        F *= loud[..., None, None] * 10 ** (decades[..., None] * rng.uniform(-0.5, 0.1, F.shape))
        options = {"prelog": 0.9, "active": rng.random(shape) < 0.9, "max_power_w": 1}
        net = fastpc.Coefficients(signal, F, **options)
    else:
        net, _ = cases.irregular(rng.integers(2**31), L, K, drops, rng.choice(["mr", "zf"]))
        spread = 10 ** (
            decades * (rng.uniform(-0.3, 1.4, (*shape, 1)) + rng.uniform(-0.3, 0.3, (*shape, L)))
        )
        beta = 1e12 * net.beta * spread * (rng.random(spread.shape) >= 0.03 * hostile)
        antennas = rng.integers(32, 128, L)
        net = net.replace(beta=beta, normalized=True, antennas=antennas)
        if model == "correlated":  # With no spread, a precoder's nulls leave terms near zero.
            fading = {"angular_spread_deg": 0 if hostile else 20, "realizations": 8}
            net = net.replace(antennas=8, angles_rad=rng.uniform(-4, 4, beta.shape))
            net = fastpc.correlated_coefficients(net, "m-mmse", **fading)
        else:
            net = net.replace(link=model)
    budgets, caps = rng.uniform(0.3, 3, (drops, L)), rng.uniform(0.05, 1, shape)
    budgets, caps = (x * (rng.random(x.shape) >= 0.01 * hostile) for x in (budgets, caps))
    unlimited = None if model == "uplink" else np.inf
    if limits == "shares":
        shares = rng.random((drops, L + 2, L, K)) * (rng.random((drops, L + 2, L, K)) < 0.6)
        shares[:, 0] += 0.01
        budgets = rng.uniform(0.3, 3, (drops, L + 2))
        return net.replace(budget_shares=shares, max_power_w=budgets, max_user_power_w=5 * caps)
    return net.replace(
        max_power_w=budgets if limits in ("budgets", "both") else unlimited,
        max_user_power_w={"budgets": None, "none": np.inf if model == "uplink" else None}.get(
            limits, caps
        ),
    )


def draw_targets(net, hostile, rng):
    """Return targets well off the edge, or else mostly within 1e-3 to 1e-17 of it."""
    drops = net.shape[0]
    target = rng.uniform(0.3, 1, net.user_shape) * (rng.random(net.user_shape) < 0.9)
    edge = fastpc.diagnose(net, target).scale
    load = rng.choice([0.3, 0.6, 0.9, 1.1, 1.5], drops)
    if hostile:
        near = 1 + rng.choice([-1, 1], drops) * 10 ** rng.uniform(-17, -3, drops)
        load = np.where(rng.random(drops) < 0.7, near, load)
    else:
        assert not np.isnan(edge).any()
    target *= (load * np.where((edge > 0) & (edge < 40), edge, 1))[:, None, None]
    return np.where(rng.random(target.shape) < 0.01 * hostile, 1e-320, target)


class Batch:
    def __init__(self, model, limits, hostile, shape, seed):
        self.rng, self.hostile = np.random.default_rng(seed), hostile
        self.net = draw(model, limits, hostile, shape, self.rng)
        self.target = draw_targets(self.net, hostile, self.rng)
        self.precise = Precise(self.net)
        self.asked = self.precise.flat(self.target)
        self.optimum = self.precise.least_powers(self.asked)
        self.feasible = self.precise.keeps(self.optimum)

    def serves(self, power, asked):
        met = (self.precise.se(power) >= asked * (1 - 1e-9)).all(1)
        return met & self.precise.keeps(power, 1e-9)

    def powers(self, result):
        return np.longdouble(result.power.reshape(self.asked.shape))


def check_least_power(batch, solve, tol):
    result = solve(batch.net, batch.target)
    power, best = batch.powers(result), batch.optimum.sum(1)
    optimal, infeasible = result.status == Status.OPTIMAL, result.status == Status.INFEASIBLE
    assert not (infeasible & batch.feasible).any()
    assert np.isnan(power[infeasible]).all()
    assert batch.serves(power, batch.asked)[result.ok].all()
    assert not (result.bound > best * (1 + 1e-12))[batch.feasible].any()
    assert (power.sum(1) <= result.bound * (1 + tol))[optimal].all()
    assert (power.sum(1) <= best * (1 + tol))[optimal].all()
    assert batch.hostile or (result.ok | infeasible).mean() >= (1 if tol < 1e-4 else 0.99)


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
    assert not np.isnan(eased[np.isin(found.cause, [Cause.BUDGET, Cause.CAP])]).any()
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
            logs = np.where(precise.active, np.log(precise.sinr(power)), 0)
            return np.nan_to_num(np.exp(logs.sum(1) / precise.active.sum(1)))

    best = batch.powers(product)
    assert_allclose(mean(best)[product.ok], product.objective[product.ok], rtol=1e-12)
    for spread in 1e-6, 1e-4, 1e-2, 1:
        power = best * np.exp(spread * batch.rng.normal(size=best.shape))
        with np.errstate(all="ignore"):
            used = np.einsum("dmu,du->dm", precise.rows, power) / precise.limit
            power = np.nan_to_num(power / np.fmax.reduce(used, 1)[:, None])
        assert (mean(power) <= product.bound * (1 + 1e-13))[product.ok].all()
    for result in others[:1] + others[2:]:
        total = (weight * precise.se(batch.powers(result))).sum(1)
        assert (top.objective >= total * (1 - 1e-12)).all(), result.method


def check(model, limits, hostile, shape, seed, distributed=True):
    batch = Batch(model, limits, hostile, shape, seed)
    distributed = distributed and limits != "shares"
    for name, (solve, tol) in LEAST_POWER.items():
        if distributed or name == "centralized":
            try:
                check_least_power(batch, solve, tol)
            except AssertionError as error:
                error.add_note(f"by the method {name!r}")
                raise
    if distributed:
        check_subproblems(batch)
    check_diagnose(batch)
    check_admit(batch)
    if limits != "none":
        check_objectives(batch)


@pytest.mark.parametrize("hostile", [False, True], ids=["ordinary", "hostile"])
@pytest.mark.parametrize(("model", "limits"), CASES)
def test_every_status_keeps_its_promise(model, limits, hostile):
    check(model, limits, hostile, (200, 3, 3), 0)
    check(model, limits, hostile, (6, 33, 2), 1, distributed=False)  # These iterate.


@pytest.mark.slow
@pytest.mark.parametrize("hostile", [False, True], ids=["ordinary", "hostile"])
@pytest.mark.parametrize(("model", "limits"), CASES)
def test_a_million_drops(model, limits, hostile):
    shapes = [(10_000, 1, 1), (10_000, 2, 1), (10_000, 2, 2), (10_000, 3, 2), (5400, 4, 3)]
    for seed, shape in enumerate([*shapes, (100, 33, 2)], 2):
        check(model, limits, hostile, shape, seed, distributed=shape[1] < 10)

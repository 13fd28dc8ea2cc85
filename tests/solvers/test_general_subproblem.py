"""The subproblem on any model, with caps and with a penalty."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, random_network, reference, solve_subproblems
from tests import cases
from tests.cases import model

TARGET = 0.3


def terms(net, penalised, scale=1.0):
    """Return prices around the optimal ones, and a penalty that leaves many a link slack."""
    rng = np.random.default_rng(0)
    prices = np.nan_to_num(fastpc.min_power_dual(net, TARGET).prices)
    if not penalised:
        return {"prices": scale * prices}
    theta = solve_subproblems(net, TARGET, prices).exact
    penalty = np.median(prices[theta > 0] / theta[theta > 0]) * 10 ** rng.uniform(
        -1, 1, theta.shape
    )
    some = rng.random(theta.shape) < 0.8
    return {
        "prices": scale * prices * np.where(some, rng.normal(1, 1.5, theta.shape), 1),
        "penalty_w": penalty * some,
        "anchor": theta * rng.normal(1, 1, theta.shape),
    }


def assert_valid(found, net, prices, penalty_w=0.0, anchor=0.0):
    """Check the constraints and the value in plain NumPy; return the size of the value's terms."""
    dense = net.coefficients() if isinstance(net, fastpc.Network) else net
    caused = np.einsum("...lkit,...it->...lki", dense.interference, found.power)
    links = (1 - np.eye(net.cells)[:, None]) * net.active[..., None]
    assert (found.exact**2 >= caused * links * (1 - 1e-11)).all() and (found.believed >= 0).all()
    heard = 1 + np.einsum("...lkl->...lk", caused) + (found.believed**2).sum(-1)
    se = net.prelog * np.log2(1 + dense.signal * found.power / heard)
    assert_allclose(se, TARGET * net.active, rtol=1e-10)
    for limit, used in (net.max_power_w, found.power.sum(-1)), (net.max_user_power_w, found.power):
        assert limit is None or (used <= limit * (1 + 1e-9)).all()
    parts = [
        (links * part).sum(axes)
        for held, sign, axes in ((found.exact, 1, (-3, -2)), (found.believed, -1, (-2, -1)))
        for part in (sign * prices * held, penalty_w / 2 * (held - anchor) ** 2)
    ]
    size = found.power.sum(-1) + np.abs(parts).sum(0)
    assert (abs(found.power.sum(-1) + sum(parts) - found.value) <= 1e-11 * size).all()
    return size


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("kind", ["uplink", "capped", "dense", "paper"])
@pytest.mark.parametrize(
    ("cells", "users"),
    [(3, 4), *[pytest.param(*size, marks=pytest.mark.slow) for size in [(4, 10), (16, 10)]]],
)
def test_reaches_cvxpys_value(kind, penalised, cells, users):
    net = (
        random_network(cells, users, 1, seed=1) if kind == "paper" else model(kind, 8, cells, users)
    )
    net = net[fastpc.min_power(net, TARGET).ok][:1]
    for scale in 1.0, 30.0:
        given = terms(net, penalised, scale)
        found, peer = (
            solve_subproblems(net, TARGET, **given),
            reference.solve_subproblems(net, TARGET, **given),
        )
        assert found.ok.all() and (peer.status == Status.OPTIMAL).all()
        size = assert_valid(found, net, **given)
        assert (abs(found.value - peer.value) <= 1e-4 * size).all()
        assert (found.value <= peer.value + 1e-6 * size).all()


@pytest.mark.parametrize("penalised", [False, True])
@pytest.mark.parametrize("scale", [0.0, 1e-3, 1.0, 3.0, 1e3, 1e6])
def test_the_solvers_agree_with_caps_and_budgets_binding(scale, penalised):
    net = model("dense", 50)
    best = fastpc.min_power(net, TARGET).power
    caps = best * np.random.default_rng(2).uniform(1.2, 2.4, best.shape)
    net = net.replace(max_power_w=1.5 * best.sum(-1), max_user_power_w=caps)
    given = terms(net, penalised, scale)
    ipm, newton = (solve_subproblems(net, TARGET, solver=s, **given) for s in ("ipm", "newton"))
    assert ipm.ok.all() and newton.ok.all()
    assert_allclose(ipm.power, newton.power, rtol=1e-7)
    size = assert_valid(ipm, net, **given)
    assert scale < 3 or np.isclose(ipm.power, caps, rtol=1e-9, atol=0).any()
    bare = solve_subproblems(net, TARGET, tol=1e-4, polish=False, **given)
    assert bare.ok.mean() > 0.9
    assert (bare.value <= ipm.value + 1e-4 * ipm.power.sum(-1) + 1e-12 * size)[bare.ok].all()


@pytest.mark.parametrize("scale", [0.0, 1e-3, 1.0, 1e6])
def test_on_the_papers_model_both_forms_agree(scale):
    net, target = cases.irregular(3, drops=30)
    prices = scale * fastpc.min_power_dual(net, target).prices
    a, b = (
        solve_subproblems(net, target, prices),
        solve_subproblems(net.coefficients(), target, prices),
    )
    assert_array_equal(a.status, b.status)
    for name in "power", "exact", "believed":
        assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-9)


def test_a_bs_reads_only_what_its_own_powers_cause():
    net, rng, cell = model("dense", 3), np.random.default_rng(3), np.arange(4)
    given = terms(net, True)
    noise = np.where((cell == 1)[:, None], 1, rng.uniform(0.5, 2, net.interference.shape))
    other = net.replace(interference=net.interference * noise)
    for solver in "ipm", "newton":
        a, b = (solve_subproblems(m, TARGET, solver=solver, **given) for m in (net, other))
        assert_array_equal(a.power[:, 1], b.power[:, 1])
        assert (a.power[:, 0] != b.power[:, 0]).all()


@pytest.mark.parametrize("rule", ["admm", "root_rule"])
def test_the_examples_methods_reach_the_least_power(rule):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_method.py"))
    net = random_network(drops=40, seed=5)
    best = fastpc.min_power(net, example["SE"]).total_power
    assert np.median(abs(example[rule](net)[:, -1] / best - 1)) < 1e-3


def test_the_reference_leaves_beliefs_free_at_zero_prices():
    part = reference.subproblem(random_network(2, 2, 1, seed=4)[0], TARGET, 0.0, 0)
    problem = cp.Problem(
        part.problem.objective, [*part.problem.constraints, part.believed[0, 1] >= 2]
    )
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    assert part.believed.value[0, 1] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": -1.0}, "prices.*negative.*penalty_w"),
        ({"prices": -1.0, "penalty_w": np.eye(2)[None]}, "prices.*negative.*penalty_w"),
        ({"prices": np.nan, "penalty_w": 1.0}, "prices"),
        ({"prices": 0.0, "penalty_w": -1.0}, "penalty_w.*negative"),
        ({"prices": 0.0, "penalty_w": [1.0, 1.0]}, "penalty_w has shape"),
        ({"prices": 0.0, "penalty_w": 1.0, "anchor": np.inf}, "anchor.*finite"),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve_subproblems(random_network(2, 2, 1), TARGET, **options)

"""fastpc against other tools, on one thread. Each answer is checked before it is timed."""

from functools import partial

import numpy as np
import pytest
from cvxpy import SolverError
from numpy.testing import assert_allclose
from scipy import stats

import fastpc

from .peers import conic, modelled, vectorised

SE = 0.5
sizes = pytest.mark.parametrize("size", [(4, 10), (16, 10)], ids=str)


def compact_forms(net):
    power = fastpc.min_power(net, SE).power
    return [conic.Compact(net.beta, SE, b, power[b]) for b in range(net.cells)]


@sizes
@pytest.mark.parametrize(("solver", "target"), [("ipm", 20), ("newton", 100)])
def test_one_subproblem(compare, short, size, solver, target):
    net = fastpc.random_network(*size, (16 if short else 160) // size[0], seed=0)
    prices = fastpc.min_power_dual(net, SE, solver="newton").prices
    problems = [
        (f, f.cost(p)) for drop, p in zip(net, prices, strict=True) for f in compact_forms(drop)
    ]
    ours = fastpc.solve_subproblems(net, SE, prices, solver=solver)
    assert ours.ok.all()

    def peer(solve):
        values, seconds = np.transpose([solve(*problem) for problem in problems])
        assert (abs(values - ours.value.ravel()) <= 1e-5 * ours.power.sum(-1).ravel()).all()
        return seconds.mean()

    again = np.tile(np.arange(len(net)), 10)  # The same problems, in a batch of a usual size.
    batch = partial(fastpc.solve_subproblems, net[again], SE, prices[again], solver=solver)
    peers = {name: partial(peer, solve) for name, solve in conic.SOLVERS.items()}
    compare(f"One subproblem, `{solver}`", size, batch, 10 * len(problems), peers, target)


def one_drop_a_call(gains, options):
    """Return a loop that builds and solves each drop, with the options for its number."""
    each = [{"antennas": 500} | options(d) for d in range(len(gains))]
    return lambda: [
        fastpc.min_power(fastpc.Network(beta, **given), SE).power
        for beta, given in zip(gains, each, strict=True)
    ]


@pytest.mark.parametrize("kind", ["", ", budgets as an array", ", a sweep of the noise"])
def test_one_drop_in_a_loop(compare, clock, kind):
    gains, budgets = fastpc.random_network(drops=500, seed=0).beta, np.full(4, 40.0)
    noise_db = np.linspace(0, 3 * ("noise" in kind), len(gains))
    if "noise" in kind:
        ours = one_drop_a_call(gains, lambda d: {"noise_dbm": float(noise_db[d]) - 96})
    else:
        ours = one_drop_a_call(gains, lambda d: {"max_power_w": budgets} if kind else {})
    over_noise = gains * 10 ** (-noise_db[:, None, None, None] / 10)  # The peer's noise is fixed.

    def peer():
        return [vectorised.min_power(beta[None], SE)[0] for beta in over_noise]

    assert_allclose(ours(), peer(), rtol=1e-8)
    work, peers = (
        f"`Network` and `min_power`, one drop a call{kind}",
        {"dense NumPy": clock(peer, 500)},
    )
    compare(work, (4, 10), ours, 500, peers, 1.7, rounds=21)


@pytest.mark.parametrize("option", ["pilots", "active"])
def test_one_drop_with_an_option(compare, clock, option):
    gains = fastpc.random_network(drops=500, seed=0).beta
    draws = np.random.default_rng(0).random((500, 4, 10))
    values = np.argsort(draws) if option == "pilots" else draws < 0.8
    ours = one_drop_a_call(gains, lambda d: {option: values[d]})
    batch = fastpc.Network(gains, antennas=500, **{option: values})
    assert_allclose(ours(), fastpc.min_power(batch, SE).power, rtol=1e-12)
    plain = {"the plain call": clock(one_drop_a_call(gains, lambda d: {}), 500)}
    work = f"One drop a call, with `{option}`"
    compare(work, (4, 10), ours, 500, plain, 1 / 2, rounds=21, table="costs")


@sizes
def test_a_round_of_algorithm_1(compare, clock, short, size):
    net = fastpc.random_network(*size, (40 if short else 1600) // size[0], seed=0)
    ours = partial(fastpc.min_power_dual, net, SE)
    result = ours()
    assert_allclose(result.total_power, fastpc.min_power(net, SE).total_power, rtol=1e-4)

    drop, peers = net[0], {}
    rounds = range(1, 2 if short else result.iterations[0])
    path = [fastpc.min_power_dual(drop, SE, max_iterations=n).prices for n in rounds]
    expected = fastpc.solve_subproblems(drop, SE, path[-1])
    for solver in "QOCO", "ECOS", "CLARABEL":
        for stacked in [True] if short else [False, True]:
            loop = modelled.DualRound(compact_forms(drop), solver, stacked)
            try:
                list(map(loop.run, path))
            except SolverError:  # A peer that cannot finish is none.
                continue
            assert (abs(loop.values() - expected.value) <= 1e-4 * expected.power.sum(-1)).all()
            name = f"CVXPY, {solver}" + ", stacked" * stacked
            peers[name] = clock(lambda loop=loop: list(map(loop.run, path)), len(path))
    compare("`min_power_dual`, per round", size, ours, result.iterations.sum(), peers, 200)


@sizes
def test_random_network(compare, clock, short, size):
    drops = 100 if short else 1000
    ours = partial(fastpc.random_network, *size, drops, seed=0)
    peer = partial(vectorised.random_gains, *size, drops, 0)
    for link in 0, 1, 3:
        assert (
            stats.ks_2samp(ours().beta[:, 0, :, link].flat, peer()[0][:, 0, :, link].flat)[1] > 1e-4
        )
    peers = {"vectorised NumPy": clock(peer, drops)}
    compare("`random_network`", size, ours, drops, peers, 3, rounds=15)


@pytest.fixture
def objective(compare, clock, short):
    """Time an objective against CVXPY, which is what users come from, on its first few drops."""
    net = fastpc.random_network(drops=50 if short else 1000, seed=0)

    def run(solve, build, solvers, run_peer, agree):
        ours, peers = solve(net), {}
        assert ours.ok.all()
        for solver in solvers:
            problems = [(build(drop.beta, solver), drop) for drop in net[: 1 if short else 4]]
            try:
                answers = [run_peer(*problem) for problem in problems]
            except (SolverError, ValueError):  # This solver gave up, so another must compete.
                continue
            for found, answer in zip(ours, answers, strict=False):
                agree(found, answer)
            each = clock(lambda p=problems: [run_peer(*problem) for problem in p], len(problems))
            peers[f"CVXPY, {solver}"] = each
        work = f"`{solve.__name__}`"
        compare(work, (4, 10), partial(solve, net), len(net), peers, None, rounds=3)

    return run


def test_max_min_se(objective):
    def agree(ours, se):
        assert_allclose(ours.objective, se, rtol=1e-4)

    solvers = "HIGHS", "QOCO", "ECOS", "CLARABEL"
    objective(fastpc.max_min_se, modelled.Bisection, solvers, lambda p, _: p.run(), agree)


def test_max_product_sinr(objective):
    def agree(ours, power):
        assert_allclose(ours.objective, np.exp(np.log(ours.network.sinr(power)).mean()), rtol=1e-5)

    solvers = "ECOS", "CLARABEL"
    objective(fastpc.max_product_sinr, modelled.Geometric, solvers, lambda p, _: p.run(), agree)


def test_max_sum_se(objective):
    def agree(ours, power):
        assert ours.objective >= ours.network.se(power).sum() * (1 - 1e-6)

    solvers = "ECOS", "CLARABEL"
    objective(fastpc.max_sum_se, modelled.Geometric, solvers, modelled.Geometric.climb, agree)

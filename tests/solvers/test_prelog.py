"""A prelog that differs by drop and by user, against plain NumPy and CVXPY."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

NET = fastpc.random_network(2, 3, 4, seed=2, antennas=64).coefficients()
BY_USER = np.random.default_rng(0).uniform(0.2, 1.0, (4, 2, 3))
BY_DROP = BY_USER[:, :1, :1]
SOLVERS = {
    "min_power": lambda net: fastpc.min_power(net, 0.3),
    "exchange": lambda net: fastpc.min_power_exchange(net, 0.3),
    "admit": lambda net: fastpc.admit(net, 2.0),
    "max_min": fastpc.max_min_se,
    "max_sum": lambda net: fastpc.max_sum_se(net, target_se=0.1),
    "max_energy": lambda net: fastpc.max_energy_efficiency(net, fixed_power_w=10),
}


def plain_se(power):
    heard = 1 + np.einsum("dlkit,dit->dlk", NET.interference, power)
    return BY_USER * np.log2(1 + NET.signal * power / heard)


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_a_drop_gets_what_it_would_alone_with_its_own_number(solve):
    found = solve(NET.replace(prelog=BY_DROP))
    for d, prelog in enumerate(BY_DROP.ravel().tolist()):
        assert found[d].network.prelog == prelog and type(found[d].network.prelog) is float
        alone = solve(NET[d].replace(prelog=prelog))
        assert_array_equal(found.power[d], alone.power)
        assert found.objective[d] == alone.objective


def test_targets_and_objectives_count_each_users_own():
    net = NET.replace(prelog=BY_USER)
    assert_allclose(plain_se(fastpc.min_power(net, 0.3).power), 0.3, rtol=1e-9)
    fair = fastpc.max_min_se(net)
    assert_allclose(plain_se(fair.power), np.broadcast_to(fair.bound[:, None, None], (4, 2, 3)))
    assert_allclose(fastpc.diagnose(net, 0.3).scale, fair.objective / 0.3, rtol=1e-7)
    best = fastpc.max_sum_se(net, tol=1e-6)
    assert_allclose(best.objective, plain_se(best.power).sum((1, 2)))
    assert_allclose(
        best.objective, fastpc.max_sum_se(NET.replace(prelog=1), BY_USER).objective, 1e-5
    )


def test_a_history_has_the_shortfall_in_each_users_own_bits():
    run = fastpc.min_power_exchange(NET.replace(prelog=BY_USER), 0.3, history="full")
    short = (0.3 - plain_se(run.history.power[:, 0])).max((1, 2))
    assert (short > 0).all()
    assert_allclose(run.history.shortfall[:, 0], short, rtol=1e-8)


def test_cvxpy_agrees():
    pytest.importorskip("cvxpy")
    net = NET.replace(prelog=BY_USER)[0]
    assert_allclose(
        fastpc.reference.max_min_se(net).objective, fastpc.max_min_se(net).objective, 1e-5
    )


def test_cell_free_moments_take_one_for_each_user():
    signal, moments = [[3.0, 4.0], [1.0, 2.0]], np.ones((2, 2, 1, 1)) * np.eye(2)
    net = fastpc.CellFree.from_moments(signal, moments, prelog=[0.9, 0.3], max_power_w=1)
    fair = fastpc.max_min_se(net)
    assert_allclose([0.9, 0.3] * np.log2(1 + net.sinr(fair.power)), fair.objective, rtol=1e-6)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_it_is_saved_as_format_4(tmp_path, suffix):
    net = NET.replace(prelog=BY_DROP)
    net.save(path := tmp_path / f"net.{suffix}")
    for again in fastpc.load(path), pickle.loads(pickle.dumps(net)):
        assert_array_equal(again.prelog, BY_DROP, strict=True)
    if suffix == "npz":
        assert np.load(path)["fastpc_format"] == 4 == net.__getstate__()["fastpc_pickle"]


def test_a_bad_entry_is_named():
    with pytest.raises(ValueError, match=r"prelog\[0, 1\] is 1.5: it must be at most 1"):
        NET.replace(prelog=[[0.5, 1.5, 0.5]])

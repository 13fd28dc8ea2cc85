"""Drops so large that products come from the gains, or from a copy in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status
from fastpc_kernels.channels.lemma_1 import Gains
from fastpc_kernels.model import implicit, lean, rough
from fastpc_kernels.runtime import kernel
from fastpc_kernels.runtime.queue import new_queue
from tests import extended
from tests.precise import Precise
from tests.proofs import draw

L, K = 257, 2


def test_these_drops_are_large():
    assert L * K * L > lean._MOST_STORED and L * K >= rough._WORTH_COPYING


@kernel
def _matrices(queue, gains, unit, signal, F, transposed):
    matrix = implicit.new_matrix(gains)
    implicit.load(matrix, gains, 1)
    for u in range(len(unit)):
        implicit.apply(matrix, unit[u], transposed[u])
        implicit.apply_transposed(matrix, unit[u], F[u])
        signal[u] = matrix.signal[u // 3, u % 3]


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize("gains", ["ordinary", "wide", "huge", "tied", "at the threshold"])
def test_each_entry_is_accurate_however_one_link_dominates(gains, precoder):
    rng = np.random.default_rng(0)
    beta = 1e12 * fastpc.random_network(7, 3, 2, seed=1).beta
    active = rng.random((2, 7, 3)) < 0.8
    if gains == "wide":
        beta *= 10 ** rng.uniform(-12, 12, beta.shape) * (rng.random(beta.shape) < 0.9)
    elif gains == "huge":
        beta *= 1e200
    elif gains != "ordinary":
        beta, active = np.zeros(beta.shape), np.ones(active.shape, bool)
        beta[:, 2], beta[:, 5] = 2e20, 2e20 if gains == "tied" else 3e20
    options = {"antennas": 50, "normalized": True, "pilot_power_w": 1, "precoder": precoder}
    exact = Precise(fastpc.Network(beta, active=active, check_units=False, **options))
    source = Gains(
        beta, 3.0 * active, np.full((1, 7), 50.0), 1.0 * (precoder == "zf"), 1.0, 7, False
    )
    size = 1e-200 if gains == "huge" else 1.0  # The powers that such gains call for.
    unit = np.diag(size * active[1].ravel())
    signal, F, transposed = np.empty(21), np.empty((21, 21)), np.empty((21, 21))
    _matrices.run(new_queue(1, 1), source, unit, signal, F, transposed)
    used = active[1].ravel()
    assert_allclose(signal, exact.signal[1].astype(float), rtol=5e-15)
    for found in F, transposed.T:
        assert_allclose(found[:, used], size * exact.F[1].astype(float)[:, used], rtol=5e-15)


@pytest.mark.filterwarnings("ignore:.*has no signal")
@pytest.mark.skipif(not extended.NATIVE, reason="decimals are too slow at this size")
@pytest.mark.parametrize(
    ("model", "limits", "hostile", "drops"),
    [
        ("downlink", "budgets", True, 1),
        *(
            pytest.param(model, limits, hostile, 2, marks=pytest.mark.slow)
            for model, limits in [("downlink", "both"), ("uplink", "caps"), ("dense", "shares")]
            for hostile in (False, True)
        ),
    ],
)
def test_the_proofs_hold_in_extended_precision(model, limits, hostile, drops):
    rng = np.random.default_rng(0)
    net = draw(model, limits, hostile, (drops, L, K), rng)
    exact, weights = Precise(net), rng.uniform(0.3, 1, net.user_shape)
    weights *= fastpc.max_min_se(net).power > 0  # Leave out those who cannot be reached.
    fair, weight = fastpc.max_min_se(net, weights), exact.flat(weights)
    assert (fair.status == Status.OPTIMAL).all() and (fair.objective > 0).all()
    power = exact.flat(fair.power)
    assert exact.keeps(power, 1e-12).all() and not exact.keeps(power, -1e-12).any()
    se = exact.se(power)  # At a limit, the lowest and the highest level bracket the optimum.
    assert (se >= fair.objective[:, None] * weight).all()
    assert (se <= fair.objective[:, None] * (1 + 1e-8) * weight).all()

    edge = fair.objective[:, None, None] * weights
    least = fastpc.min_power(net, 0.9 * edge)
    assert (least.status == Status.OPTIMAL).all()
    reached = exact.se(exact.flat(least.power)).astype(float)
    assert_allclose(reached, 0.9 * edge.reshape(drops, -1), rtol=1e-9)
    assert (fastpc.min_power(net, 1.001 * edge).status == Status.INFEASIBLE).all()


@pytest.fixture(scope="module")
def net():
    return fastpc.random_network(L, K, 3, seed=0, antennas=50)


def dense_sinr(terms, power):
    heard = 1 + np.einsum("dlkit,dit->dlk", terms.interference, power)
    return terms.signal * power / heard


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_both_models_agree_and_a_drop_does_not_depend_on_its_batch(net, link):
    net = net.replace(link=link)
    terms = net.coefficients()
    results = [fastpc.max_min_se(model) for model in (net, terms)]
    for result in results:
        assert (result.status == Status.OPTIMAL).all()
        least = net.prelog * np.log2(1 + dense_sinr(terms, result.power).min((1, 2)))
        assert_allclose(least, result.objective, rtol=1e-9)
        assert_array_equal(fastpc.max_min_se(result.network[2]).power, result.power[2])
        assert_allclose(fastpc.diagnose(result.network, 1.0).scale, result.objective, rtol=1e-8)
    assert_allclose(results[0].objective, results[1].objective, rtol=1e-8)
    for share, status in (1 - 1e-6, Status.OPTIMAL), (1 + 1e-6, Status.INFEASIBLE):
        assert fastpc.min_power(net[0], share * results[0].objective[0]).status == status


@pytest.mark.parametrize("unit", [1e-60, 1e-45, 1e30, 1e60])
def test_terms_beyond_single_precision_change_nothing(net, unit):
    terms = net[:1].coefficients()
    scaled = fastpc.Coefficients(
        unit * terms.signal,
        unit * terms.interference,
        prelog=net.prelog,
        max_power_w=40 / unit,
        check_units=False,
    )
    found = fastpc.max_min_se(scaled)
    assert found.status == Status.OPTIMAL
    assert_allclose(found.objective, fastpc.max_min_se(terms).objective, rtol=1e-8)

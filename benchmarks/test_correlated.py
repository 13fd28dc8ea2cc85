"""Correlated fading against batched NumPy that draws every channel, at the textbook's size."""

from functools import partial

import numpy as np
import pytest

import fastpc

from .peers import correlated as plain

ROOTS = {"eigenvectors": plain.eigen_root, "Cholesky": plain.cholesky_root}


@pytest.fixture
def net(short):
    L, K, M = (4, 3, 16) if short else (16, 10, 100)
    return fastpc.random_network(L, K, 1, seed=0, antennas=M, pilot_reuse=2, cell_side_m=250.0)[0]


def ours(net, precoder, realizations=100, seed=0):
    options = {"spread_model": "small_angle", "realizations": realizations, "seed": seed}
    return fastpc.correlated_coefficients(net, precoder, **options)


def theirs(net, precoder, root=plain.cholesky_root, seed=0):
    angles, rng = net.angles_rad, np.random.default_rng(seed)

    def correlation(i):
        return plain.small_angle(net.antennas, angles[..., i], 10.0)

    terms = plain.terms(net, correlation, precoder, 100, rng, root=root)
    return fastpc.Coefficients(*terms, prelog=net.prelog, max_power_w=1.0)


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_speed(compare, clock, short, net, precoder, root):
    expected = pytest.approx(theirs(net, precoder).se(0.1).sum(), rel=0.05 if short else 0.01)
    assert ours(net, precoder).se(0.1).sum() == expected
    peers = {f"NumPy, roots by {root}": clock(partial(theirs, net, precoder, ROOTS[root]))}
    work, size = f"`correlated_coefficients`, {precoder.upper()}", net.user_shape
    compare(work, size, partial(ours, net, precoder), 1, peers, 8, rounds=3)


@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_standard_error(benchmark, short, net, precoder):
    """The error of each user's SE at equal power, as a root mean square over the users."""

    def error(method):
        runs = [method(net, precoder, seed=seed).se(0.1) for seed in range(4)]
        return np.sqrt(np.var(runs, 0, ddof=1).mean())

    mine, plainly = benchmark.pedantic(error, (ours,)), error(theirs)
    benchmark.extra_info.update(standard_error=mine, peer_standard_error=plainly)
    assert mine < plainly * (1.0 if short else 0.5)


def test_growth_with_the_realizations(compare, clock, net):
    """A ratio of 1 or more means that the time grows no faster than the realizations."""
    peers = {"100 realizations, times 8": clock(partial(ours, net, "rzf"), 1 / 8)}
    work = "`correlated_coefficients`, RZF, 800 realizations"
    compare(
        work, net.user_shape, partial(ours, net, "rzf", 800), 1, peers, 1, rounds=3, table="costs"
    )

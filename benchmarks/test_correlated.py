"""Correlated fading against batched NumPy that draws every channel, at the textbook's size."""

from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastpc

from .peers import correlated as plain

SMALL, LARGE = (4, 3, 16), (16, 10, 100)
ROOTS = {"eigenvectors": plain.eigen_root, "Cholesky": plain.cholesky_root}


@pytest.fixture(autouse=True, scope="module")
def no_idle_blas_threads():
    with threadpool_limits(1, "blas"):
        yield


def drop(L, K, M):
    """Return a drop of the textbook's scenario."""
    layout = {"cell_side_m": 250, "shadowing_db": 10, "association": "redraw_all", "pilot_reuse": 2}
    radio = {"antennas": M, "pilot_power_w": 0.1, "max_power_w": 0.1 * K, "noise_dbm": -94}
    return fastpc.random_network(L, K, 1, seed=0, **layout, **radio)[0]


@pytest.fixture
def net(short):
    return drop(*(SMALL if short else LARGE))


def ours(net, precoder, realizations=100, seed=0, **options):
    options |= {"spread_model": "small_angle", "realizations": realizations, "seed": seed}
    return fastpc.correlated_coefficients(net, precoder, **options)


def theirs(net, precoder, root=plain.cholesky_root, seed=0):
    angles, rng = net.angles_rad, np.random.default_rng(seed)

    def correlation(i):
        return plain.small_angle(net.antennas, angles[..., i], 10.0)

    terms = plain.terms(net, correlation, precoder, 100, rng, root=root)
    return fastpc.Coefficients(*terms, prelog=net.prelog, max_power_w=1.0)


@pytest.mark.parametrize("size", [SMALL, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_speed(compare, clock, short, size, precoder):
    if short and size == LARGE:
        pytest.skip("the peer takes seconds")
    net = drop(*size)
    expected = pytest.approx(
        theirs(net, precoder).se(0.1).sum(), rel=0.05 if size == SMALL else 0.01
    )
    assert ours(net, precoder).se(0.1).sum() == expected
    peers = {
        f"NumPy, roots by {name}": clock(partial(theirs, net, precoder, root))
        for name, root in ROOTS.items()
    }
    work, target = f"`correlated_coefficients`, {precoder.upper()}", 8 if size == LARGE else None
    compare(work, size, partial(ours, net, precoder), 1, peers, target, rounds=3)


@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_standard_error(benchmark, short, net, precoder):
    """The root mean square of the terms' relative errors, and of the SEs' at equal power.

    Only the estimation errors are averaged exactly, so the signals and the SEs gain little.
    """

    def errors(method):
        runs = [method(net, precoder, seed=seed) for seed in range(6)]
        terms = np.log([np.append(each.signal, each.interference) for each in runs])
        samples = terms, terms[:, : runs[0].signal.size], [each.se(0.1) for each in runs]
        return [np.sqrt(np.var(x, 0, ddof=1).mean()) for x in samples]

    mine, plainly = benchmark.pedantic(errors, (ours,)), errors(theirs)
    benchmark.extra_info.update(terms_signals_se=mine, peer=plainly)
    assert mine[0] < plainly[0] * (1.0 if short else 0.5)


@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_a_line_of_sight(compare, clock, net, precoder):
    peers = {"Rayleigh fading": clock(partial(ours, net, precoder))}
    work = f"`correlated_coefficients`, {precoder.upper()}, Rician"
    call = partial(ours, net, precoder, rician_factor=3.0)
    compare(work, net.user_shape, call, 1, peers, 1 / 1.5, rounds=3, table="costs")


def test_growth_with_the_realizations(compare, clock, net):
    """A ratio of 1 or more means that the time grows no faster than the realizations."""
    peers = {"100 realizations, times 8": clock(partial(ours, net, "rzf"), 1 / 8)}
    work = "`correlated_coefficients`, RZF, 800 realizations"
    compare(
        work, net.user_shape, partial(ours, net, "rzf", 800), 1, peers, 1, rounds=3, table="costs"
    )


def test_error_against_the_realizations(benchmark, short, net):
    """Score each estimate, and its max-min powers, on the terms from many more realizations."""
    truth = ours(net, "rzf", 12_800, seed=100)

    def row(count):
        runs = [ours(net, "rzf", count, seed) for seed in range(6)]
        error = np.sqrt(np.mean([(terms.se(0.1) - truth.se(0.1)) ** 2 for terms in runs]))
        fair = [fastpc.max_min_se(terms) for terms in runs]
        reached = np.mean([truth.se(result.power).min() for result in fair])
        return [count, error, np.mean([result.objective for result in fair]), reached]

    rows = benchmark.pedantic(lambda: [row(count) for count in (25, 100, 400, 1600)])
    best = fastpc.max_min_se(truth).objective
    benchmark.extra_info.update(count_error_claimed_reached=rows, best=best)
    assert rows[3][1] < rows[0][1] / 4 and rows[0][3] < rows[3][3] <= best

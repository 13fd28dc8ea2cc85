"""Correlated cell-free terms against batched NumPy, on one thread. A size is (APs, antennas)."""

from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastpc

from .peers import correlated_cell_free as plain

SPREAD, REALIZATIONS = 15.0, 200


@pytest.fixture(autouse=True, scope="module")
def no_idle_blas_threads():
    with threadpool_limits(1, "blas"):
        yield


def drops(size, count=1, **options):
    """Return the book's drops, with 40 users on 10 pilots. Fewer APs get fewer users."""
    aps, antennas = size
    users = min(40, aps * antennas // 10)
    options |= {"antennas": antennas, "pilot_length": max(users // 4, 1), "serving": "clusters"}
    return fastpc.random_cell_free(aps, users, count, seed=0, side_m=160 * users**0.5, **options)


def ours(net, precoder, seed=0, **options):
    options |= {"angular_spread_deg": SPREAD, "realizations": REALIZATIONS, "seed": seed}
    return fastpc.correlated_coefficients(net, precoder, **options)


def matrices(net):
    tilt = {"elevation_rad": net.elevations_rad, "elevation_spread_deg": SPREAD}
    return fastpc.local_scattering(net.antennas, net.angles_rad, SPREAD, **tilt)


def theirs(net, R, precoder, dtype=np.complex64, seed=0):
    """The peer is given its correlation matrices, which our time includes."""
    drawn = plain.Channels(net, R, REALIZATIONS, np.random.default_rng(seed), dtype)
    scheme = plain.local if precoder in plain.LOCAL else plain.centralized
    return scheme(drawn, precoder, net.pilot_power_w)


def ses(net, precoder, runs):
    """Return our SEs and the peer's, [run, user], at fractional or equal power."""
    mine = [ours(net, precoder, seed) for seed in range(runs)]
    others = [theirs(net, matrices(net), precoder, seed=seed) for seed in range(runs)]
    if precoder in plain.LOCAL:
        power = fastpc.fractional_power(net).power
        sinr = [plain.downlink_sinr(mean, variance, power) for mean, variance, _ in others]
    else:
        power = fastpc.equal_power(mine[0]).power
        sinr = [signal * power[0] / (1 + F @ power[0]) for signal, F, _ in others]
    return np.array([x.se(power).ravel() for x in mine]), net.prelog * np.log2(1 + np.array(sinr))


@pytest.mark.parametrize("size", [(16, 4), (100, 4), (400, 1)], ids=str)
@pytest.mark.parametrize(("precoder", "target"), [("p-mmse", 15), ("lp-mmse", 8)])
def test_speed_and_error(compare, benchmark, clock, short, size, precoder, target):
    if short and size[0] > 16:
        pytest.skip("the peer takes seconds")
    net = drops(size)[0]
    mine, others = ses(net, precoder, 100 if size[0] == 16 else 10)
    assert mine.mean() == pytest.approx(others.mean(), rel=0.01)
    errors = [np.sqrt(x.var(0, ddof=1).mean()) for x in (mine, others)]
    benchmark.extra_info.update(se_error=errors[0], peer_se_error=errors[1])
    assert errors[0] < errors[1]
    kinds = {"single": np.complex64, "double": np.complex128}
    peers = {
        f"NumPy, {name} precision": clock(partial(theirs, net, matrices(net), precoder, dtype))
        for name, dtype in kinds.items()
    }
    work, target = f"`correlated_coefficients`, {precoder.upper()}", target * (size == (100, 4))
    compare(work, size, partial(ours, net, precoder), 1, peers, target or None, rounds=5)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("solver", [fastpc.max_min_se, fastpc.max_sum_se], ids=lambda f: f.__name__)
def test_solvers_on_local_terms(compare, clock, short, link, solver):
    size, count = ((16, 4), 2) if short else ((100, 4), 16)
    net = drops(size, count, link=link)
    peers = {"closed-form MR": clock(partial(solver, net), count)}
    work, call = f"`{solver.__name__}`, LP-MMSE {link}", partial(solver, ours(net, "lp-mmse"))
    compare(work, size, call, count, peers, 1 / 5, rounds=3, table="costs")


@pytest.mark.parametrize("size", [(100, 4), (400, 1)], ids=str)
@pytest.mark.parametrize("precoder", ["p-mmse", "lp-mmse"])
def test_a_line_of_sight(compare, clock, short, size, precoder):
    net = drops((size[0] // 5, size[1]) if short else size)[0]
    peers = {"Rayleigh fading": clock(partial(ours, net, precoder))}
    work = f"`correlated_coefficients`, {precoder.upper()}, Rician"
    call = partial(ours, net, precoder, rician_factor=3.0)
    compare(work, size, call, 1, peers, 1 / 1.5, rounds=5, table="costs")


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("serving", ["all", "clusters"])
def test_max_min_from_channels(compare, clock, short, serving, link):
    """Moments have no uplink, so their downlink is the peer of both links."""
    size = (16, 4) if short else (100, 4)
    net = drops(size)[0].replace(serving=serving)
    drawn = plain.Channels(net, matrices(net), REALIZATIONS, np.random.default_rng(0))
    h, v = (x.transpose(3, 1, 0, 2) for x in (drawn.h, drawn.estimates))
    options = {"prelog": net.prelog, "max_power_w": 0.2, "serving": net.serving}
    terms = fastpc.CellFree.from_channels(h, v, noise_dbm=30, **options)
    full = fastpc.CellFree.from_channels(h, v, noise_dbm=30, independent_aps=False, **options)
    moments = fastpc.CellFree.from_moments(full.signal, full.moments, **options)
    if link == "uplink":
        terms = terms.replace(link=link, max_user_power_w=0.1)
    assert fastpc.max_min_se(terms).status == fastpc.Status.OPTIMAL
    peers = {"the downlink from moments": clock(partial(fastpc.max_min_se, moments))}
    work = f"`max_min_se`, {link} from channels, {serving}"
    compare(work, size, partial(fastpc.max_min_se, terms), 1, peers, 10, rounds=3)

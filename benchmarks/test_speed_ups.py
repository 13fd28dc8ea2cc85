"""fastpc against an earlier commit of its own, on one thread. Both run the same statements.

The first run unpacks that commit into `.benchmarks`, and waits for its kernels to compile.
"""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import fastpc

from .peers.release import ROOT, Release, checkout, environment

COMMIT = "219b0db"
PEER = f"commit {COMMIT}"
CALLS = 200
ONE_DROP = f"""
gains = fastpc.random_network(drops={CALLS}, seed=0).beta
masks = np.random.default_rng(0).random(gains.shape[:3]) < 0.8
powers = np.random.default_rng(1).uniform(0.01, 1, masks.shape)
drops = list(zip(gains, masks, powers))
everyone = fastpc.Network(gains[0], antennas=500)
some = fastpc.Network(gains[0], antennas=500, active=masks[0])
"""


@pytest.fixture(scope="module")
def release(short):
    if short:
        pytest.skip("compiles an earlier commit")
    try:
        folder = checkout(COMMIT)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs a clone with its history")
    process = Release(folder)
    yield process
    process.close()


@pytest.fixture
def both(release):
    """Return a function that evaluates an expression here and there. Names last for one test."""
    names = {"np": np, "fastpc": fastpc}

    def run(expression, setup=""):
        exec(setup, names)
        return eval(expression, names), np.array(release.run(expression, setup)[1])

    run.names = names
    return run


@pytest.fixture
def race(compare, release, both):
    """Return a function that times an expression, which does `count` units of work."""

    def run(work, size, expression, count, target, rounds=9, theirs=None):
        ours = partial(eval, compile(expression, "<benchmark>", "eval"), both.names)
        peers = {PEER: lambda: release.run(theirs or expression)[0] / count}
        compare(work, size, ours, count, peers, target, rounds)

    return run


SINGLE_CALLS = {  # Each has the call, and what of its value is compared.
    "`Network` and `min_power`": (
        "fastpc.min_power(fastpc.Network(beta, antennas=500), 0.5)",
        ".power",
    ),
    "`Network` and `min_power`, with `active`": (
        "fastpc.min_power(fastpc.Network(beta, antennas=500, active=mask), 0.5)",
        ".power",
    ),
    "`net.se`": ("everyone.se(power)", ""),
    "`net.se`, with `active`": ("some.se(power)", ""),
    "`replace(beta=...)`": ("everyone.replace(beta=beta)", ".se(power)"),
    "`replace(active=...)`": ("some.replace(active=mask)", ".se(power)"),
}


@pytest.mark.parametrize("work", SINGLE_CALLS)
def test_one_drop_a_call(both, race, work):
    call, answer = SINGLE_CALLS[work]
    ours, theirs = both(f"np.array([{call}{answer} for beta, mask, power in drops])", ONE_DROP)
    assert np.isfinite(ours).all()
    assert_allclose(ours, theirs, rtol=1e-10)
    loop = f"[{call} for beta, mask, power in drops]"
    race(f"{work}, one drop a call", (4, 10), loop, CALLS, 3, rounds=21)


def test_max_sum_se(both, race):
    setup = "net = fastpc.random_network(drops=400, seed=0)"
    ours, theirs = both("fastpc.max_sum_se(net).se.sum((1, 2))", setup)
    assert ours.mean() >= theirs.mean() * (1 - 1e-5)
    race("`max_sum_se`", (4, 10), "fastpc.max_sum_se(net)", 400, 4, rounds=5)


def proved_alike(both, solver, setup):
    """Check that both commits prove the same optimum for each drop of `net`."""
    found = f"{setup}\nfound = fastpc.{solver}(net)"
    ours, theirs = both("np.array([found.objective, found.status])", found)
    assert (ours[1] == fastpc.Status.OPTIMAL).all() and (theirs[1] == fastpc.Status.OPTIMAL).all()
    assert_allclose(ours[0], theirs[0], rtol=1e-8)


def test_max_product_sinr(both, race):
    proved_alike(both, "max_product_sinr", "net = fastpc.random_network(drops=2000, seed=0)")
    race("`max_product_sinr`", (4, 10), "fastpc.max_product_sinr(net)", 2000, 1.5)


@pytest.mark.parametrize(
    ("cells", "drops", "dense", "target"),
    [(256, 4, False, 1.4), (1024, 1, False, 2.5), (196, 2, True, 1.4)],
)
def test_a_large_drop(both, race, cells, drops, dense, target):
    setup, work = f"net = fastpc.random_network({cells}, 10, {drops}, seed=0, antennas=100)", ""
    if dense:
        setup, work = f"{setup}.coefficients()", ", `Coefficients`"
    proved_alike(both, "max_min_se", setup)
    race(f"`max_min_se`{work}", (cells, 10), "fastpc.max_min_se(net)", drops, target, rounds=5)


@pytest.mark.parametrize(
    ("size", "serving", "drops", "target"),
    [
        ((1000, 400, 100), "clusters", 1, 1.4),
        ((1000, 400, 10), "clusters", 1, 3),
        ((100, 40, 10), "all", 32, 1),
        ((16, 8, 4), "all", 256, 1),
    ],
    ids=str,
)
def test_cell_free_max_min(both, race, size, serving, drops, target):
    aps, users, pilots = size
    options = f"seed=0, pilot_length={pilots}, side_m={100 * aps**0.5}, serving={serving!r}"
    setup = f"net = fastpc.random_cell_free({aps}, {users}, {drops}, {options})"
    proved_alike(both, "max_min_se", setup)
    work = "Cell-free `max_min_se`" + (", clusters" if serving == "clusters" else "")
    race(work, size, "fastpc.max_min_se(net)", drops, target)


TEXTBOOK = """
net = fastpc.random_network(
    16, 10, 1, seed=0, cell_side_m=250, shadowing_db=10, association="redraw_all", pilot_reuse=2,
    antennas=100, pilot_power_w=0.1, max_power_w=1.0, noise_dbm=-94,
)[0]
def terms(realizations, seed=0):
    options = {"spread_model": "small_angle", "realizations": realizations, "seed": seed}
    return fastpc.correlated_coefficients(net, "m-mmse", **options)
"""


def test_m_mmse_to_the_same_error(benchmark, both, race):
    """The SEs' variance falls as one over the realizations, so the peer gets that many more."""
    with threadpool_limits(1, "blas"):
        ours, theirs = both("np.array([terms(100, seed).se(0.1) for seed in range(5)])", TEXTBOOK)
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.003)
        errors = [np.sqrt(se.var(0, ddof=1).mean()) for se in (ours, theirs)]
        more = round(100 * (errors[1] / errors[0]) ** 2)
        benchmark.extra_info.update(se_errors=errors, peer_realizations=more)
        work = "M-MMSE terms, to the same error of the SEs"
        race(work, (16, 10, 100), "terms(100)", 1, 1.8, rounds=2, theirs=f"terms({more})")


def test_the_warm_demo(compare, clock, release):
    def demo(folder):
        command = sys.executable, "-m", "fastpc", "demo"
        printed = subprocess.check_output(command, cwd=folder, env=environment(folder), text=True)
        assert printed.count("1000 optimal") == 2
        return [line.split("power")[1] for line in printed.splitlines() if "total power" in line]

    assert demo(ROOT) == demo(release.folder)
    peers = {PEER: clock(partial(demo, release.folder))}
    compare("`fastpc demo`, warm", "", partial(demo, ROOT), 1, peers, 1.25, rounds=5)

"""fastpc against itself, with more threads or more cells, and against Numba's start-up."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores")
@pytest.mark.parametrize("work", ["min_power", "min_power_dual", "uneven"])
def test_two_threads(compare, clock, short, work):
    drops = (200_000 if work == "min_power" else 4000) // (20 if short else 1)
    net, target = fastpc.random_network(drops=drops, seed=0), np.full((drops, 1, 1), 0.5)
    solve = partial(fastpc.min_power, net, 0.5)
    if work != "min_power":
        solve = partial(fastpc.min_power_dual, net, target)
    if work == "uneven":  # A few drops, all at the start, take ten times the rounds.
        hard = slice(drops // 20)
        target[hard, 0, 0] = 0.9999 * fastpc.max_min_se(net[hard]).objective

    def on(threads):
        numba.set_num_threads(threads)
        return solve()

    assert_array_equal(on(2).power, on(1).power)
    name = "`min_power_dual`, 5% of drops at the edge" if work == "uneven" else f"`{work}`"
    peers = {"one thread": clock(partial(on, 1), drops)}
    compare(f"Two threads, {name}", (4, 10), partial(on, 2), drops, peers, 1.7, rounds=21)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores")
def test_what_the_machine_allows(compare, clock, short):
    """Two calls that share nothing show whether the two cores are really ours."""
    net = fastpc.random_network(drops=100 if short else 2000, seed=0)

    def solve(_):
        numba.set_num_threads(1)
        return fastpc.min_power_dual(net, 0.5).ok.all()

    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(solve, range(2)))
        peers = {"one after the other": clock(lambda: list(map(solve, range(2))), 2 * len(net))}
        work = "Control: two separate calls at once"
        compare(
            work, (4, 10), lambda: list(pool.map(solve, range(2))), 2 * len(net), peers, None, 21
        )


def test_growth_with_the_cells(compare, clock, short):
    """A ratio of 1 would mean that the time per drop grows exactly as L²."""
    cells = 100 if short else 400
    small, large = (
        fastpc.random_network(L, 10, (800 if short else 3200) // L, seed=0) for L in (64, cells)
    )
    for net in small, large:
        result = fastpc.min_power(net, 0.5)
        assert result.ok.any()
        assert_allclose(result.se[result.ok], 0.5, rtol=1e-9)
    scaled = clock(partial(fastpc.min_power, small, 0.5), len(small) * (64 / cells) ** 2)
    ours, peers = partial(fastpc.min_power, large, 0.5), {"L = 64, times (L / 64)²": scaled}
    compare("`min_power`, per drop", (cells, 10), ours, len(large), peers, None)


def python(code, **env):
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | env)


def first_answer(method):
    return f"import fastpc; assert fastpc.{method}(fastpc.random_network(seed=0), 0.5).ok.all()"


@pytest.mark.parametrize("method", ["min_power", "min_power_dual"])
@pytest.mark.parametrize("cached", [True, False])
def test_a_new_process(compare, clock, short, method, cached, tmp_path):
    peers = {"`import numba`": clock(partial(python, "import numba"))}
    if cached:
        ours = partial(python, first_answer(method))
        ours()
        compare(f"New process, `{method}` on 1000 drops", (4, 10), ours, 1, peers, 1 / 3)
    elif short:
        pytest.skip("compiles from nothing")
    else:
        ours = partial(python, first_answer(method), NUMBA_CACHE_DIR=str(tmp_path))
        compare(f"First use, `{method}` with compiling", (4, 10), ours, 1, peers, None, rounds=1)

"""fastpc against itself, with more threads or more cells, and against Numba's start-up."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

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


@pytest.mark.parametrize("method", ["min_power", "max_min_se", "diagnose"])
def test_growth_with_the_cells(compare, clock, short, method):
    """A multiple of 1 would mean that the time per drop grows exactly as the gains do."""
    sizes, target = (32, 48) if short else (256, 1000), [0.04] * (method != "max_min_se")
    small, large = (fastpc.random_network(L, 10, 3000 // L, seed=0, antennas=100) for L in sizes)
    solve = getattr(fastpc, method)
    found = solve(large, *target)
    assert np.isfinite(found.scale).all() if method == "diagnose" else found.ok.all()
    scaled = clock(partial(solve, small, *target), len(small) * (sizes[0] / sizes[1]) ** 2)
    ours, peers = partial(solve, large, *target), {f"L = {sizes[0]}, scaled by L²": scaled}
    compare(f"`{method}`", (sizes[1], 10), ours, len(large), peers, None, 3, table="costs")


def python(code, **env):
    usual = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # An installation keeps its bytecode.
    subprocess.run([sys.executable, "-c", code], check=True, env=usual | env)


def first_answer(method):
    return f"import fastpc; assert fastpc.{method}(fastpc.random_network(seed=0), 0.5).ok.all()"


@pytest.mark.parametrize("method", ["min_power", "min_power_dual"])
def test_a_new_process(compare, clock, method):
    ours = partial(python, first_answer(method))
    ours()
    peers = {"`import numba`": clock(partial(python, "import numba"))}
    work = f"New process, `{method}` on 1000 drops"
    compare(work, (4, 10), ours, 1, peers, 1 / 3, table="start-up")


@pytest.mark.parametrize(
    ("command", "target"), [("demo", 1 / 50), pytest.param("compile", None, marks=pytest.mark.slow)]
)
def test_an_empty_cache(compare, clock, short, command, target, tmp_path):
    if short:
        pytest.skip("compiles from nothing")

    def ours():
        code = f"from fastpc.cli import main; assert main([{command!r}]) == 0"
        python(code, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=tmp_path))

    peers = {"`import numba`": clock(lambda: [python("import numba") for _ in range(3)], 3)}
    compare(f"Empty cache, `fastpc {command}`", "", ours, 1, peers, target, 1, table="start-up")

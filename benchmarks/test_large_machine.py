"""All cores against one, and against JAX on a GPU. The short run needs neither."""

import time
from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc
from fastpc.engine import batching
from fastpc.inputs import parts
from fastpc_kernels.runtime.threads import Kernel

from .test_correlated import LARGE, SMALL, drop, ours

CORES = numba.config.NUMBA_NUM_THREADS
WORKS = {
    "`Network` and `min_power`": lambda net, beta: fastpc.min_power(
        fastpc.Network(beta, antennas=500), 0.5
    ),
    "`max_min_se`": lambda net, beta: fastpc.max_min_se(net),
    "`max_sum_se(restarts=0)`": lambda net, beta: fastpc.max_sum_se(net, restarts=0),
    "`random_network`": lambda net, beta: fastpc.random_network(drops=len(net), seed=0),
}


@pytest.fixture(scope="module")
def drops(short):
    if not short and CORES < 8:
        pytest.skip("needs eight cores")
    net = fastpc.random_network(drops=200 if short else 10**6, seed=0)
    return net, net.beta.copy()


@pytest.fixture(scope="module")
def jax(short):
    jax = pytest.importorskip("jax")
    if not short and jax.default_backend() != "gpu":
        pytest.skip("needs a GPU")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", before)


def on(threads, work, *args):
    numba.set_num_threads(threads)
    return work(*args)


@pytest.mark.parametrize(("work", "target"), [*zip(WORKS, (6, 12, 12, 12), strict=True)])
def test_all_cores(compare, clock, drops, work, target):
    call, count = partial(on, CORES, WORKS[work], *drops), len(drops[0])
    call()
    few = [x[: count // 10] for x in drops] if "sum" in work else drops
    peers = {"one thread": clock(partial(on, 1, WORKS[work], *few), len(few[0]))}
    compare(work, (4, 10), call, count, peers, target * CORES / 16, rounds=5)


@pytest.mark.parametrize("options", ["", "`pilots`", "`active`"])
@pytest.mark.parametrize("work", WORKS)
def test_serial_share(compare, short, monkeypatch, work, options):
    """The part of a call that no other thread can share. Any machine can measure it."""
    if options and ("random" in work or "Network" in work):
        pytest.skip("it takes no network")
    count, shared = 200 if short else 100_000 if "sum" in work else 400_000, []
    draws = np.random.default_rng(0).random((count, 4, 10))
    given = {"`pilots`": {"pilots": draws.argsort()}, "`active`": {"active": draws < 0.9}}
    net = fastpc.random_network(drops=count, seed=0, **given.get(options, {}))
    call = partial(WORKS[work], net, net.beta)

    def timed(function):
        def run(*args):
            start, answer = time.perf_counter(), function(*args)
            shared.append(time.perf_counter() - start)
            return answer

        return run

    def serial():
        shared.clear()
        timed(call)()
        return (shared.pop() - sum(shared)) / count

    monkeypatch.setattr(Kernel, "run", timed(Kernel.run))
    monkeypatch.setattr(batching, "_SLICE_BYTES", 16 * batching._SLICE_BYTES)  # As for 16 threads.
    monkeypatch.setattr(parts, "thread_count", lambda: 16)
    monkeypatch.setattr(parts, "on_threads", timed(lambda job, _: [job()]))
    assert 0 < serial() < sum(shared)
    name = work + f", with {options}" * bool(options)
    compare(name, (4, 10), call, count, {"its serial part": serial}, None, 3, table="costs")


@pytest.mark.parametrize("where", ["from NumPy", "on the GPU"])
@pytest.mark.parametrize("work", [*WORKS][:3])
def test_solvers_on_a_gpu(compare, clock, drops, jax, work, where):
    from .peers import on_gpu

    (net, beta), call = drops, partial(on, CORES, WORKS[work], *drops)
    solve = on_gpu.wmmse if "sum" in work else on_gpu.max_min
    solve = partial(on_gpu.min_power, se=0.5) if "min_power" in work else solve
    result, power = call(), np.asarray(solve(there := jax.device_put(beta)))
    if "min_power" in work:
        assert_allclose(result.power, power, rtol=1e-6)
    elif "max_min" in work:
        assert_allclose(result.objective, net.se(power).min((1, 2)), rtol=1e-7)
    else:
        assert 1 <= result.objective.sum() / net.se(power).sum() < 1.01

    def peer():
        if where == "from NumPy":
            return np.asarray(solve(jax.device_put(beta)))
        return solve(there).block_until_ready()

    target = 1 if "min_power" in work and where == "from NumPy" else None
    compare(work, (4, 10), call, len(net), {f"JAX, {where}": clock(peer, len(net))}, target, 5)


def test_terms_on_a_gpu(compare, clock, short, jax):
    from .peers import on_gpu

    net, count = drop(*(size := SMALL if short else LARGE)), CORES
    gain = 0.1 * net.beta / 10 ** (net.noise_dbm / 10 - 3)
    given = jax.device_put((gain, net.angles_rad, net.pilots))

    def peer(seed):
        return on_gpu.m_mmse(*given, net.antennas, net.pilot_length, jax.random.key(seed))

    batch = {name: np.stack([getattr(net, name)] * count) for name in ("beta", "angles_rad")}
    call = partial(on, CORES, ours, net.replace(user_positions_m=None, **batch), "m-mmse")
    signal, F = (np.asarray(terms) / 0.1 for terms in peer(0))
    theirs = fastpc.Coefficients(signal, F, prelog=net.prelog, max_power_w=1)
    assert_allclose(call()[0].se(0.1).sum(), theirs.se(0.1).sum(), rtol=0.05 if short else 0.01)
    timed = clock(lambda: jax.block_until_ready([peer(seed) for seed in range(count)]), count)
    work = "`correlated_coefficients`, M-MMSE"
    compare(work, size, call, count, {"JAX, on the GPU": timed}, None, rounds=3)

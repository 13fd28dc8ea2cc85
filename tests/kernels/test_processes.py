"""Caching, threads, forks and Ctrl-C, each in a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import fastpc
import fastpc_kernels

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or a terminal")
GAMMA = "import fastpc; print(fastpc.Network([[[1.0]]], antennas=2, normalized=True).gamma.item())"


def python(code, env, **options):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run(command, env=env, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def copy(tmp_path, child_env):
    """A copy of the kernels with no cache, and an environment that imports it."""
    folder = tmp_path / "fastpc_kernels"
    source = Path(fastpc_kernels.__file__).parent
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    env = child_env | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{child_env['PYTHONPATH']}"}
    env.pop("NUMBA_CACHE_DIR", None)
    return folder, env


def test_import_compiles_nothing_and_loads_no_heavy_library(child_env):
    code = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as compiled:
            import fastpc
        heavy = {"cvxpy", "matplotlib", "pandas", "h5py", "dask", "distributed"}
        print(compiled.buffer, heavy & set(sys.modules))
    """
    assert python(code, child_env) == "[] set()"


@posix
def test_the_cache_lasts_until_any_kernel_file_changes(copy):
    folder, env = copy

    def run_on_a_terminal():
        reader, terminal = os.openpty()
        answer = float(python(GAMMA, env, stderr=terminal))
        os.write(terminal, b".")
        said = os.read(reader, 1000).decode()
        os.close(reader), os.close(terminal)
        return answer, said.count("compiling")

    assert run_on_a_terminal() == (pytest.approx(0.2 / 1.2), 1)
    assert run_on_a_terminal() == (pytest.approx(0.2 / 1.2), 0)
    with open(folder / "runtime" / "lanes" / "tables.py", "a") as callee:
        callee.write("# changed\n")
    assert run_on_a_terminal() == (pytest.approx(0.2 / 1.2), 1)


def test_it_runs_with_no_writable_cache(copy):
    folder, env = copy
    for package in folder.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    blocked = str(folder / "__init__.py")
    answer = python(GAMMA, env | {"HOME": blocked, "XDG_CACHE_HOME": blocked})
    assert float(answer) == pytest.approx(0.2 / 1.2)


def test_interpreted_kernels_agree_with_compiled_ones(child_env):
    code = """
        import fastpc
        net = fastpc.random_network(3, 2, 2, seed=1)
        solvers = fastpc.min_power, fastpc.min_power_dual, fastpc.min_power_exchange
        totals = [total for solve in solvers for total in solve(net, 0.5).total_power]
    """
    names = {}
    exec(textwrap.dedent(code), names)
    printed = python(code + "    print(*totals)", child_env | {"NUMBA_DISABLE_JIT": "1"})
    np.testing.assert_allclose(list(map(float, printed.split())), names["totals"], rtol=1e-8)


@posix
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_threads_and_forks_give_the_same_bits(layer, child_env):
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    code = """
        import os, numba, fastpc
        from concurrent.futures import ThreadPoolExecutor

        def job(_=None):
            net = fastpc.random_network(drops=301, seed=1)
            solvers = fastpc.min_power, fastpc.min_power_dual
            return [solve(net, 1.0).power.tobytes() for solve in solvers]

        def in_a_child():
            if (child := os.fork()) == 0:
                os._exit(job() != expected)
            return os.waitpid(child, 0)[1] == 0

        numba.set_num_threads(1)
        expected = job()
        numba.set_num_threads(2)
        checks = [job() == expected, in_a_child()]
        with ThreadPoolExecutor(3) as pool:
            answers = pool.map(job, range(12))
            checks += [in_a_child(), all(answer == expected for answer in answers)]
        print(numba.threading_layer(), checks)
    """
    env = child_env | {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    assert python(code, env) == f"{layer} {[True] * 4}"


@posix
@pytest.mark.parametrize(("drops", "rounds"), [(1, 10**9), (20_000, 400)])
def test_ctrl_c_stops_a_long_call_and_the_next_one_works(drops, rounds, child_env):
    code = f"""
        import signal, fastpc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        net = fastpc.random_network(drops={drops}, seed=1)
        fastpc.min_power_dual(net[:4], 0.5)
        try:
            print("started", flush=True)
            fastpc.min_power_dual(net, 0.5, tol=0, max_iterations={rounds})
        except KeyboardInterrupt:
            print("stopped", fastpc.min_power_dual(net[:4], 0.5).ok.all())
    """
    command = [sys.executable, "-c", textwrap.dedent(code)]
    with subprocess.Popen(command, env=child_env, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "stopped True\n"
        finally:
            child.kill()


def test_slices_change_nothing_and_report_progress(monkeypatch):
    net, seen = fastpc.random_network(drops=500, seed=2), []
    target = np.linspace(0.1, 2, 500)[:, None, None]
    whole = fastpc.min_power(net, target)
    monkeypatch.setattr("fastpc.engine.batching._SLICE_BYTES", 10**5)
    sliced = fastpc.min_power(net, target, progress=lambda *counts: seen.append(counts))
    np.testing.assert_array_equal(sliced.power, whole.power)
    assert len(seen) > 1 and seen == sorted(seen) and seen[-1] == (500, 500)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["min_power(net, 0.5)", "min_power_dual(net, 0.5)"])
def test_a_million_drops_take_the_network_the_result_and_200_mb(call, child_env, peak_bytes):
    code = f"""
        import numpy, psutil, fastpc
        def job(drops):
            net = fastpc.random_network(drops=drops, seed=1)
            return net, fastpc.{call}
        job(1000)
        before = psutil.Process().memory_info().rss
        kept = [value for owner in job(10**6) for value in vars(owner).values()]
        kept += kept[2].values()  # The network's fields.
        size = sum(value.nbytes for value in kept if isinstance(value, numpy.ndarray))
        print({peak_bytes} - before - size)
    """
    extra = int(python(code, child_env))
    print(f"{extra / 1e6:.0f} MB")
    assert extra < 200e6

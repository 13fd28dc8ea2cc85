"""Threads, forks and Ctrl-C, each in a process of its own."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import fastpc
from fastpc.engine.blas import on_one_blas_thread
from fastpc.solvers.table import SOLVERS

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or a terminal")


def python(code, env, **options):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run(command, env=env, text=True, timeout=1800, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_compiles_nothing_and_loads_no_heavy_library(child_env):
    code = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as compiled:
            import fastpc
        heavy = {"cvxpy", "matplotlib", "pandas", "h5py", "dask", "distributed", "jax", "torch"}
        print(compiled.buffer, heavy & set(sys.modules))
    """
    assert python(code, child_env) == "[] set()"


def test_a_batch_leaves_the_start_method_open(child_env):
    code = """
        import multiprocessing, fastpc
        fastpc.random_network(drops=301, seed=1)
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert python(code, child_env) == "None"


def test_interpreted_kernels_agree_with_compiled_ones(child_env):
    code = """
        import fastpc
        net = fastpc.random_network(3, 2, 2, seed=1)
        solvers = fastpc.min_power, fastpc.min_power_dual, fastpc.min_power_exchange
        totals = [total for solve in solvers for total in solve(net, 0.5).total_power]
        totals += [*fastpc.max_sum_se(net, restarts=0).objective, *fastpc.diagnose(net, 1).scale]
        totals += [*fastpc.admit(net.coefficients(), 7.0).total_power]
    """
    names = {}
    exec(textwrap.dedent(code), names)
    printed = python(code + "    print(*totals)", child_env | {"NUMBA_DISABLE_JIT": "1"})
    np.testing.assert_allclose(list(map(float, printed.split())), names["totals"], rtol=1e-8)


def test_the_checked_mode_catches_an_index_outside_an_array(child_env):
    code = """
        import numpy as np
        from fastpc_kernels.runtime import kernel, step
        from fastpc_kernels.runtime.queue import new_queue

        @step
        def past_the_end(x):
            return x[len(x)]

        @kernel
        def reading(queue, x):
            x[0] = past_the_end(x)

        try:
            reading.run(new_queue(1, 1), np.ones(3))
        except IndexError:
            print("caught")
    """
    assert python(code, child_env | {"FASTPC_CHECKED": "1"}) == "caught"


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVERS)
def test_numbas_own_compiler_agrees_with_bounds_checks(name, child_env):
    code = f"""
        import numpy as np, fastpc
        from fastpc.solvers.table import SOLVERS, Targets
        solver, found = SOLVERS[{name!r}], []
        few, many = (fastpc.random_network(L, 2, 3, seed=1, antennas=16) for L in (3, 33))
        free = fastpc.random_cell_free(5, 3, 2, seed=1, side_m=200, pilot_length=2)
        for net in few, many[0], few.replace(link="uplink").coefficients(), free:
            for options in solver.variants if net.problem().form in solver.kernels else ():
                if solver.targets is not Targets.NONE:
                    options = {{"target_se": 0.05}} | options
                if solver.takes("max_nodes") and net is few:
                    plain = options | {{"target_se": None, "tol": 1e-3}}
                    found += solver.function(net, **plain).objective.tolist()
                result = solver.function(net, **options)
                value = next(x for x in ("objective", "scale", "value") if hasattr(result, x))
                found += np.ravel(getattr(result, value)).tolist()
    """
    names = {}
    exec(textwrap.dedent(code), names)
    printed = python(code + "    print(*found)", child_env | {"FASTPC_CHECKED": "1"})
    np.testing.assert_allclose(list(map(float, printed.split())), names["found"], rtol=2e-4)


def blas_limits():
    return [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]


def test_overlapping_calls_give_the_users_blas_its_threads_back():
    on_one_blas_thread(int)
    started, release = threading.Event(), threading.Event()

    def outlast_the_first():
        release.set()
        first.result()
        return blas_limits()

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before = blas_limits()  # It is empty where threadpoolctl sees no BLAS, as with Accelerate.
        first = other.submit(on_one_blas_thread, lambda: (started.set(), release.wait()))
        started.wait()
        assert on_one_blas_thread(outlast_the_first) == [1] * len(before)
        for _ in range(100):
            on_one_blas_thread(int, copies=4)
            assert blas_limits() == before


def test_a_thread_that_outlives_the_script_can_use_blas(child_env):
    code = """
        import threading, fastpc
        def study():
            threading.main_thread().join()
            print(fastpc.correlated_coefficients(net, "rzf").shape)
        net = fastpc.random_network(2, 2, 3, antennas=8, seed=1)
        fastpc.correlated_coefficients(net, "rzf")
        threading.Thread(target=study).start()
    """
    assert python(code, child_env).strip() == "(3,)"


@pytest.mark.slow
def test_more_threads_than_openblas_has_buffers_for(child_env):
    code = """
        import fastpc
        net = fastpc.random_network(4, 4, 64, antennas=64, seed=1)
        print(fastpc.correlated_coefficients(net, "m-mmse", realizations=100).shape)
    """
    assert python(code, child_env | {"NUMBA_NUM_THREADS": "192"}) == "(64,)"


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


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "call"),
    [
        (1200, "max_min_se(net)"),
        (1200, "diagnose(net, 0.5)"),
        (500, "min_power_basic(net, 0.5)"),
        (400, "min_power_dual(net, 0.5, tol=0)"),
        (150, "min_power_dual(net.replace(link='uplink'), 0.1, tol=0)"),
        (600, "min_power_exchange(net, 0.5, tol=0, clusters=[0] * (cells - 1) + [1])"),
        (200, "solve_subproblems(net, 0.5, 1e-3, penalty_w=1e-3)"),
        (500, "admit(net, 3.0)"),
        (400, "max_sum_se(net, restarts=5000)"),
        (100, "max_sum_se(net, target_se=0.01, restarts=5000)"),
        (40, "max_sum_se(net, restarts=0, tol=0, max_nodes=1 + 5000)"),
        (400, "min_power(dense, edge)"),  # Iterating proves nothing there, so it factors.
    ],
)
def test_ctrl_c_stops_the_work_on_one_large_drop_within_a_second(cells, call, child_env):
    code = f"""
        import _thread, signal, threading, time, fastpc
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
        for cells in 36, {cells}:
            net = fastpc.random_network(cells, 10, 1, seed=1, max_power_w=1e30)
            if "dense" in {call!r}:
                dense, edge = net.coefficients(), fastpc.max_min_se(net).objective.item()
            if cells > 36:
                threading.Timer(0.3, _thread.interrupt_main).start()
            try:
                fastpc.{call.replace("5000", "5000 * (cells > 36)")}
            except KeyboardInterrupt:
                start = time.process_time()
                while threading.active_count() > 1:
                    time.sleep(0.01)
                print(time.process_time() - start)
    """
    assert float(python(code, child_env)) < 1


@posix
def test_ctrl_c_stops_a_batch_whose_drops_take_far_more_steps_than_usual(child_env):
    code = """
        import _thread, signal, threading, time, fastpc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        net = fastpc.random_cell_free(100, 40, 100, seed=1)
        edge = (1 - 1e-7) * fastpc.max_min_se(net).objective[:, None]
        threading.Timer(0.2, _thread.interrupt_main).start()
        start = time.process_time()
        try:
            fastpc.min_power(net, edge)
        except KeyboardInterrupt:
            print(time.process_time() - start)
    """
    assert float(python(code, child_env)) < 2.4  # Of CPU, on up to two threads.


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
        kept = [value for owner in job(10**6) for value in owner._stored.values()]
        kept += [x for s in kept if type(s).__name__ == "State" for x in vars(s).values()]
        size = sum(value.nbytes for value in kept if isinstance(value, numpy.ndarray))
        print({peak_bytes} - before - size)
    """
    extra = int(python(code, child_env))
    print(f"{extra / 1e6:.0f} MB")
    assert extra < 200e6

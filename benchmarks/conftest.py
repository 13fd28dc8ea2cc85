"""Timing side by side, and the table of ratios that a run ends with."""

import os
import platform
import statistics
import sys
import time
from importlib.metadata import version

import pytest

ROWS = []


def pytest_addoption(parser):
    parser.addoption("--short", action="store_true", help="few drops and samples, as in CI")


def pytest_configure(config):
    if config.getoption("--short"):
        return
    if "numpy" in sys.modules:
        raise pytest.UsageError("NumPy is loaded already, so its BLAS cannot be set up fairly")
    for name in "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE":  # Inherited values can slow NumPy.
        os.environ.pop(name, None)
    for name in "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS":
        os.environ[name] = "1"


@pytest.fixture(scope="session")
def short(request):
    return request.config.getoption("--short")


@pytest.fixture(autouse=True)
def one_thread():
    import numba

    numba.set_num_threads(1)


@pytest.fixture
def compare(benchmark, short):
    """Return a function that times ours against the fastest of some peers, in turns.

    `ours` does `count` units of work. A peer is a function that does its own, and returns the
    seconds for one unit; `clock` makes one from a plain function.
    """

    def run(work, size, ours, count, peers, target, rounds=9):
        first = {
            name: min(peer() for _ in range(1 if short else 2)) for name, peer in peers.items()
        }
        name, samples = min(first, key=first.get), []

        def peers_turn():
            samples.append(peers[name]())

        benchmark.pedantic(ours, setup=peers_turn, rounds=2 if short else rounds)
        if benchmark.stats is not None:
            mine, theirs = benchmark.stats["median"] / count, statistics.median(samples)
            row = {"work": work, "size": size, "peer": name, "ours_s": mine, "peer_s": theirs}
            row["target"] = None if short else target  # The targets are for full batches.
            benchmark.extra_info.update(row, ratio=theirs / mine, tried_s=first)
            ROWS.append(benchmark.extra_info)

    return run


@pytest.fixture(scope="session")
def clock():
    def peer(function, count=1):
        def sample():
            start = time.perf_counter()
            function()
            return (time.perf_counter() - start) / count

        return sample

    return peer


def _duration(seconds):
    unit, scale = next(
        u for u in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)] if seconds >= u[1]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    if not ROWS:
        return
    from pytest_benchmark.plugin import get_cpu_info

    say = terminalreporter.write_line
    terminalreporter.section("fastpc against its peers")
    packages = "fastpc", "numba", "numpy", "cvxpy", "qoco", "ecos", "clarabel"
    say(f"{get_cpu_info().get('brand_raw', platform.machine())}, {os.cpu_count()} cores")
    say(f"{platform.system()}, Python {platform.python_version()}")
    say(", ".join(f"{name} {version(name)}" for name in packages))
    say("\n| Work | (L, K) | fastpc | Peer | Its time | Ratio | Target |\n" + "|---" * 7 + "|")
    for row in ROWS:
        target = "" if row["target"] is None else f"{row['target']:.4g}×"
        target += ", missed" if target and row["ratio"] < row["target"] else ""
        ratio = f"{row['ratio']:.3g}×" if row["ratio"] < 1000 else f"{row['ratio']:.0f}×"
        cells = row["work"], row["size"], _duration(row["ours_s"]), row["peer"]
        say("| " + " | ".join(map(str, [*cells, _duration(row["peer_s"]), ratio, target])) + " |")

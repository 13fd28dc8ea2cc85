"""Timing side by side, and the table of ratios that a run ends with."""

import os
import platform
import statistics
import sys
import time
import timeit
from importlib.metadata import distributions

import pytest

from .tables import duration

PACKAGES = "Numba", "NumPy", "SciPy", "CVXPY", "QOCO", "ECOS", "Clarabel", "JAX", "torch"
PATIENCE_S = 4.0  # A slow peer gets fewer turns, so that they take about this long.
ROWS = []
HEADINGS = {
    "speed-ups": "| Work | Size | fastpc | Peer | Its time | Speed-up | Target | Reads |",
    "costs": "| Work | Size | Time | Yardstick | Its time | Multiple | At most |",
    "start-up": "| Start-up | Size | Time | Yardstick | Its time | Multiple | At most |",
}


def pytest_addoption(parser):
    parser.addoption("--short", action="store_true", help="few drops and samples, as in CI")
    parser.addoption("--tables", action="store_true", help="only what the performance page shows")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--tables"):
        items[:] = [item for item in items if "compare" in item.fixturenames]


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["packages"] = _versions()


def _versions():
    return {name: found.version for name in PACKAGES for found in distributions(name=name)}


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
    seconds for one unit; `clock` makes one from a plain function. `reads` is our input, if the
    table is to say how long reading it once takes.
    """

    def run(work, size, ours, count, peers, target, rounds=9, reads=None, table="speed-ups"):
        first, turn_s = {}, {}
        for name, peer in peers.items():
            start = time.perf_counter()
            first[name] = peer()
            turn_s[name] = time.perf_counter() - start
            if not short and len(peers) > 1 and turn_s[name] < PATIENCE_S / 8:
                first[name] = min(first[name], peer())
        name, samples = min(first, key=first.get), []
        rounds = min(rounds, 2 if short else max(2, int(PATIENCE_S / turn_s[name])))

        def peers_turn():
            samples.append(peers[name]())

        benchmark.pedantic(ours, setup=peers_turn, rounds=rounds)
        if benchmark.stats is not None:
            mine, theirs = benchmark.stats["median"] / count, statistics.median(samples)
            row = {"work": work, "size": size, "peer": name, "ours_s": mine, "peer_s": theirs}
            row["target"] = None if short else target  # The targets are for full batches.
            row["table"], row["read_s"] = table, reads is not None and _read_time(reads) / count
            benchmark.extra_info.update(row, ratio=theirs / mine, short=short, tried_s=first)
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


def _read_time(array):
    """Return the time of one vectorised pass over an array."""
    return min(timeit.repeat(lambda: array.ravel() @ array.ravel(), number=1, repeat=5))


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    if not ROWS:
        return
    from pytest_benchmark.plugin import get_cpu_info

    say = terminalreporter.write_line
    terminalreporter.section("fastpc against its peers")
    say(f"{get_cpu_info().get('brand_raw', platform.machine())}, {os.cpu_count()} cores")
    say(f"{platform.system()}, Python {platform.python_version()}")
    say(", ".join(f"{name} {version}" for name, version in _versions().items()))
    for table, heading in HEADINGS.items():
        say(f"\n{heading}\n" + "|---" * (heading.count("|") - 1) + "|")
        for row in (row for row in ROWS if row["table"] == table):
            say("| " + " | ".join(map(str, _cells(row))) + " |")


def _cells(row):
    """A speed-up is the peer's time over ours, and a cost is ours over the yardstick's."""
    power = 1 if row["table"] == "speed-ups" else -1
    ratio = row["ratio"] ** power
    target = "" if row["target"] is None else f"{row['target'] ** power:.4g}×"
    target += ", missed" if target and row["ratio"] < row["target"] else ""
    times = duration(row["ours_s"]), row["peer"], duration(row["peer_s"])
    cells = [
        row["work"],
        row["size"],
        *times,
        f"{ratio:.3g}×" if ratio < 1000 else f"{ratio:.0f}×",
        target,
    ]
    reads = f"{row['ours_s'] / row['read_s']:.0f}" if row["read_s"] else ""
    return cells + [reads] * (power == 1)

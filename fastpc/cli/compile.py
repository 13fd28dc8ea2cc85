"""Compile every kernel now, so that no later call has to: for images and clusters."""

import argparse
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numba

import fastpc
from fastpc_kernels.runtime import cache

from ..inputs import checks

_SE = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; default: one per core")


def run(args: argparse.Namespace) -> None:
    cores = numba.config.NUMBA_DEFAULT_NUM_THREADS
    workers = cores if args.jobs is None else checks.integer("--jobs", args.jobs, 1)
    folder, start = cache.writable_folder(), time.perf_counter()
    count = len(list(jobs()))  # This compiles what the jobs share.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(workers, count), context) as pool:
        try:
            compiled = sum(pool.map(_run_job, range(count)))
        finally:
            pool.shutdown(cancel_futures=True)
    kernels = f"{compiled} kernel{'s' * (compiled != 1)}"
    print(f"Compiled {kernels} in {time.perf_counter() - start:.0f} s; the cache is in {folder}")


def jobs() -> Iterator[Callable[[], Any]]:
    """Yield small calls that between them use every kernel, in every form. The slow ones lead."""
    four, few, many = (fastpc.random_network(L, 2, 1, seed=0) for L in (4, 5, 36))
    dense, large = few.coefficients(), many.coefficients()
    yield lambda: fastpc.max_min_se(fastpc.random_cell_free(2, 2, 1))
    moments = fastpc.CellFree.from_moments([[1.0]], [[[[1.0]]]], prelog=1, max_power_w=1)
    yield partial(_each, moments, None, "max_min_se")
    for net in few.replace(link="uplink"), dense:  # The general subproblem has both solvers.
        yield partial(_by_subproblems, net, "ipm")
    yield partial(fastpc.correlated_coefficients, few.replace(antennas=4), "mr")
    for net in many, large:
        yield partial(_each, net, _SE, "admit", "diagnose", "min_power", "min_power_basic")
        yield partial(_each, net, None, "max_sum_se")
    for net in few, dense:
        yield partial(_each, net, _SE, "diagnose", "min_power", "min_power_exchange")
        yield partial(_each, net, None, "max_min_se")
    for net in four, few:
        for solver in "ipm", "newton":
            yield partial(_by_subproblems, net, solver)
    yield partial(_each, four, _SE, "min_power")
    yield partial(_each, four, None, "max_min_se", "assign_pilots")
    yield partial(fastpc.local_scattering, 2, 0.0, 10.0)
    yield lambda: (few.gamma, few.interference_caused(1.0), few.se(1.0), dense.se(1.0))
    yield lambda: fastpc.min_power(fastpc.random_network(), _SE)  # The parallel loop.


def _each(net: Any, target_se: float | None, *names: str) -> None:
    for name in names:
        getattr(fastpc, name)(*[net, target_se][: 1 + (target_se is not None)])


def _by_subproblems(net: Any, solver: str) -> None:
    fastpc.min_power_dual(net, _SE, solver=solver)
    fastpc.min_power_dual(net, _SE, solver=solver, history=True)  # Its plainest run has its own.
    fastpc.solve_subproblems(net, _SE, 0.0, solver=solver)


def _run_job(number: int) -> int:
    """Return how many kernels it had to compile."""
    misses: list[None] = []
    cache.before_compiling[:] = [lambda: misses.append(None)]
    list(jobs())[number]()
    if cache.failures:
        raise OSError(f"cannot write the cache in {cache.writable_folder()}: {cache.failures[0]}")
    return len(misses)

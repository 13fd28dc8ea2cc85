"""Compile every kernel now, so that no later call has to: for images and clusters."""

import argparse
import itertools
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
from ..model.verdicts import ceiling_se
from ..model.words import count
from ..solvers.table import SOLVERS, Solver, Targets

_SE = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; default: one per core")


def run(args: argparse.Namespace) -> None:
    cores = numba.config.NUMBA_DEFAULT_NUM_THREADS
    workers = cores if args.jobs is None else checks.integer("--jobs", args.jobs, 1)
    folder, start = cache.writable_folder(), time.perf_counter()
    number = len(list(jobs()))  # This compiles what the jobs share.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(workers, number), context) as pool:
        try:
            compiled = sum(pool.map(_run_job, range(number)))
        finally:
            pool.shutdown(cancel_futures=True)
    kernels = count(compiled, "kernel")
    print(f"Compiled {kernels} in {time.perf_counter() - start:.0f} s; the cache is in {folder}")


def jobs() -> Iterator[Callable[[], Any]]:
    """Yield small calls that between them use every kernel, in every form, and no two the same."""
    four, few, many = (fastpc.random_network(L, 2, 1, seed=0) for L in (4, 5, 36))
    dense = few.coefficients()
    families: list[list[Any]] = [  # Each kernel is compiled on its own for each family.
        [fastpc.random_cell_free(2, 2, 1, seed=0)],
        [fastpc.CellFree.from_moments([[1.0]], [[[[1.0]]]], prelog=1, max_power_w=1)],
        [four, few, many, few.replace(link="uplink")],
        [dense, many.coefficients()],
        [few.replace(layers=1)],
    ]
    for family in families:
        form, sharing = family[0].problem().form, dict[Any, list[Solver]]()
        for solver in SOLVERS.values():
            as_dense = getattr(family[0], "layers", None) and not solver.takes_shares
            if (launch := solver.kernels.get(form)) and not as_dense:
                kernel = getattr(launch.kernel, "kernel", launch.kernel)
                sharing.setdefault(kernel, []).append(solver)
        yield from (partial(_solve_each, solvers, family) for solvers in sharing.values())
    yield partial(fastpc.correlated_coefficients, few.replace(antennas=4), "mr")
    for noise_dbm in -94, -194:  # In single precision, and in double.
        loud = families[0][0].replace(noise_dbm=noise_dbm)
        yield partial(fastpc.correlated_coefficients, loud, "mr")
    yield lambda: (fastpc.assign_pilots(four), fastpc.local_scattering(2, 0.0, 10.0))
    yield lambda: (few.gamma, few.interference_caused(1.0), few.se(1.0), dense.se(1.0))
    yield lambda: (ceiling_se(few), ceiling_se(dense))
    yield _plan_a_city
    yield lambda: [fastpc.Backhaul().link(net, 0.0).send(0.0) for net in (few, dense)]
    yield lambda: fastpc.min_power(fastpc.random_network(), _SE)  # The parallel loop.


def _plan_a_city() -> None:
    from scipy.sparse import eye_array

    city = fastpc.Network.from_users(1e-10 * eye_array(2000), antennas=8, layers=1)
    ceiling_se(fastpc.admit(city, _SE).network._own)
    turns = fastpc.random_network(2, 2, 1, seed=0).replace(layers=1)
    turns.coefficients(), turns.interference_caused(1.0), turns.se(1.0)


def _solve_each(solvers: list[Solver], family: list[Any]) -> None:
    for solver, net in itertools.product(solvers, family):
        targets = {"target_se": _SE} if solver.targets is Targets.REQUIRED else {}
        launch = solver.kernels[net.problem().form]
        assert launch is not None
        for variant, more in itertools.product(solver.variants, ({}, *launch.variants)):
            solver.function(net, **targets | dict(variant) | dict(more))


def _run_job(number: int) -> int:
    """Return how many kernels it had to compile."""
    misses: list[None] = []
    cache.before_compiling[:] = [lambda: misses.append(None)]
    list(jobs())[number]()
    if cache.failures:
        raise OSError(f"cannot write the cache in {cache.writable_folder()}: {cache.failures[0]}")
    return len(misses)

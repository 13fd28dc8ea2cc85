"""Time, peak memory and iterations of the public functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

import fastpc

TARGETS = {"min_power": 0.5, "min_power_dual": 0.5, "min_power_exchange": 0.5, "admit": 2.0}
OBJECTIVES = ["max_min_se", "max_product_sinr", "max_sum_se"]


def prepared(
    method: str, cells: int, users: int, drops: int, threads: int = 1
) -> Callable[[], Any]:
    """Return a call of this function on seeded drops, with its kernels loaded."""
    if threads > numba.config.NUMBA_NUM_THREADS or not hasattr(fastpc, method):
        raise NotImplementedError  # This is how asv skips.
    numba.set_num_threads(threads)
    if method == "random_network":
        fastpc.random_network(cells, users, min(drops, 500))
        return partial(fastpc.random_network, cells, users, drops, seed=0)
    net = fastpc.random_network(cells, users, drops, seed=0)
    solve, target = getattr(fastpc, method), [TARGETS[method]] if method in TARGETS else []
    solve(net[: 500 if threads > 1 else 1], *target)
    return partial(solve, net, *target)


class Size:
    """16 drops on one thread."""

    params = ([*TARGETS, *OBJECTIVES], [4, 16], [1, 10])
    param_names = ("method", "L", "K")

    def setup(self, method: str, L: int, K: int) -> None:
        self.call = prepared(method, L, K, 16)

    def time_solve(self, *_: Any) -> None:
        self.call()

    def track_iterations(self, *_: Any) -> float:
        return float(self.call().iterations.mean())

    track_iterations.unit = "iterations"


class Models:
    """Four drops with K = 10 and M = 100, on each link and as `Coefficients`."""

    params = (
        ["min_power", "max_min_se", "max_product_sinr", "max_sum_se", "diagnose", "admit"],
        ["downlink", "uplink", "dense"],
        [4, 16, 64, 200],
    )
    param_names = ("method", "model", "L")

    def setup(self, method: str, model: str, L: int) -> None:
        if not hasattr(fastpc.Network, "replace") or (method, L) == ("admit", 200):
            raise NotImplementedError
        numba.set_num_threads(1)
        net = fastpc.random_network(L, 10, 4, seed=0, antennas=100)
        net = net.coefficients() if model == "dense" else net.replace(link=model)
        target = [TARGETS.get(method, 0.5)] * (not method.startswith("max_"))
        options = {"restarts": 0} if method == "max_sum_se" else {}
        self.call = partial(getattr(fastpc, method), net, *target, **options)
        self.call()

    def time_solve(self, *_: Any) -> None:
        self.call()


class FromGains:
    """`Network` and `min_power` on 4000 drops of (L, K) = (4, 10), in one call."""

    def setup(self) -> None:
        self.beta = prepared("random_network", 4, 10, 4000)().beta
        self.time_solve()

    def time_solve(self) -> None:
        fastpc.min_power(fastpc.Network(self.beta, antennas=100), 0.5)


class Drops:
    """(L, K) = (4, 10)."""

    params = (["random_network", "min_power", "min_power_dual"], [1000, 20_000], [1, 2])
    param_names = ("method", "drops", "threads")

    def setup_cache(self) -> None:
        for method in self.params[0]:  # Compile here, so that it does not count as peak memory.
            prepared(method, 4, 10, 1000, min(2, numba.config.NUMBA_NUM_THREADS))

    def setup(self, method: str, drops: int, threads: int) -> None:
        self.call = prepared(method, 4, 10, drops, threads)

    def time_solve(self, *_: Any) -> None:
        self.call()

    def peakmem_solve(self, *_: Any) -> None:
        self.call()

"""Time and steps of the local searches, and time and nodes of the global one."""

from functools import partial
from typing import Any

import numba

import fastpc


class Search:
    """Eight drops of (4, 10) on one thread. The tree stops at 1e-6, or after 2000 nodes."""

    params = (["max_sum_se", "max_energy_efficiency"], ["local", "floors", "tree"])
    param_names = ("method", "kind")
    timeout = 300

    def setup(self, method: str, kind: str) -> None:
        if not hasattr(fastpc, "max_energy_efficiency"):
            raise NotImplementedError  # This is how asv skips.
        numba.set_num_threads(1)
        net = fastpc.random_network(4, 10, 8, seed=0, antennas=100)
        options: dict[str, Any] = {} if method == "max_sum_se" else {"fixed_power_w": 40}
        if kind == "floors":
            options["target_se"] = 0.5 * fastpc.max_min_se(net).objective[:, None, None]
        if kind == "tree":
            options |= {"tol": 1e-6, "max_nodes": 2000, "progress": False}
        self.call = partial(getattr(fastpc, method), net, **options)
        self.result = self.call()

    def time_search(self, *_: Any) -> None:
        self.call()

    def track_iterations(self, *_: Any) -> float:
        return float(self.result.iterations.mean())

    track_iterations.unit = "steps or nodes"


class Fairness:
    """A hundred drops of (4, 10) on one thread."""

    params = ([1, 2, 20],)
    param_names = ("alpha",)

    def setup(self, alpha: float) -> None:
        if not hasattr(fastpc, "max_fair_se"):
            raise NotImplementedError
        numba.set_num_threads(1)
        net = fastpc.random_network(4, 10, 100, seed=0, antennas=100)
        self.call = partial(fastpc.max_fair_se, net, alpha=alpha)
        self.call()

    def time_max_fair_se(self, _: float) -> None:
        self.call()

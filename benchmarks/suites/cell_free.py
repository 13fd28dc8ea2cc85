"""Time, peak memory and steps of the cell-free solvers."""

from functools import partial
from typing import Any

import numba

import fastpc


class CellFree:
    """One drop on one thread, with 2.5 APs per user and four users on a pilot."""

    params = (
        ["max_min_se", "min_power", "max_sum_se"],
        ["downlink", "uplink"],
        ["all", "clusters"],
        [100, 1000],
    )
    param_names = ("method", "link", "serving", "aps")
    timeout = 300

    def setup_cache(self) -> None:
        if hasattr(fastpc, "CellFree"):  # Compile here, so that it does not count as peak memory.
            fastpc.max_min_se(fastpc.random_cell_free(2, 2, 1))

    def setup(self, method: str, link: str, serving: str, aps: int) -> None:
        if not hasattr(fastpc, "CellFree") or (method, aps) == ("max_sum_se", 1000):
            raise NotImplementedError  # This is how asv skips.
        numba.set_num_threads(1)
        options = {"link": link, "serving": serving, "pilot_length": aps // 10}
        net = fastpc.random_cell_free(
            aps, aps * 2 // 5, 1, seed=0, side_m=100 * aps**0.5, **options
        )
        edge = fastpc.max_min_se(net).objective[:, None]
        self.call = partial(getattr(fastpc, method), net, *[0.9 * edge] * (method == "min_power"))

    def time_solve(self, *_: Any) -> None:
        self.call()

    def peakmem_solve(self, *_: Any) -> None:
        self.call()

    def track_iterations(self, *_: Any) -> float:
        return float(self.call().iterations.mean())

    track_iterations.unit = "iterations"

"""Time and peak memory of one city, from its sparse gains and pilots."""

import runpy
from pathlib import Path
from typing import Any

import numba

import fastpc


class City:
    params = ([300, 20000], [1, 2])
    param_names = ("sectors", "threads")

    def setup(self, sectors: int, threads: int) -> None:
        if threads > numba.config.NUMBA_NUM_THREADS or not hasattr(fastpc.Network, "layers"):
            raise NotImplementedError  # This is how asv skips.
        numba.set_num_threads(threads)
        city = runpy.run_path(str(Path(__file__).parents[2] / "tests" / "city.py"))
        self.gains, self.net = city["draw"](sectors)[0], city["network"](sectors)
        self.options = city["RADIO"] | {"pilots": self.net.to_users(self.net.pilots, fill=0)}
        self.edge = fastpc.max_min_se(self.net, self.net.target_se).objective * self.net.target_se
        fastpc.admit(city["network"](300), 1.0)

    def time_from_users_and_se(self, *_: Any) -> None:
        fastpc.evaluate(fastpc.Network.from_users(self.gains, **self.options), 0.1)

    def time_min_power(self, *_: Any) -> None:
        fastpc.min_power(self.net, 0.9 * self.edge)

    def time_max_min_se(self, *_: Any) -> None:
        fastpc.max_min_se(self.net)

    def time_admit(self, *_: Any) -> None:
        fastpc.admit(self.net, 2 * self.edge)

    def peakmem_min_power(self, *_: Any) -> None:
        fastpc.min_power(self.net, 0.9 * self.edge)

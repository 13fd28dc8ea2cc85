"""Time and peak memory of the terms under correlated fading."""

from functools import partial
from typing import Any

import numba

import fastpc


class Correlated:
    """One drop at (L, K, M) = (16, 10, 100) and reuse 2, on one thread."""

    params = (["rzf", "m-mmse"], [100, 400])
    param_names = ("precoder", "realizations")

    def setup_cache(self) -> None:
        if hasattr(fastpc, "correlated_coefficients"):  # Compiling must not count as peak memory.
            self.setup("rzf", 1)

    def setup(self, precoder: str, realizations: int) -> None:
        if not hasattr(fastpc, "correlated_coefficients"):
            raise NotImplementedError  # This is how asv skips.
        numba.set_num_threads(1)
        net = fastpc.random_network(16, 10, 1, seed=0, antennas=100, pilot_reuse=2)
        fastpc.correlated_coefficients(net.replace(antennas=11), precoder, realizations=1)
        self.call = partial(
            fastpc.correlated_coefficients, net, precoder, realizations=realizations
        )

    def time_terms(self, *_: Any) -> None:
        self.call()

    def peakmem_terms(self, *_: Any) -> None:
        self.call()


class CorrelatedCellFree:
    """One drop of 40 users on 10 pilots, with clusters and 200 realizations, on one thread."""

    params = (["p-mmse", "lp-mmse"], [100, 400])
    param_names = ("precoder", "aps")

    def setup_cache(self) -> None:
        if hasattr(fastpc, "ergodic_se"):  # Compiling must not count as peak memory.
            self.setup("mr", 100)

    def setup(self, precoder: str, aps: int) -> None:
        if not hasattr(fastpc, "ergodic_se"):
            raise NotImplementedError
        numba.set_num_threads(1)
        net = fastpc.random_cell_free(aps, 40, 1, seed=0, antennas=400 // aps, serving="clusters")
        fastpc.correlated_coefficients(net, precoder, realizations=1)
        self.call = partial(fastpc.correlated_coefficients, net, precoder)

    def time_terms(self, *_: Any) -> None:
        self.call()

    def peakmem_terms(self, *_: Any) -> None:
        self.call()

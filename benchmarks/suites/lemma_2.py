"""The bare ε-solution of one subproblem, against Lemma 2's bound."""

import time
from functools import partial
from typing import Any, ClassVar

import numba
import numpy as np

import fastpc
from fastpc import complexity
from fastpc_kernels.runtime import Array

SE = 0.3
# Each sweep moves one of L, K and ε away from (4, 10, 1e-6).
SWEEPS: dict[str, list[tuple[int, int, float]]] = {
    "K": [(4, K, 1e-6) for K in (5, 10, 20, 40)],
    "L": [(L, 10, 1e-6) for L in (4, 8, 16, 32, 64)],
    "ln(1/eps)": [(4, 10, eps) for eps in (1e-2, 1e-4, 1e-6, 1e-8)],
}


def unstructured(net: fastpc.Network) -> fastpc.Coefficients:
    """Return the network's coefficients, with each interference gain moved by up to a half."""
    dense = net.coefficients()
    factors = np.random.default_rng(0).uniform(0.5, 1.5, dense.interference.shape)
    return dense.replace(interference=dense.interference * factors)


class Batch:
    """Subproblems at their optimal prices, whose answers are checked against a tighter solve."""

    def __init__(self, cells: int, users: int, eps: float, general: bool = False) -> None:
        numba.set_num_threads(1)
        drops = max(40_000 // (cells * cells * users * (users if general else 1)), 2)
        net: Any = fastpc.random_network(cells, users, drops, seed=0)
        net = unstructured(net) if general else net
        dual = fastpc.min_power_dual(net, SE, solver="newton")
        problem = net[dual.ok], SE, dual.prices[dual.ok]
        self.solve = partial(fastpc.solve_subproblems, *problem, tol=eps, polish=False)
        bare, tight = self.solve(), fastpc.solve_subproblems(*problem, tol=1e-4 * eps)
        if not (bare.ok & (bare.value - tight.value <= eps * tight.power.sum(-1))).all():
            raise AssertionError(f"not an ε-solution at {cells, users, eps}")
        self.count, self.iterations = bare.value.size, float(bare.iterations.mean())

    def seconds(self) -> float:
        """Return the time per subproblem, from the best of seven runs."""
        times = []
        for _ in range(7):
            start = time.perf_counter()
            self.solve()
            times.append(time.perf_counter() - start)
        return min(times) / self.count


def sweep(variable: str, general: bool = False) -> tuple[Array, Array, Array]:
    """Return the variable's values, the seconds per subproblem, and the bound."""
    L, K, eps = np.transpose(SWEEPS[variable])
    seconds = np.array([Batch(*point, general).seconds() for point in SWEEPS[variable]])
    return {"K": K, "L": L}.get(variable, -np.log(eps)), seconds, complexity.ipm_bound(L, K, eps)


def exponent(x: Array, y: Array) -> float:
    """Return the slope of the least-squares line through ln y against ln x."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


class Subproblem:
    params = ([4, 16, 64], [1, 10, 40], [1e-2, 1e-8])
    param_names = ("L", "K", "eps")
    general = False

    def setup_cache(self) -> dict[tuple[int, int, float], tuple[float, float]]:
        points = [
            (L, K, eps) for L in self.params[0] for K in self.params[1] for eps in self.params[2]
        ]
        batches = ((point, Batch(*point, self.general)) for point in points)
        return {point: (batch.seconds(), batch.iterations) for point, batch in batches}

    def track_seconds(self, measured: dict, L: int, K: int, eps: float) -> float:
        return measured[L, K, eps][0]

    def track_seconds_per_unit_of_the_bound(
        self, measured: dict, L: int, K: int, eps: float
    ) -> float:
        return measured[L, K, eps][0] / complexity.ipm_bound(L, K, eps)

    def track_iterations_over_delta(self, measured: dict, L: int, K: int, eps: float) -> float:
        return measured[L, K, eps][1] / complexity.ipm_iterations(L, K, eps)

    track_seconds.unit = track_seconds_per_unit_of_the_bound.unit = "seconds"
    track_iterations_over_delta.unit = "ratio"


class GeneralSubproblem(Subproblem):
    params = ([4, 16], [1, 10, 40], [1e-2, 1e-8])
    general = True

    def setup_cache(self) -> dict[tuple[int, int, float], tuple[float, float]]:
        return super().setup_cache()  # asv shares a cache between classes that share this method.


class Exponents:
    params: ClassVar = (list(SWEEPS), ["measured", "bound"])
    param_names = ("variable", "of")
    unit = "exponent"
    general = False

    def setup_cache(self) -> dict[str, tuple[Array, Array, Array]]:
        return {variable: sweep(variable, self.general) for variable in SWEEPS}

    def track_exponent(self, sweeps: dict, variable: str, of: str) -> float:
        x, seconds, bound = sweeps[variable]
        return exponent(x, seconds if of == "measured" else bound)


class GeneralExponents(Exponents):
    general = True

    def setup_cache(self) -> dict[str, tuple[Array, Array, Array]]:
        return super().setup_cache()

"""The paper's counts: Lemma 2's bound on a subproblem, and Table I.

Each function also takes arrays, and broadcasts them.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import checks

__all__ = ["exchanged", "ipm_bound", "ipm_iterations", "variables"]

_METHODS = ("centralized", "basic", "dual")


def ipm_iterations(cells: ArrayLike, users_per_cell: ArrayLike, eps: ArrayLike) -> Any:
    """Return Lemma 2's δ = ln(1/ε) √(2LK + 4), the order of the interior-point iterations.

    >>> print(fastpc.complexity.ipm_iterations(4, 10, 1e-8).round())
    169.0
    """
    L, K = _count("cells", cells), _count("users_per_cell", users_per_cell)
    tolerance = checks.real_array("eps", eps)
    checks.reject("eps", tolerance, lambda a: ~((a > 0) & (a < 1)), "it must lie between 0 and 1")
    return -np.log(tolerance) * np.sqrt(2.0 * L * K + 4)


def ipm_bound(cells: ArrayLike, users_per_cell: ArrayLike, eps: ArrayLike) -> Any:
    """Return Lemma 2's bound on the operations for an ε-solution of one subproblem.

    It is δ (LK³ + 6LK² + KL² + 6LK + 3K + 5 + m²) m, with m = K(2L − 1) + 1 variables.

    >>> print(f"{fastpc.complexity.ipm_bound(4, 10, 1e-8):.1e}")
    1.4e+08
    """
    L, K = 1.0 * _count("cells", cells), 1.0 * _count("users_per_cell", users_per_cell)
    m = K * (2 * L - 1) + 1
    per_iteration = (L * K**3 + 6 * L * K**2 + K * L**2 + 6 * L * K + 3 * K + 5 + m**2) * m
    return ipm_iterations(L, K, eps) * per_iteration


def variables(method: str, cells: ArrayLike, users_per_cell: ArrayLike) -> Any:
    """Return Table I's total of optimization variables.

    "centralized": the KL powers. "basic": those, at each of L BSs. "dual": at each BS, K powers,
    K(L − 1) each of θ and θ̃, and s.

    >>> fastpc.complexity.variables("dual", 4, 10)
    284
    """
    L, K = _count("cells", cells), _count("users_per_cell", users_per_cell)
    counts = {"centralized": K * L, "basic": K * L**2, "dual": 2 * K * L**2 - K * L + L}
    return counts[checks.choice("method", method, _METHODS)]


def exchanged(
    method: str, cells: ArrayLike, users_per_cell: ArrayLike, iterations: ArrayLike | None = None
) -> Any:
    """Return Table I's total of numbers sent over the backhaul. Only "dual" reads `iterations`.

    "centralized", 2KL² + 2KL: every β and γ and the KL targets go in, and KL powers come back.

    "basic", 2K(L − 1)²L + K(L − 1)L: each BS gets the other cells' targets, and β and γ between
    the other BSs and the other cells' users. That is enough only if it also knows its own users'
    gains to the other BSs.

    "dual", 4K(L − 1)²N + 2K(L − 1)L: in each of N rounds, the L − 1 BSs that do not host the master
    send 2K(L − 1) values of θ and θ̃, and get as many prices. The constant term matches sending
    the first prices to all L.

    >>> fastpc.complexity.exchanged("dual", 4, 10, iterations=[1, 8])
    array([ 600, 3120])
    """
    L, K = _count("cells", cells), _count("users_per_cell", users_per_cell)
    method = checks.choice("method", method, _METHODS)
    if method == "centralized":
        return 2 * K * L**2 + 2 * K * L
    if method == "basic":
        return 2 * K * (L - 1) ** 2 * L + K * (L - 1) * L
    if iterations is None:
        raise ValueError("iterations is needed for method='dual': pass the number of rounds")
    return 4 * K * (L - 1) ** 2 * _count("iterations", iterations, 0) + 2 * K * (L - 1) * L


def _count(name: str, value: ArrayLike, least: int = 1) -> Any:
    array = checks.real_array(name, value)
    cause = f"it must be a whole number of at least {least}"
    checks.reject(name, array, lambda a: ~((a >= least) & (a < 2**53) & (a == np.floor(a))), cause)
    return array.astype(np.int64) if array.ndim else int(array)

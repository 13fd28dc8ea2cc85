"""A subproblem in its compact, scaled form, handed straight to QOCO, ECOS and Clarabel.

    minimise t^2 + cost . v   subject to   h - G v in the cones,   v = (t, x, u, theta)

The cones are the budget, |x| <= t, K of dimension 4 for the users, and K (L - 1) of dimension 3 for
the links. Every variable is scaled by the cell's power at the optimum.
"""

from collections.abc import Callable

import clarabel
import ecos
import numpy as np
import qoco
from scipy import sparse

from fastpc_kernels.runtime import Array

from .vectorised import BUDGET_W, coefficients, sinr_target


class Compact:
    """The subproblem of BS b in one drop, given that cell's optimal powers."""

    def __init__(self, beta: Array, se: float, b: int, power: Array) -> None:
        L, K, _ = beta.shape
        c, z = (gains[:, :, b] for gains in coefficients(beta))
        self.b, self.others, self.unit = b, np.arange(L) != b, power.sum()
        self.need = sinr_target(se, K) / c[b]
        self.theta_unit = np.sqrt(c * power + z * self.unit)[self.others]
        by_x, by_t = (np.sqrt(g[self.others] * self.unit) / self.theta_unit for g in (c, z))

        k, j = np.arange(K), np.arange(K * (L - 1))
        user, link = 2 + K + 4 * k, 2 + 5 * K + 3 * j
        self.cones = [K + 1] + [4] * K + [3] * len(j)
        G, self.h = (
            np.zeros((1 + sum(self.cones), 1 + 2 * K + len(j))),
            np.zeros(1 + sum(self.cones)),
        )
        G[0, 0], self.h[0] = 1, np.sqrt(BUDGET_W / self.unit)
        G[1, 0] = G[2 + k, 1 + k] = G[user, 1 + k] = G[user + 2, 1 + K + k] = -1
        G[user + 1, 0], self.h[user + 3] = (
            -np.sqrt(self.need * z[b]),
            np.sqrt(self.need / self.unit),
        )
        G[link, 1 + 2 * K + j] = -1
        G[link + 1, 1 + j % K], G[link + 2, 0] = -by_x.ravel(), -by_t.ravel()
        self.G = sparse.csc_matrix(G)

    def cost(self, prices: Array) -> Array:
        """Return the linear part of the objective, which is in units of `self.unit` watts."""
        earned = np.linalg.norm(prices[self.b], axis=-1) / np.sqrt(self.need * self.unit)
        paid = prices[self.others, :, self.b] * self.theta_unit / self.unit
        return np.concatenate([np.zeros(1 + len(earned)), -earned, paid.ravel()])


def _quadratic(size: int) -> sparse.csc_matrix:
    return sparse.csc_matrix(([2.0], ([0], [0])), (size, size))


def _by_qoco(form: Compact, cost: Array) -> tuple[float, float]:
    solver, (m, n), cones = qoco.QOCO(), form.G.shape, form.cones
    solver.setup(n, m, 0, _quadratic(n), cost, None, None, form.G, form.h, 1, len(cones), cones)
    result = solver.solve()
    return result.obj * form.unit, result.solve_time_sec


def _by_ecos(form: Compact, cost: Array) -> tuple[float, float]:
    """ECOS takes no quadratic objective, so t^2 <= s becomes |(s - 1, 2 t)| <= s + 1."""
    t = sparse.csc_matrix(([-2.0], ([2], [0])), (3, len(cost)))
    G = sparse.bmat([[form.G, None], [t, [[-1.0], [-1.0], [0.0]]]], format="csc")
    h, cones = np.append(form.h, [1, -1, 0]), {"l": 1, "q": [*form.cones, 3]}
    info = ecos.solve(np.append(cost, 1.0), G, h, cones, verbose=False)["info"]
    return info["pcost"] * form.unit, info["timing"]["tsolve"]


def _by_clarabel(form: Compact, cost: Array) -> tuple[float, float]:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(1), *map(clarabel.SecondOrderConeT, form.cones)]
    result = clarabel.DefaultSolver(
        _quadratic(len(cost)), cost, form.G, form.h, cones, settings
    ).solve()
    return result.obj_val * form.unit, result.solve_time


# Each returns the optimal value in watts, and the seconds that it reports for the solve.
SOLVERS: dict[str, Callable[[Compact, Array], tuple[float, float]]] = {
    "QOCO": _by_qoco,
    "ECOS": _by_ecos,
    "Clarabel": _by_clarabel,
}

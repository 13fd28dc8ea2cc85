"""A subproblem on any coefficients, with or without a penalty, handed straight to each peer.

    minimise v' diag(P) v / 2 + cost . v   subject to   h - G v in the cones,   v = (x, u, theta)

The cones are the budget, one for each user and one for each link. Without a penalty a user's
beliefs reduce to their norm. Every variable is scaled by its size at the optimum.
"""

from collections.abc import Callable

import clarabel
import ecos
import numpy as np
import qoco
from scipy import sparse

import fastpc
from fastpc_kernels.runtime import Array


class General:
    """The subproblem of BS b in one drop, given that cell's optimal powers."""

    def __init__(
        self, net: fastpc.Coefficients, se: float, b: int, power: Array, terms: list[Array]
    ) -> None:
        (L, K), penalty = net.user_shape, terms[1]
        others, gains, self.unit = np.arange(L) != b, net.interference[:, :, b], power.sum()
        need = (2 ** (se / net.prelog) - 1) / net.signal[b]
        caused = gains[others].reshape(-1, K) * self.unit
        theta_unit, belief_unit = np.sqrt(caused @ power / self.unit), np.sqrt(self.unit / need)
        mu, p_out, a_out = (term[others, :, b].ravel() for term in terms)
        lam, p_in, a_in = (term[b][:, others] for term in terms)
        earned = np.maximum(lam + p_in * a_in, 0) * belief_unit[:, None]
        stiffness = p_in * belief_unit[:, None] ** 2
        if not penalty.any():
            earned, stiffness = np.linalg.norm(earned, axis=1)[:, None], stiffness[:, :1]
        self.P = (
            np.r_[np.full(K, 2 * self.unit), stiffness.ravel(), p_out * theta_unit**2] / self.unit
        )
        self.cost = (
            np.r_[np.zeros(K), -earned.ravel(), (mu - p_out * a_out) * theta_unit] / self.unit
        )
        self.constant = (np.sum(p_in * a_in**2) + p_out @ a_out**2) / 2

        n, k = earned.shape[1], np.arange(K)
        self.cones = [K + 1] + [K + n + 2] * K + [K + 1] * len(mu)
        G, self.h = np.zeros((sum(self.cones), len(self.P))), np.zeros(sum(self.cones))
        heads = np.cumsum([0, *self.cones[:-1]])
        user, link = heads[1 : K + 1, None], heads[K + 1 :, None]
        self.h[0], G[1 + k, k] = np.sqrt(net.max_power_w[b] / self.unit), -1
        G[user[:, 0], k], G[user + 1 + k, k] = -1, -np.sqrt(need[:, None] * gains[b])
        G[user + 1 + K + np.arange(n), K + n * k[:, None] + np.arange(n)] = -1
        self.h[user[:, 0] + 1 + K + n] = 1 / belief_unit
        G[link[:, 0], K + K * n + np.arange(len(mu))] = -1
        G[link + 1 + k, k] = -np.sqrt(caused) / theta_unit[:, None]
        self.G = sparse.csc_matrix(G)

    def quadratic(self) -> sparse.csc_matrix:
        return sparse.csc_matrix(np.diag(self.P))

    def value(self, objective: float) -> float:
        return objective * self.unit + self.constant


def _by_qoco(form: General) -> tuple[float, float]:
    solver, (m, n), cones = qoco.QOCO(), form.G.shape, form.cones
    solver.setup(
        n, m, 0, form.quadratic(), form.cost, None, None, form.G, form.h, 0, len(cones), cones
    )
    result = solver.solve()
    return form.value(result.obj), result.solve_time_sec


def _by_ecos(form: General) -> tuple[float, float]:
    """ECOS takes no quadratic objective, so |w|^2 <= s becomes |(s - 1, 2 w)| <= s + 1."""
    roots = sparse.csc_matrix(np.diag(-np.sqrt(2 * form.P))[form.P > 0])
    G = sparse.bmat([[form.G, None], [None, [[-1.0], [-1.0]]], [roots, None]], format="csc")
    h, cones = np.r_[form.h, 1, -1, np.zeros(roots.shape[0])], [*form.cones, 2 + roots.shape[0]]
    info = ecos.solve(np.append(form.cost, 1.0), G, h, {"q": cones}, verbose=False)["info"]
    return form.value(info["pcost"]), info["timing"]["tsolve"]


def _by_clarabel(form: General) -> tuple[float, float]:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = list(map(clarabel.SecondOrderConeT, form.cones))
    solver = clarabel.DefaultSolver(form.quadratic(), form.cost, form.G, form.h, cones, settings)
    result = solver.solve()
    return form.value(result.obj_val), result.solve_time


# Each returns the optimal value in watts, and the seconds that it reports for the solve.
SOLVERS: dict[str, Callable[[General], tuple[float, float]]] = {
    "QOCO": _by_qoco,
    "ECOS": _by_ecos,
    "Clarabel": _by_clarabel,
}

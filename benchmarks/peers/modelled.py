"""Parametrised CVXPY problems for one drop. They are compiled before the clock starts.

All use the model's structure: a variable for each BS's total power keeps the matrices sparse.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fastpc_kernels.runtime import Array

from .conic import Compact
from .vectorised import BUDGET_W, COHERENCE, coefficients, sinr_target


class DualRound:
    """A round of Algorithm 1: all L subproblems, as a problem each or stacked into one."""

    def __init__(self, forms: list[Compact], solver: str, stacked: bool) -> None:
        self._groups = [forms] if stacked else [[form] for form in forms]
        self._problems, self._solver = [_stack(group) for group in self._groups], solver

    def run(self, prices: Array) -> None:
        """Solve at these prices. Reading the answers and updating the prices are left free."""
        for group, (problem, _, cost) in zip(self._groups, self._problems, strict=True):
            cost.value = np.concatenate([form.cost(prices) for form in group])
            problem.solve(self._solver)

    def values(self) -> Array:
        """Return each BS's optimal value in watts."""
        units = [form.unit for group in self._groups for form in group]
        v = np.reshape([v.value for _, v, _ in self._problems], (len(units), -1))
        cost = np.reshape([cost.value for *_, cost in self._problems], v.shape)
        return units * (v[:, 0] ** 2 + (cost * v).sum(1))


def _stack(forms: list[Compact]) -> tuple[cp.Problem, cp.Variable, cp.Parameter]:
    """Return a problem with one variable, one parameter, and one constraint per kind of cone."""
    G = sparse.block_diag([form.G for form in forms], "csr")
    h, K = np.concatenate([form.h for form in forms]), len(forms[0].need)
    v, cost = cp.Variable(G.shape[1]), cp.Parameter(G.shape[1])
    rows = np.arange(len(h)).reshape(len(forms), -1)
    budgets, ball, users, links = np.split(rows, [1, 2 + K, 2 + 5 * K], axis=1)
    constraints = [G[budgets.ravel()] @ v <= h[budgets.ravel()]]
    for at, size in (ball, K + 1), (users, 4), (links, 3):
        head, tail = at.reshape(-1, size)[:, 0], at.reshape(-1, size)[:, 1:].ravel()
        tails = cp.reshape(h[tail] - G[tail] @ v, (size - 1, len(head)), order="F")
        constraints.append(cp.SOC(h[head] - G[head] @ v, tails))
    objective = cp.sum_squares(v[:: G.shape[1] // len(forms)]) + cost @ v
    return cp.Problem(cp.Minimize(objective), constraints), v, cost


class Bisection:
    """Max-min SE by bisection on a linear program in the received powers."""

    def __init__(self, beta: Array, solver: str) -> None:
        L, K, _ = beta.shape
        c, z = coefficients(beta)
        signal = np.einsum("lkl->lk", c).copy()
        np.einsum("lkl->lk", c)[...] = 0
        shared = np.einsum("lki,kt->lkit", c, np.eye(K)) / signal
        unit = BUDGET_W / (1 / signal).sum(1).max()  # Received by all, it spends the first budget.
        x, S, self._over_xi = cp.Variable(L * K), cp.Variable(L), cp.Parameter(nonneg=True)
        noise = cp.Variable()  # The most noise that the users can bear at the target.
        received = (
            sparse.csr_array(shared.reshape(L * K, -1)) @ x + z.reshape(-1, L) * BUDGET_W / unit @ S
        )
        spent = sparse.block_diag(list(unit / BUDGET_W / signal[:, None]), "csr") @ x
        constraints = [self._over_xi * x >= received + noise, spent == S, S <= 1, x >= 0]
        self._problem, self._least = cp.Problem(cp.Maximize(noise), constraints), 1 / unit
        self._solver, self._users = solver, K
        alone = BUDGET_W * signal / (1 + BUDGET_W * np.einsum("lkl->lk", z))
        self._highest = (1 - K / COHERENCE) * np.log2(1 + alone.min())

    def run(self) -> float:
        """Return the highest common SE, from a bracket of 1e-8."""
        low, high = 0.0, self._highest
        while high - low > 1e-8 * high:
            middle = (low + high) / 2
            self._over_xi.value = 1 / sinr_target(middle, self._users)
            feasible = self._problem.solve(self._solver) >= self._least
            low, high = (middle, high) if feasible else (low, middle)
        return low


class Geometric:
    """The geometric program for a weighted sum of ln SINR, in logarithms of shares of a budget."""

    def __init__(self, beta: Array, solver: str) -> None:
        L, K, _ = beta.shape
        c, z = (gains * BUDGET_W for gains in coefficients(beta))
        self._x, S, self._solver = cp.Variable((L, K)), cp.Variable(L), solver
        cell, user = np.divmod(np.arange(L * K), K)
        terms = [np.zeros(L * K), *(np.log(z[cell, user, i]) + S[i] for i in range(L))]
        for i in (cell + np.arange(1, L)[:, None]) % L:
            terms.append(np.log(c[cell, user, i]) + self._x[i, user])
        self._worth = cp.Parameter(L * K, nonneg=True)
        log_sinr = self._x[cell, user] - cp.log_sum_exp(cp.vstack(terms), axis=0)
        budgets = [cp.log_sum_exp(self._x, axis=1) <= S, S <= 0]
        self._problem = cp.Problem(cp.Maximize(self._worth @ log_sinr), budgets)

    def run(self, worth: Any = 1.0) -> Array:
        """Return the optimal powers, (L, K)."""
        self._worth.value = np.ravel(worth * np.ones(self._x.shape))
        self._problem.solve(self._solver)
        return BUDGET_W * np.exp(self._x.value)

    def climb(self, net: Any) -> Array:
        """Return powers for a locally highest sum SE: solve again until it gains under 1e-5."""
        power, total = self.run(), 0.0
        while (reached := net.se(power).sum()) > total * (1 + 1e-5):
            power, total = self.run(1 - 1 / (1 + net.sinr(power))), reached
        return power

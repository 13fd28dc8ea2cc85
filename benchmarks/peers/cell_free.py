"""Cell-free max-min in the downlink with MR, by CVXPY and by the duality method in NumPy.

Every AP serves every user. The terms are in units of an AP's budget and of the noise.
"""

import warnings
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from fastpc_kernels.runtime import Array

_MEMORY = 15


def terms(net: Any) -> tuple[Array, Array, Array]:
    """Return the gains, the signal amplitudes and the pilots."""
    scale = net.max_power_w[..., None, :] * 10 ** ((30 - net.noise_dbm) / 10)
    return net.beta * scale, np.sqrt(net.antennas * net.gamma * scale), np.array(net.pilots)


class Bisection:
    """One drop's cone program, compiled once. A variable for each AP's load keeps it sparse."""

    def __init__(self, beta: Array, b: Array, pilots: Array, solver: str) -> None:
        (K, L), self._solver = b.shape, solver
        shared = (pilots[:, None] == pilots) & ~np.eye(K, dtype=bool)
        x, load = cp.Variable((K, L), nonneg=True), cp.Variable(L)
        self._ease = cp.Parameter(nonneg=True)
        constraints = [cp.SOC(load, x), load <= 1]
        for k, unit in enumerate(1 / np.sqrt(1 + beta.sum(1))):
            heard = [1.0, cp.multiply(np.sqrt(beta[k]), load)]
            heard += [x[shared[k]] @ b[k]] if shared[k].any() else []
            wanted = self._ease * (unit * b[k] @ x[k])
            constraints.append(cp.SOC(wanted, unit * cp.hstack(heard)))
        self._problem = cp.Problem(cp.Minimize(0), constraints)
        self._ease.value = 1.0
        self._problem.get_problem_data(solver)
        start = np.sqrt(np.sqrt(beta) / np.sqrt(beta).sum(0))  # Fractional power.
        through = (b @ start.T) ** 2
        self._low = (np.diag(through) / (1 + beta.sum(1) + (through * shared).sum(1))).min()
        self._high = min((b**2 / beta).sum(1).min(), (b.sum(1) ** 2).min())

    def run(self, tol: float = 1e-4) -> float:
        """Return the common SINR."""
        low, high = self._low, self._high
        while high > low * (1 + tol):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self.reaches(middle) else (low, middle)
        return low

    def reaches(self, sinr: float) -> bool:
        """Test one level. A solver gives up only at the very edge, which counts as a no."""
        self._ease.value = sinr**-0.5
        with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            self._problem.solve(self._solver)
            return self._problem.status == cp.OPTIMAL
        return False


def max_min(beta: Array, b: Array, pilots: Array) -> Array:
    """Return the common SINR of each drop to 1e-8. Drops leave the batch as they finish.

    The users are padded to (pilot, place), so that every sum over APs is a matrix product. One
    Newton step on the weights in each outer step is fastest.
    """
    (D, K, L), P = b.shape, pilots.max() + 1
    place = np.tril(pilots[:, :, None] == pilots[:, None, :], -1).sum(-1)
    m = place.max() + 1
    n, eye, (upper, lower) = P * m, np.eye(m), np.triu_indices(m)
    pair = np.empty((m, m), int)
    pair[upper, lower] = pair[lower, upper] = np.arange(len(upper))
    B, seat = np.zeros((D, P, m, L)), pilots * m + place
    B[np.arange(D)[:, None], pilots, place] = b
    s = SimpleNamespace(drop=np.arange(D), beta=beta, B=B, seat=seat)
    s.products, s.used = (B[:, :, upper] * B[:, :, lower]).swapaxes(-1, -2), np.ones(B.shape, bool)
    s.point, s.low, s.high = np.zeros((D, 2 * K + L)), np.zeros(D), np.full(D, np.inf)
    s.image, s.residual = np.zeros((2, D, 2 * K + L))
    s.images, s.residuals = np.zeros((2, D, _MEMORY, 2 * K + L))
    s.seen, s.pause, s.waited, s.mark = np.full(D, -10), np.full(D, 20), np.zeros(D), s.high.copy()
    answer = np.full(D, np.nan)
    for step in range(3000):
        D, point = len(s.drop), _normalised(np.exp(s.point), K)
        q, p, mu, at = point[:, :K], point[:, K : 2 * K], point[:, 2 * K :], np.arange(D)[:, None]
        d = mu + (q[:, None] @ s.beta)[:, 0]
        padded = np.zeros((D, n))
        padded[at, s.seat] = np.sqrt(q)
        root, inverse = padded.reshape(D, P, 1, m) * (1 - eye), 1 / d[:, None, None]
        gram = ((s.used * inverse) @ s.products)[..., pair]
        system = root[..., None] * gram * root[..., None, :] + eye
        u = np.linalg.solve(system, (root * np.einsum("dptta->dpta", gram))[..., None])[..., 0]
        r = (eye - root * u) @ s.B
        s.used = r > 0
        r *= s.used
        x = r * inverse
        best = (np.einsum("dptl,dptl->dpt", x, r) + (u * u).sum(-1)).reshape(D, n)[at, s.seat]
        through = (x @ s.B.swapaxes(-1, -2)) ** 2
        x = (x * x).reshape(D, n, L)
        padded[at, s.seat] = p / x.sum(-1)[at, s.seat]
        S = (padded[:, None] @ x)[:, 0]
        through *= padded.reshape(D, P, m, 1)
        signal = np.einsum("dptt->dpt", through).reshape(D, n)[at, s.seat]
        heard = (s.beta @ S[..., None])[..., 0] + through.sum(2).reshape(D, n)[at, s.seat] - signal
        s.low = np.maximum(s.low, (signal / (S.max(1, keepdims=True) + heard)).min(1))
        s.high = np.minimum(s.high, (q * best).max(1))
        priced, gap = (mu * S).sum(1, keepdims=True), s.high / s.low - 1
        moved = np.maximum(mu + d * (np.sqrt(S / priced) - 1), 0.3 * mu)
        moved = np.maximum(moved, 1e-13 * np.minimum(d, 1))
        image = _normalised(np.hstack([1 / best, p * (priced + heard) / signal, moved]), K)
        weight = np.ones(point.shape)
        weight[:, 2 * K :] = mu / d
        s.point = _accelerate(s, step, gap, np.log(point), np.log(image), weight)
        if (done := gap <= 1e-8).any():
            answer[s.drop[done]] = s.low[done]
            if done.all():
                break
            s = SimpleNamespace(**{name: value[~done] for name, value in vars(s).items()})
    return answer


def _normalised(point: Array, K: int) -> Array:
    sums = np.add.reduceat(point, [0, K, 2 * K], axis=1)
    return point / np.repeat(sums, [K, K, point.shape[1] - 2 * K], axis=1)


def _accelerate(s: Any, step: int, gap: Array, point: Array, image: Array, weight: Array) -> Array:
    """Return the next point by guarded Anderson acceleration, all in logarithms."""
    halved = (gap <= 0.5 * s.mark) | (s.seen < 0)
    s.waited, s.mark = np.where(halved, 0, s.waited + 1), np.where(halved, gap, s.mark)
    if (stuck := s.waited >= 20).any():
        s.seen[stuck], s.pause[stuck] = -s.pause[stuck], 2 * s.pause[stuck]
    if (s.seen < 0).all():
        s.seen += 1
        return image
    residual = weight * np.clip(image - point, -1.2, 1.2)
    change = residual - s.residual
    scale = 1 / (np.sqrt((change * change).sum(1, keepdims=True)) + 1e-300)
    s.residuals[:, step % _MEMORY] = change * scale
    s.images[:, step % _MEMORY] = (image - s.image) * scale
    s.image, s.residual, s.residuals[s.seen <= 0] = image, residual, 0.0
    gram = s.residuals @ s.residuals.swapaxes(1, 2) + 1e-8 * np.eye(_MEMORY)
    shares = np.linalg.solve(gram, s.residuals @ residual[..., None])
    mixed = image - np.clip((shares.swapaxes(1, 2) @ s.images)[:, 0], -1, 1)
    sound = ((weight * (mixed - point) * residual).sum(1) > 0) | (s.seen < 0)
    s.seen = np.where(sound, s.seen + 1, 0)
    return np.where(sound[:, None], mixed, image)

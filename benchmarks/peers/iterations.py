"""The field's iterations in batched NumPy. Each drops its drops as they finish.

Powers are (D, L, K). A batch is worked through in pieces that fit the cache.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .vectorised import BUDGET_W, coefficients

ANTENNAS = 100
_CACHE_BYTES = 2**22


class Dense:
    """F as a stack of matrices."""

    def __init__(self, signal: Array, F: Array) -> None:
        self.signal, self.F = signal, F.reshape(len(F), signal[0].size, -1)

    def apply(self, rho: Array) -> Array:
        return (self.F @ rho.reshape(len(rho), -1, 1)).reshape(rho.shape)

    def apply_transposed(self, y: Array) -> Array:
        return (y.reshape(len(y), 1, -1) @ self.F).reshape(y.shape)

    def keep(self, drops: Array) -> None:
        vars(self).update({name: array[drops] for name, array in vars(self).items()})


class Structured(Dense):
    """F as K pilot blocks plus rank L, from the gains."""

    def __init__(self, beta: Array) -> None:
        D, L, K, _ = beta.shape
        c, z = coefficients(beta, ANTENNAS)
        home = np.einsum("dlkl->dlk", c)
        self.signal, home[...] = home.copy(), 0
        self.c, self.z = np.ascontiguousarray(c.swapaxes(1, 2)), z.reshape(D, L * K, L)

    def apply(self, rho: Array) -> Array:
        shared = self.c @ np.ascontiguousarray(rho.swapaxes(1, 2))[..., None]
        return shared[..., 0].swapaxes(1, 2) + (self.z @ _sums(rho)).reshape(rho.shape)

    def apply_transposed(self, y: Array) -> Array:
        shared = np.ascontiguousarray(y.swapaxes(1, 2))[:, :, None] @ self.c
        return shared[:, :, 0].swapaxes(1, 2) + (y.reshape(len(y), 1, -1) @ self.z).swapaxes(1, 2)


def densified(beta: Array) -> Dense:
    """For few cells, one small matrix a drop is faster than K + 1 tiny ones."""
    model, (D, L, K, _) = Structured(beta), beta.shape
    F = np.repeat(model.z, K, -1)
    np.einsum("dlkik->dkli", F.reshape(D, L, K, L, K))[...] += model.c
    return Dense(model.signal, F)


def in_pieces(method: Callable[[Any], Array], form: Callable[..., Any], *arrays: Array) -> Array:
    """Return the powers that a method finds for the model `form(*arrays)`."""
    size = max(1, _CACHE_BYTES // (2 * arrays[-1][0].nbytes * (5 if form is densified else 1)))
    pieces = range(0, len(arrays[0]), size)
    return np.concatenate([method(form(*(a[d : d + size] for a in arrays))) for d in pieces])


def max_min(model: Any) -> Array:
    """The fixed point rho = (1 + F rho) / signal, until the SINRs agree to 1e-8."""

    def advance(rho: Array) -> tuple[Any, ...]:
        wanted = (1 + model.apply(rho)) / model.signal
        sinr = (rho / wanted).reshape(len(rho), -1)
        return sinr.max(1) <= sinr.min(1) * (1 + 1e-8), _to_budget(wanted)

    return _iterate(model, advance)


def least_powers(model: Any, xi: float) -> Array:
    """The fixed point rho = xi (1 + F rho) / signal from zero, to 1e-10; NaN past a budget."""

    def advance(rho: Array) -> tuple[Any, ...]:
        wanted = xi * (1 + model.apply(rho)) / model.signal
        rho[(_sums(wanted) > BUDGET_W).any((1, 2))] = np.nan
        return ~(rho < wanted * (1 - 1e-10)).any((1, 2)), wanted

    return _iterate(model, advance, start=0.0)


def max_product(model: Any) -> Array:
    """Water-fill against the interference prices, until the mean of ln SINR gains under 1e-9."""

    def advance(rho: Array, before: Array, mu: Array) -> tuple[Any, ...]:
        y = 1 / (1 + model.apply(rho))
        value, cost = np.log(rho * y).mean((1, 2)), model.apply_transposed(y)
        for _ in range(2):  # Newton's steps on each budget's multiplier, from the last one.
            rho = 1 / (cost + mu)
            S = _sums(rho)
            mu = np.maximum(mu + (S / BUDGET_W - 1) * S / _sums(rho * rho), 0)
        return abs(value - before) < 1e-9, _to_budget(_within_budget(1 / (cost + mu))), value, mu

    D, L, _ = model.signal.shape
    return _iterate(model, advance, np.full(D, -np.inf), np.zeros((D, L, 1)))


def wmmse(model: Any) -> Array:
    """Weighted MMSE from equal power, until a step gains under 1e-6 of the sum."""

    def advance(rho: Array, before: Array, mu: Array) -> tuple[Any, ...]:
        wanted, heard = model.signal * rho, 1 + model.apply(rho)
        sinr = wanted / heard
        value, weighted = np.log1p(sinr).sum((1, 2)), sinr / (heard + wanted)
        top = sinr * model.signal / heard
        cost = weighted * model.signal + model.apply_transposed(weighted)
        inverse = 1 / (cost + mu)
        rho = top * inverse * inverse
        S = _sums(rho)
        mu = np.maximum(mu + (np.sqrt(S / BUDGET_W) - 1) * S / _sums(rho * inverse), 0)
        return abs(value - before) < 1e-6 * value, _within_budget(top / (cost + mu) ** 2), value, mu

    D, L, _ = model.signal.shape
    return _iterate(model, advance, np.zeros(D), np.zeros((D, L, 1)))


def solve(signal: Array, F: Array, xi: float) -> Array:
    """The least powers by LAPACK; NaN where they are infeasible."""
    D, n = len(signal), signal[0].size
    size, power = max(1, 2**19 // (8 * n * n)), np.empty(signal.shape)
    for d in range(0, D, size):
        matrix = F[d : d + size].reshape(-1, n, n).copy()
        np.einsum("duu->du", matrix)[...] -= signal[d : d + size].reshape(-1, n) / xi
        power[d : d + size] = np.linalg.solve(matrix, np.full(n, -1.0)).reshape(
            -1, *signal.shape[1:]
        )
    power[((power.min(-1) < 0) | (power.sum(-1) > BUDGET_W)).any(-1)] = np.nan
    return power


def _iterate(
    model: Any, advance: Callable[..., tuple[Any, ...]], *state: Array, start: float = BUDGET_W
) -> Array:
    rho = np.full(model.signal.shape, start / model.signal.shape[-1])
    answer, left, over = rho.copy(), np.arange(len(rho)), np.zeros(len(rho), bool)
    while True:
        done, following, *state = advance(rho, *state)  # type: ignore[assignment]
        if (new := done & ~over).any():
            answer[left[new]], over = rho[new], over | done
            if over.all():
                return answer
            if over.mean() > 0.2:  # Copying the model takes as long as a few steps.
                model.keep(kept := ~over)
                left, over, following, *state = (x[kept] for x in (left, over, following, *state))
        rho = following


def _sums(rho: Array) -> Array:
    return (rho.reshape(-1, rho.shape[-1]) @ np.ones(rho.shape[-1])).reshape(len(rho), -1, 1)


def _to_budget(rho: Array) -> Array:
    return rho * (BUDGET_W / _sums(rho).max(1, keepdims=True))


def _within_budget(rho: Array) -> Array:
    return rho * np.minimum(BUDGET_W / _sums(rho), 1)

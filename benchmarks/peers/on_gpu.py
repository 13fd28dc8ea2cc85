"""The paper's scenario in JAX, in double precision. Drops are the last axis, which suits a GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .vectorised import ANTENNAS, BUDGET_W, NOISE_W, PILOT_W, sinr_target

_FEWEST, _MOST_LOOKS = 2**12, 500


@jax.jit
def _terms(beta: Any) -> tuple[Any, Any, Any]:
    """Return Lemma 1's signal [l, k, d], and its c and z [l, k, i, d]."""
    _, L, K, _ = beta.shape
    beta, home = jnp.moveaxis(beta, 0, -1) / NOISE_W, jnp.eye(L)[:, None, :, None]
    gamma = beta * beta / (beta.sum(0) + 1 / (PILOT_W * K))
    c = (ANTENNAS - K) * gamma
    return (c * home).sum(2), c * (1 - home), beta - gamma


def _eliminate(rows: list[list[Any]]) -> list[list[Any]]:
    """Solve small systems entry by entry, so that JAX fuses them. Rows end in right-hand sides."""
    for p in range(len(rows)):
        pivot = [x / rows[p][p] for x in rows[p]]
        rows = [[x - row[p] * y for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[p] = pivot
    return [row[len(rows) :] for row in rows]


def _solve(own: Any, c: Any, z: Any, heard: Any) -> Any:
    """Solve own rho = heard + F rho, by a system for each pilot and one for the BSs' totals."""
    cells = range(len(own))
    pilots = [[own[l] if i == l else -c[l, :, i] for i in cells] for l in cells]
    X = _eliminate([[*pilots[l], *z[l].swapaxes(0, 1), heard[l]] for l in cells])
    totals = [[(i == l) - X[l][i].sum(0) for i in cells] + [X[l][-1].sum(0)] for l in cells]
    S = _eliminate(totals)
    return jnp.stack([X[l][-1] + sum(X[l][i] * S[i][0] for i in cells) for l in cells])


@partial(jax.jit, static_argnums=1)
def min_power(beta: Any, se: float) -> Any:
    """Return the least powers; NaN where they are infeasible."""
    signal, c, z = _terms(beta)
    power = _solve(signal / sinr_target(se, beta.shape[2]), c, z, jnp.ones(len(c)))
    fits = (power > 0).all((0, 1)) & (power.sum(1) <= BUDGET_W).all(0)
    return jnp.moveaxis(jnp.where(fits, power, jnp.nan), -1, 0)


def _heard(c: Any, z: Any, rho: Any) -> Any:
    return 1 + (c * rho.swapaxes(0, 1) + z * rho.sum(1)).sum(2)


def max_min(beta: Any) -> Any:
    """Our own Newton steps, until the SINRs agree to 1e-8. The fixed point has a long tail."""
    return _iterate(_newton, beta, 1)


def _newton(signal: Any, c: Any, z: Any, rho: Any, mu: Any, before: Any) -> tuple[Any, ...]:
    heard = _heard(c, z, rho)
    sinr = signal * rho / heard
    done = sinr.max((0, 1)) <= (low := sinr.min((0, 1))) * (1 + 1e-8)
    base, along = (_solve(signal / low, c, z, x) for x in (jnp.ones(len(c)), heard))
    length = ((BUDGET_W - base.sum(1)) / along.sum(1)).min(0)
    return done, jnp.where(done, rho, base + length * along), mu, before


def wmmse(beta: Any) -> Any:
    """Weighted MMSE from equal power, until a step gains under 1e-6 of the sum."""
    return _iterate(_wmmse, beta, 10)


def _wmmse(signal: Any, c: Any, z: Any, rho: Any, mu: Any, before: Any) -> tuple[Any, ...]:
    heard = _heard(c, z, rho)
    sinr = signal * rho / heard
    value, y, top = jnp.log1p(sinr).sum((0, 1)), sinr / (heard * (1 + sinr)), sinr * signal / heard
    cost = y * signal + (c * y[:, :, None]).sum(0).swapaxes(0, 1)
    cost += (z * y[:, :, None]).sum((0, 1))[:, None]
    rho = top / (cost + mu) ** 2
    S = rho.sum(1, keepdims=True)
    slope = (rho / (cost + mu)).sum(1, keepdims=True)
    mu = jnp.maximum(mu + (jnp.sqrt(S / BUDGET_W) - 1) * S / slope, 0)
    rho = top / (cost + mu) ** 2
    rho *= jnp.minimum(BUDGET_W / rho.sum(1, keepdims=True), 1)
    return abs(value - before) < 1e-6 * value, rho, mu, value


def _iterate(advance: Callable[..., Any], beta: Any, steps: int) -> Any:
    """Look every so many steps. Once three quarters of the drops are done, go on with the rest."""
    D, L, K, _ = beta.shape
    answer, left = jnp.full((L, K, D), BUDGET_W / K), jnp.arange(D)
    arrays = *_terms(beta), answer, jnp.zeros((L, 1, D)), jnp.zeros(D)
    while True:
        most = len(left) // 4 if len(left) > _FEWEST else 0
        answer, left, arrays = _stage((advance, steps, most), answer, left, arrays)
        if not most:
            return jnp.moveaxis(answer, -1, 0)


@partial(jax.jit, static_argnums=0)
def _stage(plan: tuple[Any, int, int], answer: Any, left: Any, arrays: Any) -> Any:
    advance, steps, most = plan

    def step(_: int, state: Any) -> Any:
        done, *following = advance(*arrays[:3], *state[1:])
        return state[0] | done, *following

    _, (done, *state) = jax.lax.while_loop(
        lambda x: ((~x[1][0]).sum() > most) & (x[0] < _MOST_LOOKS),
        lambda x: (x[0] + 1, jax.lax.fori_loop(0, steps, step, x[1])),
        (0, (jnp.zeros(len(left), bool), *arrays[3:])),
    )
    kept = jnp.argsort(done)[:most]
    arrays = tuple(x[..., kept] for x in (*arrays[:3], *state))
    return answer.at[..., left].set(state[0]), left[kept], arrays


@partial(jax.jit, static_argnums=(3, 4))
def m_mmse(gain: Any, angles: Any, pilots: Any, M: int, tau: int, key: Any) -> tuple[Any, Any]:
    """Return one drop's signal [l, k] and F [l, k, i, t], per pilot watt, from 100 realizations.

    `gain` is the pilots' power times beta, over the noise. The angular spread is 10 degrees.
    """
    (L, K), N = pilots.shape, 100
    lags, angles = np.pi * (np.arange(M)[:, None] - np.arange(M)), angles[..., None, None]
    R = jnp.exp(-1j * lags * jnp.sin(angles) - (np.radians(10) * lags * jnp.cos(angles)) ** 2 / 2)
    R = (R * gain[..., None, None]).reshape(L * K, L, M, M).swapaxes(0, 1)  # [BS, user, M, M]
    sends, eye, keys = jnp.eye(tau)[pilots.ravel()], jnp.eye(M), jax.random.split(key)
    root = jnp.linalg.cholesky(R + 1e-12 * R[..., :1, :1].real * eye)
    h = root @ jax.random.normal(keys[0], (L, L * K, M, N), complex)
    y = tau**0.5 * jnp.einsum("up,iumn->ipmn", sends, h)
    y += jax.random.normal(keys[1], y.shape, complex)
    inverse = jnp.linalg.inv(eye + tau * jnp.einsum("up,iumk->ipmk", sends, R))
    A = tau**0.5 * R @ inverse[:, pilots.ravel()]
    H = (A @ y[:, pilots.ravel()]).transpose(0, 3, 2, 1)  # [BS, realization, M, user]
    Z = eye + R.sum(1) - tau**0.5 * jnp.einsum("iumk,iukj->imj", A, R)
    own = jnp.einsum("inmik->inmk", H.reshape(L, N, M, L, K))
    system = jax.scipy.linalg.cho_factor(H @ H.conj().mT + Z[:, None], lower=True)
    w = jax.scipy.linalg.cho_solve(system, own)
    heard = h.transpose(0, 3, 1, 2) @ (w / jnp.linalg.norm(w, axis=2, keepdims=True)).conj()
    signal = abs(jnp.einsum("inikk->ink", heard.reshape(L, N, L, K, K)).mean(1)) ** 2
    F = (abs(heard) ** 2).mean(1).swapaxes(0, 1).reshape(L * K, L * K) - jnp.diag(signal.ravel())
    return signal, F.reshape(L, K, L, K)

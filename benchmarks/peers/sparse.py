"""A city's downlink with ZF and turns, in scipy.sparse: by cell totals, BiCGSTAB and Anderson."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab


class City(NamedTuple):
    """In the order of the cells, which a map of the sites would give."""

    order: np.ndarray
    cell: np.ndarray
    slot: np.ndarray
    share: np.ndarray
    signal: np.ndarray
    own: np.ndarray
    weight: np.ndarray
    Z: csr_array
    C: csr_array

    def heard(self, rho):
        S = np.bincount(self.cell, rho, self.Z.shape[1])
        T = np.bincount(self.slot, self.weight * rho, self.C.shape[1])
        R = np.bincount(self.slot, rho)
        return self.Z @ S + self.C @ T + self.own * (rho / self.share - R[self.slot])


def build(gains, pilots, antennas, layers, pilot_w, noise_w):
    """Each user is served by its strongest BS. It takes differences where fastpc takes sums."""
    users, L = gains.shape
    counts, starts = np.diff(gains.indptr), gains.indptr[:-1]
    best = np.flatnonzero(gains.data == np.repeat(np.maximum.reduceat(gains.data, starts), counts))
    slot = gains.indices[best] * layers + pilots
    order = np.sort(slot * np.int64(users) + np.arange(users)) % users
    gains, slot, pilots, counts = gains[order], slot[order], pilots[order], counts[order]
    home, cell = (best - starts)[order] + gains.indptr[:-1], slot // layers
    sharing = np.bincount(slot, minlength=L * layers)
    share, beta = 1.0 / sharing[slot], gains.data / noise_w
    at = gains.indices * layers + np.repeat(pilots.astype(gains.indices.dtype), counts)
    energy = beta * (layers * pilot_w)
    sent = csr_array((energy * np.repeat(share, counts), gains.indices, gains.indptr), gains.shape)
    others = (1 + np.bincount(at, sent.data, L * layers))[at]
    others -= _of_own_cell(sent, slot, share)
    inverse = 1 / (others + energy)
    z = np.where((sharing > 0)[at], others * inverse, 1.0) * beta
    c = (antennas - (sharing > 0).reshape(L, layers).sum(1))[gains.indices] * energy * beta
    weight = inverse[home]
    signal, c[home] = c[home] * weight / share, 0.0
    Z = csr_array((z, gains.indices, gains.indptr), gains.shape)
    C = csr_array((c, at, gains.indptr), (users, L * layers))
    return City(order, cell, slot, share, signal, z[home], weight, Z, C)


def _of_own_cell(sent, slot, share):
    """Return, for each link, the energy at its BS of all who have its user's cell and pilot."""
    turns = np.flatnonzero(share < 1)
    group, rows = np.cumsum(np.diff(slot[turns], prepend=-1) > 0) - 1, sent[turns]
    sums = csr_array((np.ones(len(turns)), (group, np.arange(len(turns))))) @ rows
    sums.sort_indices()
    own = sent.data.copy()
    wanted = np.repeat(group, np.diff(rows.indptr)), rows.indices
    own[np.repeat(share < 1, np.diff(sent.indptr))] = sums[wanted]
    return own


def least_powers(city, target_se, prelog):
    need = np.expm1(target_se[city.order] * np.log(2) / (prelog * city.share)) / city.signal
    system = LinearOperator((len(need),) * 2, lambda x: x - city.heard(need * x), dtype=float)
    heard, _ = bicgstab(system, np.ones(len(need)), rtol=0, atol=1e-7)
    return _as_listed(city, need * heard)


def max_min(city, budget, prelog, memory=8):
    """Scale the fixed point to the tightest budget, until the SEs agree to 1e-8."""
    rho, n = budget / np.bincount(city.cell)[city.cell], len(city.cell)
    images, residuals, gram = np.empty((memory, n)), np.empty((memory, n)), np.eye(memory)
    image = residual = None
    for step in range(2000):
        rho *= budget / np.bincount(city.cell, rho).max()
        base = (1 + city.heard(rho)) / city.signal
        level = city.share * np.log1p(rho / base)
        if level.max() <= level.min() * (1 + 1e-8):
            break
        last_image, last_residual = image, residual
        image = base * np.expm1(np.minimum(level @ rho / rho.sum() / city.share, 30))
        image *= budget / np.bincount(city.cell, image).max()
        residual, rho = (image - rho) / (image + rho), image.copy()
        if step > 4:
            used, new = min(step - 4, memory), (step - 5) % memory
            np.subtract(image, last_image, images[new])
            np.subtract(residual, last_residual, residuals[new])
            gram[new, :used] = gram[:used, new] = residuals[:used] @ residuals[new]
            system = gram[:used, :used] * (1 + 1e-12 * np.eye(used))
            mix = np.linalg.solve(system, residuals[:used] @ residual) @ images[:used]
            rho = np.clip(image - mix, image / 8, image * 8)
    return level.min() * prelog / np.log(2), step


def _as_listed(city, values):
    listed = np.empty(len(values))
    listed[city.order] = values
    return listed

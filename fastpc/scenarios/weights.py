"""A local scheme's uplink with fixed weights across the APs, as the terms of one cell."""

import numpy as np

from fastpc_kernels.channels.access_points.sums import Terms
from fastpc_kernels.runtime import Array


def weighted_terms(
    terms: Terms, pilots: Array, serving: Array, design_w: Array | None
) -> tuple[Array, Array]:
    """Return one drop's signal and F. The weights are partial ones for `design_w`, or else equal.

    Equal weights add the combiners as they stand, so each is the norm that the terms left out.
    """
    own, variance = np.arange(len(pilots)), terms.variance.swapaxes(0, 1)  # [t, k, l]
    shared = (pilots[:, None] == pilots) & (own[:, None] != own)
    mates = np.argsort(~shared, 1, kind="stable")[:, : shared.sum(1).max()]
    rows = terms.mean[mates, own[:, None]] * shared[own[:, None], mates][..., None, None]
    b = terms.mean[own, own, :, 0]
    if design_w is None:
        weights = np.sqrt(terms.energy)
    else:
        counted = design_w * (serving @ serving.T > 0)  # A user counts only its neighbours.
        diagonal = 1 + (counted[:, None] @ variance)[:, 0]
        M = rows * np.sqrt(counted[own[:, None], mates])[..., None, None]
        weights = _solve(diagonal, M.swapaxes(2, 3).reshape(len(b), -1, b.shape[1]), b)
    weights /= np.maximum(np.abs(weights).max(1, keepdims=True), np.finfo(float).tiny)
    weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1.0)
    F = (variance @ np.square(weights)[..., None])[..., 0]
    F[own[:, None], mates] += np.square(np.einsum("tmlp,tl->tmp", rows, weights)).sum(-1)
    return np.square((weights * b).sum(1)), F


def _solve(diagonal: Array, M: Array, b: Array) -> Array:
    """Return (diag(diagonal) + M'M)^-1 b for each user, by a system with a row for each of M's."""
    scaled = M / diagonal[:, None]
    system = np.eye(M.shape[1]) + scaled @ M.swapaxes(1, 2)
    u = np.linalg.solve(system, scaled @ b[..., None])
    return (b - (u * M).sum(1)) / diagonal

"""A local scheme's uplink with fixed weights across the APs, as the terms of one cell."""

import numpy as np

from fastpc_kernels.channels.access_points.sums import Terms
from fastpc_kernels.runtime import Array

from ..inputs.cell_free import most_on_one_pilot
from ..model.pairs import PairTerms


def weighted_terms(
    terms: Terms, pilots: Array, pair: Array, design_w: Array | None
) -> tuple[Array, Array]:
    """Return one drop's signal and F, for each set of terms on the first axis.

    The weights are partial ones for `design_w`, or else equal. Equal weights add the combiners as
    they stand, so each is the norm that the terms left out.
    """
    mean = terms.mean[:, :, : most_on_one_pilot(pilots)]  # Other drops must not change a sum.
    ap, b, rows, peer, variance = PairTerms(pair, pilots, mean, terms.variance).by_user()
    users = np.arange(len(pilots))[:, None]
    if design_w is None:
        weights = np.sqrt(terms.energy[:, pair[users, ap], 0]) * (pair[users, ap] >= 0)
    else:
        serving = (pair >= 0).astype(float)
        counted = design_w * (serving @ serving.T > 0)  # A user counts only its neighbours.
        diagonal = 1 + (counted[:, None] @ variance)[..., 0, :]
        weights = _solve(diagonal, rows * np.sqrt(counted[users, peer])[..., None], b)
    weights /= np.maximum(np.abs(weights).max(-1, keepdims=True), np.finfo(float).tiny)
    weights /= np.maximum(np.linalg.norm(weights, axis=-1, keepdims=True), 1.0)
    F = (variance @ np.square(weights)[..., None])[..., 0]
    sets = np.arange(len(F))[:, None, None]
    np.add.at(F, (sets, users, peer), np.square(rows @ weights[..., None])[..., 0])
    return np.square((weights * b).sum(-1)), F


def _solve(diagonal: Array, M: Array, b: Array) -> Array:
    """Return (diag(diagonal) + M'M)^-1 b for each user, by a system with a row for each of M's."""
    scaled = M / diagonal[..., None, :]
    system = np.eye(M.shape[-2]) + scaled @ M.swapaxes(-1, -2)
    u = np.linalg.solve(system, scaled @ b[..., None])
    return (b - (u * M).sum(-2)) / diagonal

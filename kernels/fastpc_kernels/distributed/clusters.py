"""Clusters of cells that solve their joint system at one entity."""

from typing import NamedTuple

from ..channels.lemma_1 import Structured
from ..model import structured
from ..model.structured import Factors
from ..numerics.sums import copy
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import flat, minimum


class Joint(NamedTuple):
    """All the clusters' systems as one, with no coupling between them."""

    model: Structured
    factors: Factors
    once: Array  # (L, K), N^-1 need
    twice: Array


@allocator
def new_joint(L: int, K: int) -> Joint:
    model = Structured(empty(L, K), empty(L, K, L), empty(L, K, L), empty(0, L))
    return Joint(model, structured.new_factors(model, 0), empty(L, K), empty(L, K))


@step
def gather_clusters(
    queue: Array, model: Structured, labels: Array, need: Array, joint: Joint
) -> float:
    """Factor each cluster's system, and return its counterpart of the D from `plan_cells`."""
    L, K = need.shape
    for l in range(L):
        for k in range(K):
            for i in range(L):
                inside = labels[i] == labels[l]
                joint.model.c[l, k, i] = model.c[l, k, i] if inside else 0.0
                joint.model.z[l, k, i] = model.z[l, k, i] if inside else 0.0
    if not structured.factor(joint.model, queue, flat(need), joint.factors):
        return 0.0
    copy(need, joint.once)
    structured.solve(joint.factors, flat(joint.once))
    copy(joint.once, joint.twice)
    structured.solve(joint.factors, flat(joint.twice))
    least = 1.0
    for l in range(L):
        for k in range(K):
            least = minimum(joint.once[l, k] / joint.twice[l, k], least)  # Skips 0 / 0.
    return least


@step
def plan_clusters(need: Array, assumed: Array, rho: Array, joint: Joint) -> None:
    """Let each cluster meet its own targets exactly."""
    L, K = need.shape
    for l in range(L):
        for k in range(K):
            rho[l, k] = need[l, k] * (1.0 + assumed[l, k])
    structured.solve(joint.factors, flat(rho))

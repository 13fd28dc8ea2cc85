"""What targets and weights ask of each user."""

import numpy as np

from ..runtime import Array, step
from ..runtime.lanes import (
    Index,
    Mask,
    Real,
    Table,
    broadcast,
    flat,
    gather_drop,
    maximum,
    minimum,
    where,
)

FLOOR = 1e-290  # Watts. Below it, products lose the relative accuracy that every proof counts on.


@step
def load_needs(xi: Array, d: Index, signal: Table, out: Table) -> tuple[Mask, Mask]:
    """Write need = xi / signal, zero for a zero target; return whether all are finite, and exact.

    A need under FLOOR is raised to it. Powers that meet such needs meet the targets, but they
    prove nothing else.
    """
    gain, need = flat(signal), flat(out)
    gather_drop(xi, d, need)
    most, least = broadcast(0.0, need[0]), broadcast(np.inf, need[0])
    for u in range(need.shape[0]):
        wanted = need[u] > 0.0
        watts = where(wanted, need[u] / gain[u], FLOOR)
        need[u] = where(wanted, maximum(watts, FLOOR), 0.0)
        most, least = maximum(watts, most), minimum(watts, least)
    return most < np.inf, least >= FLOOR


@step
def load_weights(
    weights: Array, d: Index, signal: Table, ceiling: Table, out: Table
) -> tuple[Real, Real]:
    """Copy drop d's weights, but zero for users with no signal or no power to be had.

    Return how many users keep a positive weight, and how many lose one.
    """
    gain, weight = flat(signal), flat(out)
    gather_drop(weights, d, weight)
    kept = lost = broadcast(0.0, weight[0])
    for u in range(weight.shape[0]):
        counts = where(weight[u] > 0.0, 1.0, 0.0)
        reached = (gain[u] > 0.0) & (ceiling[u] > 0.0)
        weight[u] = where(reached, weight[u], 0.0)
        kept, lost = kept + where(reached, counts, 0.0), lost + where(reached, 0.0, counts)
    return kept, lost

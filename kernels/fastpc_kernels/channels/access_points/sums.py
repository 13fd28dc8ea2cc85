"""Where a drop's sums go, and how they become its terms."""

import math
from typing import NamedTuple

from ...numerics.matrices import pack, trace
from ...numerics.sums import inner
from ...runtime import Array, step
from .groups import Group, Scheme, Sizes

_RESOLVED = (
    1e-10  # A variance is kept above this share of the squared mean, from which it is taken.
)


class Terms(NamedTuple):
    """Of v_t^H h_k, as [k, t]. They start as zeros. G is L for a local scheme, and otherwise 1."""

    mean: Array  # (K, K, G, parts), where k shares t's pilot; if centralized, where k is t
    variance: Array  # (K, K, G); the whole mean square until `finish`
    energy: Array  # (K, L): each AP's part of E |v_t|²


@step
def add_outer(
    outer: Array, C: Array, t: int, l: int, column: int, row: Array, terms: Terms
) -> None:
    """Add what the errors give, from the sum of v v^H at one AP. `row` is scratch."""
    terms.energy[t, l] += trace(outer)
    pack(outer, 2.0, row)
    for k in range(len(C)):
        terms.variance[k, t, column] += max(inner(row, C[k]), 0.0)  # Rounding can cross zero.


@step
def finish(scheme: Scheme, power: Array, group: Group, sizes: Sizes, terms: Terms) -> None:
    """Take a group's sums to terms per watt, over the noise, for vectors of unit mean norm."""
    count, column = max(scheme.realizations, 1), group.ap[0] if scheme.local else 0
    for place in range(sizes.first, sizes.stop):
        t, energy = group.user[place], 0.0
        for j in range(sizes.aps):
            energy += terms.energy[t, group.ap[j]]
        for k in range(len(power)):
            mean = terms.mean[k, t, column]
            if not energy > 1e-290:  # The user has no channel, and so no vector.
                terms.variance[k, t, column] = mean[0] = mean[len(mean) - 1] = 0.0
                continue
            per_watt, coherent = scheme.over_noise / power[k], 0.0
            for part in range(len(mean)):
                mean[part] *= math.sqrt(per_watt / count) / math.sqrt(energy)
                coherent += mean[part] * mean[part]
            total = terms.variance[k, t, column] / energy * per_watt
            terms.variance[k, t, column] = max(total - coherent, _RESOLVED * coherent)

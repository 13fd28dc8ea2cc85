"""Where a drop's sums go, and how they become its terms."""

import math
from typing import NamedTuple

from ...numerics.matrices import pack, trace
from ...numerics.sums import add_multiple, inner
from ...runtime import Array, inline, step
from ...runtime.lanes import flat
from .groups import Group, Known, Scheme, Sizes

_RESOLVED = (
    1e-10  # A variance is kept above this share of the squared mean, from which it is taken.
)


class Terms(NamedTuple):
    """Of v^H h_k, with a row for each vector v. They start as zeros.

    A local scheme has a vector for each served pair, and a centralized one for each user.
    """

    mean: Array  # (rows, mates, parts), for the users on v's pilot; if centralized, its own alone
    variance: Array  # (rows, K); the whole mean square until `finish`
    energy: Array  # (rows, 1): E |v|²; if centralized, (rows, L): each AP's part of that


@inline
def terms_at(terms: Terms, n: int) -> Terms:
    """Return one drop's terms from a batch, or one half's from both."""
    return Terms(terms.mean[n], terms.variance[n], terms.energy[n])


@step
def add_outer(outer: Array, C: Array, row: int, column: int, packed: Array, terms: Terms) -> None:
    """Add what the errors give, from the sum of v v^H at one AP. `packed` is scratch."""
    terms.energy[row, column] += trace(outer)
    pack(outer, 2.0, packed)
    for k in range(len(C)):
        terms.variance[row, k] += max(inner(packed, C[k]), 0.0)  # Rounding can cross zero.


@step
def add_half(half: Terms, rows: Array, whole: Terms) -> None:
    """Pool the raw sums. Finished terms have norms of their own, so their mean is biased."""
    for n in range(len(rows)):
        row = rows[n]
        add_multiple(1.0, flat(half.mean[row]), flat(whole.mean[row]))
        add_multiple(1.0, half.variance[row], whole.variance[row])
        add_multiple(1.0, half.energy[row], whole.energy[row])


@step
def finish(
    scheme: Scheme,
    count: int,
    power: Array,
    pilot: Array,
    known: Known,
    group: Group,
    sizes: Sizes,
    terms: Terms,
) -> None:
    """Take a group's sums of `count` to terms per watt, over the noise, for a mean norm of 1."""
    for place in range(sizes.first, sizes.stop):
        t, row, energy = group.user[place], group.row[place], 0.0
        for column in range(terms.energy.shape[1]):
            energy += terms.energy[row, column]
        if not energy > 1e-290:  # The user has no channel, and so no vector.
            energy = math.inf
        variance = terms.variance[row]
        for k in range(len(power)):
            variance[k] = variance[k] / energy * (scheme.over_noise / power[k])
        for k in range(len(power)):
            if k == t or (scheme.local and pilot[k] == pilot[t]):
                mean, coherent = terms.mean[row, known.mate[k]], 0.0
                scale = math.sqrt(scheme.over_noise / power[k] / count) / math.sqrt(energy)
                for part in range(len(mean)):
                    mean[part] *= scale
                    coherent += mean[part] * mean[part]
                variance[k] = max(variance[k] - coherent, _RESOLVED * coherent)

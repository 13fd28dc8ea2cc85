"""The losses of a link that a method of the caller's own sends over."""

import numpy as np

from ..model.digests import operator_digest
from ..model.operator import Source, load, new_operator
from ..numerics.hashing import fraction
from ..runtime import Array, claim, kernel
from .ledger import Lossy, is_lost


@kernel
def key_drops(queue: Array, source: Source, keys: Array) -> None:
    """Write each drop's part in deciding which messages are lost, (D,)."""
    F = new_operator(source, 0)
    for d in claim(queue, 8):
        load(source, d, F)
        keys[d] = np.int64((1.0 + fraction(operator_digest(F))) * 2.0**52)


@kernel
def lost_drops(queue: Array, backhaul: Lossy, keys: Array, slot: float, lost: Array) -> None:
    """Write which of a slot's messages are lost, (D, messages)."""
    for d in claim(queue, 64):
        for message in range(lost.shape[1]):
            lost[d, message] = is_lost(backhaul, keys[d], slot, message)

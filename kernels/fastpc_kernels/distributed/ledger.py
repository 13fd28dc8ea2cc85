"""The backhaul: it counts each message where it is sent, and carries it through loss and delay.

A round's messages go in stages, and a stage waits until all of the one before has arrived. A
message that is sent in slot s arrives in slot s + delay, unless it is lost. The sender learns that
in the same slot, free of charge, and sends it again in the next. So no BS ever acts on a message
that it lacks, and a method's rounds are the same over any backhaul: they only take more slots.
Only `send_once` goes outside the stages.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.hashing import combine, fraction
from ..runtime import Array, allocator, by_type, empty, inline, step

# The stages of a round: what the BSs need before they can act, what they report of it, what is
# summed up of the reports, and the reply.
SETUP, REPORT, SUMMARY, REPLY = 0, 1, 2, 3

SLOT, QUEUED, EXCHANGED, OVERHEAD, COUNTS = 0, 1, 2, 3, 4  # The entries of `counts`.
STAGE, NUMBERS, EXTRA, DUE, UNDER_WAY, FIELDS = 0, 1, 2, 3, 4, 5  # The columns of `in_flight`.
_SENT_ONCE = 2**40  # Numbers such messages apart from those in flight.


class Lossy(NamedTuple):
    loss: float
    delay: int
    seed: int


class Perfect(NamedTuple):
    """A backhaul for which only the counting is compiled."""

    seed: int


class Ledger(NamedTuple):
    backhaul: Lossy | Perfect
    counts: Array  # (COUNTS,)
    in_flight: Array  # (capacity, FIELDS), in order of stage. With no rows, all arrives at once.


@allocator
def new_ledger(backhaul: Lossy | Perfect, capacity: int) -> Ledger:
    return Ledger(backhaul, empty(COUNTS), empty(capacity, FIELDS))


@step
def send(ledger: Ledger, stage: int, messages: int, numbers: int, overhead: int) -> None:
    """Send so many messages, each with `numbers` of the method's own and `overhead` more."""
    if len(ledger.in_flight) == 0:
        ledger.counts[EXCHANGED] += messages * (numbers + overhead)
        ledger.counts[OVERHEAD] += messages * overhead
    elif numbers + overhead > 0:
        _post(ledger.backhaul, ledger, (stage, messages, numbers + overhead, overhead))


@step
def send_once(ledger: Ledger, key: int, message: int, numbers: int) -> bool:
    """Count a message that the caller carries and never repeats; return whether it arrives."""
    ledger.counts[EXCHANGED] += numbers
    return not is_lost(ledger.backhaul, key, ledger.counts[SLOT], _SENT_ONCE + message)


@inline
def idle(ledger: Ledger) -> bool:
    """Tell whether every message has arrived."""
    return ledger.counts[QUEUED] == 0.0


@inline
def set_up(ledger: Ledger) -> bool:
    """Tell whether the BSs have what they need to take up this round's powers."""
    return idle(ledger) or ledger.in_flight[0, STAGE] > SETUP


@inline
def pass_slot(ledger: Ledger, key: int) -> None:
    """Send what is due in this slot, take in what arrives, and go on to the next slot.

    The key decides, with the backhaul's seed and the slot, which messages are lost.
    """
    _carry(ledger.backhaul, ledger, key)
    ledger.counts[SLOT] += 1.0


@step
def _queue(backhaul: Lossy, ledger: Ledger, batch: tuple[int, int, int, int]) -> None:
    (stage, messages, numbers, overhead), in_flight = batch, ledger.in_flight
    first = int(ledger.counts[QUEUED])
    for m in range(first, first + messages):
        in_flight[m, STAGE], in_flight[m, NUMBERS], in_flight[m, EXTRA] = stage, numbers, overhead
        in_flight[m, DUE], in_flight[m, UNDER_WAY] = 0.0, 0.0
    ledger.counts[QUEUED] += messages


@step
def _transmit(backhaul: Lossy, ledger: Ledger, key: int) -> None:
    counts, in_flight = ledger.counts, ledger.in_flight
    slot, kept, stage = counts[SLOT], 0, 0.0
    for m in range(int(counts[QUEUED])):
        if kept == 0:
            stage = in_flight[m, STAGE]
        if (
            in_flight[m, STAGE] == stage
            and in_flight[m, DUE] <= slot
            and not in_flight[m, UNDER_WAY]
        ):
            counts[EXCHANGED] += in_flight[m, NUMBERS]
            counts[OVERHEAD] += in_flight[m, EXTRA]
            lost = is_lost(backhaul, key, slot, m)
            in_flight[m, DUE], in_flight[m, UNDER_WAY] = slot + backhaul.delay + lost, 1.0 - lost
        if not (in_flight[m, UNDER_WAY] and in_flight[m, DUE] <= slot):
            for field in range(FIELDS):
                in_flight[kept, field] = in_flight[m, field]
            kept += 1
    counts[QUEUED] = kept


@inline
def is_lost(backhaul: Any, key: int, slot: float, message: int) -> bool:
    stream = combine(combine(np.uint64(key), backhaul.seed), int(slot))
    return fraction(combine(stream, message)) < backhaul.loss


@inline
def _nothing(backhaul: Perfect, ledger: Ledger, _: Any) -> None:
    pass


_post = by_type({Lossy: _queue, Perfect: _nothing})
_carry = by_type({Lossy: _transmit, Perfect: _nothing})

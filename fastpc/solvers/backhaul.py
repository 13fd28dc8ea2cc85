"""The links between the BSs."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks


@dataclass(frozen=True)
class Backhaul:
    """A backhaul that loses and delays messages.

    A method that waits for a lost message has it sent again, and counted again.

    Args:
        loss: the chance that a message is lost, from 0 to 1.
        delay: how many time slots late each message arrives. A sender learns of a loss after as
            many, free of charge.
        seed: with a drop's gains, it decides which of that drop's messages are lost.

    >>> net = fastpc.random_network(drops=20, seed=1)
    >>> lossy = fastpc.min_power_exchange(net, 0.5, backhaul=fastpc.Backhaul(loss=0.2, delay=2))
    >>> perfect = fastpc.min_power_exchange(net, 0.5)
    >>> print((lossy.power == perfect.power).all(), (lossy.iterations > perfect.iterations).all())
    True True
    """

    loss: float = 0.0
    delay: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self).update(
            loss=checks.number("loss", self.loss, 0.0, 1.0),
            delay=checks.integer("delay", self.delay, 0),
            seed=checks.integer("seed", self.seed, 0),
        )

    def link(self, initial: ArrayLike) -> "Link":
        """Return a link that carries the messages of a method of your own, one slot at a time.

        `link.send(values)` passes one slot, and returns the last values to have arrived, or else
        `initial`. Values are [..., l, k, i]: about user k of cell l, from BS i to BS l. A pair's K
        values are one message, and a lost one is not sent again. Which are lost depends on the
        seed, the slot and the drop's position in the batch.

        >>> link = fastpc.Backhaul(delay=2).link(np.zeros((2, 1, 2)))
        >>> [float(link.send(slot)[0, 0, 1]) for slot in (1, 2, 3, 4)]
        [0.0, 0.0, 1.0, 2.0]
        """
        return Link(self, initial)


class Link:
    """The messages between each pair of BSs, in each drop of a batch. `Backhaul.link` makes one.

    Two methods with one seed meet the same losses.
    """

    def __init__(self, backhaul: Backhaul, initial: ArrayLike) -> None:
        self._backhaul, self._slots = backhaul, 0
        self._heard = checks.real_array("initial", initial)
        self._on_their_way: deque[Array] = deque()

    def send(self, values: ArrayLike) -> Array:
        """Send values [..., l, k, i], and pass one slot. Return the last of each to have arrived.

        The entries with i = l are carried like the rest, so keep what a BS knows itself apart.

        >>> fastpc.Backhaul(loss=1).link(7.0).send(np.ones((2, 1, 2)))[0]
        array([[7., 7.]])
        """
        sent = checks.real_array("values", values)
        if self._slots == 0:
            self._heard = np.broadcast_to(self._heard, _shape_of_messages(self._heard, sent))
        checks.require_broadcast("values", sent, self._heard.shape)
        self._on_their_way.append(sent)
        self._slots += 1
        if self._slots > self._backhaul.delay:
            *drops, L, _, _ = self._heard.shape
            chance = np.random.default_rng([self._backhaul.seed, self._slots])
            lost = chance.random((*drops, L, 1, L)) < self._backhaul.loss
            self._heard = np.where(lost, self._heard, self._on_their_way.popleft())
        return self._heard.copy()


def _shape_of_messages(initial: Array, values: Array) -> checks.Shape:
    try:
        shape = np.broadcast_shapes(initial.shape, values.shape)
    except ValueError:
        shape = ()
    if len(shape) < 3 or shape[-1] != shape[-3]:
        raise ValueError(
            f"values has shape {values.shape} and initial {initial.shape}, but together they must "
            "be [..., L, K, L]: the BS that receives, its user, and the BS that sends"
        )
    return shape

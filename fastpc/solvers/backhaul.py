"""The links between the BSs."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.ledger import Lossy
from fastpc_kernels.distributed.link import key_drops, lost_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, launch, run
from ..inputs import checks
from ..model.base import Model
from ..model.network import without_turns
from .table import require_linear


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

    def link(self, net: Model, initial: ArrayLike) -> "Link":
        """Return a link that carries the messages of a method of your own, one slot at a time.

        `link.send(values)` passes one slot, and returns the last values to have arrived, or else
        `initial`. Values are [..., l, k, i]: about user k of cell l, from BS i to BS l. A pair's K
        values are one message, and a lost one is not sent again. Which are lost depends on the
        seed, the slot and the drop's gains. `link.exchanged`, [...], counts the numbers sent.

        >>> link = fastpc.Backhaul(delay=2).link(fastpc.random_network(2, 1, 1)[0], 0.0)
        >>> [float(link.send(slot)[0, 0, 1]) for slot in (1, 2, 3, 4)], int(link.exchanged)
        ([0.0, 0.0, 1.0, 2.0], 8)
        """
        require_linear(net, "Backhaul.link")
        problem, shape = without_turns(net).problem(), (*net.user_shape, net.user_shape[-2])
        heard = np.broadcast_to(_check_messages("initial", initial, shape), shape)
        outputs = [Out("", np.int64)]
        (keys,) = run(key_drops, problem, [problem.source], outputs, problem.drop_bytes, "link")
        return Link(self, np.ravel(keys), heard)

    def _lossy(self) -> Lossy:
        return Lossy(self.loss, min(self.delay, 2**52), self.seed % (2**63 - 1))


class Link:
    """The messages between each pair of BSs, in each drop of a batch. `Backhaul.link` makes one.

    Two methods with one seed meet the same losses.
    """

    def __init__(self, backhaul: Backhaul, keys: Array, heard: Array) -> None:
        self._backhaul, self._keys, self._heard, self._slots = backhaul, keys, heard, 0
        self._on_their_way: deque[Array] = deque()

    def __setstate__(self, state: dict[str, Any]) -> None:
        places = np.arange(math.prod(state["_heard"].shape[:-3]))
        vars(self).update({"_keys": places} | state)  # A pickle of format 3 has no keys.

    @property
    def exchanged(self) -> Array:
        """How many numbers each drop's BSs have sent to other BSs, [...]."""
        *drops, L, K, _ = self._heard.shape
        return np.full(drops, self._slots * L * (L - 1) * K)[()]

    def send(self, values: ArrayLike) -> Array:
        """Send values [..., l, k, i], and pass one slot. Return the last of each to have arrived.

        The entries with i = l are carried like the rest, so keep what a BS knows itself apart.

        >>> link = fastpc.Backhaul(loss=1).link(fastpc.random_network(2, 1, 1)[0], 7.0)
        >>> link.send(1.0)[0]
        array([[7., 7.]])
        """
        self._on_their_way.append(_check_messages("values", values, self._heard.shape))
        self._slots += 1
        if self._slots > self._backhaul.delay:
            *drops, L, _, _ = self._heard.shape
            lost = np.empty((len(self._keys), L * L), bool)
            args = self._backhaul._lossy(), self._keys, float(self._slots), lost
            launch(lost_drops, len(lost), args, 5.0 * L * L, None)
            arrived = self._on_their_way.popleft()
            self._heard = np.where(lost.reshape(*drops, L, 1, L), self._heard, arrived)
        return self._heard.copy()


def _check_messages(name: str, values: ArrayLike, shape: checks.Shape) -> Array:
    array = checks.real_array(name, values)
    if array.ndim in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}, but must be a scalar or [..., L, K, L]: the BS that "
            "receives, its user, and the BS that sends"
        )
    checks.require_broadcast(name, array, shape)
    return array

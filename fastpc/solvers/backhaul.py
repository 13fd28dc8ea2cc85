"""The links between the BSs."""

from dataclasses import dataclass

from ..inputs import checks


@dataclass(frozen=True)
class Backhaul:
    """A backhaul that loses and delays messages. A lost message is sent again, and counted again.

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

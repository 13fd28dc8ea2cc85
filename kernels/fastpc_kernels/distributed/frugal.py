"""Promises: a cluster speaks only when it is about to cause more interference than it said.

promise[l, k, n] is what cluster n has promised user (l, k). Each starts, unsent, at a floor that
everybody knows, so weak links stay silent.
"""

from ..channels.lemma_1 import Structured
from ..runtime import Array, step
from .cells import Round

FLOOR = 0.01  # Of the noise, for all of a user's promises together.


@step
def reset(labels: Array, promise: Array) -> None:
    """Set every promise to the floor."""
    L, K, clusters = promise.shape
    for l in range(L):
        for k in range(K):
            for n in range(clusters):
                promise[l, k, n] = 0.0 if n == labels[l] else FLOOR / (clusters - 1)


@step
def assume(promise: Array, assumed: Array) -> None:
    """Plan for all that has been promised."""
    L, K, clusters = promise.shape
    for l in range(L):
        for k in range(K):
            total = 0.0
            for n in range(clusters):
                total += promise[l, k, n]
            assumed[l, k] = total


@step
def speak(
    model: Structured,
    labels: Array,
    need: Array,
    rho: Array,
    headroom: float,
    promise: Array,
    spoke: Array,
    state: Round,
) -> tuple[int, int]:
    """Renew each promise that rho would break; return the values and the masks that are sent.

    A message from a cluster to a BS is one mask of users, and a value for each. `spoke` is scratch.
    """
    L, K, clusters = promise.shape
    caused = state.columns[0]
    values, masks = 0, 0
    for l in range(L):
        for n in range(clusters):
            spoke[n] = 0.0
        for k in range(K):
            if need[l, k] > 0.0:
                for n in range(clusters):
                    caused[n] = 0.0
                for i in range(L):
                    caused[labels[i]] += (
                        model.c[l, k, i] * rho[i, k] + model.z[l, k, i] * state.S[i]
                    )
                for n in range(clusters):
                    if n != labels[l] and not caused[n] <= promise[l, k, n]:
                        promise[l, k, n], spoke[n] = (1.0 + headroom) * caused[n], 1.0
                        values += 1
        for n in range(clusters):
            masks += int(spoke[n])
    return values, masks

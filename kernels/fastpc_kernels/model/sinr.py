"""What given powers bring about, and what given targets ask for."""

import numpy as np

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains
from ..runtime import Array, claim, empty, kernel, step
from ..runtime.lanes import Index, Mask, Table, gather, gather_drop, where
from .primitives import Source, apply, entry, load, new_model


@step
def load_needs(xi: Array, d: Index, signal: Table, need: Table) -> Mask:
    """Write need = xi / signal, zero for a zero target; return whether all of it is finite."""
    L, K = need.shape
    gather_drop(xi, d, need)
    finite = True
    for l in range(L):
        for k in range(K):
            target = need[l, k]
            need[l, k] = where(target > 0.0, target / signal[l, k], 0.0)
            finite &= need[l, k] < np.inf
    return finite


@kernel
def sinr_drops(queue: Array, source: Source, power: Array, sinr: Array) -> None:
    """Write each user's SINR, (D, L, K)."""
    model = new_model(source, 0)
    L, K = model.signal.shape
    interference = empty(L, K)
    for d in claim(queue, 32):
        load(source, d, model)
        rho = power[min(d, len(power) - 1)]
        apply(model, rho, interference)
        for l in range(L):
            for k in range(K):
                sinr[d, l, k] = model.signal[l, k] * rho[l, k] / (1.0 + interference[l, k])


@kernel
def caused_drops(queue: Array, gains: Gains, power: Array, caused: Array) -> None:
    """Write the interference that BS i causes at user k of another cell l, (D, L, K, L)."""
    model = channel.new_model(gains, 0)
    L, K = model.signal.shape
    for d in claim(queue, 32):
        channel.load(gains, d, model)
        for i in range(L):
            S = 0.0
            for k in range(K):
                S += gather(power, d, i, k)
            for l in range(L):
                for k in range(K):
                    coherent = model.c[l, k, i] * gather(power, d, i, k)
                    caused[d, l, k, i] = 0.0 if l == i else coherent + model.z[l, k, i] * S


@kernel
def coefficient_drops(queue: Array, gains: Gains, signal: Array, F: Array) -> None:
    """Write the dense model: signal, (D, L, K), and F, (D, L, K, L, K)."""
    model = channel.new_model(gains, 0)
    L, K = model.signal.shape
    for d in claim(queue, 4):
        channel.load(gains, d, model)
        for l in range(L):
            for k in range(K):
                signal[d, l, k] = model.signal[l, k]
                for i in range(L):
                    for t in range(K):
                        F[d, l, k, i, t] = entry(model, l, k, i, t) * (
                            gather(gains.pilot, d, i, t) > 0.0
                        )

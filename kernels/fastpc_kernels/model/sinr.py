"""What given powers bring about, and the operator as a plain array."""

from ..runtime import Array, claim, kernel
from ..runtime.lanes import flat, gather
from .operator import Source, apply, entry, load, new_lean_operator, new_operator


@kernel
def sinr_drops(queue: Array, source: Source, power: Array, sinr: Array) -> None:
    """Write each user's SINR, (D, L, K)."""
    F = new_lean_operator(source, 0)
    signal = flat(F.signal)
    for d in claim(queue, 32 if len(signal) < 200 else 1):
        load(source, d, F)
        rho, out = flat(power[d if d < len(power) else 0]), flat(sinr[d])
        apply(F, rho, out)
        for u in range(len(signal)):
            out[u] = signal[u] * rho[u] / (1.0 + out[u])


@kernel
def ceiling_drops(queue: Array, source: Source, ceiling: Array) -> None:
    """Write signal / F[u, u], (D, L, K): no power gives a user a higher SINR, even alone."""
    F = new_operator(source, 0)
    L, K = F.signal.shape
    for d in claim(queue, 32 if L * K < 200 else 1):
        load(source, d, F)
        for l in range(L):
            for k in range(K):
                signal = F.signal[l, k]
                ceiling[d, l, k] = signal / entry(F, l, k, l, k) if signal > 0.0 else 0.0


@kernel
def caused_drops(queue: Array, source: Source, power: Array, caused: Array) -> None:
    """Write the interference that cell i causes at user k of another cell l, (D, L, K, L)."""
    F = new_operator(source, 0)
    L, K = F.signal.shape
    for d in claim(queue, 32 if L * K < 200 else 1):
        load(source, d, F)
        for l in range(L):
            for k in range(K):
                for i in range(L):
                    total = 0.0
                    for t in range(K if i != l else 0):
                        total += entry(F, l, k, i, t) * gather(power, d, i, t)
                    caused[d, l, k, i] = total


@kernel
def coefficient_drops(queue: Array, source: Source, signal: Array, dense: Array) -> None:
    """Write the signal, (D, L, K), and F, (D, L, K, L, K)."""
    F = new_operator(source, 0)
    L, K = F.signal.shape
    for d in claim(queue, 4 if L * K < 200 else 1):
        load(source, d, F)
        for l in range(L):
            for k in range(K):
                signal[d, l, k] = F.signal[l, k]
                for i in range(L):
                    for t in range(K):
                        dense[d, l, k, i, t] = entry(F, l, k, i, t)

"""Each model's SINR as a formula for JAX and PyTorch, and the terms that it needs.

The terms are worked out in NumPy, in double precision, and each has every drop axis. A formula
takes `in_jax` or `in_torch`, powers that have every drop axis too, and the terms by name. It never
looks at a value, so it can be traced. Products are rows @ matrix, which both do fastest.

A root has an infinite slope at zero, so `roots` gives it none there. Its second array, `idle`,
holds only zeros, but carries the finite slope of such a pair's own square.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastpc_kernels.cell_free.moments import MomentsSource
from fastpc_kernels.cell_free.terms import LocalSource
from fastpc_kernels.channels.lemma_1 import Gains
from fastpc_kernels.model.dense import Given
from fastpc_kernels.runtime import Array

from ..engine.sizes import part_of
from ..inputs.memory import require_memory
from .pairs import ByUser

Posed = tuple[Callable[..., Any], dict[str, Array]]
_FEW_USERS = 64  # Up to here, dense terms are faster than sorting the users by pilot.


def pose(net: Any) -> Posed:
    """Return a model's formula and its terms."""
    source = net.problem().source
    if type(source) is Given:
        signal, F, _ = part_of(source, slice(0, math.prod(net.shape)))
        return _dense, {"signal": _by_drop(net, signal), "F": _by_drop(net, F)}
    if type(source) is MomentsSource:
        moments = net.moments.reshape(*net.user_shape, net.users * net.aps**2)
        return _from_moments, {"signal": net.signal, "moments": moments}
    if type(source) is LocalSource:
        return _pose_downlink(net) if net.link == "downlink" else _pose_uplink(net)
    is_sorted = "pilots" not in net._stored
    if type(source) is Gains and (is_sorted or net.cells * net.users_per_cell > _FEW_USERS):
        return _pose_lemma_1(net, is_sorted)
    return pose(net.coefficients())


def _by_drop(net: Any, array: Array) -> Array:
    """Turn an axis of flat drops, or one that they share, into the model's drop axes."""
    flat = np.broadcast_to(array, (math.prod(net.shape), *array.shape[1:]))
    return flat.reshape(net.shape + array.shape[1:])


def _joined(array: Any, axes: int, *before: int) -> Any:
    """Return the array with its last axes as one, which gets these axes before it."""
    return array.reshape(*array.shape[:-axes], *before, math.prod(array.shape[-axes:]))


def _dense(lib: Any, power: Any, signal: Any, F: Any) -> Any:
    heard = _joined(power, signal.ndim - F.ndim + 2, 1) @ F.mT
    return signal * power / (1 + heard.reshape(power.shape))


def _pose_lemma_1(net: Any, is_sorted: bool) -> Posed:
    """Work out Lemma 1 for user k of cell l and BS i, in the kernels' order of pilots."""
    problem, everything = net.problem(), slice(0, drops := math.prod(net.shape))
    require_memory("the terms", 8.0 * drops * problem.drop_bytes, drops)
    beta, energy, antennas, nulling, over_noise, L, uplink = part_of(problem.source, everything)
    sent = np.broadcast_to(energy > 0, (drops, *energy.shape[1:]))
    beta = beta * sent[..., None]
    received, other_cells = beta * energy[..., None], 1 - np.eye(L)
    others = 1 + (other_cells @ _joined(received, 2)).reshape(beta.shape)  # No difference cancels.
    nulls = nulling * sent.mT[:, None]
    G = antennas[:, None, None] - nulls.sum(-2, keepdims=True)
    c = over_noise * G * beta * (received / (received + others))
    z = over_noise * beta * np.where(nulls > 0, others / (received + others), 1.0)
    signal, c, terms = np.einsum("dlkl->dlk", c), c * other_cells[:, None], {}
    if not is_sorted:
        slots, P = problem.sizes.slots, beta.shape[2]
        signal, z = slots.leave(signal, "LK", everything), slots.leave(z, "LKL", everything)
        entering, leaving = (np.maximum(each.index, 0) for each in slots[1:])
        terms["entering"] = _joined(entering.reshape(-1, L, P).mT, 2)
        terms["leaving"] = leaving % P * L + leaving // P
    z = z.reshape(drops, L * net.users_per_cell, L)
    if not uplink:
        c, z = c.swapaxes(1, 3), z.mT
    terms |= {"signal": signal, "c": c.swapaxes(1, 2), "z": z}
    formula = _cells_uplink if uplink else _cells_downlink
    return formula, {name: _by_drop(net, term) for name, term in terms.items()}


def _cells_downlink(lib: Any, power: Any, signal: Any, z: Any, **pilots: Any) -> Any:
    spread = (power.sum(-1)[..., None, :] @ z).reshape(power.shape)
    return signal * power / (1 + spread + _contamination(lib, power, **pilots))


def _cells_uplink(lib: Any, power: Any, signal: Any, z: Any, **pilots: Any) -> Any:
    spread = (_joined(power, 2, 1) @ z).mT
    return signal * power / (1 + spread + _contamination(lib, power, **pilots))


def _contamination(lib: Any, power: Any, c: Any, entering: Any = None, leaving: Any = None) -> Any:
    """Return what each user hears of those on its pilot. c is [..., pilot, source cell, cell]."""
    if entering is None:
        return (power.mT[..., None, :] @ c).squeeze(-2).mT
    by_pilot = lib.take(_joined(power, 2), entering)
    heard = by_pilot.reshape(*power.shape[:-2], c.shape[-3], 1, c.shape[-2]) @ c
    return lib.take(_joined(heard, 3), leaving).reshape(power.shape)


def _pose_downlink(net: Any) -> Posed:
    K = net.users
    if not hasattr(net, "pair_mean"):
        signal, gain = net._maximum_ratio()
        mates = (net.pilots[..., None] == net.pilots[..., None, :]) * (1 - np.eye(K))
        return _maximum_ratio, {"signal": signal, "gain": gain, "mates": mates}
    ap, signal, mean, peer, variance = _trimmed(net._by_user())
    own = np.broadcast_to(K + np.arange(K)[:, None], (*net.user_shape, 1))
    terms = {
        "mean": np.concatenate([signal[..., None, :], mean], -2),
        "bins": _joined(np.concatenate([own, peer], -1), 2),
        "variance": _joined(variance.swapaxes(-3, -2), 2),
    }
    if ap.shape[-1] < net.aps or (ap != np.arange(net.aps)).any():
        terms["ap"] = np.broadcast_to(ap, signal.shape)
    return _local_downlink, terms


def _trimmed(terms: ByUser) -> ByUser:
    """Return the terms without those rows of means that hold only zeros."""
    unused = ~terms.mean.any(-1)
    kept = np.argsort(unused, -1, kind="stable")[..., : (~unused).sum(-1).max(initial=0)]
    return terms._replace(
        mean=np.take_along_axis(terms.mean, kept[..., None], -2),
        peer=np.take_along_axis(np.broadcast_to(terms.peer, unused.shape), kept, -1),
    )


def _coherent(lib: Any, power: Any, mean: Any) -> Any:
    """Return (x · m)² for the root x of each row of powers, and each row m of means."""
    x, idle = lib.roots(power)
    return (x @ mean.mT) ** 2 + idle @ (mean * mean).mT


def _maximum_ratio(lib: Any, power: Any, signal: Any, gain: Any, mates: Any) -> Any:
    beamed = _coherent(lib, power, signal)  # [..., source, victim]
    spread = (power.sum(-2)[..., None, :] @ gain.mT).squeeze(-2)
    return beamed.diagonal(0, -2, -1) / (1 + spread + (beamed * mates).sum(-2))


def _local_downlink(
    lib: Any, power: Any, mean: Any, bins: Any, variance: Any, ap: Any = None
) -> Any:
    """The first K bins take the users' interference, and the others their signals."""
    power, K = power if ap is None else lib.take(power, ap), power.shape[-2]
    beamed = lib.add_at(_joined(_coherent(lib, power[..., None, :], mean), 3), bins, 2 * K)
    spread = (_joined(power, 2, 1) @ variance.mT).squeeze(-2)
    return beamed[..., K:] / (1 + spread + beamed[..., :K])


def _from_moments(lib: Any, power: Any, signal: Any, moments: Any) -> Any:
    x, idle = lib.roots(power)
    pairs = x[..., None] * x[..., None, :] + idle[..., None] * lib.eye(x.shape[-1], x)
    heard = (_joined(pairs, 3, 1) @ moments.mT).squeeze(-2)
    return ((signal * x).sum(-1) ** 2 + (signal * signal * idle).sum(-1)) / (1 + heard)


def _pose_uplink(net: Any) -> Posed:
    _, b, M, peer, variance = _trimmed(net._by_user())
    if net.weighting == "equal":  # Those are the weights b, so the terms are linear.
        signal = np.square(b).sum(-1)
        y = (b / np.sqrt(np.where(signal > 0, signal, 1.0))[..., None])[..., None]
        F = (variance @ y**2)[..., 0]
        np.add.at(F, (*np.indices(peer.shape, sparse=True)[:-1], peer), (M @ y)[..., 0] ** 2)
        return _dense, {"signal": signal, "F": F}
    terms = {"b": b, "variance": _joined(variance.swapaxes(-3, -2), 2)}
    return _optimal_uplink, terms | ({"M": M, "peer": _joined(peer, 2)} if M.shape[-2] else {})


def _optimal_uplink(
    lib: Any, power: Any, b: Any, variance: Any, M: Any = None, peer: Any = None
) -> Any:
    """Return q b'(D + M'QM)⁻¹b, where the diagonal Q has the powers of a user's peers."""
    drops, J = power.shape[:-1], b.shape[-1]
    D = 1 + (power[..., None, :] @ variance).reshape(*drops, variance.shape[-1] // J, J)
    if M is None:
        return power * (b * b / D).sum(-1)
    Q = lib.take(power, peer).reshape(*power.shape, M.shape[-2])
    if M.shape[-2] > J:
        system = (M.mT * Q[..., None, :]) @ M + D[..., None] * lib.eye(J, D)
        columns = lib.xp.broadcast_to(b[..., None], (*power.shape, J, 1))
        return power * (b * lib.solve(system, columns).squeeze(-1)).sum(-1)
    # By Woodbury's identity, it is the least of this sum of squares over w, so nothing cancels.
    scaled = M / D[..., None, :]
    system = (scaled @ M.mT) * Q[..., None, :] + lib.eye(M.shape[-2], D)
    w = lib.solve(system, (b[..., None, :] @ scaled.mT).mT).squeeze(-1)
    rest = b - ((Q * w)[..., None, :] @ M).squeeze(-2)
    return power * ((rest * rest / D).sum(-1) + (Q * w * w).sum(-1))

"""Each model's SINR as a formula for JAX and PyTorch, and the terms that it needs.

The terms are worked out in NumPy, in double precision, and each has every drop axis. A formula
takes `in_jax` or `in_torch`, powers that have every drop axis too, and the terms by name. It never
looks at a value, so it can be traced. Products are rows @ matrix, which both do fastest.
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

Posed = tuple[Callable[..., Any], dict[str, Array]]
_FEW_USERS = 64  # Up to here, dense terms are faster than sorting the users by pilot.


def pose(net: Any) -> Posed:
    """Return a model's formula and its terms."""
    problem, drops = net.problem(), math.prod(net.shape)
    source = problem.source
    copies = 2.0 if type(source) in (Given, MomentsSource) else 8.0
    require_memory("the terms", copies * drops * problem.drop_bytes, drops)
    if type(source) is Given:
        signal, F, _ = part_of(source, slice(0, drops))
        return _dense, {"signal": _by_drop(net, signal), "F": _by_drop(net, F)}
    if type(source) is MomentsSource:
        moments, diagonal = _joined(net.moments, 3), _joined(net.moments.diagonal(0, -2, -1), 2)
        return _from_moments, {"signal": net.signal, "moments": moments, "diagonal": diagonal}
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
    beta, energy, antennas, nulling, over_noise, L, uplink = part_of(problem.source, everything)
    sent = np.broadcast_to(energy > 0, (drops, *energy.shape[1:]))
    beta = beta * sent[..., None]
    received, other_cells = beta * energy[..., None], 1 - np.eye(L)
    others = 1 + (other_cells @ _joined(received, 2)).reshape(beta.shape)  # No difference cancels.
    nulls = nulling * sent.mT[:, None]
    G = antennas[:, None, None] - nulls.sum(-2, keepdims=True)
    c = over_noise * G * beta * (received / (received + others))
    z = over_noise * beta * np.where(nulls > 0, others / (received + others), 1.0)
    signal, terms = np.einsum("dlkl->dlk", c), {}
    K = net.users_per_cell
    c = c * (other_cells[:, None] * sent.mT[:, None])
    if not is_sorted:
        slots, P = problem.sizes.slots, beta.shape[2]  # An idle one gets any user, and c is 0.
        signal, z = slots.leave(signal, "LK", everything), slots.leave(z, "LKL", everything)
        terms["entering"] = slots.entering.index.reshape(-1, L, P) % K
        terms["leaving"] = slots.leaving.index.reshape(-1, L, K) % P
    z = z.reshape(drops, L * K, L)
    if not uplink:
        c, z = c.swapaxes(1, 3), z.mT
    terms |= {"signal": signal, "c": c.swapaxes(1, 2), "z": z}
    formula = _cells_uplink if uplink else _cells_downlink
    return formula, {name: _by_drop(net, term) for name, term in terms.items()}


def _cells_downlink(lib: Any, power: Any, signal: Any, z: Any, **pilots: Any) -> Any:
    spread = lib.times(power.sum(-1), z).reshape(power.shape)
    return signal * power / (1 + spread + _contamination(lib, power, **pilots))


def _cells_uplink(lib: Any, power: Any, signal: Any, z: Any, **pilots: Any) -> Any:
    spread = lib.times(_joined(power, 2), z)[..., None]
    return signal * power / (1 + spread + _contamination(lib, power, **pilots))


def _contamination(lib: Any, power: Any, c: Any, entering: Any = None, leaving: Any = None) -> Any:
    """Return what each user hears of those on its pilot. c is [..., pilot, source cell, cell]."""
    if entering is None:
        return lib.times(power.mT, c).mT
    return lib.take(_contamination(lib, lib.take(power, entering), c), leaving)


def _pose_downlink(net: Any) -> Posed:
    K, others = net.users, 1 - np.eye(net.users)
    if not hasattr(net, "pair_mean"):
        signal, gain = net._maximum_ratio()
        mates = (net.pilots[..., None] == net.pilots[..., None, :]) * others
        return _maximum_ratio, {"signal": signal, "gain": gain, "mates": mates}
    ap, signal, rows, peer, variance = net._by_user()
    parts, users = net.pair_mean.shape[-1], np.arange(K)
    mean = _added_up(rows, peer + K * (np.arange(peer.shape[-1]) % parts), parts * K)
    mean[..., users, users, :] = signal
    terms = {"mean": mean.mT, "variance": _joined(variance.swapaxes(-3, -2), 2)}
    if ap.shape[-1] < net.aps or (ap != np.arange(net.aps)).any():
        terms["ap"] = np.broadcast_to(ap, signal.shape)
    return _local_downlink, terms


def _added_up(rows: Array, index: Array, count: int) -> Array:
    """Return so many rows, each the sum of those given rows that have its index."""
    sums = np.zeros((*rows.shape[:-2], count, rows.shape[-1]))
    np.add.at(sums, (*np.indices(rows.shape[:-1], sparse=True)[:-1], index), rows)
    return sums


def _maximum_ratio(lib: Any, power: Any, signal: Any, gain: Any, mates: Any) -> Any:
    spread = (power.sum(-2)[..., None, :] @ gain.mT).squeeze(-2)
    return _over_the_rest(lib.coherent(power, signal.mT), mates, spread)


def _local_downlink(lib: Any, power: Any, mean: Any, variance: Any, ap: Any = None) -> Any:
    """The means are [..., source, its ap, part and victim]."""
    power, K = power if ap is None else lib.take(power, ap), power.shape[-2]
    by_part = lib.coherent(power[..., None, :], mean)
    beamed = by_part.reshape(*power.shape[:-1], mean.shape[-1] // K, K).sum(-2)
    spread = (_joined(power, 2, 1) @ variance.mT).squeeze(-2)
    return _over_the_rest(beamed, 1 - lib.eye(K, power), spread)


def _over_the_rest(beamed: Any, counted: Any, spread: Any) -> Any:
    """Return the SINRs, from the coherent gains [..., source, victim] and what else is heard."""
    return beamed.diagonal(0, -2, -1) / (1 + spread + (beamed * counted).sum(-2))


def roots(xp: Any, power: Any) -> tuple[Any, Any]:
    """Return the roots of the powers, and the powers that are zero.

    A root has an infinite slope at zero, so it gets none there. The second array holds only zeros,
    but carries the finite slope of such a pair's own square.
    """
    idle = power == 0
    return xp.where(idle, 0, xp.sqrt(xp.where(idle, 1, power))), xp.where(idle, power, 0)


def _from_moments(lib: Any, power: Any, signal: Any, moments: Any, diagonal: Any) -> Any:
    x, idle = roots(lib.xp, power)
    heard = _joined(x[..., None] * x[..., None, :], 3, 1) @ moments.mT
    heard = (heard + _joined(idle, 2, 1) @ diagonal.mT).squeeze(-2)
    return ((signal * x).sum(-1) ** 2 + (signal * signal * idle).sum(-1)) / (1 + heard)


def _pose_uplink(net: Any) -> Posed:
    _, b, M, peer, variance = net._by_user()
    if net.weighting == "equal":  # Those are the weights b, so the terms are linear.
        signal = np.square(b).sum(-1)
        y = (b / np.sqrt(np.where(signal > 0, signal, 1.0))[..., None])[..., None]
        F = variance @ y**2 + _added_up((M @ y) ** 2, peer, net.users)
        return _dense, {"signal": signal, "F": F[..., 0]}
    terms, used = {"b": b, "variance": _joined(variance.swapaxes(-3, -2), 2)}, M.any(-1)
    if used.any():  # Rows of zeros would only enlarge the systems.
        kept = np.argsort(~used, -1, kind="stable")[..., : used.sum(-1).max()]
        terms["M"] = np.take_along_axis(M, kept[..., None], -2)
        terms["peer"] = _joined(np.take_along_axis(np.broadcast_to(peer, used.shape), kept, -1), 2)
    return _optimal_uplink, terms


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

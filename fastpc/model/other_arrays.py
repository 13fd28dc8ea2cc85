"""The SINR at powers that are an array of another library, such as JAX or PyTorch.

What does not depend on the powers is worked out in NumPy, in double precision. The rest keeps to
the array API standard and never looks at a power's value, so it can be traced and differentiated.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device, is_torch_array

from fastpc_kernels.cell_free.moments import MomentsSource
from fastpc_kernels.cell_free.terms import LocalSource
from fastpc_kernels.channels.lemma_1 import Gains
from fastpc_kernels.model.dense import Given
from fastpc_kernels.runtime import Array

from ..engine.sizes import part_of
from ..inputs.units import over_noise
from .pairs import ByUser
from .powers import drops_of_power

_OURS = np.ndarray, np.generic, float, int


class _Library(NamedTuple):
    """The caller's array library, and where and how precisely it computes."""

    xp: Any
    dtype: Any
    device: Any

    def constant(self, array: Array) -> Any:
        # The copy is writable, without which PyTorch warns.
        return self.xp.asarray(np.array(array, float), dtype=self.dtype, device=self.device)

    def times(self, matrix: Any, vector: Any) -> Any:
        """Multiply stacks of matrices and vectors, of which the matrices may be NumPy's."""
        if isinstance(matrix, np.ndarray):
            matrix = self.constant(matrix)
        return self.xp.sum(matrix * vector[..., None, :], axis=-1)


def is_other_array(power: Any) -> bool:
    """Tell whether these powers are an array of another library than NumPy."""
    if isinstance(power, _OURS):
        return False
    return hasattr(power, "__array_namespace__") or is_torch_array(power)


def sinr(net: Any, power: Any) -> Any:
    """Do the work of `Model.sinr`."""
    return _score(net, power, lambda _, ratio: ratio)


def se(net: Any, power: Any) -> Any:
    """Do the work of `Model.se`."""

    def measure(library: _Library, ratio: Any) -> Any:
        return library.xp.log1p(ratio) * library.constant(net.prelog / math.log(2))

    return _score(net, power, measure)


def _score(net: Any, power: Any, measure: Callable[[Any, Any], Any]) -> Any:
    xp = array_namespace(power)
    net = net if getattr(net, "layers", None) is None else net.coefficients()
    if xp.isdtype(power.dtype, "complex floating"):
        raise TypeError("power is complex, but must be real; for an amplitude x, pass |x|²")
    drops = drops_of_power(net, tuple(power.shape))
    dtype = power.dtype if xp.isdtype(power.dtype, "real floating") else xp.asarray(1.0).dtype
    # Gains over the noise would overflow half precision.
    library = _Library(xp, xp.result_type(dtype, xp.float32), device(power))
    shape = drops + net.power_shape[len(net.shape) :]
    power = xp.broadcast_to(xp.astype(power, library.dtype), shape)
    if (allowed := net._powered()) is not None:
        power = xp.where(library.constant(allowed) > 0, power, xp.zeros_like(power))
    ratio = _BY_SOURCE[type(net.problem().source)](library, net, power)
    return xp.astype(measure(library, ratio), dtype)


def _dense(library: _Library, net: Any, power: Any) -> Any:
    signal, F, _ = part_of(net.problem().source, slice(0, math.prod(net.shape)))
    drops = net.shape if len(F) > 1 else ()
    signal, F = signal.reshape(drops + signal.shape[1:]), F.reshape(drops + F.shape[1:])
    flat = library.xp.reshape(power, (*power.shape[:-2], F.shape[-1]))
    heard = library.xp.reshape(library.times(F, flat), power.shape)
    return library.constant(signal) * power / (1 + heard)


def _lemma_1(library: _Library, net: Any, power: Any) -> Any:
    """Sort each cell's users by pilot, as the kernels do, so that F need not be dense."""
    xp = library.xp
    sends = (net.pilots[..., None] == np.unique(net.pilots)) & net.active[..., None]
    sends = sends.astype(float)  # [..., cell, user, pilot]
    signal, c, z = map(library.constant, _lemma_1_terms(net, sends))
    rho = library.times(sends.swapaxes(-1, -2), power)
    if net.link == "downlink":
        shared = xp.matrix_transpose(rho)[..., None, :, :]
        heard = xp.sum(c * shared + z * xp.sum(shared, axis=-2, keepdims=True), axis=-1)
    else:
        coherent = xp.matrix_transpose(xp.sum(c * rho[..., None], axis=-3))
        heard = coherent + xp.sum(z * rho[..., None], axis=(-3, -2))[..., None]
    return library.times(sends, signal * rho / (1 + heard))


def _lemma_1_terms(net: Any, sends: Array) -> tuple[Array, Array, Array]:
    """Return the signal, [..., l, pilot], and c and z, [..., l, pilot, i]."""
    to_pilots, other_cells = sends.swapaxes(-1, -2), 1 - np.eye(net.cells)
    at_users = over_noise(net.normalized, net.noise_dbm)
    at_stations = at_users * 10 ** ((net.noise_dbm - net.noise_ul_dbm) / 10)
    beta = to_pilots @ net.beta
    energy = beta * (to_pilots @ (net.pilot_power_w * net.pilot_length)[..., None]) * at_stations
    others = 1 + np.einsum("lm,...mki->...lki", other_cells, energy)  # A difference would cancel.
    beta *= at_users if net.link == "downlink" else at_stations
    nulls = sends.sum(-2).swapaxes(-1, -2)[..., None, :, :] * (net.precoder == "zf")
    c = (net.antennas - nulls.sum(-2, keepdims=True)) * beta * (energy / (energy + others))
    z = beta * np.where(nulls > 0, others / (energy + others), 1.0)
    return np.einsum("...lkl->...lk", c), c * other_cells[:, None, :], z


def _amplitudes(library: _Library, power: Any) -> tuple[Any, Any]:
    """Return the roots of the powers, and the powers that are zero.

    A root has an infinite slope at zero, so it gets none there. The second array holds only zeros,
    but carries the finite slope of a pair's own square.
    """
    xp, idle = library.xp, power == 0
    zeros = xp.zeros_like(power)
    roots = xp.sqrt(xp.where(idle, xp.ones_like(power), power))
    return xp.where(idle, zeros, roots), xp.where(idle, power, zeros)


def _coherent(library: _Library, mean: Array, power: Any) -> Any:
    """Return (mean · x)², summed over the last axis, where x is the root of the power."""
    (x, idle), gains, xp = _amplitudes(library, power), library.constant(mean), library.xp
    return xp.sum(gains * x, axis=-1) ** 2 + xp.sum(gains**2 * idle, axis=-1)


def _from_moments(library: _Library, net: Any, power: Any) -> Any:
    xp, (x, idle) = library.xp, _amplitudes(library, power[..., None, :, :])
    diagonal = library.constant(np.einsum("...ll->...l", net.moments))
    heard = xp.sum(x * library.times(net.moments, x) + diagonal * idle, axis=(-2, -1))
    return _coherent(library, net.signal, power) / (1 + heard)


def _local(library: _Library, net: Any, power: Any) -> Any:
    terms = net._by_user()
    peer = (terms.peer[..., None] == np.arange(net.users)).astype(float)  # [..., t, a, k]
    if net.link == "uplink":
        return _local_uplink(library, net, terms, peer, power)
    xp = library.xp
    if terms.ap is None:  # One row of variances serves all users.
        spent = xp.sum(power, axis=-2, keepdims=True)
    else:
        ap = xp.asarray(np.array(terms.ap), device=library.device)
        ap = xp.broadcast_to(ap, (*power.shape[:-1], ap.shape[-1]))
        spent = power = xp.take_along_axis(power, ap, axis=-1)
    leaked = _coherent(library, terms.mean, power[..., None, :])
    heard = xp.sum(library.constant(peer) * leaked[..., None], axis=(-3, -2))
    heard = heard + xp.sum(library.times(terms.variance, spent), axis=-2)
    return _coherent(library, terms.signal, power) / (1 + heard)


def _local_uplink(library: _Library, net: Any, terms: ByUser, peer: Array, power: Any) -> Any:
    """Return q (b · y)² / y'(D + M'QM)y, at each user's weights y across its APs."""
    xp, everyone = library.xp, power[..., None, :]
    b, M = library.constant(terms.signal), library.constant(terms.mean)
    D = 1 + library.times(terms.variance.swapaxes(-1, -2), everyone)
    Q = library.times(peer, everyone)
    y = b
    if net.weighting == "optimal":  # By Woodbury's identity, with an unknown for each peer.
        scaled = Q[..., None] * M / D[..., None, :]
        system = library.constant(np.eye(M.shape[-2])) + scaled @ xp.matrix_transpose(M)
        v = xp.linalg.solve(system, scaled @ b[..., None])
        y = (b - xp.sum(v * M, axis=-2)) / D
    cost = xp.sum(D * y**2, axis=-1) + xp.sum(Q * library.times(M, y) ** 2, axis=-1)
    cost = xp.where(cost == 0, xp.ones_like(cost), cost)  # No AP hears that user.
    return power * xp.sum(b * y, axis=-1) ** 2 / cost


_BY_SOURCE = {Given: _dense, Gains: _lemma_1, MomentsSource: _from_moments, LocalSource: _local}

"""Terms that are means over samples also hold the same means over each half of those samples.

The SEs of the two halves lie on either side of the whole's, about as far from it as the truth
does. So they show the error, and what it does to an objective.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from .base import Model
from .powers import inner_axes
from .records import Field

_TERMS = "signal", "interference", "moments", "pair_mean", "pair_variance"
_TERMS_OF = {f"{name}_halves": name for name in _TERMS}

Measure = Callable[[Array], Array]  # Takes the users' SEs to each drop's objective.


def halves_field(axes: str, *, signed: bool = False) -> Field:
    """Return the field `<terms>_halves`, to be written after the terms, which have these axes."""

    def check(net: Model, name: str, value: Any) -> Array:
        halves, drops = checks.real_array(name, value), len(net.shape)
        shape = (*net.shape, 2, *getattr(net, _TERMS_OF[name]).shape[drops:])
        if halves.shape[drops:] != shape[drops:]:
            raise ValueError(
                f"{name} has shape {halves.shape}, but must be {shape}: the two halves come after "
                "the drops"
            )
        checks.require_broadcast(name, halves, shape)
        if signed:
            require_finite(name, halves)
        else:
            checks.non_negative(name, halves)
        return halves

    return Field(check, f"half {axes}", version=4)


def require_finite(name: str, terms: Array) -> None:
    """Reject NaN and infinity, with no copy of a large array that has neither."""
    if not np.isfinite(terms.sum()):
        checks.reject(name, terms, lambda a: ~np.isfinite(a), "it must be finite")


def is_sampled(net: Model) -> bool:
    """Tell whether a model's terms are estimates."""
    return not _TERMS_OF.keys().isdisjoint(net._stored)


def without_old_halves(net: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `replace`, in which new terms drop the halves of the old ones."""
    old = [name for name, terms in _TERMS_OF.items() if name in net._stored and terms in options]
    return dict.fromkeys(old) | options


def se_by_half(net: Model, power: Array) -> tuple[Array, Array]:
    """Return the SEs on each half's terms. They are NaN if the second half had no sample."""
    first, second = (se_where_known(half, power) for half in _halves(net))
    users = inner_axes(net, first)
    empty = first.any(users, keepdims=True) & ~second.any(users, keepdims=True)
    return first, np.where(empty, np.nan, second)


def rms_error(net: Model, first: Array, second: Array) -> Array:
    """Return the root mean square error of each drop's SEs, from those of the halves."""
    users = inner_axes(net, first)
    squares = np.square(first - second).sum(users)
    return np.sqrt(squares / np.maximum(net.active.sum(users), 1)) / 2


def expected_value(net: Model, measure: Measure, power: Array, halves: Sequence[Array]) -> Array:
    """Return the objective that these powers should give on the true channel.

    Weights across the APs fit themselves to the noise of plain samples. That flatters a half by
    twice as much as the whole, so there the halves are mirrored in the whole.
    """
    if getattr(net, "_has_plain_samples", False):
        whole = se_where_known(net, power)
        halves = [_mirrored(half, whole) for half in halves]
    first, second = map(measure, halves)
    return np.asarray((first + second) / 2)[()]


def _mirrored(half: Array, whole: Array) -> Array:
    """Return about 2 whole - half, but never below zero."""
    return whole + (whole - half) * (whole / np.maximum(np.maximum(whole, half), 1e-300))


def se_where_known(net: Model, power: Array) -> Array:
    """Return the SEs at a result's powers, and NaN for a drop that has none."""
    known = np.isfinite(power.sum(inner_axes(net, power)))
    if known.all():
        return net.se(power)
    se = net.se(np.where(np.expand_dims(known, inner_axes(net, power)), power, 0.0))
    return np.where(np.expand_dims(known, inner_axes(net, se)), se, np.nan)


def _halves(net: Model) -> list[Model]:
    """Return a model for each half. They are kept, since a sweep solves the same terms again."""
    if "_halves" not in vars(net):
        vars(net)["_halves"] = [_half(net, 0), _half(net, 1)]
    return vars(net)["_halves"]


def _half(net: Model, half: int) -> Model:
    values = {name: value for name, value in net._stored.items() if name not in _TERMS_OF}
    for name in _TERMS_OF.keys() & net._stored.keys():
        values[_TERMS_OF[name]] = net._stored[name][(*[slice(None)] * len(net.shape), half)]
    return net._holding(net.shape, values)

"""The `Network` whose gains are a list of links: a view of `Links`, padded on request."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.channels.turns import Rows
from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape, frozen, handed_over
from ..inputs.gains import PER_USER, GainRecord
from ..inputs.places import link_arguments
from ..inputs.tensors import library_of
from .base import optional_targets
from .fields import arguments_of, restored
from .links import Links, strongest_links
from .network import Network, without_turns
from .records import fields_of, stored
from .sectors import is_large

Function = TypeVar("Function", bound=Callable[..., Any])
_EMPTY = PER_USER | {"active": False, "user_positions_m": np.nan, "pilots": 0}


class _Padded(Mapping[str, Any]):
    """What a dense network would store. Each array is built when it is first read."""

    def __init__(self, links: Links) -> None:
        self._links = links
        given = [name for name in links._stored if name in fields_of(Network)]
        names = [*given, "beta", "user_index", "user_count"]
        if links.active.sum() < links.cells * links.users_per_cell:
            names.append("active")
        self._values: dict[str, Any] = dict.fromkeys(names)

    def __getitem__(self, name: str) -> Any:
        if self._values[name] is None:
            value = self._built(name)
            self._values[name] = frozen(value) if type(value) is np.ndarray else value
        return self._values[name]

    def _built(self, name: str) -> Any:
        links = self._links
        if name == "beta":
            links.require_dense(links.cells * links.users_per_cell)
            beta = np.zeros((links.cells, links.users_per_cell, links.cells))
            placed = links.home[users := links.link_users()] >= 0
            at = links.home[users], links._places()[users], links.link_bs
            beta[tuple(index[placed] for index in at)] = links.link_gain[placed]
            return beta
        if name == "user_index":
            return links.placed(np.arange(links.user_count), -1)
        if name == "user_count":
            return links.user_count
        value, axes = stored(links, name), fields_of(Network)[name].axes or ""
        if name != "active" and not (axes.startswith("users") and np.ndim(value)):
            return value
        listed = getattr(links, name) if name != "pilots" else value
        blank = {"U": "", "i": -1}.get(listed.dtype.kind, 0)
        return links.placed(listed, _EMPTY.get(name, blank))

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class LinkedNetwork(Network):
    """It inherits all that needs dense gains, which are then built if they fit."""

    def __init__(self, links: Links) -> None:
        lengths = {"cell": links.cells, "user": links.users_per_cell, "bs": links.cells}
        vars(self).update(shape=(), _lengths=lengths, _stored=_Padded(links), _viewed=links)

    @property
    def _as_links(self) -> Links | None:
        return self._own if is_large(self.cells, self.users_per_cell) else None

    @property
    def serving(self) -> Array:
        return self._own.serving

    def replace(self, **options: Any) -> Any:
        if options.get("beta") is not None:
            return self._dense().replace(**options)
        return LinkedNetwork(self._own.replace(**options))

    def sinr(self, power: ArrayLike) -> Array:
        if self._as_links is None or library_of(power):
            return super().sinr(power)
        if np.ndim(power) > 2:
            each = [self.sinr(one) for one in np.asarray(power)]
            return np.reshape(each, np.shape(power)[:-2] + self.user_shape)
        return self._own.placed(self._own.sinr(power))

    def to_users(self, values: ArrayLike, *, fill: Any = np.nan) -> Array:
        if library_of(values) or np.ndim(values) != 2:
            return super().to_users(values, fill=fill)
        return self._own.to_users(self._own._arranged("values", np.asarray(values)), fill=fill)

    def to_cells(self, values: ArrayLike) -> Array:
        if library_of(values):
            return super().to_cells(values)
        return self._own.placed(self._own.to_cells(values))

    def _arranged(self, name: str, array: Array) -> Array:
        return self._own.placed(array) if array.shape == self._own.user_shape else array

    def _dense(self) -> Network:
        return restored(Network, arguments_of(self))

    def _holding(self, shape: Shape, values: Any) -> Self:
        other = object.__new__(Network)
        vars(other).update(shape=shape, _lengths=self._lengths, _stored=dict(values))
        return other  # type: ignore[return-value]

    def _changed(self, options: dict[str, Any]) -> Any:
        return self._dense()._changed(options)

    def __reduce__(self) -> Any:
        notes = {name: v for name, v in vars(self).items() if not hasattr(type(self), name)}
        kept = {name: v for name, v in notes.items() if name != "shape" and name[0] != "_"}
        return LinkedNetwork, (self._own,), kept or None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __repr__(self) -> str:
        return repr(self._own)


def _from_record(record: GainRecord, options: dict[str, Any]) -> Network:
    assert record.pairs is not None
    start, station, L = record.pairs
    rows = Rows(*(frozen(x.view()) for x in (start, station, record.gains[None])))
    if unknown := options.keys() - {*fields_of(Network), "serving"}:
        raise TypeError(f"Network has no option {min(unknown)!r}")
    arguments = link_arguments(record, options, lambda budgets: strongest_links(rows, budgets, L))
    return LinkedNetwork(Links(**arguments))


Network._of_links = staticmethod(_from_record)


def as_links(net: Any) -> Links:
    """Return one drop of any network as links. Its list of users is its places, cell by cell."""
    if isinstance(net._own, Links):
        return net._own
    L, K = net.user_shape
    users, stations = np.nonzero(gains := net.beta.reshape(L * K, L))
    given = {name: v for name, v in arguments_of(net).items() if name in fields_of(Links)}
    given = {name: v for name, v in given.items() if not name.endswith(("labels", "_m", "_rad"))}
    given |= {
        "link_gain": handed_over(gains[users, stations]),
        "link_bs": stations,
        "link_start": np.searchsorted(users, np.arange(L * K + 1)),
    }
    return restored(Links, given | {"cell_count": L, "home": np.arange(L * K) // K})


def shown(item: Any) -> Any:
    """Return a model or a result as users get it."""
    if isinstance(item, Links):
        return LinkedNetwork(item)
    if isinstance(net := getattr(item, "network", None), Links):
        return item._padded(LinkedNetwork(net))
    return item


def on_links(
    unless: Callable[..., bool] = lambda *_, **__: False,
) -> Callable[[Function], Function]:
    """Run a solver on a large network's links, `unless` its other arguments need every pair."""

    def wrap(function: Function) -> Function:
        @functools.wraps(function)
        def solve(net: Any, *args: Any, **options: Any) -> Any:
            if type(net) is Links:
                return solve(LinkedNetwork(net), *args, **options)._as_saved()
            is_list = type(net) is LinkedNetwork and net._as_links is not None
            if is_list and not unless(*args, **options):
                return function(net._own, *args, **options)._padded(net)
            return function(net, *args, **options)

        return solve  # type: ignore[return-value]

    return wrap


def on_plain_terms(function: Function) -> Function:
    """Run a method that splits F into cells on the same model `without_turns`."""

    @functools.wraps(function)
    def solve(net: Any, target_se: Any = None, *args: Any, **options: Any) -> Any:
        if (plain := without_turns(net)) is net:
            return function(net, target_se, *args, **options)
        result = function(plain, optional_targets(net, target_se), *args, **options)
        return dataclasses.replace(result, network=net) if hasattr(result, "network") else result

    return solve  # type: ignore[return-value]

"""What the caller asked `load` for, and what a reader answers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fastpc_kernels.runtime import Array

from ..inputs.gains import GainRecord
from ..inputs.units import RECEIVED
from ..model.base import Model
from ..model.values import from_list
from .limit import DEFAULT_MAX_BYTES
from .signs import warn_of_a_lone_value


class Conventions(NamedTuple):
    """How a kind of model takes a gain record, and what it lets a file leave unsaid."""

    build: Callable[[GainRecord, dict[str, Any]], Model]
    station: str  # "BS" or "AP", for messages.
    has_cells: bool  # Whether a table is expected to say which station serves each user.
    default_axes: str | None  # Of a matrix, with a warning.
    roles: Mapping[str, str]  # Headers that mean something else for this kind.


class Loaded(NamedTuple):
    item: Any
    source: str  # The variable or columns.
    unit: str | None = None
    weights: Any = None  # Per user, from a table. They belong to a solver, not to the network.


class Request(NamedTuple):
    """The checked arguments of `load`."""

    variable: str | None
    axes: str | None
    unit: str | None
    missing: Array
    max_bytes: int | None
    model: Conventions
    options: dict[str, Any]  # A reader takes out its own, and the model gets the rest.
    sites: Any = None  # A `tables.Sites`.

    @property
    def limit(self) -> int:
        return self.max_bytes or DEFAULT_MAX_BYTES

    def apply_sites(self, stations: Array | int, unit: str | None) -> Array | None:
        """Add the options that `sites` gives these stations, or so many. Return their labels."""
        if self.sites is None:
            return None if isinstance(stations, int) else stations
        labels = self.sites.labels(stations) if isinstance(stations, int) else stations
        self.options.update(self.sites.options(self.options, labels, unit in RECEIVED))
        return labels

    def build(self, record: GainRecord, source: str, unit: str | None) -> Loaded:
        """Return the model of what a reader found."""
        warn_of_a_lone_value(record, self.options.get("normalized", False), self.model.station)
        net = self.model.build(record, self.options)
        weights = record.columns.get("weights")
        weights = None if weights is None else from_list(net, weights)
        return Loaded(net, source, unit or "linear", weights)

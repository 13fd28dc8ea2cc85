"""What the caller asked `load` for, and what a reader answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.gains import GainRecord
from ..inputs.units import RECEIVED
from ..model.base import Model
from ..model.cell_free import cell_free_from
from ..model.network import network_from
from ..model.values import from_list
from ..model.words import count
from . import signs
from .limit import DEFAULT_MAX_BYTES, require_memory, require_within


class Kind(NamedTuple):
    """A kind of model that is built from a gain record."""

    build: Callable[[GainRecord, dict[str, Any]], Any]
    station: str  # "BS" or "AP", for messages.
    has_cells: bool  # Whether one station serves each user.

    @property
    def positions(self) -> str:
        """The option that says where the stations are."""
        return f"{self.station.lower()}_positions_m"


CELLULAR, CELL_FREE = Kind(network_from, "BS", True), Kind(cell_free_from, "AP", False)


class Loaded(NamedTuple):
    item: Any
    source: str  # The variable or columns.
    unit: str | None = None
    weights: Any = None  # From a table, per user of the item's `_own`. They belong to a solver.
    notes: tuple[str, ...] = ()  # What was passed over, or taken from the file.


class Request(NamedTuple):
    """The checked arguments of `load`."""

    variable: str | None
    axes: str | None
    unit: str | None
    missing: Array
    max_bytes: int | None
    model: Kind
    options: dict[str, Any]  # A reader takes out its own, and the model gets the rest.
    notes: list[str]  # A reader adds to them.
    takes_weights: bool = False
    sites: Any = None  # A `tables.Sites`.
    is_saved: bool = False  # Whether `save` wrote the table.

    @property
    def limit(self) -> int:
        return self.max_bytes or DEFAULT_MAX_BYTES

    @property
    def checks_signs(self) -> bool:
        """Whether to look for signs that the file was meant another way."""
        return self.options.get("check_units", True) and not self.is_saved

    def apply_sites(
        self, stations: Array | int, unit: str | None, positions: bool = True
    ) -> Array | None:
        """Add the options that `sites` gives these stations, or so many. Return their labels.

        A file's own `positions` stand, since those of its users go with them.
        """
        if self.sites is None:
            return None if isinstance(stations, int) else stations
        labels = self.sites.labels(stations) if isinstance(stations, int) else stations
        name = self.model.positions if positions else None
        self.options.update(self.sites.options(self.options, labels, unit in RECEIVED, name))
        return labels

    def build(self, record: GainRecord, source: str, unit: str | None) -> Loaded:
        """Return the model of what a reader found."""
        if self.checks_signs:
            signs.refuse_codes(record, self.options, self.model.station)
        if not self.model.has_cells and self.options.get("precoder") == "mr":
            del self.options["precoder"]  # That is what a cell-free network has.
        present = record.columns.get("active", np.ones(record.shape[:-1], bool))
        if record.pairs is not None and not self.model.has_cells:
            _spread(record, self.limit)
        if record.pairs is not None:
            self.notes.append(f"{count(len(record.gains), 'link')} listed, and no other paths")
        present = present[..., None] if record.pairs is None else record.pairs.of_users(present)
        if blanks := int((np.isnan(record.gains) & present).sum()):
            self.notes.append(f"no path for {count(blanks, 'link')} without a value")
        net: Model = self.model.build(record, self.options)
        if self.checks_signs and self.model.has_cells:
            signs.refuse_swaps(net)
        weights = record.columns.get("weights")
        weights = None if weights is None else from_list(net._own, weights)
        return Loaded(net, source, unit or "linear", weights, tuple(self.notes))


def _spread(record: GainRecord, max_bytes: int) -> None:
    """Turn a list of links into the gains of every pair."""
    assert record.pairs is not None
    users, stations = shape = record.shape
    require_within(f"the gains of {users} users to {stations} APs", 8 * users * stations, max_bytes)
    require_memory("the gains", 24.0 * users * stations)
    gains = np.zeros(shape)
    gains[record.pairs.of_users(np.arange(users)), record.pairs.station] = record.gains
    record.gains, record.pairs = gains, None

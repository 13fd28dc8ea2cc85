"""What the caller asked `load` for, and what a reader answers."""

from typing import Any, NamedTuple

from ..inputs.units import RECEIVED
from .limit import DEFAULT_MAX_BYTES


class Request(NamedTuple):
    variable: str | None
    axes: str | None
    unit: str | None
    decimal: str | None
    max_bytes: int | None
    sites: Any  # A `tables.Sites`, or None.
    options: dict[str, Any]  # A reader takes out its own, and the model gets the rest.
    cell_free: bool = False

    @property
    def limit(self) -> int:
        return self.max_bytes or DEFAULT_MAX_BYTES

    def apply_sites(self, cells: Any, unit: str | None) -> None:
        """Add the options that `sites` gives, for BSs with these labels or for so many."""
        if self.sites is not None:
            self.options.update(self.sites.options(self.options, cells, unit in RECEIVED))


class Loaded(NamedTuple):
    item: Any
    source: str  # The variable or columns.
    unit: str | None = None
    weights: Any = None  # Per user, from a table. They belong to a solver, not to the network.


def require_network_options(options: dict[str, Any]) -> None:
    """Reject options that cannot make a `Network`."""
    if "prelog" in options:
        raise ValueError(
            "prelog is for signal and interference. With gains it follows from coherence and "
            "pilot_length"
        )
    if "weighting" in options:
        raise ValueError("weighting is for a cell-free network: pass cell_free=True")
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per BS, such as antennas=100")

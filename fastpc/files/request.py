"""What the caller asked `load` for, and what a reader answers."""

from typing import Any, NamedTuple

from .limit import DEFAULT_MAX_BYTES


class Request(NamedTuple):
    variable: str | None
    axes: str | None
    unit: str | None
    decimal: str | None
    max_bytes: int | None
    options: dict[str, Any]  # A reader takes out its own, and the model gets the rest.

    @property
    def limit(self) -> int:
        return self.max_bytes or DEFAULT_MAX_BYTES


class Loaded(NamedTuple):
    item: Any
    source: str  # The variable or columns.
    unit: str | None = None


def require_network_options(options: dict[str, Any]) -> None:
    """Reject options that cannot make a `Network`."""
    if "prelog" in options:
        raise ValueError(
            "prelog is for signal and interference. With gains it follows from coherence and "
            "pilot_length"
        )
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per BS, such as antennas=100")

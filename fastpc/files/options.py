"""The check that every reader of gains makes on its options."""

from typing import Any


def require_network_options(options: dict[str, Any]) -> None:
    """Reject options that cannot make a `Network`."""
    if "prelog" in options:
        raise ValueError(
            "prelog is for signal and interference. With gains it follows from coherence and "
            "pilot_length"
        )
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per BS, such as antennas=100")

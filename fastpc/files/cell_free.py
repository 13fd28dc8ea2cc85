"""From the gains that an array or a table holds to a `CellFree`."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.cautions import warn
from ..inputs.checks import Shape, handed_over
from ..inputs.units import Place
from ..inputs.users import warn_of_missing
from ..model.cell_free import CellFree


def default_axes(name: str, shape: Shape, matlab: bool) -> str:
    """Return the axes of a matrix that came without any. Codes differ, so say what was assumed."""
    if len(shape) != 2:
        drops = ["drop"] * (len(shape) - 2)
        example = " ".join(["ap user", *drops] if matlab else [*drops, "user ap"])
        raise ValueError(
            f"{name} has shape {shape}, which does not tell which axis is which. Name them in "
            f"order, such as axes={example!r}"
        )
    warn(
        f"{name} is read as {shape[0]} users by {shape[1]} APs. Pass axes='user ap' to confirm "
        "that, or axes='ap user' if each row is an AP"
    )
    return "user ap"


def build(gains: Array, options: dict[str, Any], place: Place) -> CellFree:
    """Return the network with our own linear gains, [..., user, ap], where NaN is no path."""
    if "cell_labels" in options:
        options["ap_labels"] = options.pop("cell_labels")
    if extra := sorted(options.keys() - CellFree.fields().keys()):
        raise ValueError(f"{', '.join(extra)} cannot be set for a cell-free network")
    if "antennas" not in options:
        raise ValueError("the gains need the number of antennas per AP, such as antennas=4")
    missing = np.isnan(gains)

    def first(mask: Any) -> str:
        return place(tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))))

    if missing.size and (lost := missing.all(-1, keepdims=True)).any():
        raise ValueError(
            f"{first(lost)} is missing, like every other gain of that user. For a user out of "
            "reach, write a linear gain of 0 or -inf dB"
        )
    gains[missing] = 0.0
    net = CellFree(handed_over(gains), **options)
    if missing.any():
        warn_of_missing(int(missing.sum()), first(missing), "link")
    return net

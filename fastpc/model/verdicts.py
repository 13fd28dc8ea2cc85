"""What a solver can say of a drop, and why targets fail."""

from enum import IntEnum

import numpy as np

from fastpc_kernels import status as codes
from fastpc_kernels.runtime import Array

from ..engine.scoring import compute_ceilings
from .base import Model


class Status(IntEnum):
    """A drop's verdict."""

    OPTIMAL = codes.OPTIMAL  # Proved: targets met, limits held, objective within tol of the bound.
    FEASIBLE = codes.FEASIBLE  # Valid, but not proved best.
    INFEASIBLE = codes.INFEASIBLE  # Proved: no powers meet the targets within the limits.
    ITERATION_LIMIT = codes.ITERATION_LIMIT  # The powers are the last iterate, as it stood.
    INACCURATE = codes.INACCURATE  # The powers could not be shown to keep the promises above.


class Cause(IntEnum):
    """Why a drop's targets are infeasible, or why `admit` leaves a user out."""

    NONE = codes.NONE  # They are feasible.
    INTERFERENCE = codes.INTERFERENCE  # No power is enough.
    BUDGET = codes.BUDGET  # A budget is passed, and larger limits would do.
    NO_SIGNAL = codes.NO_SIGNAL  # A user with a target has a zero gain to its BS.
    CAP = codes.CAP  # Only caps are passed, and larger ones would do.
    UNKNOWN = codes.UNKNOWN  # The targets are within rounding of the edge, so nothing is proved.


STATUS_NAMES = tuple(status.name.lower() for status in sorted(Status))  # Indexed by value.
CEILING = len(Cause)  # In words, it is told apart from the rest of INTERFERENCE.
CAUSE_NAMES = (*(cause.name.lower() for cause in sorted(Cause)), "ceiling")
RAISES_CEILING = "More antennas raise a ceiling, and so do stronger or less contaminated pilots."


def count_statuses(status: Array) -> str:
    """Return text such as "998 optimal, 2 infeasible"."""
    counts = np.bincount(np.ravel(status), minlength=len(Status))
    names = [name.replace("_", " ") for name in STATUS_NAMES]
    return ", ".join(f"{counts[s]} {names[s]}" for s in Status if counts[s]) or "no drops"


def ceiling_se(net: Model) -> Array:
    """Return prelog * log2(1 + signal / F[u, u]): what no power gives a user, even alone."""
    return net.prelog * np.log2(1 + compute_ceilings(net.problem()))

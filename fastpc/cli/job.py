"""What `fastpc solve` has done, for the parts that report it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..model.base import Model
from ..model.diagnosis import Diagnosis
from ..model.results import Allocation
from ..solvers.table import Solver
from .hints import hints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Job:
    """A result and how it came about. For a list of links, it and the source are not padded."""

    result: Allocation | Diagnosis
    source: Model  # The network, before any correlated fading.
    solver: Solver
    options: dict[str, Any]  # The solver's.
    fading: dict[str, Any]  # Those of `correlated_coefficients`, if it was called.
    read: str  # What was read, in words.
    columns: dict[str, Any]  # More of them for the table of users.

    @cached_property
    def hints(self) -> list[str]:
        """What may help. It takes further solves."""
        return hints(self.result, self.solver, self.source)

    def with_columns(self, users: "pd.DataFrame") -> "pd.DataFrame":
        """Put the further columns after the names in the result's table of users."""
        for name, column in reversed(self.columns.items()):
            users.insert(list(users).index("user") + 1, name, column)
        return users

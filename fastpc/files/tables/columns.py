"""A table's columns, each with its role, as they are put to use one by one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.warning import warn
from ..dialect import Dialect
from ..names import LABELS, squash, words
from .numbers import Numbers

_SHOWN = 6


class Columns:
    """The columns that have not been put to use yet."""

    def __init__(self, table: pd.DataFrame, dialect: Dialect) -> None:
        self.left = [(dialect.role(str(name)), column) for name, column in table.items()]
        self.header, self._dialect = table.attrs["header"], dialect
        measured = [column for kind, column in self.left if kind not in (*LABELS, "remark")]
        self.numbers = Numbers(measured, dialect.decimal)

    def said(self, column: pd.Series) -> str:
        """Return the role that the caller gave a column, if any."""
        return self._dialect.said(str(column.name)) or ""

    def skips(self, column: pd.Series) -> bool:
        """Tell whether the caller asked to skip a column."""
        return self._dialect.said(str(column.name)) == ""

    def of(self, *roles: str | None) -> list[pd.Series]:
        return [column for kind, column in self.left if kind in roles]

    def recast(self, columns: list[pd.Series], role: str | None) -> None:
        """Give these columns another role."""
        chosen = set(map(id, columns))
        self.left = [(role if id(column) in chosen else kind, column) for kind, column in self.left]

    def use(self, columns: list[pd.Series]) -> list[pd.Series]:
        gone = set(map(id, columns))
        self.left = [pair for pair in self.left if id(pair[1]) not in gone]
        return columns

    def take(self, *roles: str, advice: str = "keep one") -> pd.Series | None:
        """Return the column with the first of these roles that any has. The caller's word wins."""
        for kind in roles:
            found = self.use([*filter(self.said, self.of(kind))] or self.of(kind))
            if len(found) > 1:
                both = f"{found[0].name!r} and {found[1].name!r}"
                raise self.error(f"columns {both} both look like the {kind}; {advice}")
            if found:
                return found[0]
        return None

    def unit(self, column: pd.Series, pattern: str) -> str:
        """Return the unit that ends a column's name, or else the role that the caller gave it."""
        if said := self.said(column):  # Any name may end in such letters, so they must be a word.
            found = re.search(rf"(?:^| )({pattern})$", " ".join(words(column.name)))
            found = found or re.search(rf"({pattern})$", squash(said))
        else:
            found = re.search(rf"({pattern})$", squash(column.name))
        assert found
        return squash(found[1])

    def watts(self, column: pd.Series) -> Array:
        """Return a column of powers, in watts."""
        unit = self.unit(column, "db[mw]|m?w(?:atts?)?").partition("att")[0]
        in_db = unit.startswith("db")
        values = self.numbers.read(column, unit, large=not in_db)
        values = 10 ** (values / 10) if in_db else values
        return values / 1000 if "m" in unit else values

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.header}: {cause}")

    def warn_of_unused(self) -> None:
        if unused := [c.name for kind, c in self.left if kind not in ("index", "remark")]:
            warn(
                f"ignored the columns {', '.join(map(repr, unused))}. Give each a role, or skip it "
                f"in silence, as in columns={ {unused[0]: None} }"
            )

    @contextmanager
    def advising(self) -> Iterator[None]:
        """Add to any error about a column how to say what the columns hold."""
        try:
            yield
        except ValueError as error:
            if not re.search(r"\bcolumns?\b", str(error)) or "columns=" in str(error):
                raise
            advice = "To skip a column or say what it holds, pass columns={header: role or None}"
            unknown = [c.name for c in self.of(None)]
            if shown := ", ".join(map(repr, unknown[:_SHOWN])):
                advice = f"Columns that were not understood: {shown}. {advice}"
            raise ValueError(f"{error}. {advice}") from error.__cause__

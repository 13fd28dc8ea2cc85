"""A table's columns, each with its role, as they are put to use one by one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from fastpc_kernels.runtime import Array

from ..dialect import Dialect
from ..names import LABELS, SETTINGS, UNIT, squash, words
from .labels import FLAGS
from .numbers import Numbers, tidy

_SHOWN = 6
_HARMLESS = "user", "cell", "bs", "drop", "index", "remark", "received power"
_AMOUNT = re.compile(r"\W*(?:\d[\d.,:/' -]*(?:e\W?\d+)?(\D*)|inf|nan?|n/a)?")  # And its unit.
_CHOICES = {*FLAGS, "on", "off", "uplink", "downlink", "ul", "dl", "mr", "zf"}


class Columns:
    """The columns that have not been put to use yet."""

    def __init__(self, table: pd.DataFrame, dialect: Dialect) -> None:
        self.left = [(dialect.role(str(name)), column) for name, column in table.items()]
        self.header, self._dialect = table.attrs["header"], dialect
        if any(squash(str(name)) == "column2" for name in table.columns):  # So Column1 is no index.
            self.recast([c for c in self.of("index") if squash(c.name) == "column1"], None)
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

    def take(self, *roles: str, advice: str = "") -> pd.Series | None:
        """Return the column with the first of these roles that any has. The caller's word wins."""
        for kind in roles:
            found = self.use([*filter(self.said, self.of(kind))] or self.of(kind))
            if len(found) > 1:
                both = f"{found[0].name!r} and {found[1].name!r}"
                advice = advice or f"skip one, as in columns={ {found[1].name: None} }"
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

    def require_understood(self, table: str = "", lacking: str | None = None) -> None:
        """Refuse the columns that are left, if they may be settings.

        Names are none. But they may be labels, if the table is `lacking` those of this role.
        """
        left = [c for kind, c in self.left if kind not in _HARMLESS and c.notna().any()]
        if not (doubtful := [c for c in left if lacking or not _holds_names(c)]):
            return
        first, names = doubtful[0], [column.name for column in doubtful]
        meant = [name for name in SETTINGS if squash(name) == squash(first.name) and not table]
        meant += [lacking] if lacking and _holds_names(first) else []
        say = f"as in columns={ {first.name: meant[0]} }" if meant else "with its role and unit"
        raise ValueError(
            f"{table}{self.header}: the columns {', '.join(map(repr, names[:_SHOWN]))} were not "
            f"understood, and may matter. Skip them with columns={dict.fromkeys(names[:100])}, or "
            f"say what each holds, {say}"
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


def _holds_names(column: pd.Series) -> bool:
    """Tell whether a column has text that is neither an amount nor a choice."""

    def is_name(field: str) -> bool:
        amount = _AMOUNT.fullmatch(field)
        return field not in _CHOICES and not (amount and UNIT.fullmatch(squash(amount[1] or "")))

    return any(is_name(tidy(str(field)).lower()) for field in column.dropna().iloc[:256])

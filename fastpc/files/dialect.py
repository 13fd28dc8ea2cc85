"""What the caller says of how their tables are written."""

import codecs
import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ..inputs import checks
from .names import SETTINGS, role, site_role

_ROLES = (
    "user, cell, bs, drop, gain, gain_db, loss_db, gain_linear, target_se, target_mbps, pilot, "
    "pilot_power_w, max_user_power_w, weight"
)


class Dialect(NamedTuple):
    """The arguments `columns`, `decimal` and `encoding`."""

    columns: dict[str, str | None]
    decimal: str | None
    encoding: str | None
    guess: Callable[[str], str | None] = role

    def of(self, source: Any) -> "Dialect":
        """Return the dialect of one table. A file that is open as text is decoded already."""
        return self._replace(encoding="utf-8") if isinstance(source, io.TextIOBase) else self

    def said(self, name: str) -> str | None:
        """Return the role that the caller gave a header, as they wrote it; "" to skip it."""
        keys = [name] if name in self.columns else [k for k in self.columns if _same(k, name)]
        return (self.columns[keys[0]] or "") if keys else None

    def role(self, name: str) -> str | None:
        """Return what the column of this name holds, or None."""
        said = self.said(name)
        if said == "":
            return "remark"
        return self.guess(said or name)

    def require_found(self, header: Iterable[str]) -> None:
        """Reject an entry of `columns` that names no column."""
        names = list(header)
        for key in self.columns:
            if not any(key == name or _same(key, name) for name in names):
                shown = ", ".join(map(repr, names[:12])) or "none"
                raise ValueError(f"columns names {key!r}, but the table's columns are {shown}")


def _same(key: str, name: str) -> bool:
    """A header may have line breaks, capitals and odd spaces that nobody sees."""
    return "".join(key.split()).casefold() == "".join(name.split()).casefold()


def check_dialect(options: dict[str, Any]) -> Dialect:
    """Take its arguments out of the options, and check them."""
    columns = options.pop("columns", {})
    if not isinstance(columns, Mapping):
        raise TypeError(f"columns must be a dict such as {{'IMSI': 'user'}}, not {columns!r}")
    for name, said in columns.items():
        known = isinstance(said, str) and site_role(said) not in (None, "index", "remark")
        if said is not None and not known and said not in SETTINGS:
            raise ValueError(
                f"columns gives {name!r} the role {said!r}: it must be one of {_ROLES}, a column "
                f"of sites, a setting among {', '.join(SETTINGS)}, or None to skip it"
            )
    if (decimal := options.pop("decimal", None)) is not None:
        checks.choice("decimal", decimal, [".", ","])
    if (encoding := options.pop("encoding", None)) is not None:
        try:
            codecs.lookup(encoding)
        except (LookupError, TypeError):
            raise ValueError(f"encoding is {encoding!r}: pass a name such as 'cp1250'") from None
    return Dialect({str(name): said for name, said in columns.items()}, decimal, encoding)

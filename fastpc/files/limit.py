"""The limits on what a file may declare. Each is checked before the work that it bounds."""

from ..inputs import memory

DEFAULT_MAX_BYTES = 2**31
_ANY_RATIO_BYTES, _MOST_RATIO = 2**26, 100  # Tables and gains pack to a tenth or so.
MOST = {
    "bytes in a line": 2**23,
    "columns": 200_000,
    "drop axes": 16,
    "variables": 100_000,
    "entries in a cell array": 10**6,
    "files in an archive": 10_000,
    "cells in merged or linked ranges": 10**6,
}


class Refusal(ValueError):
    """A file that we decline to read, though it may be sound."""


def require_within(what: str, size: float, max_bytes: float) -> None:
    """Refuse `size` bytes, before anything of that size is read or allocated."""
    if size > max_bytes:
        raise Refusal(
            f"{what} would take {size:,.0f} bytes, above the limit of {max_bytes:,.0f}. If the "
            "file is sound, raise max_bytes"
        )


def require_memory(what: str, size: float) -> None:
    """Refuse so many bytes if they are not free."""
    try:
        memory.require_memory(what, size)
    except ValueError as error:
        raise Refusal(str(error)) from None


def unpacked_limit(packed: int, max_bytes: int | None) -> int:
    """Return how many bytes a file of this size may unpack to."""
    return max_bytes or min(max(_ANY_RATIO_BYTES, _MOST_RATIO * packed), DEFAULT_MAX_BYTES)


def require_few(what: str, count: int) -> None:
    """Refuse more of something than `MOST` allows."""
    if count > MOST[what]:
        raise Refusal(f"it has more than {MOST[what]:,} {what}, which is the limit")

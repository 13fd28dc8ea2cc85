"""The limit on how much data a file may declare."""

DEFAULT_MAX_BYTES = 2**31


class Refusal(ValueError):
    """A file that we decline to read, though it may be sound."""


def require_within(what: str, size: float, max_bytes: float) -> None:
    """Refuse `size` bytes, before anything of that size is read or allocated."""
    if size > max_bytes:
        raise Refusal(
            f"{what} would take {size:,.0f} bytes, above the limit of {max_bytes:,.0f}. If the "
            "file is sound, raise max_bytes"
        )

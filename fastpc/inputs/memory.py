"""The memory guard: a job that cannot fit is refused before it starts."""

_UNCHECKED_BYTES = 2**27  # A smaller job is not worth the time of asking.


def require_memory(what: str, size: float) -> None:
    """Refuse a job that needs more bytes than the machine has free."""
    if size <= _UNCHECKED_BYTES:
        return
    import psutil

    if size > (free := psutil.virtual_memory().available):
        raise ValueError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            "available. Work on fewer drops at a time; fastpc.campaign does that for you"
        )

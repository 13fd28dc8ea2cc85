"""The memory guard: a job that cannot fit is refused before it starts."""

import sys

_UNCHECKED_BYTES = 2**27  # A smaller job is not worth the time of asking.


def require_memory(what: str, size: float, drops: int = 1) -> None:
    """Refuse a job on so many drops that needs more bytes than this process can have."""
    if size > _UNCHECKED_BYTES and size > (free := free_bytes()):
        raise ValueError(too_large(what, size, free, drops))


def too_large(what: str, size: float, free: float, drops: int) -> str:
    """Return the message for such a job."""
    advice = "Make it smaller, with fewer users, stations, antennas or drops"
    if drops > 1 and size / drops < free:
        advice = "Work on fewer drops at a time; fastpc.campaign does that for you"
    elif drops > 1:
        advice = "Even one drop is too large: it needs fewer users, stations or antennas"
    elif drops == 1:
        advice = "Make it smaller, with fewer users, stations or antennas"
    return (
        f"{what} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
        f"available. {advice}"
    )


def free_bytes() -> float:
    """Return the machine's free memory, or what `ulimit -v` leaves if that is less."""
    import psutil

    free = psutil.virtual_memory().available
    if sys.platform != "win32":
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free = min(free, max(cap - psutil.Process().memory_info().vms, 0))
    return free

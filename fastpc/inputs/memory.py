"""The memory guard: a job that cannot fit is refused before it starts.

On Linux a container or a batch system such as Slurm may allow far less than the machine has. It
does so through a control group, and the limit of every group above that one holds too.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_UNCHECKED_BYTES = 2**27  # A smaller job is not worth the time of asking.
_PROCESS = Path("/proc/self")
_LIMIT_AND_USAGE = {  # By the type of the file system: version 1, then version 2.
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    "cgroup2": ("memory.max", "memory.current"),
}


def require_memory(what: str, size: float) -> None:
    """Refuse a job that needs `size` bytes more than this process can still get."""
    if size > _UNCHECKED_BYTES and size > (free := _free_bytes()):
        raise ValueError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            "available. Work on fewer drops at a time; fastpc.campaign does that for you"
        )


def _free_bytes() -> float:
    import psutil

    return min([psutil.virtual_memory().available, *(_room(*group) for group in _groups())])


def _groups() -> Iterator[tuple[Path, str]]:
    """Yield the folder and file system of this process's groups, and of those above them."""
    own = {}
    for _, controllers, group in (line.split(":", 2) for line in _lines(_PROCESS / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(_PROCESS / "mountinfo"):
        where, _, what = (part.split(" ") for part in line.partition(" - "))
        system = what[0]
        if system not in own or (system == "cgroup" and "memory" not in what[-1].split(",")):
            continue
        # A container mounts only its own branch of the tree, whose root is then not "/".
        root, mount = (re.sub(r"\\(\d{3})", lambda m: chr(int(m[1], 8)), x) for x in where[3:5])
        if own[system].is_relative_to(root) and ".." not in own[system].parts:
            below = own[system].relative_to(root)
            yield from ((Path(mount, group), system) for group in (below, *below.parents))


def _room(folder: Path, system: str) -> float:
    """Return a group's limit less what it uses. The kernel gives cached files back on demand."""
    limit, usage = (_lines(folder / name) for name in _LIMIT_AND_USAGE[system])
    stat = {name: int(count) for name, count in map(str.split, _lines(folder / "memory.stat"))}
    most = int(limit[0]) if limit and limit[0].isdigit() else math.inf
    most = min(most, stat.get("hierarchical_memory_limit", most))  # From groups out of sight.
    prefix = "total_" if system == "cgroup" else ""  # Version 1 leaves subgroups out without it.
    cached = sum(stat.get(f"{prefix}{name}", 0) for name in ("active_file", "inactive_file"))
    return max(most - max(int(usage[0]) - cached if usage else 0, 0), 0)


def _lines(path: Path) -> list[str]:
    """Return a file's lines, or none where this system has no such file."""
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8", errors="surrogateescape").splitlines()
    return []

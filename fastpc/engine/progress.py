"""What a waiting user sees: a progress bar, and a notice while kernels compile."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from fastpc_kernels.runtime.cache import before_compiling

Progress: TypeAlias = bool | Callable[[int, int], object] | None
_DELAY_S = 2.0


def check_progress(progress: Progress) -> None:
    """Reject a `progress=` argument of the wrong kind."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(
            f"progress must be None, True, False or a function of (done, total), not {progress!r}"
        )


class Meter:
    """Reports finished drops as `progress=` asks.

    None shows a bar on a terminal or in a notebook once the work has lasted two seconds. True
    always shows one, False never does, and a function is called with (done, total).
    """

    def __init__(self, progress: Progress, total: int, label: str, unit: str = "drops") -> None:
        check_progress(progress)
        self._total = total
        self._callback = progress if callable(progress) else None
        self._bar: Any = None
        if progress is True or (progress is None and _is_watched()):
            from tqdm import tqdm

            delay = 0.0 if progress else _DELAY_S
            self._bar = tqdm(total=total, desc=label, unit=f" {unit}", delay=delay, leave=False)

    def update(self, done: int) -> None:
        if self._callback is not None:
            self._callback(done, self._total)
        elif self._bar is not None:
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or (isatty is not None and isatty())


@cache
def _explain_the_wait() -> None:
    if _is_watched():
        print("fastpc: compiling for this machine; later runs use the cache.", file=sys.stderr)


before_compiling.append(_explain_the_wait)

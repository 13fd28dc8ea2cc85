"""Holding BLAS and LAPACK to one thread, so that no result depends on how many there are.

Some builds have one limit for the process, and others one for each calling thread. So the work is
done on threads of our own. Each sets the limit when it starts, and the last to end puts it back.
"""

import importlib
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import THREADS, new_queue

from ..inputs.parts import on_threads

_MOST_CALLERS = 64  # SciPy's OpenBLAS is built for so many, and crashes with far more.
_callers = threading.BoundedSemaphore(_MOST_CALLERS)
_lock = threading.Lock()
_holds: list[list[int]] = []  # For each thread at work, the limits from before the first.


def on_one_blas_thread(function: Callable[..., Any], *args: Any, copies: int = 1) -> Any:
    """Call a function on a thread whose BLAS is limited, or on several at once; return a result."""

    def work() -> Any:
        with _callers:
            return _limited(function, args)

    return on_threads(work, copies)[0]


class BlasKernel(NamedTuple):
    """A kernel that calls BLAS. Its queue is shared by such threads, in place of Numba's."""

    kernel: Any

    def run(self, queue: Array, *args: Any) -> None:
        self.kernel.run(new_queue(0, 1), *args)  # It compiles here, where Ctrl-C can stop it.
        threads, queue[THREADS] = min(queue[THREADS], _MOST_CALLERS), 1
        on_one_blas_thread(self.kernel.run, queue, *args, copies=threads)


def _limited(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    with _lock:
        libraries = _libraries()
        _holds.append(_holds[0] if _holds else [each.num_threads for each in libraries])
        _set_limits([1] * len(libraries))
    try:
        return function(*args)
    finally:
        with _lock:
            before = _holds.pop()
            if not _holds:
                _set_limits(before)


def _set_limits(limits: list[int]) -> None:
    for library, limit in zip(_libraries(), limits, strict=True):
        # From threadpoolctl 3.8, only the thread that set OpenBLAS's limit may change it.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(limit)
        release(force=True)


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # Only a library that is loaded can be found.
    return ThreadpoolController().select(user_api="blas").lib_controllers

"""Holding BLAS and LAPACK to one thread, so that no result depends on how many there are.

Some builds have one limit for the process, and others one for each calling thread. So the work is
done on threads of our own, which set the limit and take theirs with them, and the last call to
finish puts back the process's.
"""

import importlib
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import THREADS, new_queue

_MOST_CALLERS = 64  # SciPy's OpenBLAS is built for so many, and crashes with far more.
_callers = threading.BoundedSemaphore(_MOST_CALLERS)
_lock = threading.Lock()
_holds: list[list[int]] = []  # For each call in progress, the limits from before the first.


@contextmanager
def one_blas_thread() -> Iterator[Executor]:
    """Yield threads on which NumPy's and SciPy's libraries are limited."""
    libraries = _libraries()
    with _lock:
        _holds.append(_holds[0] if _holds else [each.num_threads for each in libraries])
    pool = ThreadPoolExecutor(_MOST_CALLERS, "fastpc", _set_limits, ([1] * len(libraries),))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        with _lock:
            before = _holds.pop()
            if not _holds:
                restoring = threading.Thread(target=_set_limits, args=(before,))
                restoring.start()
                restoring.join()


class BlasKernel(NamedTuple):
    """A kernel that calls BLAS. Its queue is shared by such threads, in place of Numba's."""

    kernel: Any
    pool: Executor

    def run(self, queue: Array, *args: Any) -> None:
        def work() -> None:
            with _callers:
                self.kernel.run(queue, *args)

        self.kernel.run(new_queue(0, 1), *args)  # It compiles here, where Ctrl-C can stop it.
        threads, queue[THREADS] = min(queue[THREADS], _MOST_CALLERS), 1
        for started in [self.pool.submit(work) for _ in range(threads)]:
            started.result()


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

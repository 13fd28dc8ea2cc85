"""Holding BLAS and LAPACK to one thread, so that no result depends on how many there are."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_holds: list[Any] = []  # The limit is the whole process's, so its last holder lifts it.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit NumPy's and SciPy's libraries inside the block."""
    libraries = _libraries()
    with _lock:
        _holds.append(_holds[0] if _holds else libraries.limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _holds.pop()
            if not _holds:
                limit.restore_original_limits()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # Only a library that is loaded can be found.
    return ThreadpoolController().select(user_api="blas")

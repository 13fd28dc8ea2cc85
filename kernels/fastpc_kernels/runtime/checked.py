"""The cross-check of this runtime: FASTPC_CHECKED=1 has Numba itself compile kernels and steps.

They then go through its public `overload` and `njit`, with bounds checks, on one thread and with
no cache. An index outside an array raises an `IndexError`.
"""

import os
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

CHECKED = os.environ.get("FASTPC_CHECKED", "0") != "0"
_OPTIONS = {"boundscheck": True, "error_model": "numpy"}


def register_checked(func: Callable[..., Any], choose: Callable[..., Callable[..., Any]]) -> None:
    """Compile calls of `func` as the function that `choose` picks for the argument types."""
    overload(func, jit_options=_OPTIONS, strict=False)(lambda *kinds: choose(*kinds))


def checked_kernel(func: Callable[..., None]) -> Callable[..., None]:
    """Return a kernel, compiled on its first call."""
    return numba.njit(func, nogil=True, **_OPTIONS)

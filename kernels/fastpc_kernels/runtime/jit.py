"""The one compile policy: `kernel` for what Python calls, `step` for what kernels call."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_DIGEST = hashlib.sha256(b"".join(p.read_bytes() for p in _SOURCES)).hexdigest()[:12]
# Full fastmath would compile NaN tests away.
_POLICY = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}
_ALLOCATING = _POLICY | {"_nrt": True, "forceinline": False}
# Without Numba's runtime there is no reference counting, and an allocation fails to compile.
_BORROWING = _POLICY | {"_nrt": False, "forceinline": False}


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all of Numba's compiler, which takes longer."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(func: Callable[..., Any], **options: Any) -> Any:
    """Compile an entry point, cached on disk under a digest of the whole package.

    Numba's own key covers one file, and would keep old code after a callee changes.
    """
    func.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(func, **_ALLOCATING | {"nogil": True} | options)
    with contextlib.suppress(RuntimeError):  # No cache directory is writable.
        dispatcher._cache = _QuickCache(func)
    return dispatcher


def step(func: Function) -> Function:
    """Mark a function that kernels call. It can neither allocate nor return an array."""
    return register_jitable(**_BORROWING)(func)


def inline(func: Function) -> Function:
    """Mark a `step` that is so small, or so hot, that it belongs inside its callers."""
    return register_jitable(**_BORROWING | {"forceinline": True})(func)


def allocator(func: Function) -> Function:
    """Mark a function that builds a workspace. Only kernels and other allocators call it."""
    return register_jitable(**_ALLOCATING)(func)


def by_type(cases: dict[type, Callable[..., Any]], allocates: bool = False) -> Callable[..., Any]:
    """Return a function that runs the case for the named tuple that is its first argument."""

    def call(*args: Any) -> Any:
        return cases[type(args[0])](*args)

    @overload(call, strict=False, jit_options=_ALLOCATING if allocates else _BORROWING)
    def choose(*args: Any) -> Callable[..., Any]:
        return cases[args[0].instance_class]

    return call

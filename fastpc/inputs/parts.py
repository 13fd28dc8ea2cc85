"""NumPy's work on a large batch, in parts that stay in the cache and that threads share."""

import contextvars
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.threads import thread_count

PART = 2**18  # Numbers. Smaller parts would leave many threads waiting for the interpreter.
_ALL = slice(None)
Answer = TypeVar("Answer")


def on_threads(work: Callable[[], Answer], copies: int) -> list[Answer]:
    """Call a function on so many new threads at once, and return what each returned."""
    answers: list[Answer] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            answers.append(work())
        except BaseException as error:
            errors.append(error)

    contexts = [contextvars.copy_context() for _ in range(copies)]  # They hold `np.errstate`.
    threads = [threading.Thread(target=c.run, args=[run], name="fastpc") for c in contexts]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]
    return answers


def in_parts(work: Callable[[slice], Answer], rows: int, numbers: int) -> list[Answer]:
    """Call `work` on slices that cover the rows, which hold so many numbers. Any order will do."""
    if numbers <= 2 * PART or rows == 1:
        return [work(_ALL)]
    step = max(1, rows * PART // numbers)
    starts = iter(range(0, rows, step))

    def claim() -> list[Answer]:
        return [work(slice(start, start + step)) for start in starts]

    threads = min(thread_count(), numbers // (2 * PART))
    return claim() if threads == 1 else [x for each in on_threads(claim, threads) for x in each]


def copy_into(out: Array, values: Array) -> None:
    """Copy values that have the same first axis, and broadcast along the others."""
    in_parts(lambda part: np.copyto(out[part], values[part]), len(out), out.size)


def by_rows(function: Callable[..., Array], *arrays: Any) -> Array:
    """Return `function(*arrays)`, for one that treats each row of their broadcast alone."""
    whole = np.broadcast(*arrays)
    if whole.size <= 2 * PART or whole.shape[0] == 1:
        return function(*arrays)
    rows = whole.shape[0]

    def has_rows(array: Any) -> bool:
        return np.ndim(array) == whole.ndim and len(array) > 1

    def of(part: slice) -> Array:
        return function(*(x[part] if has_rows(x) else x for x in arrays))

    first = of(slice(0, 1))
    out = np.empty((rows, *first.shape[1:]), first.dtype)
    in_parts(lambda part: np.copyto(out[part], of(part)), rows, whole.size)
    return out

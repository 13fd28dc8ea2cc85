"""The one way into the kernels: flatten the drop axes, slice, run, and restore the shape.

A kernel receives its inputs as read-only, C-ordered float64, with users in pilot-slot order. An
input's first axis has the slice's drops, or length one if they share it. Any other array type
would compile the kernel again and could change its rounding.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import END, NEXT, new_queue, run_drops, thread_count

from ..inputs.checks import Shape, frozen, require_memory
from .progress import Meter, Progress

if TYPE_CHECKING:
    from ..model.base import Model

Axes = str | tuple[str | int, ...]  # After the drops: "L" for cells, "K" for users, or a length.
Report = Callable[[int], None] | None  # Told how many drops of a slice are done.

_SLICE_BYTES = 2**25
# In units of `work`, which are roughly nanoseconds.
_WORTH_THREADS = 1e5
_WORTH_WATCHING = 1e9


class Conversion(NamedTuple):
    """A change of unit, entry by entry. Kernels deal with what overflows to infinity."""

    factor: float
    then: Callable[[Array], Array] | None = None

    def __call__(self, array: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = array * self.factor
            return scaled if self.then is None else self.then(scaled)


class In(NamedTuple):
    """An input that broadcasts to the drop axes and then `axes`."""

    array: Array
    axes: Axes = "LK"
    convert: Conversion | None = None  # Applied to each slice.


class Out(NamedTuple):
    """An output. A kernel that does not write all of it needs a `fill`."""

    axes: Axes = ""
    dtype: type = np.float64
    fill: float | None = None


def run(
    driver: Any,
    net: "Model",
    inputs: Sequence[In],
    settings: Sequence[Any],
    outputs: Sequence[Out],
    *,
    work: float,
    scratch: float = 0.0,
    progress: Progress = False,
    label: str = "fastpc",
) -> list[Any]:
    """Call `driver(queue, source, *inputs, *settings, *outputs)`; return the outputs.

    `work` is a rough count of the nanoseconds that a slow drop takes. It decides whether to use
    threads and to watch for Ctrl-C. `scratch` is the bytes of one thread's workspace, if it is
    more than a few times the size of the drop.
    """
    batch, drops, L, K = net.shape, math.prod(net.shape), net.cells, net.users_per_cell
    tails, written = _plan(tuple(outputs), L, K)
    if drops * written + scratch + net._drop_bytes > _SLICE_BYTES:
        scratch += 4 * net._drop_bytes
        require_memory(label, drops * written + scratch * max(1, min(drops, thread_count())))
    results = _allocate(outputs, drops, tails)

    def run_part(part: slice, report: Report) -> None:
        count = part.stop - part.start
        slots = net._slots(part)
        args: list[Any] = [net._source(part, slots)]
        for array, axes, convert in inputs:
            rows = take(array, batch, part, _lengths(axes, L, K), convert)
            args.append(rows if slots is None else slots.enter(rows, axes))
        views = results if count == drops else [result[part] for result in results]
        if slots is None:
            launch(driver, count, (*args, *settings, *views), work, report)
            return
        slotted = _allocate(outputs, count, _plan(tuple(outputs), L, net._slot_count)[0])
        launch(driver, count, (*args, *settings, *slotted), work, report)
        for out, view, array in zip(outputs, views, slotted, strict=True):
            view[...] = slots.leave(array, out.axes)

    size = _SLICE_BYTES // (net._drop_bytes + written * net._slot_count // K)
    in_slices(run_part, drops, size, progress, label)
    if len(batch) > 1:
        return [result.reshape(batch + result.shape[1:]) for result in results]
    return results if batch else [result[0] for result in results]


def in_slices(
    run_part: Callable[[slice, Report], None],
    drops: int,
    size: int,
    progress: Progress,
    label: str,
) -> None:
    """Call `run_part(part, report)` on slices of about `size` drops, and show the progress."""
    if drops == 1 and (progress is None or progress is False):
        run_part(slice(0, 1), None)
        return
    size = max(size, 8 * thread_count()) if size < drops else max(drops, 1)
    meter = Meter(progress, drops, label)
    try:
        for start in range(0, drops, size):
            stop = min(start + size, drops)
            run_part(slice(start, stop), lambda done, start=start: meter.update(start + done))  # type: ignore[misc]
            meter.update(stop)
    finally:
        meter.close()


def launch(
    driver: Any,
    drops: int,
    args: tuple[Any, ...],
    work: float,
    report: Report,
) -> None:
    """Run a driver on one slice. A long run goes to another thread, so that Ctrl-C gets through."""
    threads = min(drops, thread_count()) if drops > 1 and drops * work > _WORTH_THREADS else 1
    queue = new_queue(drops, threads)
    if drops * work < _WORTH_WATCHING:
        run_drops(driver, threads, queue, *args)
        return

    # An empty run compiles on this thread, where Ctrl-C can stop it.
    run_drops(driver, threads, new_queue(0, threads), *args)
    errors: list[BaseException] = []
    finished = threading.Event()

    def compute() -> None:
        try:
            run_drops(driver, threads, queue, *args)
        except BaseException as error:
            errors.append(error)
        finally:
            finished.set()

    worker = threading.Thread(target=compute, name="fastpc")
    try:
        worker.start()
        while not finished.wait(0.1):
            if report is not None:
                report(max(0, min(int(queue[NEXT]), drops) - threads))
    finally:
        queue[END] = 0
    worker.join()
    if errors:
        raise errors[0]


def take(
    array: Array,
    batch: Shape,
    part: slice,
    tail: Shape,
    convert: Conversion | None = None,
) -> Array:
    """Return, for a kernel, these flat drops of an array that broadcasts to batch + tail."""
    if array.ndim == 0 and len(tail) <= 2:
        return _filled(array.item(), tail, convert)
    drop_axes = array.ndim - len(tail)
    if drop_axes > 0:
        leading, trailing = array.shape[:drop_axes], array.shape[drop_axes:]
        if math.prod(leading) == 1:
            array = array.reshape(1, *trailing)
        elif leading == batch and (drop_axes == 1 or array.flags.c_contiguous):
            array = array.reshape(math.prod(batch), *trailing)[part]
        else:
            index = np.unravel_index(np.arange(part.start, part.stop), batch)
            array = np.broadcast_to(array, batch + trailing)[index]
    if convert is not None:
        array = convert(array)
    shape = (len(array) if drop_axes > 0 else 1, *tail)
    if array.shape == shape and array.dtype == np.float64 and array.flags.c_contiguous:
        return frozen(array.view()) if array.flags.writeable else array
    rows = np.empty(shape)
    rows[...] = array
    return frozen(rows)


# The caches below matter to callers who solve one small drop at a time.
@lru_cache(maxsize=32)
def _filled(value: float, tail: Shape, convert: Conversion | None) -> Array:
    rows = np.full((1, *tail), float(value))
    return frozen(rows if convert is None else convert(rows))


@lru_cache(maxsize=256)
def _lengths(axes: Axes, L: int, K: int) -> Shape:
    return tuple(L if axis == "L" else K if axis == "K" else int(axis) for axis in axes)


@lru_cache(maxsize=64)
def _plan(outputs: tuple[Out, ...], L: int, K: int) -> tuple[list[Shape], int]:
    """Return each output's shape for one drop, and their bytes."""
    tails = [_lengths(out.axes, L, K) for out in outputs]
    return tails, 8 * sum(map(math.prod, tails))


def _allocate(outputs: Sequence[Out], drops: int, tails: list[Shape]) -> list[Array]:
    arrays: list[Array] = []
    for n, (_, dtype, fill) in enumerate(outputs):
        arrays.append(np.empty((drops, *tails[n]), dtype))
        if fill is not None:
            arrays[-1].fill(fill)
    return arrays

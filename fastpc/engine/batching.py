"""The one way into the kernels: flatten the drop axes, slice, run, and restore the shape.

A kernel receives its inputs as read-only, C-ordered float64, with users in pilot-slot order. An
input's first axis has the slice's drops, or length one if they share it. Any other array type
would compile the kernel again and could change its rounding.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import END, NEXT, new_queue
from fastpc_kernels.runtime.threads import thread_count

from ..inputs.checks import Shape, frozen
from ..inputs.memory import require_memory
from .problem import Axes, Bundle, Conversion, In, Problem
from .progress import Meter, Progress
from .slots import Slots

Report = Callable[[int], None] | None  # Told how many drops of a slice are done.

_SLICE_BYTES = 2**25
# In units of `work`, which are roughly nanoseconds.
_WORTH_THREADS = 1e5
_WORTH_WATCHING = 1e9


class Out(NamedTuple):
    """An output. A kernel that does not write all of it needs a `fill`."""

    axes: Axes = ""
    dtype: type = np.float64
    fill: float | None = None


def run(
    driver: Any,
    problem: Problem,
    inputs: Sequence[Any],
    outputs: Sequence[Out],
    work: float,
    label: str,
    progress: Progress = False,
    scratch: float = 0.0,
) -> list[Any]:
    """Call `driver(queue, source, *inputs, *outputs)`; return the outputs.

    An input is an `In`, a `Bundle`, or a setting that is passed as it is. `work` is a rough count
    of the nanoseconds that a slow drop takes, and decides whether to use threads and to watch for
    Ctrl-C. `scratch` is the bytes of one thread's workspace, if it is more than a few drops.
    """
    batch, drops, order = problem.shape, math.prod(problem.shape), problem.order
    lengths = tuple(problem.lengths.items())
    tails, written = _plan(tuple(outputs), lengths)
    if drops * written + scratch + problem.drop_bytes > _SLICE_BYTES:
        scratch += 4 * problem.drop_bytes
        require_memory(label, drops * written + scratch * max(1, min(drops, thread_count())))
    results = _allocate(outputs, drops, tails)
    if order is not None:
        tails, written = _plan(tuple(outputs), (*lengths, ("K", order.slots)))

    def run_part(part: slice, report: Report) -> None:
        count, slots = part.stop - part.start, None
        if order is not None:
            slot = np.arange(problem.lengths["K"]) if order.slot is None else order.slot
            given = slot, np.ones(()) if order.active is None else order.active
            slot, active = (take(array, batch, part, _tail("LK", lengths)) for array in given)
            slots = Slots(slot, active, order.slots)

        views = results if count == drops else [result[part] for result in results]
        arrays = views if slots is None else _allocate(outputs, count, tails)
        args = _sliced((problem.source, *inputs), batch, part, lengths, slots)
        launch(driver, count, (*args, *arrays), work, report)
        if slots is not None:
            for out, view, array in zip(outputs, views, arrays, strict=True):
                view[...] = slots.leave(array, out.axes)

    in_slices(run_part, drops, _SLICE_BYTES // (problem.drop_bytes + written), progress, label)
    if len(batch) > 1:
        return [result.reshape(batch + result.shape[1:]) for result in results]
    return results if batch else [result[0] for result in results]


def _sliced(
    inputs: Sequence[Any], batch: Shape, part: slice, lengths: Any, slots: Slots | None
) -> list[Any]:
    args = []
    for given in inputs:
        if type(given) is In:
            array, axes, convert = given
            given = take(array, batch, part, _tail(axes, lengths), convert)
            given = given if slots is None else slots.enter(given, axes)
        elif type(given) is Bundle:
            given = given.kind(*_sliced(given.members, batch, part, lengths, slots))
        args.append(given)
    return args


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
        driver.run(queue, *args)
        return

    # An empty run compiles on this thread, where Ctrl-C can stop it.
    driver.run(new_queue(0, threads), *args)
    errors: list[BaseException] = []
    finished = threading.Event()

    def compute() -> None:
        try:
            driver.run(queue, *args)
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
def _tail(axes: Axes, lengths: tuple[tuple[str, Any], ...]) -> Shape:
    known = dict(lengths)
    each = [np.atleast_1d(known[axis] if isinstance(axis, str) else axis) for axis in axes]
    return tuple(int(length) for some in each for length in some)


@lru_cache(maxsize=64)
def _plan(outputs: tuple[Out, ...], lengths: Any) -> tuple[list[Shape], int]:
    """Return each output's shape for one drop, and their bytes."""
    tails = [_tail(out.axes, lengths) for out in outputs]
    return tails, 8 * sum(map(math.prod, tails))


def _allocate(outputs: Sequence[Out], drops: int, tails: list[Shape]) -> list[Array]:
    arrays: list[Array] = []
    for n, (_, dtype, fill) in enumerate(outputs):
        arrays.append(np.empty((drops, *tails[n]), dtype))
        if fill is not None:
            arrays[-1].fill(fill)
    return arrays

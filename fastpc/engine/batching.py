"""The one way into the kernels: flatten the drop axes, slice, run, and restore the shape."""

import math
import threading
from collections.abc import Callable, Collection, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import END, NEXT, new_queue
from fastpc_kernels.runtime.threads import thread_count

from ..inputs.memory import free_bytes, require_memory, too_large
from ..inputs.parts import copy_into
from .problem import Problem
from .progress import Meter, Progress
from .sizes import ONE_DROP, Axes, Tails, part_of

Report = Callable[[int], None] | None  # Told how many drops of a slice are done.

_only_drop = itemgetter(0)
_SLICE_BYTES = 2**25  # For each thread.
# In units of `work`, which are roughly nanoseconds.
_WORTH_THREADS = 1e5
_WORTH_GUARDING = 1e8  # One drop that takes less needs little memory, and no progress bar.
_WORTH_WATCHING = 1e9


class Out(NamedTuple):
    """An output. A kernel that does not write all of it needs a `fill`."""

    axes: Axes = ""
    dtype: type = np.float64
    fill: float | None = None


def run(
    kernel: Any,
    problem: Problem,
    inputs: Sequence[Any],
    outputs: Collection[Out],
    work: float,
    label: str,
    progress: Progress = False,
    scratch: float = 0.0,
) -> list[Any]:
    """Call `kernel(queue, *inputs, *outputs)` on each slice of drops; return the outputs.

    An input comes from `Sizes.input`, or is a setting, or a named tuple of both. `work` is a rough
    count of the nanoseconds that a slow drop takes, and decides whether to use threads and to watch
    for Ctrl-C. `scratch` is the bytes of one thread's workspace, if it is more than a few drops.
    """
    sizes = problem.sizes
    drops, slots = sizes.drops, sizes.slots
    if work < _WORTH_GUARDING and not sizes.shape and (progress is None or progress is False):
        arrays = _allocate(outputs, 1, sizes.in_slots)
        kernel.run(new_queue(1, 1), *inputs, *arrays)
        if slots is not None:
            arrays = [
                slots.leave(x, out.axes, ONE_DROP) for x, out in zip(arrays, outputs, strict=True)
            ]
        return list(map(_only_drop, arrays))
    kept = 8 * drops * sum(math.prod(sizes.tails[out.axes]) for out in outputs)
    needed = kept + (scratch + 4 * problem.drop_bytes) * max(1, min(drops, thread_count()))
    require_memory(label, needed, drops)
    results = _allocate(outputs, drops, sizes.tails)

    def run_part(part: slice, report: Report) -> None:
        count, args = part.stop - part.start, [part_of(given, part) for given in inputs]
        if slots is None:
            launch(kernel, count, (*args, *[result[part] for result in results]), work, report)
            return
        arrays = _allocate(outputs, count, sizes.in_slots)
        launch(kernel, count, (*args, *arrays), work, report)
        for out, result, array in zip(outputs, results, arrays, strict=True):
            copy_into(result[part], slots.leave(array, out.axes, part))

    written = 8 * sum(math.prod(sizes.in_slots[out.axes]) for out in outputs)
    try:
        in_slices(run_part, drops, _SLICE_BYTES // (problem.drop_bytes + written), progress, label)
    except MemoryError as error:  # The estimate is rough, and a workspace may pass it.
        free = free_bytes()
        raise MemoryError(
            too_large(label, max(needed, free), free, 1).replace("need", "need over", 1)
        ) from error
    return [result.reshape(sizes.shape + result.shape[1:])[()] for result in results]


def in_slices(
    run_part: Callable[[slice, Report], None],
    drops: int,
    size: int,
    progress: Progress,
    label: str,
) -> None:
    """Call `run_part(part, report)` on slices of about `size` drops a thread, and show progress."""
    size = max(size, 8) * thread_count() if size < drops else max(drops, 1)
    meter = Meter(progress, drops, label)
    try:
        for start in range(0, drops, size):
            stop = min(start + size, drops)
            run_part(slice(start, stop), lambda done, start=start: meter.update(start + done))  # type: ignore[misc]
            meter.update(stop)
    finally:
        meter.close()


def launch(
    kernel: Any,
    drops: int,
    args: tuple[Any, ...],
    work: float,
    report: Report,
) -> None:
    """Run a kernel on one slice. A long run goes to another thread, so that Ctrl-C gets through."""
    threads = min(drops, thread_count()) if drops > 1 and drops * work > _WORTH_THREADS else 1
    if drops == 1 and len(getattr(args[0], "bands", ())) > 1:  # They share the one drop.
        threads = min(len(args[0].bands), thread_count())
    queue = new_queue(drops, threads)
    if drops * work < _WORTH_WATCHING:
        kernel.run(queue, *args)
        return

    # An empty run compiles on this thread, where Ctrl-C can stop it.
    kernel.run(new_queue(0, 1), *args)
    errors: list[BaseException] = []
    finished = threading.Event()

    def compute() -> None:
        try:
            kernel.run(queue, *args)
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


def _allocate(outputs: Collection[Out], drops: int, tails: Tails) -> list[Array]:
    arrays: list[Array] = []
    leading = (drops,)
    for axes, dtype, fill in outputs:
        array: Array = np.empty(leading + tails[axes], dtype)
        if fill is not None:
            array.fill(fill)
        arrays.append(array)
    return arrays

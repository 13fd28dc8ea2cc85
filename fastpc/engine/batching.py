"""The one way into the kernels: flatten the drop axes, slice, run, and restore the shape."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array
from fastpc_kernels.runtime.queue import END, NEXT, new_queue
from fastpc_kernels.runtime.threads import thread_count

from ..inputs.memory import require_memory
from .calls import call_for
from .pieces import Piece, Tails, tails_of, take
from .problem import Axes, Bundle, Problem
from .progress import Meter, Progress

__all__ = ["Out", "Report", "in_slices", "launch", "run", "take"]

Report = Callable[[int], None] | None  # Told how many drops of a slice are done.

_SLICE_BYTES = 2**25
_SMALL_BYTES = 2**17  # Of a drop whose calls are worth keeping ready.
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
    source: Bundle | None = None,
) -> list[Any]:
    """Call `driver(queue, source, *inputs, *outputs)`; return the outputs.

    An input is an `In`, a `Bundle`, or a setting that is passed as it is. `work` is a rough count
    of the nanoseconds that a slow drop takes, and decides whether to use threads and to watch for
    Ctrl-C. `scratch` is the bytes of one thread's workspace, if it is more than a few drops.
    `source` is another form of the problem's own.
    """
    batch, source = problem.shape, source or problem.source
    if (
        not batch
        and problem.calls is not None
        and problem.drop_bytes + scratch < _SMALL_BYTES
        and work < _WORTH_WATCHING
        and (progress is None or progress is False)
        and (call := call_for(driver, problem, source, inputs, outputs)) is not None
    ):
        return call.run(problem, inputs)

    drops, tails, in_slots = math.prod(batch), tails_of(problem), tails_of(problem, in_slots=True)
    written = 8 * sum([math.prod(in_slots[out.axes]) for out in outputs])
    if drops * written + scratch + problem.drop_bytes > _SLICE_BYTES:
        scratch += 4 * problem.drop_bytes
        kept = 8 * drops * sum(math.prod(tails[out.axes]) for out in outputs)
        require_memory(label, kept + scratch * max(1, min(drops, thread_count())))
    results = _allocate(outputs, drops, tails)

    def run_part(part: slice, report: Report) -> None:
        count, piece = part.stop - part.start, Piece(problem, part, tails)
        views = results if count == drops else [result[part] for result in results]
        arrays = views if piece.slots is None else _allocate(outputs, count, in_slots)
        args = piece.source(source, problem.gains), *piece.arguments(inputs)
        launch(driver, count, (*args, *arrays), work, report)
        if piece.slots is not None:
            for out, view, array in zip(outputs, views, arrays, strict=True):
                view[...] = piece.slots.leave(array, out.axes)

    in_slices(run_part, drops, _SLICE_BYTES // (problem.drop_bytes + written), progress, label)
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


def _allocate(outputs: Sequence[Out], drops: int, tails: Tails) -> list[Array]:
    arrays: list[Array] = []
    for axes, dtype, fill in outputs:
        arrays.append(np.empty((drops, *tails[axes]), dtype))
        if fill is not None:
            arrays[-1].fill(fill)
    return arrays

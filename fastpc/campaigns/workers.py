"""Where chunks run: in this process, or on a Dask cluster."""

import inspect
import itertools
import random
import secrets
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

from .chunks import Chunk, Columns, Job
from .witness import Witness, run_with_witness

Task = tuple[Chunk, bool]  # And whether to return its witness.
Keep = Callable[[Chunk, Columns, Witness | None], None]
_LEAST_QUEUED = 1000


def call(client: Any, function: Callable[..., Any], *args: Any) -> Any:
    """Call a function on a cluster's worker, or here if there is no client."""
    if client is None:
        return function(*args)
    return client.submit(lambda: function(*args), pure=False).result()


def require_no_own_generator(study: Callable[..., Any]) -> None:
    """Reject a study that keeps a random generator, whose copies would all draw the same."""
    if not inspect.isfunction(study):
        return
    found = inspect.getclosurevars(study)
    for name, value in {**found.globals, **found.nonlocals}.items():
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            raise ValueError(
                f"study draws from its own generator {name!r}, whose numbers every worker would "
                "repeat. Give the study a parameter rng, with no default, and draw from that"
            )


def run_here(job: Job, tasks: Iterator[Task], keep: Keep) -> None:
    """Run one chunk after another, each on all cores."""
    for task in tasks:
        keep(*_run(task, job))


def run_on_cluster(client: Any, job: Job, tasks: Iterator[Task], keep: Keep) -> None:
    """Run the chunks on a cluster's workers. Dask reruns those of a lost worker.

    An adaptive cluster grows with the work that it can see, so the queue is long however few
    workers there are. Results come back to this process, so they need no shared file system.
    """
    from distributed import as_completed

    # The job travels once, with all its data. As a task's result, it outlives a lost worker.
    sent = client.submit(lambda: job, key=f"campaign_job-{secrets.token_hex(8)}")
    flying: set[Any] = set()
    finishing = as_completed(loop=client.loop)
    least = _LEAST_QUEUED

    def top_up() -> None:
        nonlocal least
        if len(flying) < least and (batch := list(itertools.islice(tasks, least))):
            futures = client.map(campaign_chunk, batch, job=sent, pure=False)
            flying.update(futures)
            finishing.update(futures)
            least = max(_LEAST_QUEUED, 4 * sum(client.nthreads().values()))

    try:
        top_up()
        for future in finishing:
            finished = future.result()
            flying.remove(future)
            keep(*finished)
            future.release()
            top_up()
    except Exception:
        for future in flying:
            if future.status == "finished":
                keep(*future.result())
        raise
    finally:
        client.cancel([*flying, sent])


def campaign_chunk(task: Task, job: Job) -> tuple[Chunk, Columns, Witness | None]:
    """Run a task on one thread, since the cluster has a thread for each core already."""
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        return _run(task, job)
    finally:
        numba.set_num_threads(before)


def _run(task: Task, job: Job) -> tuple[Chunk, Columns, Witness | None]:
    chunk, witnessed = task
    return (chunk, *run_with_witness(job, chunk)) if witnessed else (chunk, job.run(chunk), None)

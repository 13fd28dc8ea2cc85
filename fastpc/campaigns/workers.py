"""Where chunks run: in this process, or on a Dask cluster."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numba

from .chunks import Chunk, Columns, Job

Keep = Callable[[Chunk, Columns], None]
_LEAST_QUEUED = 1000


def run_here(job: Job, chunks: Iterator[Chunk], keep: Keep) -> None:
    """Run one chunk after another, each on all cores."""
    for chunk in chunks:
        keep(chunk, job.run(chunk))


def run_on_cluster(client: Any, job: Job, chunks: Iterator[Chunk], keep: Keep) -> None:
    """Run the chunks on a cluster's workers. Dask reruns those of a lost worker.

    An adaptive cluster grows with the work that it can see, so the queue is long however few
    workers there are. Results come back to this process, so they need no shared file system.
    """
    from distributed import as_completed

    flying: dict[Any, Chunk] = {}
    finishing = as_completed(loop=client.loop)
    least = _LEAST_QUEUED

    def top_up() -> None:
        nonlocal least
        if len(flying) < least and (batch := list(itertools.islice(chunks, least))):
            futures = client.map(_on_one_core(job), batch, pure=False)
            flying.update(zip(futures, batch, strict=True))
            finishing.update(futures)
            least = max(_LEAST_QUEUED, 4 * sum(client.nthreads().values()))

    try:
        top_up()
        for future in finishing:
            columns = future.result()
            keep(flying.pop(future), columns)
            future.release()
            top_up()
    except Exception:
        for future, chunk in flying.items():
            if future.status == "finished":
                keep(chunk, future.result())
        raise
    finally:
        client.cancel(list(flying))


def _on_one_core(job: Job) -> Callable[[Chunk], Columns]:
    """Return `job.run` on one thread, since the cluster has a thread for each core already."""

    def campaign_chunk(chunk: Chunk) -> Columns:
        before = numba.get_num_threads()
        numba.set_num_threads(1)
        try:
            return job.run(chunk)
        finally:
            numba.set_num_threads(before)

    return campaign_chunk

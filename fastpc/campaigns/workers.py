"""Where chunks run: in this process, or on a Dask cluster."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numba

from .chunks import Chunk, Columns, Job

Keep = Callable[[Chunk, Columns], None]


def run_here(job: Job, chunks: Iterator[Chunk], keep: Keep) -> None:
    """Run one chunk after another, each on all cores."""
    for chunk in chunks:
        keep(chunk, job.run(chunk))


def run_on_cluster(client: Any, job: Job, chunks: Iterator[Chunk], keep: Keep) -> None:
    """Keep two chunks in flight for each worker thread. Dask reruns those of a lost worker.

    Results come back to this process, so the workers need no shared file system.
    """
    from distributed import as_completed

    flying: dict[Any, Chunk] = {}
    finishing = as_completed(loop=client.loop)

    def top_up() -> None:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(flying)
        for chunk in itertools.islice(chunks, max(room, 0)):
            future = client.submit(_on_one_core(job), chunk, pure=False)
            flying[future] = chunk
            finishing.add(future)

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

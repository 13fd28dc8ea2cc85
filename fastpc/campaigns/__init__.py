"""Studies over more drops than fit in memory."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.progress import Meter, Progress
from ..inputs import checks
from ..model.base import Model
from ..scenarios.random_drops import random_network
from .chunks import Chunk, Columns, Job, to_table
from .folder import Folder
from .witness import Witness
from .workers import Task, call, require_no_own_generator, run_here, run_on_cluster

if TYPE_CHECKING:
    import pandas as pd

_CHUNK_BYTES = 2**24
_MOST_POINTS = 100_000
_MOST_DROPS_IN_A_CHUNK = 10_000


def campaign(
    study: Callable[..., Mapping[str, Any]],
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    drops: int,
    seed: int,
    scenario: Mapping[str, Any] | None = None,
    reduce: "Callable[[pd.DataFrame], Any] | None" = None,
    chunk_size: int | None = None,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    generator: Callable[..., Any] = random_network,
    resume: bool = False,
    verify: bool = True,
) -> "pd.DataFrame":
    """Run a study on random drops at each point of a grid; return a row per point and drop.

    The columns are the grid's keys, `drop`, and the study's keys.

    Args:
        study: takes a network of some drops, and returns a dict of arrays with a row for each.
            If it has a parameter `rng` with no default, it gets a NumPy generator for its chunk.
        grid: values to try for options of the generator, such as {"antennas": [100, 500]}.
        drops: how many at each point.
        seed: the same at every point, so points differ by their options alone.
        scenario: options of the generator for all points.
        reduce: takes a chunk's table, and returns what to keep: a table, or one row as a dict.
        chunk_size: drops per call of `study`. By default their gains take at most 16 MB.
        client: a `dask.distributed.Client`. Without one the chunks run in this process.
        out: a folder that keeps each finished chunk. One that holds some needs `resume`.
        progress: None, True, False, or a function of (done, total).
        generator: `random_network`, `random_cell_free`, or a function that builds a model from the
            options and the keywords `drops`, `first_drop`, `seed` and `progress`, as they do.
        resume: your word that the study is the one that started the folder. Only its unfinished
            chunks then run. A new folder is started as without it.
        verify: on resuming, run the study on a few finished drops, and refuse the folder if their
            results have changed.

    Example:
        >>> import fastpc
        >>> def study(net):
        ...     return {"power_w": fastpc.min_power(net, 0.5).total_power}
        >>> table = fastpc.campaign(study, {"antennas": [100, 500]}, drops=3, seed=1)
        >>> list(table), len(table)
        (['antennas', 'drop', 'power_w'], 6)
    """
    if not callable(study):
        raise TypeError(f"study must be a function of a Network, not {type(study).__name__}")
    if not (reduce is None or callable(reduce)):
        raise TypeError(f"reduce must be a function of a table, not {type(reduce).__name__}")
    if not (client is None or hasattr(client, "nthreads")):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    if not callable(generator):
        raise TypeError(f"generator must be a function such as random_network, not {generator!r}")
    drops, seed = (
        checks.integer("drops", drops, 0, checks.MOST_DROPS),
        checks.integer("seed", seed, 0),
    )
    resume, verify = checks.flag("resume", resume), checks.flag("verify", verify)
    if client is not None:
        require_no_own_generator(study)
    job = Job(study, reduce, generator, _grid(grid), _options("scenario", scenario), seed)
    sizes = [_chunk_size(job.draw(Chunk(n, 0, 0)), chunk_size) for n in range(len(job.points))]
    meter = Meter(progress, drops * len(job.points), "campaign")
    counted = 0

    def keep(chunk: Chunk, columns: Columns, witness: Witness | None) -> None:
        nonlocal counted
        if folder is not None:
            folder.write(chunk, columns, witness)
        done[chunk], counted = columns, counted + chunk.size
        meter.update(counted)

    try:
        folder = None if out is None else Folder(out, job, drops, resume)
        done = {} if folder is None else folder.read()
        if folder is not None and done and verify:
            folder.verify(done, partial(call, client))
        counted = sum(chunk.size for chunk in done)
        tasks = _unfinished(sorted(done), sizes, drops, witnessed=folder is not None)
        if client is None:
            run_here(job, tasks, keep)
        else:
            run_on_cluster(client, job, tasks, keep)
    finally:
        meter.close()
    return to_table(job.points, done)


def _options(name: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    if not (options is None or isinstance(options, Mapping)):
        raise TypeError(f"{name} must be a dict of the generator's options, not {options!r}")
    if taken := sorted({"drops", "seed", "first_drop", "progress"}.intersection(options or ())):
        raise ValueError(f"{name} has the key {taken[0]!r}, which the campaign sets itself")
    return dict(options or {})


def _grid(given: Mapping[str, Sequence[Any]] | None) -> dict[str, list[Any]]:
    grid = _options("grid", given)
    for key, values in grid.items():
        listed = hasattr(values, "__len__") and not isinstance(values, str | set | Mapping)
        if not (listed and len(values)):
            raise ValueError(f"grid[{key!r}] is {values!r}: it must be a list of values to try")
    if (points := math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise ValueError(f"grid has {points:,} points, and the limit is {_MOST_POINTS:,}")
    return {
        key: [x.item() if isinstance(x, np.generic) else x for x in values]
        for key, values in grid.items()
    }


def _chunk_size(empty: Any, asked: int | None) -> int:
    """Return a point's drops per chunk. Drawing none of them has checked its options."""
    if not isinstance(empty, Model):
        raise TypeError(f"generator must return a network, not {type(empty).__name__}")
    drop_bytes = empty.problem().drop_bytes
    if asked is not None:
        return checks.integer("chunk_size", asked, 1)
    return max(1, min(_CHUNK_BYTES // drop_bytes, _MOST_DROPS_IN_A_CHUNK))


def _unfinished(done: list[Chunk], sizes: list[int], drops: int, witnessed: bool) -> Iterator[Task]:
    """Cut up the gaps between the finished chunks, which may have had another size."""
    for point, size in enumerate(sizes):
        first, finished = 0, [chunk for chunk in done if chunk.point == point]
        for _, start, stop in [*finished, (point, drops, drops)]:
            for n in range(first, start, size):
                yield Chunk(point, n, min(n + size, start)), witnessed and n == 0
            first = stop

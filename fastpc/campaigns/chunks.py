"""One chunk of a campaign: running it, and its rows as plain arrays that need no pickle."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from fastpc_kernels.runtime import Array

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, Array]  # All but the grid's, each with a row on its first axis.
_ROW = np.int32  # By its type, a table's own index is told from the keys of a groupby.


class Chunk(NamedTuple):
    point: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Job:
    """All that a worker needs to run any chunk of a campaign."""

    def __init__(
        self,
        study: Callable[..., Any],
        reduce: Callable[..., Any] | None,
        generator: Callable[..., Any],
        grid: dict[str, list[Any]],
        scenario: dict[str, Any],
        seed: int,
    ) -> None:
        self.study, self.reduce, self.generator = study, reduce, generator
        self.grid, self.scenario, self.seed = grid, scenario, seed
        self.points = [dict(zip(grid, x, strict=True)) for x in itertools.product(*grid.values())]
        self._takes_rng = _takes_rng(study)

    def draw(self, chunk: Chunk) -> Any:
        """Return a chunk's drops."""
        options = self.scenario | self.points[chunk.point]
        return self.generator(
            seed=self.seed, progress=False, drops=chunk.size, first_drop=chunk.start, **options
        )

    def run(self, chunk: Chunk) -> Columns:
        """Draw the chunk's drops, study them, and return the rows to keep."""
        return self.reduced(chunk.point, self.studied(chunk, self.draw(chunk)))

    def studied(self, chunk: Chunk, net: Any) -> Columns:
        """Return what the study makes of a chunk's drops."""
        point, count = self.points[chunk.point], chunk.size
        if self._takes_rng:
            entropy = np.random.SeedSequence(self.seed, spawn_key=(chunk.start,))
            found = self.study(net, rng=np.random.default_rng(entropy))
        else:
            found = self.study(net)
        if not hasattr(found, "items"):
            raise TypeError(f"study must return a dict of arrays, not {type(found).__name__}")
        columns = {"drop": np.arange(chunk.start, chunk.stop)}
        for key, values in found.items():
            if key in columns or key in point:
                raise ValueError(f"study returns the key {key!r}, which is a column already")
            columns[key] = _plain("study", key, values)
            if columns[key].shape[:1] != (count,):
                raise ValueError(
                    f"study returns shape {columns[key].shape} for {key!r}, but it was given "
                    f"{count} drops and must return a row for each; summarise in `reduce`"
                )
        return columns

    def reduced(self, number: int, columns: Columns) -> Columns:
        """Return what `reduce` keeps of these rows of a point."""
        if self.reduce is None:
            return columns
        point = self.points[number]
        table = _frame(point, columns).set_axis(np.arange(len(columns["drop"]), dtype=_ROW))
        kept = _as_table(self.reduce(table))
        return {key: _plain("reduce", key, kept[key]) for key in kept if key not in point}


def _takes_rng(study: Callable[..., Any]) -> bool:
    try:
        _, *others = inspect.signature(study).parameters.values()
    except (TypeError, ValueError):  # It has no signature, or no parameters.
        return False
    return any(each.name == "rng" and each.default is each.empty for each in others)


def to_table(points: list[dict[str, Any]], done: dict[Chunk, Columns]) -> "pd.DataFrame":
    """Join the chunks in order, and empty `done` on the way to save memory."""
    import pandas as pd

    frames = [_frame(points[chunk.point], done.pop(chunk)) for chunk in sorted(done)]
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat(frames or [_frame(points[0], {"drop": np.arange(0)})], ignore_index=True)


def _frame(point: dict[str, Any], columns: Columns) -> "pd.DataFrame":
    """Return a table. A value with axes of its own is one cell."""
    import pandas as pd

    rows = np.zeros(len(next(iter(columns.values()), ())), int)
    fixed = {key: pd.Series([value]).array.take(rows) for key, value in point.items()}
    cells = {k: v if v.ndim == 1 else pd.Series(list(v), dtype=object) for k, v in columns.items()}
    return pd.DataFrame(fixed | cells)


def _as_table(kept: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(kept, pd.Series):  # A column keeps its name, and a row such as `sum` has none.
        kept = kept.to_frame() if isinstance(kept.name, str) else kept.to_dict()
    if isinstance(kept, Mapping):
        one_row = any(np.ndim(value) == 0 for value in kept.values())
        kept = pd.DataFrame([kept] if one_row else kept)
    if not isinstance(kept, pd.DataFrame):
        raise TypeError(f"reduce must return a table or a dict, not {type(kept).__name__}")
    # Keep an index that says something, as after `groupby` or `describe`.
    counts = isinstance(kept.index, pd.RangeIndex) or kept.index.dtype == _ROW
    return kept if counts and kept.index.name is None else kept.reset_index()


def _plain(source: str, key: Any, values: Any) -> Array:
    """Return our own array of numbers or text, which keeps no larger array alive."""
    if not isinstance(key, str):
        raise TypeError(f"{source} returns the key {key!r}, but a column's name must be text")
    if np.ma.is_masked(values):
        values = values.filled("") if values.dtype.kind == "U" else (values * 1.0).filled(np.nan)
    try:
        array = np.array(values)
        if array.dtype == object and array.ndim == 1:
            texts = {isinstance(value, str) for value in array}
            array = np.array(array.tolist()) if len(texts) < 2 else array
    except ValueError:
        raise ValueError(f"{source} returns rows of different shapes for {key!r}") from None
    if array.dtype == object:
        raise TypeError(f"{source} must return an array of numbers or of text for {key!r}")
    return array

"""One chunk of a campaign: running it, and its rows as plain arrays that need no pickle."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from fastpc_kernels.runtime import Array

from ..scenarios.random_drops import random_network

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = dict[str, Array]  # All but the grid's, each with a row on its first axis.


class Chunk(NamedTuple):
    point: int
    start: int
    stop: int


class Job(NamedTuple):
    study: Callable[..., Any]
    reduce: Callable[..., Any] | None
    points: list[dict[str, Any]]
    scenario: dict[str, Any]
    seed: int
    generator: Callable[..., Any] = random_network

    @property
    def setting(self) -> dict[str, Any]:
        """What a folder records of the scenario. The default generator goes without saying."""
        usual = self.generator is random_network
        return self.scenario if usual else self.scenario | {"generator": self.generator}

    def draw(self, point: dict[str, Any], first: int, count: int) -> Any:
        """Return these drops of a point of the grid."""
        options = self.scenario | point | {"drops": count, "first_drop": first}
        return self.generator(seed=self.seed, progress=False, **options)

    def run(self, chunk: Chunk) -> Columns:
        """Draw the chunk's drops, study them, and return the rows to keep."""
        point, count = self.points[chunk.point], chunk.stop - chunk.start
        found = self.study(self.draw(point, chunk.start, count))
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
        if self.reduce is None:
            return columns
        kept = _as_table(self.reduce(_frame(point, columns)))
        return {key: _plain("reduce", key, kept[key]) for key in kept if key not in point}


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
        kept = kept.to_dict() if kept.name is None else kept.to_frame()
    if isinstance(kept, Mapping):
        one_row = any(np.ndim(value) == 0 for value in kept.values())
        kept = pd.DataFrame([kept] if one_row else kept)
    if not isinstance(kept, pd.DataFrame):
        raise TypeError(f"reduce must return a table or a dict, not {type(kept).__name__}")
    # Keep an index that says something, as after `groupby` or `describe`.
    plain_index = kept.index.names == [None] and kept.index.dtype.kind in "iu"
    return kept if plain_index else kept.reset_index()


def _plain(source: str, key: Any, values: Any) -> Array:
    """Return our own array of numbers or text, which keeps no larger array alive."""
    if not isinstance(key, str):
        raise TypeError(f"{source} returns the key {key!r}, but a column's name must be text")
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

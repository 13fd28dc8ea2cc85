"""What the plots share: their arguments, their axes and their legends."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from ..model.results import Allocation

NAMED = 60  # The most cells that a picture names.


def axes_for(ax: Axes | None, least_inches: float = 0.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        width, height = plt.rcParams["figure.figsize"]
        return plt.subplots(figsize=(max(width, least_inches), height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def checked(result: Any) -> Allocation:
    if not isinstance(result, Allocation):
        raise TypeError(f"a plot needs a solver's result, not {type(result).__name__}")
    return result._own


def by_name(results: Any, check: Callable[[Any], Any] = checked) -> list[tuple[str, Any]]:
    if isinstance(results, Mapping):
        return [(str(name), check(result)) for name, result in results.items()]
    listed = results if isinstance(results, Sequence) else [results]
    return [(getattr(result, "method", "own method"), result) for result in map(check, listed)]


def is_uplink(result: Allocation) -> bool:
    return result.network.link == "uplink"


def literal(label: Any) -> str:
    return str(label).replace("$", r"\$")  # Not mathematics.


def finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(visible=True, alpha=0.3)
    # Left to itself, the legend would skip a name such as _base, and typeset one with $.
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    if named := lines + [each for each in ax.collections if each.get_label() == "Cap"]:
        legend = ax.legend(named, ["name"] * len(named), fontsize="small")
        for text, artist in zip(legend.get_texts(), named, strict=True):
            text.set(text=artist.get_label(), parse_math=False)
    return ax

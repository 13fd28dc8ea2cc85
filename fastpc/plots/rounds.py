"""How an iterative method closes in, round by round."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..model.results import Allocation, History, check_optimum, counts_slots
from ..solvers.centralized import min_power
from .drawing import axes_for, by_name, checked, finish

Rounds: TypeAlias = Allocation | History | ArrayLike
_ROUND_CURVES = 20  # The most drops of one result that get a curve each.
_SHOWN = {"total_power": "|Total power / optimum − 1|", "shortfall": "Worst shortfall (bit/s/Hz)"}
_MET = 1e-6  # A smaller shortfall is drawn here, since zero has no place on a logarithmic axis.


def convergence(
    results: Rounds | Sequence[Rounds] | Mapping[str, Rounds],
    optimum: Allocation | ArrayLike | None = None,
    *,
    show: str = "total_power",
    ax: Axes | None = None,
) -> Axes:
    """Draw each round's relative distance in total power from the optimum, or its shortfall.

    Up to 20 drops get a curve each. More get their median and the band from 10% to 90%, in which a
    drop that has stopped stays at its last value. Infeasible drops are left out. If a result was
    found over a `Backhaul`, the axis counts time slots.

    Args:
        results: as for `se_cdf`, solved with history=True. For a method of your own, a result may
            be a `History`, or an array [..., round] of what is shown, in watts or bit/s/Hz.
        optimum: a result for the same drops, or their least total powers. By default `min_power`
            finds them, for your own rounds on the drops of the first result.
        show: "total_power", or "shortfall" for the most that any user is below its target. A
            shortfall under 1e-6 bit/s/Hz is drawn at 1e-6.
        ax: where to draw.

    >>> result = fastpc.min_power_exchange(fastpc.random_network(drops=3), 0.5, history=True)
    >>> fastpc.plots.convergence(result).get_xlabel()
    'Round'
    """
    show = checks.choice("show", show, tuple(_SHOWN))
    one = isinstance(results, Sequence) and any(map(np.isscalar, results))  # A list of totals.
    named = by_name([results] if one else results, _checked_rounds)
    solved = next((result for _, result in named if isinstance(result, Allocation)), None)
    curves = [(name, _distances(name, result, optimum, solved, show)) for name, result in named]
    ax = axes_for(ax)
    for name, distance in curves:
        rounds = np.arange(1, distance.shape[1] + 1)
        if len(distance) > _ROUND_CURVES:
            last = np.maximum.accumulate(np.where(np.isnan(distance), 0, rounds - 1), axis=1)
            low, median, high = np.percentile(
                np.take_along_axis(distance, last, 1), (10, 50, 90), 0
            )
            (line,) = ax.plot(rounds, median, label=f"{name} (median of {len(distance)} drops)")
            ax.fill_between(rounds, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        elif len(distance):
            (line,) = ax.plot(rounds, distance[0], marker=".", label=name)
            for row in distance[1:]:
                ax.plot(rounds, row, marker=".", color=line.get_color())
        else:
            ax.plot([], [], label=f"{name} (no feasible drop)")
    if ax.dataLim.y1 > 0:
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    slots = any(isinstance(result, Allocation) and counts_slots(result) for _, result in named)
    return finish(ax, "Time slot" if slots else "Round", _SHOWN[show])


def _distances(
    name: str,
    result: Any,
    optimum: Allocation | ArrayLike | None,
    solved: Allocation | None,
    show: str,
) -> Array:
    """Return a row for each feasible drop, NaN after its last round."""
    if isinstance(result, Allocation):
        if result.history is None:
            raise ValueError(f"{name} has no rounds to draw: solve with history=True")
        solved, result = result, result.history
    rounds = checks.real_array(
        name, getattr(result, show) if isinstance(result, History) else result
    )
    if rounds.ndim == 0 or rounds.shape[-1] == 0:
        raise ValueError(f"{name} has shape {rounds.shape}: pass its {show}, [..., round]")
    if optimum is None and solved is None and show == "shortfall":
        optimum = 1.0  # It would only tell which drops to leave out.
    if optimum is None:
        if solved is None:
            raise ValueError(f"optimum is needed to draw {name}: pass the result of min_power")
        optimum = min_power(solved.network, 0.0 if solved.target_se is None else solved.target_se)
    best = check_optimum(optimum, rounds.shape[:-1])
    keep = (best > 0) & np.isfinite(rounds[..., 0])
    last = np.flatnonzero(~np.isnan(rounds[keep]).all(0)).max(initial=-1) + 1
    if show == "shortfall":
        return np.maximum(rounds[keep][:, :last], _MET)
    distance = np.abs(rounds[keep][:, :last] / best[keep][:, None] - 1)
    return np.maximum(distance, np.finfo(float).eps)


def _checked_rounds(result: Any) -> Any:
    own = isinstance(result, History | list | tuple) or hasattr(result, "__array__")
    return result if own else checked(result)

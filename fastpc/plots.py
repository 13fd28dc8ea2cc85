"""Pictures of results. Each function draws on the matplotlib axes `ax`, or on new ones, and
returns them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from .inputs import checks
from .model.angles import station_positions
from .model.diagnosis import CAUSE_NAMES, reasons
from .model.powers import by_pair, inner_axes, user_totals
from .model.results import STATUS_NAMES, Allocation, History, check_optimum
from .model.words import cell_labels
from .solvers.centralized import min_power

__all__ = ["convergence", "power_cdf", "power_map", "se_cdf"]

Results: TypeAlias = Allocation | Sequence[Allocation] | Mapping[str, Allocation]
Rounds: TypeAlias = Allocation | History | ArrayLike
_STEPS = 2000  # The most points on a CDF.
_NAMED = 100  # The most cells that get their names on a map.
_COLUMN_INCHES = 0.16  # The width that a cell's upright name needs.
_FAINTEST = 0.02  # The weakest pair that gets a line, over its user's strongest.
_ROUND_CURVES = 20  # The most drops of one result that get a curve each.
_UNSERVED = {
    "interference": ("x", "tab:red"),
    "ceiling": ("v", "tab:purple"),
    "cap": ("^", "tab:orange"),
    "budget": ("s", "tab:pink"),
    "no_signal": ("+", "black"),
}
_STYLES = "-", "--", "-.", ":"  # Methods often agree, and their curves must still show.


def power_map(result: Allocation, drop: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw one drop's BSs and users, with each user coloured by its power.

    A network without positions is drawn with a column for each cell. A user at its cap has a ring,
    and one that `admit` left out has a mark for the reason.

    A cell-free map shows who serves whom, by lines or else as a user-by-AP grid. A pair is darker
    the nearer it comes to its user's largest: by power in the downlink, and by gain in the uplink.

    Args:
        result: from any solver.
        drop: an index that selects one drop. By default the first that was solved.
        ax: where to draw.

    >>> fastpc.plots.power_map(fastpc.min_power(fastpc.random_network(drops=3), 0.5)).get_xlabel()
    'x (m)'
    """
    one, name = _one_drop(_checked(result), drop)
    net = one.network
    ax = _axes(ax, map_inches(net))
    x, y, size = (_draw_cells if _has_cells(net) else _draw_pairs)(one, ax)
    power = user_totals(net, one.power)[net.active]
    lit = np.isfinite(power) & (power > 0)
    if lit.any():
        spread = max(1.0, np.sqrt(10 * power[lit].min() / power[lit].max()))  # A decade at least.
        norm = LogNorm(power[lit].min() / spread, power[lit].max() * spread)
        dots = ax.scatter(x[lit], y[lit], c=power[lit], norm=norm, s=size, zorder=2)
        ax.figure.colorbar(
            dots, ax=ax, label="Uplink power (W)" if _is_uplink(one) else "Power (W)", pad=0.02
        )
    marks = [
        ax.scatter(x[chosen], y[chosen], s=size * 0.8, label=label, **style)
        for label, chosen, style in _marks(one, lit)
        if chosen.any()
    ]
    if marks:
        ax.legend(handles=marks, fontsize="small", markerscale=math.sqrt(30 / size))
    verdict = STATUS_NAMES[int(one.status)].replace("_", " ")
    total = f", {one.total_power:.3g} W in all" if np.isfinite(one.total_power) else ""
    if one.served is not None:
        total += f", {one.served.sum()} of {len(power)} users served"
    ax.set_title(f"{name}{verdict if name else verdict.capitalize()}{total}")
    return ax


def _draw_cells(one: Allocation, ax: Axes) -> tuple[Array, Array, float]:
    """Draw what lies behind the users; return their x and y, and the size of a dot."""
    net = one.network
    users, sites = getattr(net, "user_positions_m", None), station_positions(net)
    cell, place = np.nonzero(net.active)
    labels = [_literal(label) for label in cell_labels(net)]
    size = 30.0
    if users is None or sites is None:
        points = np.stack([cell, place], -1)
        ax.set(xlabel="Cell", ylabel="User's place in its cell", xlim=(-0.6, net.cells - 0.4))
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        width, height = np.divide(ax.bbox.size, ax.figure.dpi)
        ticks = range(0, net.cells, math.ceil(0.75 * _COLUMN_INCHES * net.cells / width))
        upright = len(ticks) * max(map(len, labels)) > 8 * width
        ax.set_xticks(ticks, labels[:: ticks.step], rotation=90 * upright, fontsize=8)
        ax.grid(axis="x", color="0.92")
        ax.set_axisbelow(True)
        size = np.clip((72 * min(width / net.cells, height / net.users_per_cell)) ** 2, 4, size)
    else:
        points, sites = users[cell, place, :2], sites[:, :2]
        links = list(np.stack([points, sites[cell]], 1))
        ax.add_collection(LineCollection(links, colors="0.85", linewidths=0.6, zorder=1))
        ax.scatter(sites[:, 0], sites[:, 1], marker="^", color="black", s=60, zorder=3, label="BS")
        for label, site in zip(labels if net.cells <= _NAMED else [], sites, strict=False):
            ax.annotate(label, site, xytext=(5, 4), textcoords="offset points", fontsize="small")
        ax.set(xlabel="x (m)", ylabel="y (m)")
        ax.set_aspect("equal", "datalim")
    return points[:, 0], points[:, 1], size


def _draw_pairs(one: Allocation, ax: Axes) -> tuple[Array, Array, float]:
    """Do as `_draw_cells` for a cell-free network: show who serves whom, and how much."""
    net = one.network
    shares = np.nan_to_num(net.beta * net.serving if _is_uplink(one) else one.power)
    shares = shares / np.maximum(shares.max(-1, keepdims=True), np.finfo(float).tiny)
    users, sites = net.user_positions_m, net.ap_positions_m
    if users is None or sites is None:
        ax.imshow(shares, cmap="Greys", vmin=0, vmax=1.3, aspect="auto", interpolation="nearest")
        ax.set(xlabel="AP", ylabel="User", xlim=(-0.5 - 0.12 * net.aps, net.aps - 0.5))
        for axis, labels in (ax.xaxis, net.ap_labels), (ax.yaxis, net.user_labels):
            ticks = range(0, len(labels), math.ceil(len(labels) / 20))
            axis.set_ticks(ticks, [*map(_literal, labels[ticks])], fontsize="small")
        ax.tick_params("x", rotation=90 * (net.ap_labels.dtype.kind == "U"))
        x = np.full(net.users, -0.5 - 0.06 * net.aps)
        return x, np.arange(net.users), min(30.0, 1200 / net.users)
    user, ap = np.nonzero(shares >= _FAINTEST)
    links = list(np.stack([users[user, :2], sites[ap, :2]], 1))
    colors = np.outer(shares[user, ap], [0, 0, 0, 0.6])
    ax.add_collection(LineCollection(links, colors=colors, linewidths=0.8, zorder=1))
    ax.scatter(sites[:, 0], sites[:, 1], marker="^", color="black", s=14, zorder=1.5, label="AP")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", "datalim")
    return users[:, 0], users[:, 1], 30.0


def map_inches(net: Any) -> float:
    """Return a width at which `power_map` can name each cell."""
    return min(2 + _COLUMN_INCHES * net.user_shape[-2], 36.0) if _has_cells(net) else 0.0


def _marks(one: Allocation, lit: Array) -> Iterator[tuple[str, Array, dict[str, Any]]]:
    """Yield each group of users that gets a mark: its name, who is in it, and the mark."""
    net = one.network
    if net.max_user_power_w is not None:
        capped = lit & (one.power >= net.max_user_power_w * (1 - 1e-6))[net.active]
        yield "At its cap", capped, {"facecolors": "none", "edgecolors": "red", "zorder": 2.5}
    reason = np.zeros(len(lit)) if one.reason is None else reasons(one)[net.active]
    for code, cause in enumerate(CAUSE_NAMES):
        label = f"Not served: {cause.replace('_', ' ')}" if code else "No power"
        marker, color = _UNSERVED.get(cause, ("x", "0.5"))
        yield label, ~lit & (reason == code), {"marker": marker, "color": color}


def se_cdf(results: Results, *, ax: Axes | None = None) -> Axes:
    """Draw the CDF of the users' SEs, over the drops that were solved.

    `results` is one result, a list of them, or a dict from a name for the legend to a result.
    Powers that `evaluate` scored count whether or not they meet the targets and limits.

    >>> fastpc.plots.se_cdf(fastpc.equal_power(fastpc.random_network(drops=3))).get_xlabel()
    'SE (bit/s/Hz)'
    """
    named, ax = _named(results), _axes(ax)
    for name, result in named:
        _cdf(ax, _per_user(result, result.se), name, result)
    low, high = ax.dataLim.intervalx
    if 0 <= high - low < 0.1:  # Every user is at one target, and the rest is rounding.
        ax.set_xlim(max(0.0, low - 0.25), high + 0.25)
    return _finish_cdf(ax, "SE (bit/s/Hz)", "users")


def power_cdf(results: Results, *, per: str = "user", ax: Axes | None = None) -> Axes:
    """Draw the CDF of the power of each "user", "bs" (or "ap") or "drop", in the solved drops.

    `results` is as for `se_cdf`. The scale is logarithmic, so zeros lift the start of a curve.
    In the uplink, "bs" is the sum over a cell's users. A cap that all users share is a line.

    >>> fastpc.plots.power_cdf(fastpc.equal_power(fastpc.random_network(drops=3))).get_xlabel()
    'Power per user (W)'
    """
    per = checks.choice("per", per, ("user", "bs", "ap", "drop"))
    named, ax = _named(results), _axes(ax)
    for name, result in named:
        if per == "user":
            watts = _per_user(result, user_totals(result.network, result.power))
        else:
            watts = np.asarray(result.total_power if per == "drop" else _per_station(result))
            watts = watts[_counted(result)].ravel()
        _cdf(ax, watts, name, result)
    caps = {cap for _, result in named if per == "user" and (cap := _common_cap(result))}
    if caps:
        ax.vlines(sorted(caps), 0, 1, colors="0.4", linewidths=0.8, label="Cap")
    if ax.dataLim.x1 > 0:
        ax.set_xscale("log")
        if ax.dataLim.x1 < 30 * ax.dataLim.minposx:  # Whole decades, for ticks that don't collide.
            low, high = np.log10([ax.dataLim.minposx / 1.1, ax.dataLim.x1 * 1.1])
            ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
            ax.xaxis.set_minor_formatter(NullFormatter())
    uplink = any(_is_uplink(result) for _, result in named)
    free = not any(_has_cells(result.network) for _, result in named)
    who = per if per in ("user", "drop") else "AP" if free else "cell" if uplink else "BS"
    return _finish_cdf(ax, f"Power per {who} (W)", f"{who}s")


def convergence(
    results: Rounds | Sequence[Rounds] | Mapping[str, Rounds],
    optimum: Allocation | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw each round's relative distance in total power from the optimum.

    Up to 20 drops get a curve each. More get their median and the band from 10% to 90%, in which a
    drop that has stopped stays at its last value. Infeasible drops are left out.

    Args:
        results: as for `se_cdf`, solved with history=True. For a method of your own, a result may
            be an array of each round's total power in watts, [..., round], or a `History`.
        optimum: a result for the same drops, or their least total powers. By default `min_power`
            finds them, for your own rounds on the drops of the first result.
        ax: where to draw.

    >>> result = fastpc.min_power_exchange(fastpc.random_network(drops=3), 0.5, history=True)
    >>> fastpc.plots.convergence(result).get_xlabel()
    'Round'
    """
    one = isinstance(results, Sequence) and any(map(np.isscalar, results))  # A list of totals.
    named = _named([results] if one else results, _checked_rounds)
    solved = next((result for _, result in named if isinstance(result, Allocation)), None)
    curves = [(name, _distances(name, result, optimum, solved)) for name, result in named]
    ax = _axes(ax)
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
    return _finish(ax, "Round", "|Total power / optimum − 1|")


def _distances(
    name: str, result: Any, optimum: Allocation | ArrayLike | None, solved: Allocation | None
) -> Array:
    """Return a row for each feasible drop, NaN after its last round."""
    if isinstance(result, Allocation):
        if result.history is None:
            raise ValueError(f"{name} has no rounds to draw: solve with history=True")
        solved, result = result, result.history
    rounds = checks.real_array(name, result.total_power if isinstance(result, History) else result)
    if rounds.ndim == 0 or rounds.shape[-1] == 0:
        raise ValueError(f"{name} has shape {rounds.shape}: pass total powers, [..., round]")
    if optimum is None:
        if solved is None:
            raise ValueError(f"optimum is needed to draw {name}: pass the result of min_power")
        optimum = min_power(solved.network, 0.0 if solved.target_se is None else solved.target_se)
    best = check_optimum(optimum, rounds.shape[:-1])
    keep = (best > 0) & np.isfinite(rounds[..., 0])
    last = np.flatnonzero(~np.isnan(rounds[keep]).all(0)).max(initial=-1) + 1
    distance = np.abs(rounds[keep][:, :last] / best[keep][:, None] - 1)
    return np.maximum(distance, np.finfo(float).eps)


def _axes(ax: Axes | None, least_inches: float = 0.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        width, height = plt.rcParams["figure.figsize"]
        return plt.subplots(figsize=(max(width, least_inches), height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def _checked(result: Any) -> Allocation:
    if not isinstance(result, Allocation):
        raise TypeError(f"a plot needs a solver's result, not {type(result).__name__}")
    return result


def _checked_rounds(result: Any) -> Any:
    own = isinstance(result, History | list | tuple) or hasattr(result, "__array__")
    return result if own else _checked(result)


def _named(results: Any, check: Callable[[Any], Any] = _checked) -> list[tuple[str, Any]]:
    if isinstance(results, Mapping):
        return [(str(name), check(result)) for name, result in results.items()]
    listed = results if isinstance(results, Sequence) else [results]
    return [(getattr(check(result), "method", "own method"), result) for result in listed]


def _one_drop(result: Allocation, drop: Any) -> tuple[Allocation, str]:
    """Return the drop to draw, and the start of its title."""
    if drop is None and not result.shape:
        return result, ""
    if 0 in result.shape:
        raise ValueError("result has no drops to draw")
    if drop is None:
        drop = np.unravel_index(np.argmax(result.ok), result.shape)
    one = result[drop]
    if one.shape:
        raise ValueError(f"drop is {drop!r}, but must select one of the drops {result.shape}")
    label = one.network.drop_labels
    return one, f"Drop {', '.join(map(_literal, np.ravel(drop if label is None else label)))}: "


def _literal(label: Any) -> str:
    return str(label).replace("$", r"\$")  # Not mathematics.


def _has_cells(net: Any) -> bool:
    return "cell" in net.user_axes


def _is_uplink(result: Allocation) -> bool:
    return result.network.link == "uplink"


def _common_cap(result: Allocation) -> float | None:
    net = result.network
    if net.max_user_power_w is None:
        return None
    caps = np.unique(net.max_user_power_w[net.active])
    return float(caps[0]) if len(caps) == 1 and caps[0] < np.inf else None


def _counted(result: Allocation) -> Array:
    """Return the drops that a CDF covers. Leaving out the bad ones would flatter scored powers."""
    return np.asarray(np.isfinite(result.total_power) if result.method == "evaluate" else result.ok)


def _per_user(result: Allocation, values: Array) -> Array:
    net = result.network
    return values[net.active & np.expand_dims(_counted(result), inner_axes(net, values))]


def _per_station(result: Allocation) -> Array:
    if _has_cells(result.network):
        return result.power.sum(-1)
    if not by_pair(result.network):
        raise ValueError("per must be 'user' or 'drop': in the uplink, the APs send nothing")
    return result.power.sum(-2)


def _cdf(ax: Axes, values: Array, name: str, result: Allocation) -> None:
    ok = _counted(result)
    label = name if ok.all() else f"{name} ({ok.sum()} of {ok.size} drops solved)"
    values = np.sort(values)
    ranks = np.unique(np.linspace(0, len(values) - 1, min(len(values), _STEPS)).round().astype(int))
    x = np.concatenate([values[:1], values[ranks]])
    y = np.concatenate([np.zeros(len(values[:1])), (ranks + 1) / max(1, len(values))])
    ax.step(x, y, where="post", label=label, linestyle=_STYLES[len(ax.lines) % len(_STYLES)])


def _finish_cdf(ax: Axes, quantity: str, among: str) -> Axes:
    ax.set_ylim(0, 1)
    return _finish(ax, quantity, f"Share of {among}")


def _finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(visible=True, alpha=0.3)
    # Left to itself, the legend would skip a name such as _base, and typeset one with $.
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    if named := lines + [each for each in ax.collections if each.get_label() == "Cap"]:
        legend = ax.legend(named, ["name"] * len(named), fontsize="small")
        for text, artist in zip(legend.get_texts(), named, strict=True):
            text.set(text=artist.get_label(), parse_math=False)
    return ax

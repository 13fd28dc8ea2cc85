"""Pictures of one drop."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fastpc_kernels.runtime import Array

from ..model.angles import station_positions
from ..model.overview import worst_first
from ..model.powers import inner_axes, user_totals
from ..model.results import Allocation, reasons
from ..model.verdicts import CAUSE_NAMES, STATUS_NAMES
from .drawing import NAMED, axes_for, checked, is_uplink, literal
from .sites import draw_sites

_MOST_USERS = 3000  # A map with more shows its sites alone.
_COLUMN_INCHES = 0.16  # The width that a cell's upright name needs.
_FAINTEST = 0.02  # The weakest pair that gets a line, over its user's strongest.
_UNSERVED = {
    "interference": ("x", "tab:red"),
    "ceiling": ("v", "tab:purple"),
    "cap": ("^", "tab:orange"),
    "budget": ("s", "tab:pink"),
    "no_signal": ("+", "black"),
}


def power_map(result: Allocation, drop: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw one drop's BSs and users, with each user coloured by its power.

    A network without positions is drawn with a column for each cell, or of over 60 for the worst:
    those with the most users not served, and then those that spend most. A user at its cap has a
    ring, and one that `admit` left out has a mark for the reason. Where only the BSs have
    positions, or there are over 3000 users, the map has a dot for each site.

    A cell-free map shows who serves whom, by lines or else as a user-by-AP grid. A pair is darker
    the nearer it comes to its user's largest: by power in the downlink, and by gain in the uplink.

    Args:
        result: from any solver.
        drop: an index that selects one drop. By default the first that was solved.
        ax: where to draw.

    >>> fastpc.plots.power_map(fastpc.min_power(fastpc.random_network(drops=3), 0.5)).get_xlabel()
    'x (m)'
    """
    one, name = _one_drop(checked(result), drop)
    net = one.network
    ax = axes_for(ax, map_inches(net))
    (draw_sites if shows_sites(net) else _draw_users)(one, ax)
    verdict = STATUS_NAMES[int(one.status)].replace("_", " ")
    total = f", {_watts(one.total_power)} in all" if np.isfinite(one.total_power) else ""
    if one.served is not None:
        total += f", {one.served.sum()} of {net.active.sum()} users served"
    ax.set_title(f"{name}{verdict if name else verdict.capitalize()}{total}")
    return ax


def shows_sites(net: Any) -> bool:
    """Tell whether `power_map` draws a network's sites, and not its users."""
    sites = getattr(net, "bs_positions_m", None)
    if sites is None or sites.shape[-1] < 2 or not np.isfinite(sites).all():
        return False
    users = net.active.sum(inner_axes(net, net.active))
    return net.user_positions_m is None or np.max(users, initial=0) > _MOST_USERS


def _watts(power: Any) -> str:
    return f"{power:.3g} W" if power < 999 else f"{power / 1000:.3g} kW"


def _draw_users(one: Allocation, ax: Axes) -> None:
    net = one.network
    shown, x, y, size = (_draw_cells if net.has_cells else _draw_pairs)(one, ax)
    power = user_totals(net, one.power)[shown]
    lit = np.isfinite(power) & (power > 0)
    if lit.any():
        spread = max(1.0, np.sqrt(10 * power[lit].min() / power[lit].max()))  # A decade at least.
        norm = LogNorm(power[lit].min() / spread, power[lit].max() * spread)
        dots = ax.scatter(x[lit], y[lit], c=power[lit], norm=norm, s=size, zorder=2)
        ax.figure.colorbar(
            dots, ax=ax, label="Uplink power (W)" if is_uplink(one) else "Power (W)", pad=0.02
        )
    marks = [
        ax.scatter(x[chosen], y[chosen], s=size * 0.8, label=label, **style)
        for label, chosen, style in _marks(one, shown, lit)
        if chosen.any()
    ]
    if marks:
        ax.legend(handles=marks, fontsize="small", markerscale=math.sqrt(30 / size))


def budget_use(result: Allocation, drop: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a bar for each BS or AP of one drop, with the share of its budget that it spends.

    A station with no budget is marked as off, and one with users not served has their number. Of
    over 60 cells, the worst are drawn. That and `drop` are as for `power_map`.

    >>> fastpc.plots.budget_use(fastpc.equal_power(fastpc.random_network(drops=3))).get_ylabel()
    'Share of its budget'
    """
    one, name = _one_drop(checked(result), drop)
    net = one.network
    if net.max_power_w is None:
        raise ValueError("result has no budgets to draw: only its users' powers are limited")
    ax, (table, title) = axes_for(ax, map_inches(net)), _stations_shown(one, net.station)
    used, is_off = np.nan_to_num(table["budget_used"], posinf=0.0), table["max_power_w"] == 0
    is_counted = ~is_off & bool(net.has_cells and np.isfinite(one.total_power))
    lost = np.where(is_counted, table["users"] - table["served"], 0)
    red: dict[str, Any] = {"ha": "center", "va": "bottom", "color": "tab:red", "fontsize": 8}
    ax.bar(np.arange(len(used)), used)
    for n in np.flatnonzero(is_off).tolist():
        ax.text(n, 0, " off", rotation=90, **red)
    for n in np.flatnonzero(lost).tolist():
        ax.text(n, used[n], str(lost[n]), **red)
    title += ". In red: its users who are not served" * bool(lost.any())
    _name_columns(ax, [*map(literal, table[net.station.lower()])])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(y=0.1)
    ax.set(xlabel=title, ylabel="Share of its budget", ylim=(0, None))
    ax.set_title(f"{name}use of the budgets" if name else "Use of the budgets")
    return ax


def _stations_shown(one: Allocation, noun: str) -> tuple[Any, str]:
    """Return the rows of the stations that get a column, and a title for that axis."""
    table = one.to_frame("bs")
    if len(table) <= NAMED or not one.network.has_cells:
        return table, noun
    first = "worst" if np.isfinite(one.total_power) else "busiest"
    return worst_first(table)[:NAMED], f"{noun}: the {NAMED} {first} of {len(table)}"


def _name_columns(ax: Axes, labels: list[str]) -> None:
    """Give the x axis a column for each label, and show as many of them as fit."""
    width = ax.bbox.width / ax.figure.dpi
    ticks = range(0, len(labels), math.ceil(0.75 * _COLUMN_INCHES * len(labels) / width))
    upright = len(ticks) * max(map(len, labels)) > 8 * width
    ax.set_xticks(ticks, labels[:: ticks.step], rotation=90 * upright, fontsize=8)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)


def _draw_cells(one: Allocation, ax: Axes) -> tuple[Array, Array, Array, float]:
    """Draw what lies behind the users; return which are shown, their x and y, and a dot's size."""
    net = one.network
    users, sites = getattr(net, "user_positions_m", None), station_positions(net)
    cell = np.broadcast_to(net._at_users(np.arange(net.cells)), net.user_shape)
    if users is None or sites is None:
        cells, title = np.arange(net.cells), "Cell"
        if net.budget_shares is None:  # Otherwise the stations are not the cells.
            table, title = _stations_shown(one, title)
            cells = table.index.to_numpy()
        column = np.full(net.cells, -1)
        column[cells] = np.arange(len(cells))
        shown = net.active & (column[cell] >= 0)
        place = np.broadcast_to(net._places(), net.user_shape)[shown]
        ax.set(xlabel=title, ylabel="User's place in its cell")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _name_columns(ax, [*map(literal, net.cell_labels[cells])])
        inches = np.divide(ax.bbox.size, ax.figure.dpi) / (len(cells), place.max(initial=0) + 1)
        return shown, column[cell[shown]], place, np.clip((72 * inches.min()) ** 2, 8, 30)
    points, sites = users[net.active][:, :2], sites[:, :2]
    links = list(np.stack([points, sites[cell[net.active]]], 1))
    ax.add_collection(LineCollection(links, colors="0.85", linewidths=0.6, zorder=1))
    ax.scatter(sites[:, 0], sites[:, 1], marker="^", color="black", s=60, zorder=3, label="BS")
    for label, site in zip(net.cell_labels if net.cells <= NAMED else [], sites, strict=False):
        ax.annotate(literal(label), site, xytext=(5, 4), textcoords="offset points", size="small")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", "datalim")
    return net.active, points[:, 0], points[:, 1], 30.0


def _draw_pairs(one: Allocation, ax: Axes) -> tuple[Array, Array, Array, float]:
    """Do as `_draw_cells` for a cell-free network: show who serves whom, and how much."""
    net = one.network
    gains = net.beta if hasattr(net, "beta") else np.square(net.signal)
    shares = np.nan_to_num(gains * net.serving if is_uplink(one) else one.power)
    shares = shares / np.maximum(shares.max(-1, keepdims=True), np.finfo(float).tiny)
    users, sites = net.user_positions_m, net.ap_positions_m
    if users is None or sites is None:
        ax.imshow(shares, cmap="Greys", vmin=0, vmax=1.3, aspect="auto", interpolation="nearest")
        ax.set(xlabel="AP", ylabel="User", xlim=(-0.5 - 0.12 * net.aps, net.aps - 0.5))
        for axis, labels in (ax.xaxis, net.ap_labels), (ax.yaxis, net.user_labels):
            ticks = range(0, len(labels), math.ceil(len(labels) / 20))
            axis.set_ticks(ticks, [*map(literal, labels[ticks])], fontsize="small")
        ax.tick_params("x", rotation=90 * (net.ap_labels.dtype.kind == "U"))
        x = np.full(net.users, -0.5 - 0.06 * net.aps)
        return net.active, x, np.arange(net.users), min(30.0, 1200 / net.users)
    user, ap = np.nonzero(shares >= _FAINTEST)
    links = list(np.stack([users[user, :2], sites[ap, :2]], 1))
    colors = np.outer(shares[user, ap], [0, 0, 0, 0.6])
    ax.add_collection(LineCollection(links, colors=colors, linewidths=0.8, zorder=1))
    ax.scatter(sites[:, 0], sites[:, 1], marker="^", color="black", s=14, zorder=1.5, label="AP")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", "datalim")
    return net.active, users[:, 0], users[:, 1], 30.0


def map_inches(net: Any) -> float:
    """Return a width at which `power_map` can name each cell that it shows."""
    return 2 + _COLUMN_INCHES * min(net.cells, NAMED) if net.has_cells else 0.0


def _marks(
    one: Allocation, shown: Array, lit: Array
) -> Iterator[tuple[str, Array, dict[str, Any]]]:
    """Yield each group of users that gets a mark: its name, who is in it, and the mark."""
    net = one.network
    if net.max_user_power_w is not None:
        capped = lit & (one.power >= net._caps * (1 - 1e-6))[shown]
        yield "At its cap", capped, {"facecolors": "none", "edgecolors": "red", "zorder": 2.5}
    reason = np.zeros(len(lit)) if one.reason is None else reasons(one)[shown]
    for code, cause in enumerate(CAUSE_NAMES):
        label = f"Not served: {cause.replace('_', ' ')}" if code else "No power"
        marker, color = _UNSERVED.get(cause, ("x", "0.5"))
        yield label, ~lit & (reason == code), {"marker": marker, "color": color, "zorder": 2.5}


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
    return one, f"Drop {', '.join(map(literal, np.ravel(drop if label is None else label)))}: "

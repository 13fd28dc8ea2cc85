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
from ..model.base import Model
from ..model.powers import user_totals
from ..model.results import Allocation, reasons
from ..model.stations import budget_used
from ..model.verdicts import CAUSE_NAMES, STATUS_NAMES
from .drawing import axes_for, checked, is_uplink

_NAMED = 100  # The most cells that get their names on a map.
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
    one, name = _one_drop(checked(result), drop)
    net = one.network
    ax = axes_for(ax, map_inches(net))
    x, y, size = (_draw_cells if net.has_cells else _draw_pairs)(one, ax)
    power = user_totals(net, one.power)[net.active]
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


def budget_use(result: Allocation, drop: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a bar for each BS or AP of one drop, with the share of its budget that it spends.

    A station with no budget is marked as off. `drop` is as for `power_map`.

    >>> fastpc.plots.budget_use(fastpc.equal_power(fastpc.random_network(drops=3))).get_ylabel()
    'Share of its budget'
    """
    one, name = _one_drop(checked(result), drop)
    net = one.network
    if net.max_power_w is None:
        raise ValueError("result has no budgets to draw: only its users' powers are limited")
    ax, used = axes_for(ax, map_inches(net)), budget_used(net, one.power)
    ax.bar(np.arange(len(used)), np.nan_to_num(used, posinf=0.0))
    for n in np.flatnonzero(net.max_power_w == 0).tolist():
        ax.text(n, 0, " off", rotation=90, ha="center", va="bottom", color="tab:red", fontsize=8)
    _name_columns(ax, [*map(_literal, net.station_labels)])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel=net.station, ylabel="Share of its budget", ylim=(0, None))
    ax.set_title(f"{name}use of the budgets" if name else "Use of the budgets")
    return ax


def _name_columns(ax: Axes, labels: list[str]) -> None:
    """Give the x axis a column for each label, and show as many of them as fit."""
    width = ax.bbox.width / ax.figure.dpi
    ticks = range(0, len(labels), math.ceil(0.75 * _COLUMN_INCHES * len(labels) / width))
    upright = len(ticks) * max(map(len, labels)) > 8 * width
    ax.set_xticks(ticks, labels[:: ticks.step], rotation=90 * upright, fontsize=8)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)


def _draw_cells(one: Allocation, ax: Axes) -> tuple[Array, Array, float]:
    """Draw what lies behind the users; return their x and y, and the size of a dot."""
    net = one.network
    users, sites = getattr(net, "user_positions_m", None), station_positions(net)
    cell, place = np.nonzero(net.active)
    labels = [_literal(label) for label in net.cell_labels]
    size = 30.0
    if users is None or sites is None:
        points = np.stack([cell, place], -1)
        ax.set(xlabel="Cell", ylabel="User's place in its cell")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        width, height = np.divide(ax.bbox.size, ax.figure.dpi)
        _name_columns(ax, labels)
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
    gains = net.beta if hasattr(net, "beta") else np.square(net.signal)
    shares = np.nan_to_num(gains * net.serving if is_uplink(one) else one.power)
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


def map_inches(net: Model) -> float:
    """Return a width at which `power_map` can name each cell."""
    return min(2 + _COLUMN_INCHES * net.user_shape[-2], 36.0) if net.has_cells else 0.0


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

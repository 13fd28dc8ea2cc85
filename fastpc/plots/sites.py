"""The map of a network's sites, for when its users have no positions, or are too many to draw."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from fastpc_kernels.runtime import Array

from ..model.overview import worst_first
from ..model.results import Allocation
from .drawing import NAMED, literal

_WORST_NAMED = 12  # Sites, where there are too many to name.
_NAME_POINTS = np.array([70, 14])  # The room that a name needs.
_SPENT = {"budget_used": "Share of the budget", "power_w": "Power (W)"}


def draw_sites(one: Allocation, ax: Axes) -> None:
    """Draw a dot for each site, coloured by the sector there that spends most, and mark trouble."""
    table = worst_first(one.to_frame("bs"))
    table[["x", "y"]] = one.network.bs_positions_m[table.index, :2] / 1000
    table["lost"] = (table["users"] - table["served"]) * np.isfinite(one.total_power)
    table["off"] = table.get("max_power_w", 1) == 0
    spent = "budget_used" if np.nanmax(table.get("budget_used", 0), initial=0) > 0 else "power_w"
    sites = table.groupby(["x", "y"], sort=False, as_index=False).agg(
        spent=(spent, "max"), lost=("lost", "sum"), off=("off", "any"), names=("bs", list)
    )
    side = 72 * ax.bbox.size.min() / ax.figure.dpi  # In points.
    size = float(np.clip(0.35 * side**2 / len(sites), 2, 250))
    ax.scatter(sites["x"], sites["y"], s=size, color="0.85", linewidths=0)
    if sites["spent"].max() > 0:
        dots = ax.scatter(
            sites["x"], sites["y"], size, sites["spent"], cmap="YlGnBu", vmin=0, linewidths=0
        )
        bar = ax.figure.colorbar(dots, ax=ax, pad=0.02, shrink=0.7)
        bar.set_label(f"{_SPENT[spent]}, in the site's sector that spends most")
        if spent == "budget_used":
            bar.formatter = PercentFormatter(1)
    _mark(ax, sites, size)
    ax.set(xlabel="x (km)", ylabel="y (km)")
    ax.set_aspect("equal", "datalim")
    points = sites[["x", "y"]].to_numpy()
    is_small = len(table) <= NAMED
    for n in range(len(sites)) if is_small else _apart(points, side):
        ax.annotate(
            literal(_site_name(sites["names"][n]) if is_small else sites["names"][n][0]),
            points[n],
            xytext=(0, 3 + math.sqrt(size) * 0.7),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )


def _mark(ax: Axes, sites: pd.DataFrame, size: float) -> None:
    lost, off, size = sites[sites["lost"] > 0], sites[sites["off"]], max(size, 12)
    if len(lost):
        ring = {"facecolors": "none", "edgecolors": "tab:red", "label": "Users not served"}
        ax.scatter(lost["x"], lost["y"], 1.7 * size, linewidths=min(size / 25, 1.5), **ring)
    if len(off):
        ax.scatter(off["x"], off["y"], max(size / 2, 40), "black", "x", label="A sector is off")
    if len(lost) or len(off):
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=2, frameon=False)


def _apart(points: Array, side: float) -> list[int]:
    """Return the first few of these points whose names do not overlap, on axes of this side."""
    room = _NAME_POINTS * np.nanmax(np.ptp(points, 0)) / side
    chosen: list[int] = []
    for n in range(min(len(points), _WORST_NAMED)):
        if (np.abs(points[chosen] - points[n]) > room).any(1).all():
            chosen.append(n)
    return chosen


def _site_name(sectors: list[object]) -> str:
    """Return text such as "S07A/B/C"."""
    names = sorted(map(str, sectors))
    if len({name[:-1] for name in names}) > 1:
        return "\n".join(names)
    return names[0][:-1] + "/".join(name[-1:] for name in names)

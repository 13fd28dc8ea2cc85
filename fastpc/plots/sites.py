"""The map of a network's sites, for when its users have no positions, or are too many to draw."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from fastpc_kernels.runtime import Array

from ..model.overview import worst_first
from ..model.results import Allocation
from .drawing import NAMED, literal

_WORST_NAMED = 12  # Sites, where there are too many to name.
_NAME_POINTS = np.array([70, 14])  # The room that a name needs.
_SPENT = {"budget_used": "Highest use of a budget", "power_w": "Highest power of a cell (W)"}
_COLOURS = LinearSegmentedColormap.from_list("spent", ["0.85", "tab:blue", "midnightblue"])


def draw_sites(one: Allocation, ax: Axes) -> None:
    """Draw a dot for each site, coloured by the sector there that spends most, and mark trouble."""
    table = worst_first(one.to_frame("bs"))
    table[["x", "y"]] = one.network.bs_positions_m[table.index, :2] / 1000
    table["lost"] = (table["users"] - table["served"]) * np.isfinite(one.total_power)
    table["off"] = table.get("max_power_w", 1) == 0
    spent = "budget_used" if np.any(table.get("budget_used", 0) > 0) else "power_w"
    sites = table.groupby(["x", "y"], sort=False, as_index=False).agg(
        spent=(spent, "max"), lost=("lost", "sum"), off=("off", "any"), names=("bs", list)
    )
    side = 72 * min(ax.bbox.size) / ax.figure.dpi  # In points.
    size = float(np.clip(0.35 * side**2 / len(sites), 2, 250))
    x, y, values = sites[["x", "y", "spent"]].to_numpy()[::-1].T  # The worst lie on top.
    norm = PowerNorm(0.5, 0.0, most if (most := sites["spent"].max()) > 0 else 1.0)
    dots = ax.scatter(x, y, size, np.nan_to_num(values), cmap=_COLOURS, norm=norm, linewidths=0)
    if most > 0:
        ticks = PercentFormatter(1) if spent == "budget_used" else None
        ax.figure.colorbar(dots, ax=ax, pad=0.02, label=_SPENT[spent], format=ticks)
    _mark(ax, sites, size)
    ax.set(xlabel="x (km)", ylabel="y (km)")
    ax.set_aspect("equal", "datalim")
    points = sites[["x", "y"]].to_numpy()
    extent = np.ptp(points, 0).max()
    ax.update_datalim([points.min(0) - 0.03 * extent, points.max(0) + 0.07 * extent])  # For names.
    is_small, worst = len(table) <= NAMED, points[: _WORST_NAMED * bool(most > 0)]
    for n in range(len(sites)) if is_small else _apart(worst, extent / side):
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
    lost, off, size = sites[sites["lost"] > 0], sites[sites["off"]], max(size, 25)
    if len(lost):
        ring: dict[str, Any] = {
            "facecolors": "none",
            "edgecolors": "tab:red",
            "label": "Users not served",
        }
        ax.scatter(lost["x"], lost["y"], 1.7 * size, linewidths=min(size / 25, 1.5), **ring)
    if len(off):
        ax.scatter(
            off["x"], off["y"], max(size / 2, 40), "black", marker="x", label="A sector is off"
        )
    if len(lost) or len(off):  # Below the name of the x axis.
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.5, ncols=2)


def _apart(points: Array, km_per_point: float) -> list[int]:
    """Return the points whose names do not overlap an earlier one's."""
    room = _NAME_POINTS * km_per_point
    chosen: list[int] = []
    for n in range(len(points)):
        if (np.abs(points[chosen] - points[n]) > room).any(1).all():
            chosen.append(n)
    return chosen


def _site_name(sectors: list[object]) -> str:
    """Return text such as "S07A/B/C"."""
    names = sorted(map(str, sectors))
    if len({name[:-1] for name in names}) > 1:
        return "\n".join(names)
    return names[0][:-1] + "/".join(name[-1:] for name in names)

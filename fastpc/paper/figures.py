"""A picture for each table of `experiments`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .experiments import STEPS, TARGET_SE

_BINS = {1: "1", 2: "2", 3: "3", 4: "4", 5: "5", 10: "6–10", 50: "11–50", 400: "51–400"}
_EXACT = 1e-6  # Smaller gaps are drawn here, since zero has no place on a logarithmic axis.


def iterations(table: pd.DataFrame) -> Figure:
    """Draw the paper's Figure 3, with its two published shares."""
    figure = Figure((11, 4), layout="constrained")
    edges, names = [0, *_BINS, np.inf], [*_BINS.values(), "not in\n400"]
    panels = table.groupby("users_per_cell")
    for ax, (users, panel) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        for n, step in enumerate(STEPS):
            rows = panel[panel["step"] == step]
            shares = rows["share"].groupby(pd.cut(rows["iterations"], edges), observed=False).sum()
            ax.bar(np.arange(len(names)) + 0.27 * (n - 1), shares, 0.27, label=step)
        if users == 10:
            ax.plot([0, len(_BINS)], [0.124, 0.014], "k_", markersize=34, label="the paper")
        ax.set_xticks(range(len(names)), names)
        ax.set(title=f"K = {users}", xlabel="Iterations to within 5% of the least total power")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.legend(markerscale=0.6)
    figure.axes[0].set_ylabel("Share of drops")
    return figure


def se_cdf(table: pd.DataFrame) -> Figure:
    """Draw the paper's Figure 4, and beside it the worst user of each drop."""
    figure = Figure((11, 4), layout="constrained")
    panels = table.groupby("users_per_cell")
    for ax, (users, panel) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        for (step, who), rows in panel.groupby(["step", "of"], sort=False):
            style = f"C{list(STEPS).index(step)}" + ("-" if who == "each user" else "--")
            ax.plot(rows["se"], rows["probability"], style, label=f"{step}, {who}")
        ax.axvline(TARGET_SE, color="black", linewidth=0.8, label="target")
        ax.set(title=f"K = {users}", xlim=(0, 2 * TARGET_SE), ylim=(0, 1))
        ax.set_xlabel("Real SE when the total power is first within 5% (bit/s/Hz)")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("CDF")
    figure.axes[0].legend(loc="upper left", fontsize="small")
    return figure


def table_1(table: pd.DataFrame) -> Figure:
    """Draw the measured counts against Table I's formulas."""
    figure = Figure((8, 4), layout="constrained")
    ax = figure.subplots()
    ax.bar_label(ax.barh(table["method"], table["exchanged"], label="measured"), padding=6)
    ax.plot(
        table["formula"], table["method"], "k|", markersize=18, label="Table I, without overhead"
    )
    ax.set(xscale="log", xlabel="Numbers exchanged until the method stops (median)")
    ax.set(title="L = 4, K = 10", xlim=(table["exchanged"].min() / 2, table["exchanged"].max() * 4))
    ax.invert_yaxis()
    ax.legend(loc="lower right", markerscale=0.6)
    return figure


def signalling(table: pd.DataFrame) -> Figure:
    """Draw each method's rounds as a curve, which ends in a large mark."""
    figure = Figure((12, 4.6), layout="constrained")
    panels = table.groupby("cells")
    for ax, (cells, panel) in zip(
        figure.subplots(1, len(panels), sharey=True), panels, strict=True
    ):
        for n, (method, rows) in enumerate(panel.groupby("method", sort=False)):
            sent, gap = rows["exchanged"], rows["power_gap"].clip(lower=_EXACT)
            ax.loglog(sent, gap, f"C{n}.-", markersize=3, linewidth=1)
            ax.plot(sent.iloc[-1], gap.iloc[-1], f"C{n}{'sDv^o*Pp'[n]}", markersize=8, label=method)
        ax.set(title=f"L = {cells}, K = 10", xlabel="Numbers exchanged (median)")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("|total power / optimum − 1| (median; floor 10⁻⁶)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure

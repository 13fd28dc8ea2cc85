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


def step_sweep(table: pd.DataFrame) -> Figure:
    """Draw misses and rounds against the step, with the paper's step in both units."""
    figure = Figure((11, 7), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for (top, bottom), (reading, panel) in zip(axes.T, table.groupby("reading"), strict=False):
        for side, rows in panel.groupby("cell_side_m"):
            label = f"{side} m cells: {rows['one_iteration'].iloc[0]:.1%} in one round"
            top.semilogx(1e3 * rows["step_w"], rows["not_in_400"], ".-", label=label)
            bottom.loglog(1e3 * rows["step_w"], rows["median_rounds"], ".-")
        top.axhline(0.014, color="black", linewidth=0.8, linestyle=":")
        label = "the paper: 12.4% in one round, 1.4% not in 400"
        top.plot([0.01, 10], [0.014] * 2, "k*", markersize=11, label=label)
        top.set_yscale("symlog", linthresh=0.01)
        top.set(title=f"K = 10, 95% read {reading}", ylim=(-0.001, 1.3))
        top.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        bottom.yaxis.set_major_formatter("{x:g}")
        bottom.set_xlabel("Constant step (mW); grey lines: 0.01 mW and 0.01 W")
        for ax in top, bottom:
            for step_mw in 0.01, 10:
                ax.axvline(step_mw, color="grey", linewidth=0.8)
            ax.xaxis.set_major_formatter("{x:g}")
            ax.grid(alpha=0.3)
    axes[0, 0].set_ylabel("Drops not at 95% in 400 rounds")
    axes[1, 0].set_ylabel("Median rounds to 95%, if within 400")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def backhaul(table: pd.DataFrame) -> Figure:
    """Draw the time and the traffic against the share of messages that are lost."""
    figure = Figure((11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for n, (method, panel) in enumerate(table.groupby("method", sort=False)):
        for delay, rows in panel.groupby("delay"):
            style = f"C{n}." + ("--" if delay else "-")
            left.semilogy(rows["loss"], rows["slots"], style, label=f"{method}, delay {delay}")
            right.semilogy(rows["loss"], rows["exchanged"], style)
    right.plot(rows["loss"], rows["centralized"], "k:", label="centralized")
    for ax, quantity in (left, "Time slots"), (right, "Numbers sent"):
        ax.set(title="L = 4, K = 10", xlabel="Messages lost", ylabel=f"{quantity} (median)")
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=5, fontsize="small")
    return figure


def table_1(table: pd.DataFrame) -> Figure:
    """Draw the counts against Table I's formulas."""
    figure = Figure((8, 4), layout="constrained")
    ax = figure.subplots()
    ax.bar_label(ax.barh(table["method"], table["exchanged"], label="counted"), padding=6)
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

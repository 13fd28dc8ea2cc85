"""The picture that `fastpc solve --plot` draws."""

from typing import Any

from ..model.results import Allocation
from ..writers.atomic import replacing

SUFFIXES = ".png", ".pdf", ".svg", ".jpg", ".eps"


def save_picture(result: Allocation, rounds: Allocation | None, path: str, suffix: str) -> None:
    """Draw a drop and its budgets, two CDFs, and the convergence of `rounds` if there is any."""
    from matplotlib.figure import Figure

    from .. import plots

    net = result.network
    of_a_drop = [] if 0 in result.shape else [plots.power_map]
    if of_a_drop and net.max_power_w is not None:
        of_a_drop.append(plots.budget_use)
    panels: list[tuple[Any, Allocation]] = [(draw, result) for draw in of_a_drop]
    rates = plots.se_cdf if net.bandwidth_hz is None else plots.rate_cdf
    panels += [(plots.power_cdf, result), (rates, result)]
    panels += [] if rounds is None else [(plots.convergence, rounds)]
    inches = plots.map_inches(net)
    rows: Any = _rows(len(panels), len(of_a_drop), own_rows=inches > 5)
    heights = [8 if inches > 5 and plots.shows_sites(net) else 4] + [4] * (len(rows) - 1)
    figure = Figure((max(5 * len(set(rows[-1])), inches), sum(heights)), layout="constrained")
    axes = figure.subplot_mosaic(rows, height_ratios=heights)
    for n, (draw, what) in enumerate(panels):
        draw(what, ax=axes[n])
    with replacing(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=120)


def _rows(panels: int, of_a_drop: int, own_rows: bool) -> list[list[int]]:
    """Lay the panels out in rows of six columns. Those of a drop come first."""
    first, rest = [*range(of_a_drop)], [*range(of_a_drop, panels)]
    rows = [[n] for n in first] + [rest] if own_rows else [first, rest]
    rows = [first + rest] if panels <= 3 and not own_rows else rows
    return [[n for n in row for _ in range(6 // len(row))] for row in rows]

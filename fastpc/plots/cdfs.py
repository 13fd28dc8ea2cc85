"""Distributions over the users, stations or drops of a batch."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..model.powers import by_pair, inner_axes, spent, user_totals
from ..model.results import Allocation
from .drawing import axes_for, by_name, finish, is_uplink

Results: TypeAlias = Allocation | Sequence[Allocation] | Mapping[str, Allocation]
_STEPS = 2000  # The most points on a CDF.
_STYLES = "-", "--", "-.", ":"  # Methods often agree, and their curves must still show.


def se_cdf(results: Results, *, ax: Axes | None = None) -> Axes:
    """Draw the CDF of the users' SEs, over the drops that were solved.

    `results` is one result, a list of them, or a dict from a name for the legend to a result.
    Powers that `evaluate` scored count whether or not they meet the targets and limits.

    >>> fastpc.plots.se_cdf(fastpc.equal_power(fastpc.random_network(drops=3))).get_xlabel()
    'SE (bit/s/Hz)'
    """
    named = by_name(results)
    return _scaled_se_cdf(named, [1.0] * len(named), "SE (bit/s/Hz)", ax)


def rate_cdf(results: Results, *, ax: Axes | None = None) -> Axes:
    """Draw as `se_cdf` does, in Mbit/s. Each network needs its `bandwidth_hz`.

    >>> net = fastpc.random_network(drops=3).replace(bandwidth_hz=20e6)
    >>> fastpc.plots.rate_cdf(fastpc.equal_power(net)).get_xlabel()
    'Rate (Mbit/s)'
    """
    named = by_name(results)
    for name, result in named:
        if result.network.bandwidth_hz is None:
            raise ValueError(f"{name} has no rates: set the network's bandwidth_hz")
    megahertz = [result.network.bandwidth_hz / 1e6 for _, result in named]
    return _scaled_se_cdf(named, megahertz, "Rate (Mbit/s)", ax)


def _scaled_se_cdf(
    named: list[tuple[str, Allocation]], scales: list[float], quantity: str, ax: Axes | None
) -> Axes:
    ax, unit = axes_for(ax), max(scales, default=1.0)
    for (name, result), scale in zip(named, scales, strict=True):
        _cdf(ax, scale * _per_user(result, result.se), name, result)
    low, high = ax.dataLim.intervalx
    if 0 <= high - low < 0.1 * unit:  # Every user is at one target, and the rest is rounding.
        ax.set_xlim(max(0.0, low - 0.25 * unit), high + 0.25 * unit)
    return _finish_cdf(ax, quantity, "users")


def power_cdf(results: Results, *, per: str = "user", ax: Axes | None = None) -> Axes:
    """Draw the CDF of the power of each "user", "bs" (or "ap") or "drop", in the solved drops.

    `results` is as for `se_cdf`. The scale is logarithmic, so zeros lift the start of a curve.
    In the uplink, "bs" is the sum over a cell's users. A cap that all users share is a line.

    >>> fastpc.plots.power_cdf(fastpc.equal_power(fastpc.random_network(drops=3))).get_xlabel()
    'Power per user (W)'
    """
    per = checks.choice("per", per, ("user", "bs", "ap", "drop"))
    named, ax = by_name(results), axes_for(ax)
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
    uplink = any(is_uplink(result) for _, result in named)
    free = not any(result.network.has_cells for _, result in named)
    who = per if per in ("user", "drop") else "AP" if free else "cell" if uplink else "BS"
    if per in ("bs", "ap") and any(r.network.budget_shares is not None for _, r in named):
        who = "budget"
    return _finish_cdf(ax, f"Power per {who} (W)", f"{who}s")


def _common_cap(result: Allocation) -> float | None:
    net = result.network
    if net.max_user_power_w is None:
        return None
    caps = np.unique(net._caps[net.active])
    return float(caps[0]) if len(caps) == 1 and caps[0] < np.inf else None


def _counted(result: Allocation) -> Array:
    """Return the drops that a CDF covers. Leaving out the bad ones would flatter scored powers."""
    return np.asarray(np.isfinite(result.total_power) if result.method == "evaluate" else result.ok)


def _per_user(result: Allocation, values: Array) -> Array:
    net = result.network
    return values[net.active & np.expand_dims(_counted(result), inner_axes(net, values))]


def _per_station(result: Allocation) -> Array:
    net = result.network
    if not (net.has_cells or by_pair(net)):
        raise ValueError("per must be 'user' or 'drop': in the uplink, the APs send nothing")
    return spent(net, result.power)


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
    return finish(ax, quantity, f"Share of {among}")

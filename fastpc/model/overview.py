"""The first sheet of a result's workbook: the outcome and the assumptions, in a few rows."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from .base import Model
from .halves import is_sampled
from .powers import inner_axes
from .radio import has_gains
from .records import stored
from .verdicts import count_statuses
from .words import count, listing, span

if TYPE_CHECKING:
    import pandas as pd

    from .results import Allocation

Facts = dict[str, Any]  # By name, a number, an array of them, or text. None is left out.

_FULL = 0.99  # Of a budget.
_MEANINGS = {
    "1 optimal": "optimal: these powers are proved to be the best",
    "1 feasible": "feasible: these powers are valid, but not proved to be the best",
    "1 infeasible": "infeasible: it is proved that no powers meet every target",
}
_REASONS = {
    "interference": "it would disturb those who are served",
    "budget": "a budget would be passed",
    "no_signal": "it has no path to its sector",
    "cap": "its own cap is too low",
    "ceiling": "no power reaches its target, even alone",
}
_SETTINGS = {
    "link": "Link",
    "precoder": "Precoder",
    "weighting": "Weighting",
    "antennas": "Antennas",
    "max_power_w": "Budget of a station (W)",
    "max_user_power_w": "Cap of a user (W)",
    "noise_dbm": "Noise at the users (dBm)",
    "noise_ul_dbm": "Noise at the stations (dBm)",
    "coherence": "Coherence block (symbols)",
    "pilot_length": "Pilot length (symbols)",
    "pilot_power_w": "Pilot power (W)",
    "prelog": "Share of the time that carries a user's data",
}


def overview_frame(sections: dict[str, Facts]) -> "pd.DataFrame":
    """Return the table, in which a row with no value is the heading of those below it."""
    import pandas as pd

    rows: list[tuple[str, Any]] = []
    for heading, facts in sections.items():
        rows.append((heading, None))
        rows += [(name, _shown(v)) for name, v in facts.items() if v is not None and np.size(v)]
    return pd.DataFrame(rows, columns=["fastpc report", "value"], dtype=object)


def _shown(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if (least := np.min(value)) == np.max(value) or np.isnan(least):
        return least.item() if np.isfinite(least) else "unlimited" if least > 0 else "unknown"
    return span(value, median=True).replace("inf", "unlimited")


def outcome(result: "Allocation", users: "pd.DataFrame", stations: "pd.DataFrame") -> Facts:
    """Return what a result comes to. The tables are its own."""
    net, ok = result.network, np.asarray(result.ok)
    verdict, served = count_statuses(result.status), result._served & net.active
    facts: Facts = {
        "Solved by": result.method,
        "Status": _MEANINGS.get(verdict, verdict),
        "Users": len(users),
        "Users served": served.sum(),
        "Users served (%)": 100 * served.sum() / len(users) if len(users) else None,
    }
    for reason, n in users["reason"].value_counts().items() if "reason" in users else ():
        facts[f"Not served: {_REASONS.get(reason, reason)}"] = n or None
    facts["Total power (W)"] = np.asarray(result.total_power)[ok]
    unit, scale = _rate_unit(net)
    facts[f"Total {unit}"] = scale * np.asarray(result.se.sum(inner_axes(net, result.se)))[ok]
    facts[f"A served user's {unit}"] = scale * result.se[served]
    if is_sampled(net):
        facts["Error of the SEs, which are estimates (bit/s/Hz)"] = np.asarray(result.se_error)[ok]
    return facts | _of_stations(net, stations)


def _of_stations(net: Model, table: "pd.DataFrame") -> Facts:
    """Return how many stations are in trouble, in any drop, and the first few by name."""
    noun, key, table = stations_noun(net), net.station.lower(), worst_first(table)
    is_short = (table["served"] < table["users"]) & table["power_w"].notna()
    groups = {"with users not served, the worst first": is_short}
    if net.max_power_w is not None:
        groups[f"at {_FULL:.0%} of their budget or more"] = table["budget_used"] >= _FULL
        groups["that are off"] = table["max_power_w"] == 0
    facts: Facts = {noun: len(net.station_labels)}
    for name, chosen in groups.items() if table["power_w"].notna().any() else ():
        labels = table.loc[chosen, key].unique()
        facts[f"{noun} {name}"] = f"{len(labels)}: {listing(labels)}" if len(labels) else 0
    return facts


def worst_first(stations: "pd.DataFrame") -> "pd.DataFrame":
    """Order a result's table of stations by their users not served, and then by what they spend."""
    spent = stations.get("budget_used", stations["power_w"]).fillna(0.0)
    return stations.iloc[np.lexsort((-spent, stations["served"] - stations["users"]))]


def stations_noun(net: Model) -> str:
    """Return what a report calls a model's stations."""
    return {"BS": "Sectors", "AP": "APs"}.get(net.station, "Budgets")


def assumptions(net: Model, target_se: Any) -> Facts:
    """Return every setting of a model that bears on a result."""
    unit, scale = _rate_unit(net)
    facts: Facts = {"Version of fastpc": __version__, "Drops": math.prod(net.shape)}
    if target_se is not None:
        facts[f"Target {unit}"] = scale * _of_users(net, target_se)
    facts["Bandwidth (MHz)"] = net.bandwidth_hz and net.bandwidth_hz / 1e6
    for name, words in _SETTINGS.items():
        value = getattr(net, name, None)
        if name.startswith("noise") and getattr(net, "normalized", True):
            value = "as in the file's values" if name == "noise_dbm" else None
        is_per_user = name in ("max_user_power_w", "pilot_power_w", "prelog") and value is not None
        facts[words] = _of_users(net, value) if is_per_user else value
    return facts | (_of_gains(net) if has_gains(net) else {})


def _of_gains(net: Any) -> Facts:
    pilots = "by the users' order in each cell" if net.has_cells else "assigned"
    facts: Facts = {"Pilots": pilots if stored(net, "pilots") is None else "given or assigned"}
    if net.has_cells:
        facts["Users that a sector serves at once (layers)"] = net.layers or "all of its users"
        facts["Users who take turns"] = net.layers and (_of_users(net, net.time_share) < 1).sum()
    else:
        facts["APs that serve a user"] = net.serving.sum(-1)
    if (links := stored(net, "link_gain")) is not None:
        facts["Paths"] = (
            f"{count(len(links), 'link')}; a pair that is not listed does not interfere"
        )
    return facts | {"Fading": "uncorrelated Rayleigh, with channels estimated from the pilots"}


def _of_users(net: Model, values: Any) -> Any:
    return np.broadcast_to(values, net.user_shape)[net.active]


def _rate_unit(net: Model) -> tuple[str, float]:
    """Return what the network measures service in, and how much of that 1 bit/s/Hz is."""
    hertz = net.bandwidth_hz
    return ("SE (bit/s/Hz)", 1.0) if hertz is None else ("rate (Mbit/s)", hertz / 1e6)

"""What `fastpc solve` shows of a result: a summary, JSON, or a picture."""

import json
import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..files.atomic import replacing
from ..files.request import Loaded
from ..files.saving import as_frame
from ..model.base import Model
from ..model.diagnosis import CAUSE_NAMES, CEILING, RAISES_CEILING, Diagnosis, causes, reasons
from ..model.powers import inner_axes, unlimited
from ..model.results import STATUS_NAMES, Allocation, Status, count_statuses
from ..model.words import count
from ..solvers.diagnosis import DIAGNOSE, diagnose
from ..solvers.fairness import max_min_se
from ..solvers.table import Solver, Targets

PICTURES = ".png", ".pdf", ".svg", ".jpg", ".eps"
_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss_db": "losses in dB"}
_UNITS |= {unit.lower(): f"received powers in {unit}" for unit in ("dBm", "dBW", "W", "mW")}


def what_was_read(found: Loaded, net: Model) -> str:
    """Return a line with the variable or columns, their unit, and the sizes."""
    unit = "" if found.unit is None else f" as {_UNITS[found.unit]}"
    if unit and (normalized := getattr(net, "normalized", False)):
        unit += " over the noise in mW" if normalized == "mw" else " over the noise"
    stations = len(net.station_labels), net.station
    sizes = (math.prod(net.shape), "drop"), stations, (int(net.active.sum()), "user")
    return f"{found.source}{unit}: " + ", ".join(count(*size) for size in sizes)


def summary(result: Allocation | Diagnosis, solver: Solver, source: Model) -> str:
    """Return a few lines for a person. `source` is the network, before any correlated fading."""
    net = result.network
    lines = [repr(net)[1:-1]]
    if getattr(source, "noise_dbm", None) is not None and not getattr(source, "normalized", True):
        lines[0] += f", noise {getattr(source, 'noise_dbm'):g} dBm"  # noqa: B009
    if isinstance(result, Diagnosis):
        return f"{lines[0]}\n{result!r}"
    lines.append(f"{result.method}: {count_statuses(result.status)}")
    if result.target_se is not None and net.active.any():
        targets = np.broadcast_to(result.target_se, net.user_shape)[net.active]
        lines[0] += f"; target {_span(targets)} bit/s/Hz"
    if (ok := np.asarray(result.ok)).any():
        users, whose = net.active & np.expand_dims(ok, inner_axes(net, net.active)), "user"
        if result.served is not None:
            lines.append(f"Served: {(result.served & users).sum()} of {users.sum()} users")
            lines += _reasons(result, users & ~result.served)
            users, whose = users & result.served, "served user"
        if solver.objective != "Total power":
            reached = np.asarray(result.objective)[ok]
            lines.append(f"{solver.objective}: {_span(reached, solver.unit)}")
        lines.append(f"Total power: {_span(np.asarray(result.total_power)[ok], 'W')}")
        if users.any():
            lines.append(f"SE per {whose}: {_span(result.se[users], 'bit/s/Hz')}")
        if users.any() and net.bandwidth_hz is not None:
            rates = result.se[users] * net.bandwidth_hz / 1e6
            lines.append(f"Rate per {whose}: {_span(rates, 'Mbit/s')}")
    if np.max(result.iterations, initial=0) > 1 and result.served is None:
        lines.append(f"Rounds: {_span(result.iterations)}")
    return "\n".join(lines + _unapplied_targets(result, solver) + _why_infeasible(result))


def _unapplied_targets(result: Allocation, solver: Solver) -> list[str]:
    net = result.network
    if result.target_se is not None or net.target_se is None:
        return []
    missed = count(int(((result.se < net.target_se * (1 - 1e-9)) & net.active).sum()), "user")
    how = "--floors" if solver.targets is Targets.FLOORS else "--method centralized"
    return [f"The file's targets were not applied, and {missed} fell short. {how} applies them."]


def _reasons(result: Allocation, unserved: Any) -> list[str]:
    if result.reason is None or not unserved.any():
        return []
    codes, counts = np.unique(reasons(result)[unserved], return_counts=True)
    names = [CAUSE_NAMES[code].replace("_", " ") for code in codes]
    lines = ["Not served: " + ", ".join(map("{} ({})".format, counts, names))]
    if CEILING in codes:
        lines.append(f"A user past its own ceiling fails even alone. {RAISES_CEILING}")
    return lines


def _why_infeasible(result: Allocation) -> list[str]:
    """Return the diagnosis of the first infeasible drop, and what to do about it."""
    if not len(drops := np.argwhere(np.atleast_1d(result.status) == Status.INFEASIBLE)):
        return []
    one = result[tuple(drops[0])] if result.shape else result
    label = drops[0] if one.network.drop_labels is None else np.ravel(one.network.drop_labels)
    start = f"Drop {', '.join(map(str, label))}: " if result.shape else ""
    assert one.target_se is not None
    if one.network.problem().form not in DIAGNOSE.kernels:
        return [start + _how_much_fits(one.network, one.target_se)]
    return [
        f"{start}{diagnose(one.network, one.target_se, progress=False)!r}",
        "--method admit serves as many users as it can, and --method diagnose says more.",
    ]


def _how_much_fits(net: Model, target_se: Any) -> str:
    if unlimited(net).any():
        return "Infeasible within the limits."
    scale = max_min_se(net, target_se, progress=False).objective
    return f"Infeasible: at most {100 * scale:.4g}% of each target can be met at once."


def _span(values: Any, unit: str = "") -> str:
    low, median, high = (f"{x:.4g}" for x in np.percentile(values, (0, 50, 100)))
    text = low if low == high else f"{low} to {high}"
    return f"{text} {unit}".rstrip() + (f", median {median}" if unit and low != high else "")


def as_json(result: Allocation | Diagnosis, read: str, pilots: Array | None) -> str:
    """Return the whole result for a program, with null for a number that does not exist."""
    net, frame = result.network, as_frame(result, pilots)
    report: dict[str, Any] = {
        "read": read,
        "method": getattr(result, "method", "diagnose"),
        "drops": math.prod(result.shape),
    }
    if "cell" in net.user_axes:
        report |= {"cells": net.user_shape[-2], "users_per_cell": net.user_shape[-1]}
    else:
        report |= {"aps": len(net.station_labels), "users_per_drop": net.user_shape[-1]}
    if isinstance(result, Diagnosis):
        report["cause"] = [CAUSE_NAMES[cause] for cause in np.ravel(causes(result))]
        report["scale"] = _listed(result.scale)
    else:
        status = np.array(STATUS_NAMES)[np.ravel(result.status)]
        report |= {
            "counts": {name: int((status == name).sum()) for name in STATUS_NAMES},
            "status": status.tolist(),
            "total_power_w": _listed(result.total_power),
            **{key: _listed(getattr(result, key)) for key in ("objective", "bound", "iterations")},
            "why": "\n".join(_why_infeasible(result)) or None,
        }
    report["users"] = {name: _listed(frame[name]) for name in frame if name not in report}
    return json.dumps(report, allow_nan=False)


def _listed(values: Any) -> list[Any]:
    if values.dtype.name == "category":  # The code of a blank is -1.
        return np.array([*values.cat.categories.tolist(), None], object)[values.cat.codes].tolist()
    flat = np.ravel(values)
    if flat.dtype.kind == "f":
        flat = np.where(np.isfinite(flat), flat.astype(object), np.array(None))
    return flat.tolist()


def save_picture(result: Allocation, rounds: Allocation | None, path: str, suffix: str) -> None:
    """Draw a drop, the CDFs of power and SE, and the convergence of `rounds` if there is any."""
    from matplotlib.figure import Figure

    from .. import plots

    panels: list[tuple[Any, Allocation]] = [(plots.power_cdf, result), (plots.se_cdf, result)]
    panels += [] if rounds is None else [(plots.convergence, rounds)]
    rows: Any = [[0, 1], [2, 3]] if len(panels) == 3 else [[0, 1, 2]]
    if (inches := plots.map_inches(result.network)) > 5:  # The map needs a row of its own.
        rows = [[0] * len(panels), [*range(1, len(panels) + 1)]]
    figure = Figure((max(5 * len(rows[0]), inches), 4.5 * len(rows)), layout="constrained")
    axes = figure.subplot_mosaic(rows)
    if 0 not in result.shape:
        plots.power_map(result, ax=axes[0])
    for n, (draw, what) in enumerate(panels, 1):
        draw(what, ax=axes[n])
    with replacing(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=120)

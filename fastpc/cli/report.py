"""What `fastpc solve` shows of a result: a summary, JSON, or a picture."""

import json
import math
from typing import Any

import numpy as np

from ..files.atomic import replacing
from ..files.request import Loaded
from ..files.saving import as_frame
from ..model.base import Model
from ..model.cell_free import CellFree
from ..model.results import STATUS_NAMES, Allocation, Status, count_statuses
from ..solvers.diagnosis import Cause, Diagnosis, diagnose
from ..solvers.objectives import max_min_se

PICTURES = ".png", ".pdf", ".svg", ".jpg", ".eps"
_OBJECTIVES = {  # Those that are not the total power, with their units.
    "max_min_se": ("Smallest SE over its weight", "bit/s/Hz"),
    "max_product_sinr": ("Geometric mean of the SINRs", "(linear)"),
    "max_sum_se": ("Weighted sum SE", "bit/s/Hz"),
    "equal_power": ("Sum SE", "bit/s/Hz"),
    "fractional_power": ("Sum SE", "bit/s/Hz"),
}
_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss_db": "losses in dB"}
_UNITS |= {unit.lower(): f"received powers in {unit}" for unit in ("dBm", "dBW", "W", "mW")}


def what_was_read(found: Loaded, net: Model | CellFree) -> str:
    """Return a line with the variable or columns, their unit, and the sizes."""
    unit = "" if found.unit is None else f" as {_UNITS[found.unit]}"
    unit += " over the noise" * bool(unit and getattr(net, "normalized", False))
    stations = (net.aps, "AP") if isinstance(net, CellFree) else (net.cells, "BS")
    sizes = (math.prod(net.shape), "drop"), stations, (int(net.active.sum()), "user")
    return f"{found.source}{unit}: " + ", ".join(f"{n} {word}{'s' * (n != 1)}" for n, word in sizes)


def summary(result: Allocation | Diagnosis) -> str:
    """Return a few lines for a person."""
    net = result.network
    lines = [repr(net)[1:-1]]
    if isinstance(result, Diagnosis):
        return f"{lines[0]}\n{result!r}"
    lines.append(f"{result.method}: {count_statuses(result.status)}")
    if result.target_se is not None and net.active.any():
        targets = np.broadcast_to(result.target_se, net.user_shape)[net.active]
        lines[0] += f"; target {_span(targets)} bit/s/Hz"
    if (ok := np.asarray(result.ok)).any():
        users, whose = net.active & np.expand_dims(ok, net.inner_axes(net.active)), "user"
        if result.served is not None:
            lines.append(f"Served: {(result.served & users).sum()} of {users.sum()} users")
            lines += _reasons(result, users & ~result.served)
            users, whose = users & result.served, "served user"
        if result.method in _OBJECTIVES:
            name, unit = _OBJECTIVES[result.method]
            lines.append(f"{name}: {_span(np.asarray(result.objective)[ok], unit)}")
        lines.append(f"Total power: {_span(np.asarray(result.total_power)[ok], 'W')}")
        if users.any():
            lines.append(f"SE per {whose}: {_span(result.se[users], 'bit/s/Hz')}")
        if users.any() and net.bandwidth_hz is not None:
            rates = result.se[users] * net.bandwidth_hz / 1e6
            lines.append(f"Rate per {whose}: {_span(rates, 'Mbit/s')}")
    if np.max(result.iterations, initial=0) > 1 and result.served is None:
        lines.append(f"Rounds: {_span(result.iterations)}")
    return "\n".join(lines + _why_infeasible(result))


def _reasons(result: Allocation, unserved: Any) -> list[str]:
    if result.reason is None or not unserved.any():
        return []
    causes, counts = np.unique(result.reason[unserved], return_counts=True)
    names = [Cause(cause).name.lower().replace("_", " ") for cause in causes]
    return ["Not served: " + ", ".join(map("{} ({})".format, counts, names))]


def _why_infeasible(result: Allocation) -> list[str]:
    """Return the diagnosis of the first infeasible drop, and what to do about it."""
    if not len(drops := np.argwhere(np.atleast_1d(result.status) == Status.INFEASIBLE)):
        return []
    one = result[tuple(drops[0])] if result.shape else result
    label = drops[0] if one.network.drop_labels is None else np.ravel(one.network.drop_labels)
    start = f"Drop {', '.join(map(str, label))}: " if result.shape else ""
    assert one.target_se is not None
    if isinstance(one.network, CellFree):
        return [start + _how_much_fits(one.network, one.target_se)]
    return [
        f"{start}{diagnose(one.network, one.target_se, progress=False)!r}",
        "--method admit serves as many users as it can, and --method diagnose says more.",
    ]


def _how_much_fits(net: CellFree, target_se: Any) -> str:
    if net.unlimited().any():
        return "Infeasible within the limits."
    scale = max_min_se(net, target_se, progress=False).objective
    return f"Infeasible: at most {100 * scale:.4g}% of each target can be met at once."


def _span(values: Any, unit: str = "") -> str:
    low, median, high = (f"{x:.4g}" for x in np.percentile(values, (0, 50, 100)))
    text = low if low == high else f"{low} to {high}"
    return f"{text} {unit}".rstrip() + (f", median {median}" if unit and low != high else "")


def as_json(result: Allocation | Diagnosis, read: str, with_pilots: bool) -> str:
    """Return the whole result for a program, with null for a number that does not exist."""
    net, frame = result.network, as_frame(result, with_pilots)
    report: dict[str, Any] = {
        "read": read,
        "method": getattr(result, "method", "diagnose"),
        "drops": math.prod(result.shape),
    }
    if isinstance(net, CellFree):
        report |= {"aps": net.aps, "users_per_drop": net.users}
    else:
        report |= {"cells": net.cells, "users_per_cell": net.users_per_cell}
    if isinstance(result, Diagnosis):
        report["cause"] = [Cause(cause).name.lower() for cause in np.ravel(result.cause)]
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

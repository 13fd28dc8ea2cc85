"""What `fastpc solve` shows of a result: a summary, JSON, or a picture."""

import json
import math
from typing import Any

import numpy as np

from ..files.atomic import replacing
from ..files.request import Loaded
from ..model.base import Model
from ..model.results import STATUS_NAMES, Allocation, count_statuses

PICTURES = ".png", ".pdf", ".svg", ".jpg", ".eps"
_OBJECTIVES = {  # Those that are not the total power, with their units.
    "max_min_se": ("Smallest SE over its weight", "bit/s/Hz"),
    "max_product_sinr": ("Geometric mean of the SINRs", "(linear)"),
    "max_sum_se": ("Weighted sum SE", "bit/s/Hz"),
    "equal_power": ("Sum SE", "bit/s/Hz"),
}
_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss_db": "losses in dB"}
_UNITS |= {unit.lower(): f"received powers in {unit}" for unit in ("dBm", "dBW", "W", "mW")}


def what_was_read(found: Loaded, net: Model) -> str:
    """Return a line with the variable or columns, their unit, and the sizes."""
    unit = "" if found.unit is None else f" as {_UNITS[found.unit]}"
    unit += " over the noise" * bool(unit and getattr(net, "normalized", False))
    sizes = (math.prod(net.shape), "drop"), (net.cells, "BS"), (int(net.active.sum()), "user")
    return f"{found.source}{unit}: " + ", ".join(f"{n} {word}{'s' * (n != 1)}" for n, word in sizes)


def summary(result: Allocation, read: str) -> str:
    """Return a few lines for a person."""
    net, ok = result.network, np.asarray(result.ok)
    lines = [repr(net)[1:-1], f"{result.method}: {count_statuses(result.status)}"]
    if result.target_se is not None and net.active.any():
        targets = np.broadcast_to(result.target_se, net.user_shape)[net.active]
        lines[0] += f"; target {_span(targets)} bit/s/Hz"
    if ok.any():
        users = net.active & ok[..., None, None]
        if result.served is not None:
            lines.append(f"Served: {(result.served & users).sum()} of {users.sum()} users")
        if result.method in _OBJECTIVES:
            name, unit = _OBJECTIVES[result.method]
            lines.append(f"{name}: {_span(np.asarray(result.objective)[ok], unit)}")
        lines.append(f"Total power: {_span(np.asarray(result.total_power)[ok], 'W')}")
        if users.any():
            lines.append(f"SE per user: {_span(result.se[users], 'bit/s/Hz')}")
    if np.max(result.iterations, initial=0) > 1:
        lines.append(f"Rounds: {_span(result.iterations)}")
    return "\n".join([f"Read {read}", *lines])


def _span(values: Any, unit: str = "") -> str:
    low, median, high = (f"{x:.4g}" for x in np.percentile(values, (0, 50, 100)))
    text = low if low == high else f"{low} to {high}"
    return f"{text} {unit}".rstrip() + (f", median {median}" if unit and low != high else "")


def as_json(result: Allocation, read: str) -> str:
    """Return the whole result for a program, with null for a number that does not exist."""
    net, frame = result.network, result.to_frame()
    status = np.array(STATUS_NAMES)[np.ravel(result.status)]
    report = {
        "read": read,
        "method": result.method,
        "drops": math.prod(result.shape),
        "cells": net.cells,
        "users_per_cell": net.users_per_cell,
        "counts": {name: int((status == name).sum()) for name in STATUS_NAMES},
        "status": status.tolist(),
        "total_power_w": _listed(result.total_power),
        **{key: _listed(getattr(result, key)) for key in ("objective", "bound", "iterations")},
        "users": {name: _listed(frame[name]) for name in frame.columns.drop("status")},
    }
    return json.dumps(report, allow_nan=False)


def _listed(values: Any) -> list[Any]:
    flat = np.ravel(values)
    if flat.dtype.kind == "f":
        flat = np.where(np.isfinite(flat), flat.astype(object), np.array(None))
    return flat.tolist()


def save_picture(result: Allocation, rounds: Allocation | None, path: str, suffix: str) -> None:
    """Draw a drop, the CDFs of power and SE, and the convergence of `rounds` if there is any."""
    from matplotlib.figure import Figure

    from .. import plots

    drawings: list[tuple[Any, Allocation]] = [(plots.power_cdf, result), (plots.se_cdf, result)]
    if 0 not in result.shape:
        drawings.insert(0, (plots.power_map, result))
    if rounds is not None:
        drawings.append((plots.convergence, rounds))
    rows, columns = (2, 2) if len(drawings) == 4 else (1, len(drawings))
    figure = Figure((5 * columns, 4 * rows), layout="constrained")
    for n, (draw, what) in enumerate(drawings, 1):
        draw(what, ax=figure.add_subplot(rows, columns, n))
    with replacing(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=120)

"""What `fastpc solve` shows of a result: a summary, or JSON."""

import json
import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .. import writers
from ..files.request import Loaded
from ..model.base import Model
from ..model.diagnosis import Diagnosis, causes
from ..model.frames import UserRows
from ..model.halves import is_sampled
from ..model.powers import inner_axes
from ..model.results import Allocation, counts_slots
from ..model.saving import check_output
from ..model.verdicts import CAUSE_NAMES, STATUS_NAMES, Status, count_statuses
from ..model.words import count
from ..solvers.table import Solver
from .hints import hints, not_served, why_infeasible

_BY_DROP = "objective", "expected_objective", "se_error", "bound", "iterations"
_UNITS = {"linear": "linear gains", "db": "gains in dB", "loss_db": "losses in dB"}
_UNITS["loss_linear"] = "linear losses"
_UNITS |= {unit.lower(): f"received powers in {unit}" for unit in ("dBm", "dBW", "W", "mW")}


def what_was_read(found: Loaded, net: Model) -> str:
    """Return a line with the variable or columns, their unit, and the sizes."""
    unit = "" if found.unit is None else f" as {_UNITS[found.unit]}"
    if unit and (normalized := getattr(net, "normalized", False)):
        unit += " over the noise in mW" if normalized == "mw" else " over the noise"
    stations = len(net.station_labels), net.station
    sizes = (math.prod(net.shape), "drop"), stations, (int(net.active.sum()), "user")
    line = f"{found.source}{unit}: " + ", ".join(count(*size) for size in sizes)
    return "; ".join([line, *found.notes])


def _assumed(source: Any) -> dict[str, Any]:
    """Return the noise, the pilot length and the prelog, with None for what the terms hide."""
    noise = None if getattr(source, "normalized", True) else source.noise_dbm
    length = getattr(source, "pilot_length", None)
    return {"noise_dbm": noise, "pilot_length": length, "prelog": source.prelog}


def _assumptions(source: Any) -> str:
    noise, length, prelog = _assumed(source).values()
    parts = ["noise as in the file's values" if noise is None else f"noise {noise:.4g} dBm"]
    if noise is not None and getattr(source, "noise_ul_dbm", noise) != noise:
        parts[0] += f" at the users and {source.noise_ul_dbm:.4g} dBm at the BSs"
    if length is not None and np.size(length):
        parts.append(f"pilot length {_span(length)} of {source.coherence} symbols")
    if np.size(prelog):
        parts.append(f"prelog {_span(prelog)}")
    return f"Assumed: {', '.join(parts)}"


def summary(
    result: Allocation | Diagnosis, solver: Solver, source: Model, options: dict[str, Any]
) -> str:
    """Return a few lines for a person. `source` is the network, before any correlated fading."""
    net = result.network
    lines = [repr(net)[1:-1], _assumptions(source)]
    if isinstance(result, Diagnosis):
        return "\n".join([*lines, repr(result)])
    lines.append(f"{result.method}: {count_statuses(result.status)}")
    if result.target_se is not None and net.active.any():
        targets = np.broadcast_to(result.target_se, net.user_shape)[net.active]
        lines[0] += f"; target {_span(targets)} bit/s/Hz"
    if (ok := np.asarray(result.ok)).any():
        users, whose = net.active & np.expand_dims(ok, inner_axes(net, net.active)), "user"
        if result.served is not None:
            lines.append(f"Served: {(result.served & users).sum()} of {users.sum()} users")
            lines += not_served(result, users & ~result.served)
            users, whose = users & result.served, "served user"
        if solver.objective != "Total power":
            reached = np.asarray(result.objective)[ok]
            lines.append(f"{solver.objective}: {_in_its_units(reached, solver, net)}")
        lines.append(f"Total power: {_span(np.asarray(result.total_power)[ok], 'W')}")
        if users.any():
            lines.append(f"SE per {whose}: {_span(result.se[users], 'bit/s/Hz')}")
        if users.any() and net.bandwidth_hz is not None:
            rates = result.se[users] * net.bandwidth_hz / 1e6
            lines.append(f"Rate per {whose}: {_span(rates, 'Mbit/s')}")
    if is_sampled(net):
        lines += _estimates(result, solver)
    if solver.takes("max_nodes") and "tol" in options:
        lines += _global_search(result, solver, options["tol"])
    elif np.max(result.iterations, initial=0) > 1 and result.served is None:
        name = "Time slots" if counts_slots(result) else "Rounds"
        lines.append(f"{name}: {_span(result.iterations)}")
    return "\n".join(lines + hints(result, solver, source))


def _in_its_units(values: Any, solver: Solver, net: Model) -> str:
    """Return the span of an objective, and for an energy efficiency that in Mbit/J too."""
    text = _span(values, solver.unit)
    if solver.unit == "bit/s/Hz/W" and net.bandwidth_hz is not None:
        text += f" ({_span(values * net.bandwidth_hz / 1e6, 'Mbit/J')})"
    return text


def _estimates(result: Allocation, solver: Solver) -> list[str]:
    """Return what a result on sampled terms knows of its error."""
    lines = ["The terms are estimates from samples, and a status is about those terms."]
    if (known := np.asarray(result.ok & np.isfinite(result.se_error))).any():
        errors = _span(np.asarray(result.se_error)[known], "bit/s/Hz")
        expected = _in_its_units(
            np.asarray(result.expected_objective)[known], solver, result.network
        )
        lines.append(f"Error of the SEs (se_error): {errors}")
        lines.append(f"{solver.objective} on the true channel (expected_objective): {expected}")
    return lines


def _global_search(result: Allocation, solver: Solver, tol: float) -> list[str]:
    """Return what a search with a `tol` has proved of the drops that have powers."""
    ok = np.asarray(result.ok)
    if not ok.any():
        return []
    bound, proved = np.asarray(result.bound)[ok], np.sum(result.status == Status.OPTIMAL)
    lines = [f"Proved within {100 * tol:.4g}% of the best: {proved} of {count(ok.sum(), 'drop')}"]
    if (known := np.isfinite(bound)).any():
        lines.append(f"Upper bound: {_in_its_units(bound[known], solver, result.network)}")
    lines.append(f"Nodes: {_span(np.asarray(result.iterations)[ok])}")
    if proved < ok.sum():
        lines.append("A larger --max-nodes or --tol may prove more.")
    return lines


def _span(values: Any, unit: str = "") -> str:
    low, median, high = (f"{x:.4g}" for x in np.percentile(values, (0, 50, 100)))
    text = low if low == high else f"{low} to {high}"
    return f"{text} {unit}".rstrip() + (f", median {median}" if unit and low != high else "")


def save(result: Allocation | Diagnosis, path: str, pilots: Array | None, overwrite: bool) -> None:
    """Save a result. Its table of users gets a column for any `pilots`."""
    suffix = check_output(path, "result", overwrite)
    if suffix in writers.ARRAY_SUFFIXES:
        result.save(path, overwrite=True)
        return
    tables = result._tables()
    _with_pilots(tables["Users"], result.network, pilots)
    writers.write_tables(tables, path, suffix)


def _with_pilots(frame: Any, net: Model, pilots: Array | None) -> Any:
    """Put each user's pilot after its name in a result's table, if there are any to show."""
    if pilots is not None:
        ((name, column),) = UserRows(net).pilots(pilots).items()
        frame.insert(list(frame).index("user") + 1, name, column)
    return frame


def as_json(result: Allocation | Diagnosis, read: str, source: Model, pilots: Array | None) -> str:
    """Return the whole result for a program, with null for a number that does not exist."""
    net, frame = result.network, _with_pilots(result.to_frame(), result.network, pilots)
    report: dict[str, Any] = {
        "read": read,
        "method": getattr(result, "method", "diagnose"),
        "drops": math.prod(result.shape),
        **net._sizes(),
    }
    for name, value in _assumed(source).items():
        report[name] = value if np.ndim(value) == 0 else _listed(value)
    if isinstance(result, Diagnosis):
        report["cause"] = [CAUSE_NAMES[cause] for cause in np.ravel(causes(result))]
        report["scale"] = _listed(result.scale)
    else:
        status = np.array(STATUS_NAMES)[np.ravel(result.status)]
        report |= {
            "counts": {name: int((status == name).sum()) for name in STATUS_NAMES},
            "status": status.tolist(),
            "total_power_w": _listed(result.total_power),
            **{key: _listed(getattr(result, key)) for key in _BY_DROP},
            "why": "\n".join(why_infeasible(result)) or None,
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

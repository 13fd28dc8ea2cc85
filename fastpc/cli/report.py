"""What `fastpc solve` shows of a result: a summary, or JSON."""

import json
import math
from typing import Any

import numpy as np

from ..files.request import Loaded
from ..model.base import Model
from ..model.diagnosis import Diagnosis, causes
from ..model.frames import UserRows
from ..model.halves import is_sampled
from ..model.powers import inner_axes
from ..model.results import Allocation, counts_slots
from ..model.verdicts import CAUSE_NAMES, STATUS_NAMES, Status, count_statuses
from ..model.words import count, span
from ..solvers.table import Solver
from .hints import not_served, why_infeasible
from .job import Job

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
    """Return the noise, the pilots' length, prelog and layers, with None for what the terms hide.

    Where users take turns, the prelog is a list of theirs.
    """
    noise = None if getattr(source, "normalized", True) else source.noise_dbm
    length, layers = (getattr(source, name, None) for name in ("pilot_length", "layers"))
    prelog = source.prelog
    prelog = UserRows(source).of(prelog) if layers and np.ndim(prelog) else prelog
    return {"noise_dbm": noise, "pilot_length": length, "prelog": prelog, "layers": layers}


def _assumptions(source: Any) -> str:
    noise, length, prelog, layers = _assumed(source).values()
    parts = ["noise as in the file's values" if noise is None else f"noise {noise:.4g} dBm"]
    if noise is not None and getattr(source, "noise_ul_dbm", noise) != noise:
        parts[0] += f" at the users and {source.noise_ul_dbm:.4g} dBm at the BSs"
    if length is not None and np.size(length):
        parts.append(f"pilot length {span(length)} of {source.coherence} symbols")
    if np.size(prelog):
        parts.append(f"prelog {span(prelog)}")
    if layers and (turns := int((source.time_share < 1).sum())):
        parts.append(f"with {turns} users taking turns")
    return f"Assumed: {', '.join(parts)}"


def summary(job: Job) -> str:
    """Return a few lines for a person."""
    result, solver, net, options = job.result, job.solver, job.result.network, job.options
    lines = [f"Read {job.read}", repr(net)[1:-1], _assumptions(job.source)]
    if isinstance(result, Diagnosis):
        return "\n".join([*lines, repr(result), *job.hints])
    lines.append(f"{result.method}: {count_statuses(result.status)}")
    if result.target_se is not None and net.active.any():
        targets = np.broadcast_to(result.target_se, net.user_shape)[net.active]
        lines[1] += f"; target {span(targets)} bit/s/Hz"
    if (ok := np.asarray(result.ok)).any():
        users, whose = net.active & np.expand_dims(ok, inner_axes(net, net.active)), "user"
        if result.served is not None:
            lines.append(f"Served: {(result.served & users).sum()} of {users.sum()} users")
            lines += not_served(result, users & ~result.served)
            users, whose = users & result.served, "served user"
        if solver.objective != "Total power":
            reached = np.asarray(result.objective)[ok]
            lines.append(f"{solver.objective}: {_in_its_units(reached, solver, net)}")
        lines.append(f"Total power: {span(np.asarray(result.total_power)[ok], 'W')}")
        if users.any():
            lines.append(f"SE per {whose}: {span(result.se[users], 'bit/s/Hz')}")
        if users.any() and net.bandwidth_hz is not None:
            rates = result.se[users] * net.bandwidth_hz / 1e6
            lines.append(f"Rate per {whose}: {span(rates, 'Mbit/s')}")
    if is_sampled(net):
        lines += _estimates(result, solver)
    if solver.takes("max_nodes") and "tol" in options:
        lines += _global_search(result, solver, options["tol"])
    elif np.max(result.iterations, initial=0) > 1 and result.served is None:
        name = "Time slots" if counts_slots(result) else "Rounds"
        lines.append(f"{name}: {span(result.iterations)}")
    return "\n".join(lines + job.hints)


def _in_its_units(values: Any, solver: Solver, net: Model) -> str:
    """Return the span of an objective, and for an energy efficiency that in Mbit/J too."""
    text = span(values, solver.unit)
    if solver.unit == "bit/s/Hz/W" and net.bandwidth_hz is not None:
        text += f" ({span(values * net.bandwidth_hz / 1e6, 'Mbit/J')})"
    return text


def _estimates(result: Allocation, solver: Solver) -> list[str]:
    """Return what a result on sampled terms knows of its error."""
    lines = ["The terms are estimates from samples, and a status is about those terms."]
    if (known := np.asarray(result.ok & np.isfinite(result.se_error))).any():
        errors = span(np.asarray(result.se_error)[known], "bit/s/Hz")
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
    lines.append(f"Nodes: {span(np.asarray(result.iterations)[ok])}")
    if proved < ok.sum():
        lines.append("A larger --max-nodes or --tol may prove more.")
    return lines


def as_json(job: Job) -> str:
    """Return the whole result for a program, with null for a number that does not exist."""
    result, net, frame = job.result, job.result.network, job.with_columns(job.result.to_frame())
    report: dict[str, Any] = {
        "read": job.read,
        "method": getattr(result, "method", "diagnose"),
        "drops": math.prod(result.shape),
        **net._sizes(),
    }
    for name, value in _assumed(job.source).items():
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

"""What `fastpc solve --out` writes: a result, and in its tables what only the command knows."""

import inspect
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import writers
from ..model.overview import Facts, assumptions, overview_frame
from ..model.results import Allocation
from ..model.saving import check_output
from ..scenarios.correlated import correlated_coefficients
from . import flags
from .job import Job

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_TEXT = 4000  # Characters.


def save(job: Job, path: str, overwrite: bool, command: str) -> None:
    """Save the result, as arrays or as tables."""
    suffix = check_output(path, "result", overwrite)
    if suffix in writers.ARRAY_SUFFIXES:
        return job.result.save(path, overwrite=True)
    tables = job.result._tables()
    first = (
        {"Summary": overview_frame(_sections(job, tables, command))} if suffix == ".xlsx" else {}
    )
    job.with_columns(tables["Users"])
    return writers.write_tables(first | tables, path, suffix)


def _sections(job: Job, tables: "dict[str, pd.DataFrame]", command: str) -> dict[str, Facts]:
    result, solver = job.result, job.solver
    outcome = result._outcome(*tables.values())
    if isinstance(result, Allocation) and solver.objective != "Total power":
        name = f"{solver.objective} ({solver.unit.strip('()')})"
        outcome[name] = np.asarray(result.objective)[result.ok]
    if "former_cell" in job.columns:
        outcome["Users handed over"] = (job.columns["former_cell"] != tables["Users"]["cell"]).sum()
    outcome["Notes"] = _fitted("\n".join(job.hints)) or None
    if (targets := job.options.get("target_se")) is not None:
        targets = job.source.amount_per_user("target_se", targets, "")
    assumed = assumptions(job.source, targets)
    if job.columns.keys() & {"pilot", "pilot_from_0"}:
        assumed["Pilots"] = "assigned"
    if job.fading:
        assumed |= {"Fading": "spatially correlated, with channels estimated from the pilots"}
        assumed["Precoder"] = job.fading["precoder"] or assumed["Precoder"] or "mr"
        assumed["Weighting"] = job.fading["weighting"] or assumed["Weighting"]
        assumed |= _arguments(correlated_coefficients, flags.FADING_FLAGS, job.fading)
    assumed |= _arguments(solver.function, solver.options, job.options)
    read = {"Read": _fitted(job.read), "Command": _fitted(command)}
    return {"Outcome": outcome, "Assumptions": assumed, "Input": read}


def _arguments(function: Callable[..., Any], names: Collection[str], given: Facts) -> Facts:
    """Return the value that each of these options had, by its flag."""
    parameters = inspect.signature(function).parameters.items()
    values = {name: given.get(name, each.default) for name, each in parameters if name in names}
    return {flags.spelled(name): value for name, value in values.items()}


def _fitted(text: str) -> str:
    """Return text that a cell can hold. A file's name may have bytes that are no letters."""
    shown = "".join(x if x.isprintable() or x == "\n" else ascii(x)[1:-1] for x in text)
    return shown if len(shown) <= _LONGEST_TEXT else f"{shown[:_LONGEST_TEXT]}..."

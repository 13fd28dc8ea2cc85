"""Our own format: an object as flat named arrays, the same in .npz and in .mat.

`fastpc_layout` is JSON with the kind of object and each array's type and shape, which MATLAB does
not keep. Every release must read every earlier version, so a change of meaning needs a new one.
"""

import json
import os
import re
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from .. import writers
from ..inputs import checks
from ..writers.existing import require_replaceable
from .records import ANY_AXES, Record, fields_of, stored

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 4  # The latest, of saved files and of pickles.

# The names that `save` writes beside the fields, by which it knows a file that it may replace.
_LABELS = r"drop|drop_\d+|cell|user|bs|ap|pilot|pilot_from_0|target_se|target_mbps|max_power_w"
TABLE_COLUMNS = re.compile(
    f"{_LABELS}|place|serving|gain_linear|gain_over_noise_linear|pilot_power_w|max_user_power_w"
    "|(user|bs|ap)_[xyz]_m|wrap_m|height_m|angles_rad|elevations_rad|antennas|pilot_length|link"
    "|precoder|weighting|coherence|noise_dbm|noise_ul_dbm|bandwidth_hz|normalized|check_units"
    "|cell_free|layers"
)
_RESULT_COLUMNS = re.compile(
    f"{_LABELS}|budget|users|power_w|power_w_.*|se|rate_mbps|served|reason|interferer|status"
    "|budget_used|share|binding|binding_cap|binding_bs|marginal_cost_w|needed_user_power_w"
    "|needed_power_w|scale|cause|se_error|expected_objective|former_cell|time_share",
    re.DOTALL,
)
_IN_WORKBOOKS = {  # The sheets, and the header of the summary.
    "network": ("Gains",),
    "result": ("Summary", "Users", "Sectors", "APs", "Budgets", "fastpc report", "value"),
}
_ABOUT = "fastpc_format", "fastpc_layout", "axes"
_RESULT_VARIABLES = re.compile(r"se|se_error|total_power|ok|(history|state)_\w+")


class Saved(Record):
    """A record that a file can hold: a model, or a result that has one as its `network`."""

    _is_saved: ClassVar[bool]  # Set by each class that `load` can build again.
    _first_format: ClassVar[int] = 1

    @property
    def _own(self) -> Any:
        """The object that holds the values: itself, unless it is a padded view of a list."""
        return vars(self).get("_viewed", self)

    def _as_saved(self) -> "Saved":
        return self._own

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a .npz or .mat file that `load` reads back exactly, or a table.

        A .csv, .tsv, .xlsx or .parquet file gets a network's gains and settings, which `load`
        reads back too, or a result's `to_frame()`, which in a workbook follows a summary. A file
        that exists is replaced only if it holds nothing but what fastpc writes for such an object,
        unless `overwrite` is true.

        >>> fastpc.random_network(drops=5).save("five.mat")
        >>> len(fastpc.load("five.mat"))
        5
        """
        suffix = check_output(path, _noun(type(self)), overwrite)
        if suffix in writers.ARRAY_SUFFIXES:
            writers.write_arrays(
                flatten(self._as_saved(), every_axis=suffix == ".mat"), path, suffix
            )
        else:
            tables = self._own._sheets() if suffix == ".xlsx" else self._own._tables()
            writers.write_tables(tables, path, suffix)

    def _tables(self) -> "dict[str, pd.DataFrame]":
        """Return its tables by name. A text file gets the first."""
        raise ValueError(f"{type(self).__name__} have no table of gains: save them as .npz or .mat")

    def _sheets(self) -> "dict[str, pd.DataFrame]":
        """Return the sheets of its workbook."""
        return self._tables()

    def _for_other_programs(self) -> dict[str, Any]:
        """Return the variables that a file has beside the fields. `load` works them out again."""
        return {}


def check_output(path: str | os.PathLike[str], noun: str, overwrite: bool) -> str:
    """Reject a path that a "network" or a "result" cannot or must not take. Return its suffix."""
    suffix, is_result = writers.check_savable(path), noun == "result"

    def is_ours(name: str) -> object:
        if suffix in writers.ARRAY_SUFFIXES:
            return name in variables or (is_result and _RESULT_VARIABLES.fullmatch(name))
        columns = _RESULT_COLUMNS if is_result else TABLE_COLUMNS
        return columns.fullmatch(name) or (suffix == ".xlsx" and name in _IN_WORKBOOKS[noun])

    if not checks.flag("overwrite", overwrite):
        kinds = [kind for kind in _descendants(Saved) if is_result or _noun(kind) == noun]
        variables = {*_ABOUT, *(f.saved for kind in kinds for f in fields_of(kind).values())}
        require_replaceable(path, is_ours, noun)
    return suffix


def _noun(kind: type[Saved]) -> str:
    return "result" if "network" in fields_of(kind) else "network"


def _descendants(kind: type[Saved]) -> list[type[Saved]]:
    return [each for child in kind.__subclasses__() for each in (child, *_descendants(child))]


class _Entry(NamedTuple):
    array: Array
    tail: int  # How many axes follow the drops, if it broadcasts.
    version: int


def flatten(item: Saved, every_axis: bool = False) -> dict[str, Array]:
    """Return the variables of the file for a model or a result.

    With `every_axis`, arrays that broadcast get their leading axes, since MATLAB lines axes up
    from the left. The file has the lowest version that can hold the object.
    """
    net = getattr(item, "network", item)
    layout: dict[str, Any] = {"model": _kind(net), "solved": net is not item}
    entries = _entries(net, "", net._first_format)
    if net is not item:
        entries |= _entries(item, "", 1)
        layout["result"] = _kind(item)
    layout["arrays"] = {
        name: ["str" if array.dtype.kind == "U" else array.dtype.name, array.shape]
        for name, (array, *_) in entries.items()
    }
    variables: dict[str, Any] = {
        "fastpc_format": max(entry.version for entry in entries.values()),
        "fastpc_layout": json.dumps(layout),
        "axes": axes_of_gains(net),
        **net._for_other_programs(),
        **item._for_other_programs(),
    }
    for name, (array, tail, _) in entries.items():
        missing = len(net.shape) + tail - array.ndim if every_axis and tail and array.ndim else 0
        variables[name] = array[(None,) * missing]
    return {name: np.asarray(value) for name, value in variables.items()}


def axes_of_gains(net: Record) -> str:
    """Return the names of the axes of a model's largest array."""
    gains = [field for field in fields_of(net).values() if field.sizes][-1]
    return " ".join(["drop"] * len(net.shape) + (gains.axis_names(net) or ["link"]))


def _kind(item: Saved) -> str:
    for kind in type(item).__mro__:
        if vars(kind).get("_is_saved") and item._stored.keys() <= fields_of(kind).keys():
            return kind.__name__
    raise TypeError(
        f"a {type(item).__name__} cannot be saved, since load could not build it again: files hold "
        "only fastpc's own models. Pickle it, or save a result as a table"
    )


def _entries(record: Record, prefix: str, least: int) -> dict[str, _Entry]:
    """Return what a record stores, by the names in the file. A result's network is left out."""
    entries: dict[str, _Entry] = {}
    for name, field in fields_of(record).items():
        if (value := stored(record, name)) is None or name == "network":
            continue
        if field.version_of(value) == 0:
            continue
        version = max(least, field.version_of(value))
        if isinstance(value, Record):
            entries |= _entries(value, f"{name}_", version)
        else:
            tail = 0 if field.axes == ANY_AXES else len(field.axis_names(record))
            entries[prefix + field.saved] = _Entry(np.asarray(value), tail, version)
    return entries

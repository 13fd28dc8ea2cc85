"""An array that is in memory already. A DataArray brings its axes and labels."""

from typing import Any

import numpy as np

from ..inputs import checks
from ..inputs.gains import is_sparse
from ..inputs.labelled import axes_of
from .arrays import load_array, parse_axes
from .names import role
from .request import Loaded, Request


def is_array(value: Any) -> bool:
    """Tell whether something is an array, and not a table of any library."""
    is_like = isinstance(value, list | tuple) or hasattr(value, "__array__") or is_sparse(value)
    return is_like and not hasattr(value, "columns")


def load_in_memory(value: Any, ask: Request) -> Loaded:
    """Return the network with these gains."""
    if ask.variable is not None:
        raise ValueError("variable is for files, and this is one array")
    if is_sparse(value):
        if ask.axes is not None and len(parse_axes(ask.axes)) != 2:
            raise ValueError("a sparse matrix is one drop: pass axes='user bs' or axes='bs user'")
        return load_array(value, "array", ask)
    if axes := axes_of(value):
        ask = ask._replace(axes=_named_axes([axis.name for axis in axes], ask))
        value = _in_the_cells_order(value, ask.axes)
    array = checks.as_array("the array", np.asarray(value) if axes else value)
    return load_array(array, "array", ask, labels=[axis.labels for axis in axes_of(value)])


def _named_axes(names: list[str], ask: Request) -> str | None:
    """Return the axes that the dimensions name, if they all do. The caller's must agree."""
    roles = [role(name) or role(name.removesuffix("s")) for name in names]
    if "bs" not in roles:  # The gains to the cells are those to their BSs.
        roles = ["bs" if each == "cell" else each for each in roles]
    known = [each if each in ("drop", "cell", "user", "bs") else None for each in roles]
    if ask.axes is None:
        return None if None in known else " ".join(map(str, known))
    for name, found, said in zip(names, known, parse_axes(ask.axes), strict=False):
        if found not in (None, said) and (role(name), said) != ("cell", "cell"):
            raise ValueError(f"axes calls the dimension {name!r} {said}: rename one of them")
    return ask.axes


def _in_the_cells_order(value: Any, axes: str | None) -> Any:
    """Return a DataArray in which the n-th BS is that of the n-th cell."""
    from .tables.labels import match_stations

    dims = dict(zip(parse_axes(axes), value.dims, strict=False)) if axes else {}
    if not all(dims.get(axis) in value.indexes for axis in ("cell", "bs")):
        return value
    cells, stations = (list(map(str, value.indexes[dims[axis]])) for axis in ("cell", "bs"))
    if len(cells) != len(stations):
        return value
    if -1 in (own := match_stations(cells, stations)):
        raise ValueError(
            f"cell {cells[own.index(-1)]} has no BS of that name. Name them alike, or drop the "
            f"coordinate {dims['bs']!r} to go by position"
        )
    return value.isel({dims["bs"]: own})

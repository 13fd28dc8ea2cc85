"""Where a table of sites puts its stations, in metres east and north."""

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..names import squash
from .columns import Columns
from .numbers import where

_EARTH_RADIUS_M = 6.371e6
_SMALLEST_SPAN_M = 10.0  # Less is kilometres or degrees, unless the header says metres.


def read_coordinates(columns: Columns, check_units: bool) -> Array | None:
    """Return each row's point. Degrees are put on a plane around the middle of the sites."""
    x, y, east, north = (_taken(columns, role) for role in ("x", "y", "longitude", "latitude"))
    if x is not None and y is not None:
        return _in_the_plane(columns, x, y, check_units)
    if east is None or north is None:
        return None
    longitude = np.radians(_read(columns, east, 360.0))
    latitude = np.radians(_read(columns, north, 90.0))
    turn = np.angle(np.exp(1j * longitude) / np.exp(1j * longitude).mean())  # 180° E is 180° W.
    return _EARTH_RADIUS_M * np.stack([turn * np.cos(latitude), latitude - latitude.mean()], 1)


def _taken(columns: Columns, role: str) -> pd.Series | None:
    column = columns.take(role)
    return None if column is None or column.isna().all() else column


def _in_the_plane(columns: Columns, x: pd.Series, y: pd.Series, check_units: bool) -> Array:
    names = [squash(columns.said(column) or column.name) for column in (x, y)]
    points = np.stack([_read(columns, column, 1e9) for column in (x, y)], 1)
    points *= [1000.0 if name.endswith("km") else 1.0 for name in names]
    span = np.ptp(points, 0).max()
    if check_units and 0 < span < _SMALLEST_SPAN_M and not all(n.endswith("m") for n in names):
        raise columns.error(
            f"columns {x.name!r} and {y.name!r} put all sites within {span:.3g} m. Give their unit"
            f", as in columns={ {x.name: 'x_km', y.name: 'y_km'} }, or call them x_m and y_m, or "
            "longitude and latitude"
        )
    return points


def _read(columns: Columns, column: pd.Series, most: float) -> Array:
    values = columns.numbers.read(column, "k?m" if most > 360 else "°", large=most > 360)
    if not (good := np.abs(values) <= most).all():
        raise ValueError(
            f"{where(column, good.argmin())}: column {column.name!r} must hold a coordinate within "
            f"±{most:g}. To do without a map, skip it with columns={ {column.name: None} }"
        )
    return values

"""The columns that hold a table's gains: their unit, and their values as linear gains."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.units import RECEIVED, check_transmit, to_linear
from .. import signs
from ..names import squash, stated_unit
from ..request import Request
from .columns import Columns
from .layouts import Links
from .numbers import Numbers, where


def read_gains(
    columns: Columns, links: Links, stations: Array, ask: Request
) -> tuple[Array, str | None]:
    """Return the linear gains, with a row for each of the table's, and the unit that they had."""
    stated, first = _stated_unit(columns, links, ask), links.gains[0].name
    unit = stated if stated in RECEIVED and ask.unit not in RECEIVED else ask.unit or stated
    ask.apply_sites(stations, unit)
    if (sent := check_transmit(ask.options, len(stations), stations)) is not None:
        if stated and unit not in RECEIVED:
            raise columns.error(
                f"transmit_power_dbm is for received powers, but column {first!r} is named as "
                "gains. If they are received powers, pass unit='dbm'"
            )
        unit = "dbm" if unit in (None, "db") else unit
        sent = sent if links.bs is None else sent[links.bs, None]
    normalized, values = (
        ask.options["normalized"],
        as_matrix(columns.numbers, links.gains, unit, ask),
    )
    if links.bs is None:
        _pass_over_copies(columns, links, values, unit, ask)
    to_linear(values, unit, normalized, placing(links.gains), sent, ask.missing)
    if links.bs is None and ask.checks_signs and ask.sites is None:
        sure = {n for n, column in enumerate(links.gains) if columns.said(column)}
        sure |= set() if links.serving is None else set(np.unique(links.serving).tolist())
        names = [column.name for column in links.gains]
        signs.refuse_odd_columns(values, names, sure, ask.options, ask.model.station)
        if not sure:
            signs.refuse_ranks(values, names, ask.model.station)
    return values, unit


def _pass_over_copies(
    columns: Columns, links: Links, values: Array, unit: str | None, ask: Request
) -> None:
    """Judge a wide table's other columns in the unit of its gains, such as each user's best."""
    for column in columns.of(None, "gain", "received power"):
        if not stated_unit(column.name) or stated_unit(column.name) != unit:
            continue
        other = as_matrix(columns.numbers, [column], unit, ask)
        stronger = other < values if "loss" in (unit or "") else other > values
        if ((other == values) | np.isnan(other)).any(1).all():
            columns.use([column])
        elif "serving" in column.name.lower() or (stronger | np.isnan(values)).mean() > 0.9:
            one, skip = signs.ONE_STATION.format(ask.model.station), {column.name: None}
            raise columns.error(
                f"column {column.name!r} has gains that are in no other column, but names no "
                f"{ask.model.station}. {one}. If it is no link, skip it with columns={skip}"
            )


def as_matrix(numbers: Numbers, columns: list[pd.Series], unit: str | None, ask: Request) -> Array:
    """Return the values of these columns, side by side."""
    large = bool(ask.options.get("normalized")) and unit == "linear"
    suffix = (unit or "").removeprefix("loss_")
    return np.stack([numbers.read(column, suffix, large=large) for column in columns], 1)


def placing(columns: list[pd.Series]) -> Any:
    """Return the `Place` of that matrix."""
    return lambda index: f"{where(columns[0], index[0])}: column {columns[index[1]].name!r}"


def _stated_unit(columns: Columns, links: Links, ask: Request) -> str | None:
    """Return the unit that the table gives, and settle the option `normalized`."""
    first = links.gains[0].name
    units = {stated_unit(c.name) or stated_unit(columns.said(c)) for c in links.gains} - {None}
    if len(units) > 1:
        raise columns.error("the columns of gains differ in their units")
    in_fields = re.search("db[mw]?", str(links.gains[0].iloc[:256].tolist()).lower())
    stated = next(iter(units), in_fields[0] if in_fields else None)
    names = " ".join(squash(f"{c.name} {columns.said(c)}") for c in links.gains)
    over_noise = bool(re.search("overnoise|normali[sz]ed", names))
    if over_noise and stated == "db" and "normalized" not in ask.options:
        raise columns.error(
            f"{first!r} is over the noise, but in which unit? Most code has it in milliwatts: then "
            "pass normalized='mw'. For watts, pass normalized=True"
        )
    normalized = ask.options.setdefault("normalized", over_noise)
    # Plain gains in the wrong unit are out of range. Those over the noise could pass unnoticed.
    if (over_noise and not normalized) or (normalized and units and ask.unit not in (None, stated)):
        raise columns.error(f"column {first!r} contradicts the unit or normalized that was passed")
    return stated

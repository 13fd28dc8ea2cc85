"""Writing networks and results as .npz, .mat and tables."""

import os
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from fastpc_kernels.runtime import Array

from ..model.radio import has_gains
from ..model.results import NetworkResult
from . import native
from .atomic import check_destination, replacing

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = ".npz", ".mat", ".csv", ".tsv", ".xlsx"
_LABELS = ["drop", "cell", "user", "bs", "ap", "interferer"]
_STATION_SHEETS = {"BS": "Sectors", "AP": "APs"}


def save(item: Any, path: str | os.PathLike[str], pilots: Array | None = None) -> None:
    """Write a network or a result in the format that the name of the file asks for.

    A result's table gets a column for `pilots`.
    """
    suffix = check_savable(path)
    with replacing(path) as file:
        if suffix == ".npz":
            arrays: dict[str, Any] = native.flatten(item)
            np.savez(file, **arrays)
        elif suffix == ".mat":
            from .matlab import write_mat

            write_mat(file, native.flatten(item, every_axis=True))
        elif suffix == ".xlsx":
            from .sheets import write_sheets

            write_sheets(_sheets(item, pilots), file)
        else:
            _write_table(as_frame(item, pilots), file, "," if suffix == ".csv" else "\t")


def check_savable(path: str | os.PathLike[str]) -> str:
    """Reject a path that `save` could not write, and return its suffix."""
    if (suffix := check_destination(path, SUFFIXES)) == ".xlsx":
        from .sheets import require_openpyxl

        require_openpyxl()
    return suffix


def _sheets(item: Any, pilots: Array | None) -> dict[str, "pd.DataFrame"]:
    if not isinstance(item, NetworkResult):
        return {"Gains": as_frame(item)}
    stations = _STATION_SHEETS.get(item.network.station, "Budgets")
    return {"Users": as_frame(item, pilots), stations: item.to_frame(per="bs")}


def as_frame(item: Any, pilots: Array | None = None) -> "pd.DataFrame":
    """Return the table for a network or a result."""
    from . import frames

    if isinstance(item, NetworkResult):
        return frames.with_pilots(item.to_frame(), item.network, pilots)
    if not has_gains(item):
        raise ValueError(f"{type(item).__name__} have no table of gains: save them as .npz or .mat")
    return frames.network_frame(item)


def _write_table(frame: "pd.DataFrame", file: BinaryIO, delimiter: str) -> None:
    from .tables.labels import escape

    encoding = "utf-8" if "".join(frame.columns).isascii() else "utf-8-sig"
    for name in frame.columns.intersection(_LABELS):
        if frame[name].dtype.kind != "i" or (frame[name] < 0).any():
            labels = frame[name].astype("category").cat
            texts = escape(list(map(str, labels.categories)))
            frame[name] = labels.rename_categories(texts)
            if not all(text.isascii() for text in texts):
                encoding = "utf-8-sig"  # Without the mark, Excel takes it for a local code page.
    frame.to_csv(file, sep=delimiter, index=False, encoding=encoding, lineterminator="\r\n")

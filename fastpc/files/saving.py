"""Writing networks and results as .npz, .mat and .csv."""

import os
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ..model.cell_free import CellFree
from ..model.fields import Batch
from ..model.network import Network
from ..model.results import Allocation, PerDrop
from ..solvers.diagnosis import Diagnosis
from . import native
from .atomic import check_destination, replacing

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = ".npz", ".mat", ".csv", ".tsv"


def save(item: Batch | PerDrop, path: str | os.PathLike[str], with_pilots: bool = False) -> None:
    """Write a network or a result in the format that the name of the file asks for."""
    suffix = check_destination(path, SUFFIXES)
    with replacing(path) as file:
        if suffix == ".npz":
            arrays: dict[str, Any] = native.flatten(item)
            np.savez(file, **arrays)
        elif suffix == ".mat":
            from .matlab import write_mat

            write_mat(file, native.flatten(item, every_axis=True))
        else:
            _write_table(as_frame(item, with_pilots), file, "," if suffix == ".csv" else "\t")


def as_frame(item: Batch | PerDrop, with_pilots: bool) -> "pd.DataFrame":
    """Return the table for a network or a result."""
    from . import frames

    if isinstance(item, Allocation):
        return frames.allocation_frame(item, with_pilots)
    if isinstance(item, Diagnosis):
        return frames.diagnosis_frame(item)
    if not isinstance(item, Network | CellFree) or item.beta is None:
        raise ValueError(f"{type(item).__name__} have no table of gains: save them as .npz or .mat")
    return frames.network_frame(item)


def _write_table(frame: "pd.DataFrame", file: BinaryIO, delimiter: str) -> None:
    from .tables.labels import escape

    encoding = "utf-8" if "".join(frame.columns).isascii() else "utf-8-sig"
    for name in frame.columns.intersection(["drop", "cell", "user", "bs", "ap", "interferer"]):
        if frame[name].dtype.kind != "i" or (frame[name] < 0).any():
            labels = frame[name].astype("category").cat
            texts = [escape(str(label)) for label in labels.categories]
            frame[name] = labels.rename_categories(texts)
            if not all(text.isascii() for text in texts):
                encoding = "utf-8-sig"  # Without the mark, Excel takes it for a local code page.
    frame.to_csv(file, sep=delimiter, index=False, encoding=encoding, lineterminator="\r\n")

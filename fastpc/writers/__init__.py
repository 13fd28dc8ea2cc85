"""Writing named arrays and tables to files. Nothing here knows what a model or a result is."""

import os
from typing import TYPE_CHECKING

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.optional import optional
from .atomic import check_destination, replacing

if TYPE_CHECKING:
    import pandas as pd

ARRAY_SUFFIXES = ".npz", ".mat"
SUFFIXES = *ARRAY_SUFFIXES, ".csv", ".tsv", ".xlsx", ".parquet"


def check_savable(path: str | os.PathLike[str]) -> str:
    """Reject a path that could not be written, and return its suffix."""
    if (suffix := check_destination(path, SUFFIXES)) == ".xlsx":
        optional("xlsxwriter", "a workbook", "fastpc[excel]", verb="writing")
    elif suffix == ".parquet":
        optional("pyarrow.parquet", "a Parquet file", "fastpc[parquet]", verb="writing")
    return suffix


def write_arrays(arrays: dict[str, Array], path: str | os.PathLike[str], suffix: str) -> None:
    """Write a .npz or a .mat file."""
    with replacing(path) as file:
        if suffix == ".npz":
            np.savez(file, **arrays)  # type: ignore[arg-type]
        else:
            from .matlab import write_mat

            write_mat(file, arrays)


def write_tables(
    tables: "dict[str, pd.DataFrame]", path: str | os.PathLike[str], suffix: str
) -> None:
    """Write a workbook with a sheet for each table, or else the first table alone."""
    first = next(iter(tables.values()))
    with replacing(path) as file:
        if suffix == ".xlsx":
            from .sheets import write_sheets

            write_sheets(tables, file)
        elif suffix == ".parquet":
            first.to_parquet(file, engine="pyarrow", index=False)
        else:
            from .text import write_text

            write_text(first, file, "," if suffix == ".csv" else "\t")

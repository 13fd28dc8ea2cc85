"""Writing a table as text, with labels that stay text in a spreadsheet."""

import re
from typing import BinaryIO

import pandas as pd

# What would pass for a formula, a comment or padding, and a name such as 3.0.
ESCAPED = re.compile(r"'*([=+\-@#%`\s]|\d+[.,]0+$)")
WHOLE = re.compile(r"(-?\d{1,18})(?:[.,]0+)?|(\d\.\d{6,}e\+(?:0\d|1[0-4]))", re.ASCII | re.I)
_LABELS = ["drop", "cell", "user", "bs", "ap", "interferer", "former_cell"]


def write_text(frame: pd.DataFrame, file: BinaryIO, delimiter: str) -> None:
    """Write one header line, and then the rows."""
    encoding = "utf-8" if "".join(frame.columns).isascii() else "utf-8-sig"
    for name in frame.columns.intersection(_LABELS):
        if frame[name].dtype.kind != "i" or (frame[name] < 0).any():
            labels = frame[name].astype("category").cat
            texts = _escape(list(map(str, labels.categories)))
            frame[name] = labels.rename_categories(texts)
            if not all(text.isascii() for text in texts):
                encoding = "utf-8-sig"  # Without the mark, Excel takes it for a local code page.
    frame.to_csv(file, sep=delimiter, index=False, encoding=encoding, lineterminator="\r\n")


def _escape(labels: list[str]) -> list[str]:
    """Return labels that a spreadsheet will not run, and that load as they are."""
    numbers = all(map(WHOLE.fullmatch, labels))
    risky = [ESCAPED.match(text) and (numbers or not text[0].isdecimal()) for text in labels]
    return [f"'{text}" if at_risk else text for text, at_risk in zip(labels, risky, strict=True)]

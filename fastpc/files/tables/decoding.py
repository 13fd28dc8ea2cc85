"""From a file's bytes to text."""

import io
from typing import BinaryIO

import chardet

from ...inputs.memory import require_memory
from ..limit import MOST, require_few

_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def decode(file: BinaryIO, encoding: str | None) -> str:
    """Return the text, with \\n at the end of every line."""
    _require_short_lines(file)
    require_memory("the table", 6 * file.seek(0, io.SEEK_END))
    file.seek(0)
    data = file.read()
    try:
        text = data.decode(
            encoding
            or chardet.detect(data, max_bytes=len(data), include_encodings=_ENCODINGS)["encoding"]
            or "utf-8"
        )
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(f"encoding is {encoding!r}, but {error}") from None
        raise ValueError(
            "it is not text in UTF-8, UTF-16, UTF-32 or Windows-1252. If it is a table, name its "
            "encoding, as in encoding='cp1250'"
        ) from None
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise ValueError(f"line {line} is not text: the file is damaged, or is not a table")
    return text if text.endswith("\n") else text + "\n"


def _require_short_lines(file: BinaryIO) -> None:
    most = MOST["bytes in a line"]
    while len(piece := file.read(most + 1)) > most:
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1
        require_few("bytes in a line", len(piece) - end)
        file.seek(end - len(piece), io.SEEK_CUR)

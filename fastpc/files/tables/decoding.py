"""From a file's bytes to text."""

import io
from typing import BinaryIO

import chardet

from ...inputs.memory import require_memory
from ..limit import MOST, require_few

_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_SAMPLE = 2**12  # Bytes. They show as well as the rest whether ASCII is in fact UTF-16.


def decode(file: BinaryIO, encoding: str | None) -> str:
    """Return the text, with \\n at the end of every line."""
    require_memory("the table", 6 * file.seek(0, io.SEEK_END))
    file.seek(0)
    _require_short_lines(data := file.read())
    examined = _SAMPLE if data.isascii() else len(data)
    try:
        text = data.decode(
            encoding
            or chardet.detect(data, max_bytes=examined, include_encodings=_ENCODINGS)["encoding"]
            or "utf-8"
        )
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise ValueError(f"encoding is {encoding!r}, but {error}") from None
        raise ValueError(
            "it is not text in UTF-8, UTF-16, UTF-32 or Windows-1252. If it is a table, name its "
            "encoding, as in encoding='cp1250'"
        ) from None
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise ValueError(f"line {line} is not text: the file is damaged, or is not a table")
    return text if text.endswith("\n") else text + "\n"


def _require_short_lines(data: bytes) -> None:
    at, most = 0, MOST["bytes in a line"]
    while (stop := at + most + 1) <= len(data):
        at = max(at, data.rfind(b"\n", at, stop) + 1, data.rfind(b"\r", at, stop) + 1)
        require_few("bytes in a line", stop - at)

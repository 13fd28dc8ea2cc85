"""Reading streams and compressed files into memory, within the limit."""

import importlib
import io
import zipfile
from typing import IO, Any, BinaryIO

from .limit import require_within
from .stores import damage

_PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}


def read_all(stream: IO[Any], what: str, max_bytes: int) -> BinaryIO:
    """Return the rest of a stream of bytes or text, as a file that can be read anywhere."""
    file = io.BytesIO()
    while piece := stream.read(2**20):
        file.write(piece.encode() if isinstance(piece, str) else piece)
        require_within(f"{what}, so far,", file.tell(), max_bytes)
    file.seek(0)
    return file


def unpack(file: BinaryIO, max_bytes: int) -> BinaryIO:
    """Return the one file that gzip, bzip2, xz or zip has packed, or else `file` itself."""
    head = file.read(10)
    file.seek(0)
    with damage():
        for start, module in _PACKERS.items():
            if head.startswith(start):
                with importlib.import_module(module).open(file) as stream:
                    return read_all(stream, "the unpacked file", max_bytes)
        if not head.startswith(b"PK\x03\x04"):
            return file
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if not n.endswith(("/", ".DS_Store"))]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if "[Content_Types].xml" in names or any(name.endswith(".npy") for name in names):
            file.seek(0)
            return file
        if len(names) == 1:
            with archive.open(names[0]) as stream:
                return read_all(stream, "the unpacked file", max_bytes)
    if "content.xml" in names:
        raise ValueError("it is an OpenDocument file; save it as .xlsx or CSV")
    raise ValueError(f"the archive holds {len(names)} files, such as {names[:3]}; unpack it first")

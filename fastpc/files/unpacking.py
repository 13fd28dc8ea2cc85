"""Making streams and compressed files into plain files, within the limits."""

import importlib
import io
import tempfile
import zipfile
from contextlib import ExitStack
from typing import IO, Any

from .limit import Refusal, require_few, require_within, unpacked_limit
from .stores import damage

_IN_MEMORY = 2**26  # Bytes. A longer copy goes to a temporary file.
_PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}


def read_all(stream: IO[Any], what: str, max_bytes: int, stack: ExitStack) -> IO[bytes]:
    """Return the rest of a stream of bytes or text, as a file that can be read anywhere."""
    file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    while piece := stream.read(2**20):
        file.write(piece.encode() if isinstance(piece, str) else piece)
        require_within(f"{what}, so far,", file.tell(), max_bytes)
    if not file.tell():
        raise Refusal("the file is empty")
    file.seek(0)
    return file


def unpack(file: IO[bytes], max_bytes: int | None, stack: ExitStack) -> IO[bytes]:
    """Return the one file that gzip, bzip2, xz or zip has packed, or else `file` itself."""
    head, limit = file.read(10), unpacked_limit(file.seek(0, io.SEEK_END), max_bytes)
    file.seek(0)
    if not head:
        raise ValueError("the file is empty")
    with damage():
        for start, module in _PACKERS.items():
            if head.startswith(start):
                with importlib.import_module(module).open(file) as stream:
                    return read_all(stream, "the unpacked file", limit, stack)
        if not head.startswith(b"PK\x03\x04"):
            return file
        archive = zipfile.ZipFile(file)
        file.seek(0)
        require_few("files in an archive", len(archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith(("/", ".DS_Store"))]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if "[Content_Types].xml" in names:
            size = sum(member.file_size for member in archive.infolist())
            require_within("the unpacked workbook", size, limit)
            return file
        if any(name.endswith(".npy") for name in names):
            return file
        if len(names) == 1:
            with archive.open(names[0]) as stream:
                return read_all(stream, "the unpacked file", limit, stack)
    if "content.xml" in names:
        raise ValueError("it is an OpenDocument file; save it as .xlsx or CSV")
    raise ValueError(f"the archive holds {len(names)} files, such as {names[:3]}; unpack it first")

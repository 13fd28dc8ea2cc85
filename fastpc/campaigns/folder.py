"""A campaign's output folder: a manifest, a file for each chunk, and a witness for each point."""

import contextlib
import io
import json
import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..writers.atomic import replacing
from . import settings, witness
from .chunks import Chunk, Columns, Job
from .witness import Witness

_FORMAT = 3
_CHUNK_NAME = re.compile(r"point(\d+)_drops(\d+)-(\d+)\.npz")
_PARTS = Witness._fields[2:]
_TRIAL_S = 1.0
_START_AGAIN = "Choose another folder, or delete this one to start again"


class Folder:
    """The finished chunks of one campaign. Opening the folder of another is an error."""

    def __init__(self, path: str | os.PathLike[str], job: Job, drops: int, resume: bool) -> None:
        self._path, self._job, self._drops = Path(path).expanduser(), job, drops
        self._file, self._resume = self._path / "campaign.json", resume
        self._manifest: dict[str, Any] = {}  # It is written with the first chunk.
        self._path.mkdir(parents=True, exist_ok=True)
        if self._files():
            self._join()
        elif self._file.exists():
            manifest, difference = self._read_manifest()
            if difference or manifest["format"] < _FORMAT:
                self._file.unlink()  # It has no chunks to speak for.
            else:
                self._manifest = manifest
        for leftover in self._path.glob(".fastpc-*.tmp"):  # What a killed run was writing.
            with contextlib.suppress(OSError):
                leftover.unlink()

    @property
    def _id(self) -> str:
        return self._manifest.get("id", "")  # Formats 1 and 2 have none.

    def _join(self) -> None:
        """Take up the campaign that has started here."""
        if not self._file.exists():
            raise ValueError(
                f"out: {self._path} has chunks, but no campaign.json to say whose they are"
            )
        self._manifest, difference = self._read_manifest()
        if difference:
            raise self._refusal(f"{difference}. {_START_AGAIN}")
        if not self._resume:
            raise ValueError(
                f"out: {self._path} holds a campaign already. If the study is unchanged, pass "
                "resume=True to carry on. Otherwise choose another folder, or delete this one"
            )

    def _start(self) -> None:
        """Write the manifest, unless another run has done so since this one opened the folder."""
        manifest = {"format": _FORMAT, "fastpc": __version__, "id": secrets.token_hex(8)}
        manifest |= settings.describe(self._job, self._drops)
        try:
            with self._file.open("xb", buffering=0) as file:
                file.write(json.dumps(manifest, indent=1).encode())
                os.fsync(file.fileno())
            self._manifest = manifest
        except FileExistsError:
            self._join()

    def read(self) -> dict[Chunk, Columns]:
        """Return the finished chunks, and delete damaged ones. Of two that overlap, one counts."""
        done, last = {}, Chunk(-1, 0, 0)
        for chunk, path in sorted(self._files().items()):
            if chunk.point == last.point and chunk.start < last.stop:
                continue
            if (content := _unpacked(path.read_bytes())) is None:
                with contextlib.suppress(OSError):
                    path.unlink()
            elif self._belongs(chunk, content[0]):
                done[chunk], last = content[1], chunk
            else:
                raise ValueError(
                    f"out: {path} is from another run, or has other drops than its name says. "
                    "Move it out of the folder, and its drops are run again"
                )
        return done

    def write(self, chunk: Chunk, columns: Columns, found: Witness | None) -> None:
        """Store a chunk, whole or not at all, after any witness."""
        if not self._manifest:
            self._start()
        if found is not None and self._id:
            parts = {part: each for part in _PARTS if (each := getattr(found, part)) is not None}
            named = {f"{part} {name}": x for part in parts for name, x in parts[part].items()}
            about = {"chunk": chunk, "seconds": found.seconds, "parts": list(parts)}
            self._save(f"point{chunk.point}.witness", named, **about)
        self._save("point{}_drops{}-{}.npz".format(*chunk), columns, chunk=chunk)

    def verify(self, done: dict[Chunk, Columns], call: Callable[..., Any]) -> None:
        """Refuse a study that gives other results than those which the folder keeps.

        `call(function, job, ...)` runs a function where the study can run.
        """
        firsts = {chunk.point: chunk for chunk in sorted(done, reverse=True)}
        for point, chunk in sorted(firsts.items()):
            kept = self._witness(point) or witness.of_stored_rows(self._job, chunk, done[chunk])
            if found := call(witness.compare, self._job, kept, _TRIAL_S / len(firsts)):
                where, version = self._job.points[point] or point, self._manifest.get("fastpc")
                upgrade = "" if version == __version__ else " An upgrade of fastpc can do that."
                raise self._refusal(
                    f"another {found.part}: {found.what} {found.how}, at point {where}.{upgrade} "
                    f"{_START_AGAIN}. To resume it all the same, pass verify=False"
                )

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"out: {self._path} holds a different campaign, with {cause}")

    def _read_manifest(self) -> tuple[dict[str, Any], str]:
        """Return the manifest, and how this campaign's settings differ from it."""
        file = self._file
        try:
            manifest = json.loads(file.read_bytes())
            if manifest["format"] <= _FORMAT:
                return manifest, settings.difference(manifest, self._job, self._drops)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"out: {file} is damaged, or is not a campaign's") from None
        raise ValueError(f"out: {file} was written by a later fastpc; upgrade to resume it")

    def _files(self) -> dict[Chunk, Path]:
        matches = ((_CHUNK_NAME.fullmatch(path.name), path) for path in self._path.iterdir())
        return {Chunk(*map(int, match.groups())): path for match, path in matches if match}

    def _belongs(self, chunk: Chunk, about: Columns) -> bool:
        placed = self._manifest["format"] == 1 or np.array_equal(about.get("chunk", ()), chunk)
        inside = chunk.point < len(self._job.points) and chunk.start < chunk.stop <= self._drops
        return placed and inside and str(about.get("folder", "")) == self._id

    def _witness(self, point: int) -> Witness | None:
        path = self._path / f"point{point}.witness"
        content = _unpacked(path.read_bytes()) if path.exists() else None
        if content is None or str(content[0].get("folder")) != self._id:
            return None
        about, columns = content
        parts: dict[str, Any] = {part: {} for part in about["parts"].tolist()}
        for key, values in columns.items():
            part, _, name = key.partition(" ")
            parts[part][name] = values
        chunk, seconds = Chunk(*about["chunk"].tolist()), about["seconds"].item()
        return Witness(chunk, seconds, *map(parts.get, _PARTS))

    def _save(self, name: str, columns: Columns, **about: Any) -> None:
        buffer, names = io.BytesIO(), np.array(list(columns), str)
        np.savez(buffer, *columns.values(), names=names, folder=self._id, **about)
        _store(self._path / name, buffer.getvalue())


def _unpacked(content: bytes) -> tuple[Columns, Columns] | None:
    """Return what a file says about itself, and its columns; or None if it is damaged."""
    try:
        with np.load(io.BytesIO(content)) as stored:
            # NumPy alone would skip the checksum of an array whose header understates its size.
            if stored.zip.testzip() is not None:
                return None
            about = {key: stored[key] for key in stored.files if not key.startswith("arr_")}
            return about, {
                name: stored[f"arr_{n}"] for n, name in enumerate(about["names"].tolist())
            }
    except MemoryError:
        raise
    except Exception:  # Broken bytes make zipfile and NumPy raise nearly anything.
        return None


def _store(path: Path, data: bytes) -> None:
    def write() -> None:
        with replacing(path) as file:
            file.write(data)

    try:
        write()
    except FileNotFoundError:  # A second run has just started, and cleared the temporary file.
        write()

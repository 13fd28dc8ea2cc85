"""A campaign's output folder: a manifest, a file for each chunk, and a witness for each point."""

import contextlib
import io
import json
import os
import re
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..inputs.warning import warn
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

    def __init__(self, path: str | os.PathLike[str], job: Job, drops: int) -> None:
        self._path, self._job, self._drops = Path(path).expanduser(), job, drops
        self._path.mkdir(parents=True, exist_ok=True)
        file = self._path / "campaign.json"
        if file.exists():
            self._manifest, difference = self._read_manifest(file)
            if difference and self._files():
                raise self._refusal(f"{difference}. {_START_AGAIN}")
        elif self._files():
            raise ValueError(f"out: {path} has chunks, but no campaign.json to say whose they are")
        if not self._files():
            self._manifest = {"format": _FORMAT, "fastpc": __version__, "id": secrets.token_hex(8)}
            self._manifest |= settings.describe(job, drops)
            _store(file, json.dumps(self._manifest, indent=1).encode())
        self._id = self._manifest.get("id", "")  # Formats 1 and 2 have none.
        for leftover in self._path.glob(".fastpc-*.tmp"):  # What a killed run was writing.
            with contextlib.suppress(OSError):
                leftover.unlink()

    def read(self) -> dict[Chunk, Columns]:
        """Return the finished chunks, and delete damaged ones. Of two that overlap, one counts."""
        done, last = {}, Chunk(-1, 0, 0)
        for chunk, path in sorted(self._files().items()):
            if chunk.point == last.point and chunk.start < last.stop:
                continue
            content = path.read_bytes()  # A disk that fails to answer says nothing of the file.
            try:
                done[chunk], last = self._load(chunk, content), chunk
            except MemoryError:
                raise
            except Exception:  # Broken bytes make zipfile and NumPy raise nearly anything.
                warn(f"{path} is damaged, or is from another run, so its drops are run again")
                with contextlib.suppress(OSError):
                    path.unlink()
        return done

    def write(self, chunk: Chunk, columns: Columns, found: Witness | None) -> None:
        """Store a chunk, whole or not at all, after any witness."""
        if found is not None and self._id:
            parts = {part: each for part in _PARTS if (each := getattr(found, part)) is not None}
            named = {f"{part} {name}": x for part in parts for name, x in parts[part].items()}
            about = {"chunk": chunk, "seconds": found.seconds, "parts": list(parts)}
            self._save(f"point{chunk.point}.witness", named, **about)
        self._save("point{}_drops{}-{}.npz".format(*chunk), columns, chunk=chunk)

    def verify(self, done: dict[Chunk, Columns], may_fail_here: bool) -> None:
        """Refuse a study that gives other results than those which the folder keeps."""
        firsts = {chunk.point: chunk for chunk in sorted(done, reverse=True)}
        unstable: set[str] = set()
        deadline = time.perf_counter() + _TRIAL_S
        for point, chunk in sorted(firsts.items()):
            kept = self._witness(point) or witness.of_stored_rows(self._job, chunk, done[chunk])
            if kept.study is None and not self._id and time.perf_counter() > deadline:
                break  # Only whole chunks show what an old folder's study was.
            try:
                found, unchecked = witness.compare(self._job, kept, _TRIAL_S / len(firsts))
            except Exception as error:
                if not (may_fail_here or self._writer()):
                    raise
                by = f", by {self._writer()}," if self._writer() else ""
                warn(f"{self._path}{by} is resumed unchecked, since the study raised {error!r}")
                break
            unstable |= unchecked
            if found is not None:
                self._report(point, found)
                break
        witness.warn_of_unstable(unstable)

    def _report(self, point: int, found: witness.Difference) -> None:
        options = self._job.points[point]
        told = f"{found.what} {found.how}, at point {options if options else point}"
        if not self._writer():
            raise self._refusal(
                f"another {found.part}: {told}. {_START_AGAIN}. To resume it all the same, pass "
                "verify=False"
            )
        warn(
            f"{self._path} was written by {self._writer()}, and {told}. An upgrade can do that, so "
            "it is resumed. If the study has changed, delete the folder"
        )

    def _writer(self) -> str:
        """Return words for the release that started the folder, or "" if it is this one."""
        if not self._id:
            return f"an earlier fastpc, in format {self._manifest['format']}"
        version = self._manifest.get("fastpc")
        return "" if version == __version__ else f"fastpc {version}"

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"out: {self._path} holds a different campaign, with {cause}")

    def _read_manifest(self, file: Path) -> tuple[dict[str, Any], str]:
        """Return the manifest, and how this campaign's settings differ from it."""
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

    def _load(self, chunk: Chunk, content: bytes) -> Columns:
        with self._opened(content) as (stored, columns):
            placed = self._manifest["format"] == 1 or stored["chunk"].tolist() == list(chunk)
            inside = chunk.point < len(self._job.points) and chunk.start < chunk.stop <= self._drops
            if not (placed and inside):
                raise ValueError("it has other drops than its name says")
            return columns

    def _witness(self, point: int) -> Witness | None:
        path = self._path / f"point{point}.witness"
        with contextlib.suppress(Exception), self._opened(path.read_bytes()) as (stored, columns):
            parts: dict[str, Any] = {part: {} for part in stored["parts"].tolist()}
            for key, values in columns.items():
                part, _, name = key.partition(" ")
                parts[part][name] = values
            chunk, seconds = Chunk(*stored["chunk"].tolist()), stored["seconds"].item()
            return Witness(chunk, seconds, *map(parts.get, _PARTS))
        return None

    @contextlib.contextmanager
    def _opened(self, content: bytes) -> Iterator[tuple[Any, Columns]]:
        with np.load(io.BytesIO(content)) as stored:
            # NumPy alone would skip the checksum of an array whose header understates its size.
            if stored.zip.testzip() is not None or str(stored.get("folder", "")) != self._id:
                raise ValueError("it is damaged, or from another folder")
            names = stored["names"].tolist()
            yield stored, {name: stored[f"arr_{n}"] for n, name in enumerate(names)}

    def _save(self, name: str, columns: Columns, **about: Any) -> None:
        buffer, names = io.BytesIO(), np.array(list(columns), str)
        np.savez(buffer, *columns.values(), names=names, folder=self._id, **about)
        _store(self._path / name, buffer.getvalue())


def _store(path: Path, data: bytes) -> None:
    def write() -> None:
        with replacing(path) as file:
            file.write(data)

    try:
        write()
    except FileNotFoundError:  # A second run has just started, and cleared the temporary file.
        write()

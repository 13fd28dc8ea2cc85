"""A campaign's output folder: `campaign.json` says whose it is, and each chunk is an .npz file."""

import contextlib
import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import replacing
from ..inputs.cautions import warn
from .chunks import Chunk, Columns, Job
from .format_1 import fingerprint
from .identity import Identity

_FORMAT = 2
_CHUNK_NAME = re.compile(r"point(\d+)_drops(\d+)-(\d+)\.npz")


class Folder:
    """The finished chunks of one campaign. Opening the folder of another is an error."""

    def __init__(self, path: str | os.PathLike[str], job: Job, drops: int) -> None:
        self._path = Path(path).expanduser()
        self._manifest = self._path / "campaign.json"
        self._points, self._drops = len(job.points), drops
        self._identity: Identity | None = None  # Format 1 has none.
        self._path.mkdir(parents=True, exist_ok=True)
        if self._manifest.exists():
            self._require_same(job)
        elif self._files():
            raise ValueError(f"out: {path} has chunks, but no campaign.json to say whose they are")
        else:
            self._identity = Identity(job, drops)
            self._record(self._identity)
        for leftover in self._path.glob(".fastpc-*.tmp"):  # What a killed run was writing.
            with contextlib.suppress(OSError):
                leftover.unlink()

    def read(self) -> dict[Chunk, Columns]:
        """Return the finished chunks, and delete damaged ones. Of two that overlap, one counts."""
        done, last = {}, Chunk(-1, 0, 0)
        for chunk, path in sorted(self._files().items()):
            if chunk.point == last.point and chunk.start < last.stop:
                continue
            try:
                done[chunk], last = self._load(chunk, path), chunk
            except (MemoryError, PermissionError):
                raise
            except Exception:  # Broken bytes make zipfile and NumPy raise nearly anything.
                warn(f"{path} is damaged, so its drops are run again")
                with contextlib.suppress(OSError):
                    path.unlink()
        return done

    def write(self, chunk: Chunk, columns: Columns) -> None:
        """Store a chunk, whole or not at all."""
        buffer = io.BytesIO()
        np.savez(buffer, *columns.values(), names=np.array(list(columns), str), chunk=chunk)
        _store(self._path / "point{}_drops{}-{}.npz".format(*chunk), buffer.getvalue())

    def watch(self) -> None:
        """Record what the study has changed by running, since that is no setting."""
        if self._identity is not None and self._identity.watch():
            self._record(self._identity)

    def _record(self, identity: Identity) -> None:
        manifest = {"format": _FORMAT} | identity.manifest()
        _store(self._manifest, json.dumps(manifest, indent=1).encode())

    def _load(self, chunk: Chunk, path: Path) -> Columns:
        with path.open("rb") as file, np.load(file) as stored:
            # NumPy alone would skip the checksum of an array whose header understates its size.
            whole = stored.zip.testzip() is None
            placed = self._identity is None or stored["chunk"].tolist() == list(chunk)
            inside = chunk.point < self._points and chunk.start < chunk.stop <= self._drops
            if not (whole and placed and inside):
                raise ValueError(path)
            return {name: stored[f"arr_{n}"] for n, name in enumerate(stored["names"].tolist())}

    def _files(self) -> dict[Chunk, Path]:
        matches = ((_CHUNK_NAME.fullmatch(path.name), path) for path in self._path.iterdir())
        return {Chunk(*map(int, match.groups())): path for match, path in matches if match}

    def _require_same(self, job: Job) -> None:
        try:
            stored = json.loads(self._manifest.read_bytes())
            if stored["format"] == _FORMAT:
                self._identity = Identity(job, self._drops, stored)
            newer = stored["format"] > _FORMAT
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"out: {self._manifest} is damaged, or is not a campaign's") from None
        if newer:
            raise ValueError(
                f"out: {self._manifest} was written by a later fastpc; upgrade to resume it"
            )
        identity = self._identity
        difference = identity.difference() if identity else self._difference_1(job, stored)
        if difference:
            raise ValueError(
                f"out: {self._path} holds a different campaign, with {difference}. "
                "Choose another folder, or delete this one to start again"
            )
        if identity is None:
            warn(
                f"{self._path} has format 1, which cannot show a change in a dict, list, object or "
                "other module that the study reads. If you changed one, delete the folder"
            )
        elif identity.manifest()["changed_by_study"] != stored["changed_by_study"]:
            self._record(identity)

    def _difference_1(self, job: Job, stored: dict[str, Any]) -> str:
        parts = {
            "study": job.study,
            "reduce": job.reduce,
            "grid": job.points,
            "scenario": job.setting,
        }
        now = {k: fingerprint(v) for k, v in parts.items()} | {
            "seed": job.seed,
            "drops": self._drops,
        }
        changed = [key for key, value in now.items() if stored.get(key) != value]
        hint = " (a function's name or code, a value that it reads, or the version of Python)"
        hinted = hint * bool({"study", "reduce"}.intersection(changed))
        return f"another {' and '.join(changed)}{hinted}" if changed else ""


def _store(path: Path, data: bytes) -> None:
    def write() -> None:
        with replacing(path) as file:
            file.write(data)

    try:
        write()
    except FileNotFoundError:  # A second run has just started, and cleared the temporary file.
        write()

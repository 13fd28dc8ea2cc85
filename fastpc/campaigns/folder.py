"""A campaign's output folder: `campaign.json` says whose it is, and each chunk is an .npz file."""

import json
import os
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np

from ..files.atomic import replacing
from .chunks import Chunk, Columns, Job
from .identity import fingerprint

_FORMAT = 1
_CHUNK_NAME = re.compile(r"point(\d+)_drops(\d+)-(\d+)\.npz")


class Folder:
    """The finished chunks of one campaign. Opening the folder of another is an error."""

    def __init__(self, path: str | os.PathLike[str], job: Job, drops: int) -> None:
        self._path = Path(path).expanduser()
        identity = {
            "study": fingerprint(job.study),
            "reduce": fingerprint(job.reduce),
            "grid": fingerprint(job.points),
            "scenario": fingerprint(job.scenario),
            "seed": job.seed,
            "drops": drops,
        }
        self._path.mkdir(parents=True, exist_ok=True)
        manifest = self._path / "campaign.json"
        if manifest.exists():
            _require_same(manifest, identity)
        elif self._files():
            raise ValueError(f"out: {path} has chunks, but no campaign.json to say whose they are")
        else:
            with replacing(manifest) as file:
                file.write(json.dumps({"format": _FORMAT} | identity, indent=2).encode())

    def read(self) -> dict[Chunk, Columns]:
        """Return the finished chunks. Of two that overlap, the first counts."""
        done, last = {}, Chunk(-1, 0, 0)
        for chunk, path in sorted(self._files().items()):
            if chunk.point == last.point and chunk.start < last.stop:
                continue
            try:
                with path.open("rb") as file, np.load(file) as stored:
                    names = stored["names"].tolist()
                    done[chunk] = {name: stored[f"arr_{n}"] for n, name in enumerate(names)}
                last = chunk
            except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
                warnings.warn(f"{path} is damaged, so its drops are run again", stacklevel=3)
        return done

    def write(self, chunk: Chunk, columns: Columns) -> None:
        """Store a chunk, whole or not at all."""
        with replacing(self._path / "point{}_drops{}-{}.npz".format(*chunk)) as file:
            np.savez(file, *columns.values(), names=np.array(list(columns), str))

    def _files(self) -> dict[Chunk, Path]:
        matches = ((_CHUNK_NAME.fullmatch(path.name), path) for path in self._path.iterdir())
        return {Chunk(*map(int, match.groups())): path for match, path in matches if match}


def _require_same(manifest: Path, identity: dict[str, object]) -> None:
    try:
        stored = json.loads(manifest.read_bytes())
        newer = stored["format"] > _FORMAT
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"out: {manifest} is damaged, or is not a campaign's") from None
    if newer:
        raise ValueError(f"out: {manifest} was written by a later fastpc; upgrade to resume it")
    if changed := [key for key, value in identity.items() if stored.get(key) != value]:
        hint = " (a function's name or code, or a value that it reads)"
        raise ValueError(
            f"out: {manifest.parent} holds a different campaign, with another "
            f"{' and '.join(changed)}{hint if changed[0] in ('study', 'reduce') else ''}. "
            "Choose another folder, or delete this one to start again"
        )

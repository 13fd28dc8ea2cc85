"""Machine code on disk. A bad cache may cost a recompile, and never an answer.

A file's name is a digest of all that its code depends on, so there is no index, and processes that
compile at once write the same thing. A file is put in place whole, and starts with its checksum.
"""

import contextlib
import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

before_compiling: list[Callable[[], object]] = []  # Called whenever the cache has no answer.
failures: list[OSError] = []  # One for each kernel that no folder would take.

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SOURCES = {  # Read now, so that they are what was imported.
    path.relative_to(_ROOT).with_suffix("").parts: path.read_bytes() for path in _ROOT.rglob("*.py")
}


class Cache(caching.NullCache):
    """The files of one kernel, which Numba's dispatcher asks before and after it compiles."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self._module = tuple(func.__module__.split(".")[1:])
        self._name = ".".join([*self._module, func.__name__])

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All of Numba's compiler would take longer to import.
        for folder in folders():
            with contextlib.suppress(Exception):
                content = (folder / self._file(signature, context)).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        for listener in before_compiling:
            listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        name = self._file(signature, compiled.target_context)
        for folder in folders():
            scratch = folder / f"{name}.{secrets.token_hex(4)}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
                os.replace(scratch, folder / name)
                if _ROOT in folder.parents:  # Other folders may serve other installations too.
                    self._delete_older(folder)
                return
            except OSError as error:  # It is read-only, or full.
                failure = error
                with contextlib.suppress(OSError):
                    scratch.unlink()
        failures.append(failure)

    def _delete_older(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            if _digest(self._module) not in path.name:
                path.unlink()

    def _file(self, signature: Any, context: Any) -> str:
        python = sys.version_info[:2], getattr(sys, "abiflags", "")
        versions = python, numba.__version__, llvmlite.__version__
        settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.LOOP_VECTORIZE
        build = str(signature), context.codegen().magic_tuple(), versions, settings
        return f"{self._name}-{_digest(self._module)}-{_hash(repr(build).encode())}.nbc"


def folders() -> list[Path]:
    """Return the folders to read from. The first that takes a file is written to."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "fastpc")]
    return [_ROOT / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, "fastpc")]


def writable_folder() -> Path:
    """Return the folder that would be written to."""
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    tried = " or ".join(map(str, folders()))
    raise OSError(f"cannot write the cache in {tried}: set NUMBA_CACHE_DIR to another folder")


@cache
def _digest(module: tuple[str, ...]) -> str:
    """Digest the runtime, this module and all that it imports. Numba's key covers one file."""
    found = [module, *(name for name in _SOURCES if name[0] == "runtime")]
    for name in found:
        for dots, path, names in _IMPORT.findall(_SOURCES[name].decode()):
            target = (*name[: -len(dots)], *filter(None, path.split(".")))
            inside = ((*target, each) for each in ("__init__", *re.findall(r"\w+", names)))
            found += [new for new in (target, *inside) if new in _SOURCES and new not in found]
    return _hash(b"".join(_SOURCES[name] for name in sorted(set(found))))


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]

"""Telling the user's own code from that of Python, fastpc and installed libraries."""

import contextlib
import functools
import importlib.util
import os
import sys
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

# These are never the user's, though `reduce` may be a function of theirs, or they a checkout.
_LIBRARIES = {"fastpc", "fastpc_kernels", "dask", "numba", "numpy", "pandas", "scipy", "toolz"}
_IMMUTABLE_TYPE = 1 << 8  # The flag of a class that is written in C.


class Ownership:
    """Code is the user's own unless it is installed. The package of the study is theirs anyway."""

    def __init__(self, study: Any) -> None:
        while isinstance(study, functools.partial):
            study = study.func
        self._home = package(study)

    def __contains__(self, item: Any) -> bool:
        """Say whether a function, class or module is the user's."""
        if isinstance(item, FunctionType):  # A decorator's wrapper borrows its `__module__`.
            name, code = str(item.__globals__.get("__name__")), item.__code__
            generated = code.co_qualname.startswith("__create_fn__") or "namedtuple_" in name
            return not generated and _owns(self._home, name, code.co_filename)
        if not isinstance(item, ModuleType | type):
            return False
        name = item.__name__ if isinstance(item, ModuleType) else str(item.__module__)
        module = item if isinstance(item, ModuleType) else sys.modules.get(name)
        names = getattr(module, "__dict__", {})
        if isinstance(item, type) and name in ("builtins", "types", "abc"):  # As after `exec`.
            return not item.__flags__ & _IMMUTABLE_TYPE and names.get(item.__name__) is not item
        return _owns(
            self._home, name, names.get("__file__") or next(iter(names.get("__path__", ())), "")
        )

    def imported(self, name: str, inside: str | None) -> ModuleType | None:
        """Import a module if it is the user's. A library is left for the study to import."""
        with contextlib.suppress(ImportError, ValueError):
            name = importlib.util.resolve_name(name, inside)
            top = name.partition(".")[0]
            if top in sys.modules:
                own = sys.modules[top] in self
            elif spec := importlib.util.find_spec(top):
                place = next(iter(spec.submodule_search_locations or ()), spec.origin)
                own = _owns(self._home, top, place or "")
            else:
                return None
            return importlib.import_module(name) if own else None
        return None


def package(item: Any) -> str:
    """Return the top package of a function, class or instance. Modules move inside packages."""
    return str(getattr(item, "__module__", None)).partition(".")[0].lstrip("_")


@functools.lru_cache(maxsize=1024)
def _owns(home: str, module: str, file: str) -> bool:
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names:  # Unless a file of the user's has taken the name.
        python = Path(os.__file__).parent
        return file.endswith(".py") and not Path(file).is_relative_to(python)
    installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    return top not in _LIBRARIES and (top in (home, "__main__") or not installed)

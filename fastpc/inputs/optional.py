"""Libraries that only some files need."""

import importlib
from typing import Any


def optional(
    module: str, what: str, package: str, otherwise: str = "", verb: str = "reading"
) -> Any:
    """Import a library that only some files need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{verb} {what} needs {module.partition('.')[0]}, which could not be imported: run "
            f'pip install "{package}"{otherwise}'
        ) from error

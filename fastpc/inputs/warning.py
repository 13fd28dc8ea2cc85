"""Warnings that point at the caller's line, however deep in the package they arise."""

import inspect
import warnings


def warn(message: str) -> None:
    """Give a `UserWarning`."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fastpc."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)

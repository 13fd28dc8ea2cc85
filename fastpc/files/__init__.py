"""Reading files. The libraries for each format are imported on first use."""

from .loading import load

__all__ = ["load"]

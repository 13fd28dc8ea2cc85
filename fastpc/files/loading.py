"""`load`: from a file to a network."""

import os
from typing import Any

import numpy as np

from ..model.network import Network


def load(path: str | os.PathLike[str], **options: Any) -> Any:
    """Read linear gains [..., L, K, L] from a .npy file."""
    return Network(np.load(path, allow_pickle=False), **options)

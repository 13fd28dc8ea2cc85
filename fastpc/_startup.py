"""Importing without Python's garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports build many objects and free few, so searching them for garbage is wasted time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # The next collection would search all that was imported. This moves it to the oldest
        # generation instead, unless that would thaw what the caller has frozen.
        if gc.get_freeze_count() == 0:
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()

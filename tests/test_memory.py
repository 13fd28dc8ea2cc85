"""The memory guard."""

from types import SimpleNamespace

import psutil
import pytest

from fastpc.inputs import memory


def test_a_job_must_fit_in_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64e9))
    memory.require_memory("the job", 64e9)
    with pytest.raises(ValueError, match="the job would need 64.5 GB of memory, and 64.0 GB is"):
        memory.require_memory("the job", 64.5e9)


def test_this_machine_has_some_room_but_not_any_amount():
    memory.require_memory("the job", 2**27 + 1)
    with pytest.raises(ValueError, match="available"):
        memory.require_memory("the job", psutil.virtual_memory().total + 1)

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of outside data: FASTPC_DATA, or shared/data beside the checkout."""
    folder = Path(os.environ.get("FASTPC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the outside data files are absent")
    return folder


@pytest.fixture(scope="session")
def child_env():
    """An environment in which a subprocess imports this checkout and shares its compiled code."""
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "kernels")])}


@pytest.fixture(scope="session")
def peak_bytes():
    """An expression for a subprocess's peak memory. `ru_maxrss` would include its parent's."""
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux to read the peak memory")
    return "1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"

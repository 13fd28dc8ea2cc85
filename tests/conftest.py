import os
import re
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# These have no wheel for Python 3.15. On any other, a test that lacks them fails.
NO_WHEEL = [x for x in ("h5py", "cvxpy") if sys.version_info[:2] == (3, 15) and not find_spec(x)]


def skip_for_want_of_a_wheel(report):
    for name in NO_WHEEL if report.failed else ():
        if re.search(rf"(?im)^E .*Error: .*\b{name}\b", report.longreprtext):
            report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"needs {name}")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skip_for_want_of_a_wheel((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skip_for_want_of_a_wheel((yield))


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
def memory_env(child_env):
    """An environment for comparing the peak memory of successive calls, on one thread."""
    # Without a fixed threshold, glibc at times keeps the freed workspace of the call before.
    return child_env | {"NUMBA_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": "131072"}


@pytest.fixture(scope="session")
def peak_bytes():
    """An expression for a subprocess's peak memory. `ru_maxrss` would include its parent's."""
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux to read the peak memory")
    return "1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


@pytest.fixture
def unpadded(monkeypatch):
    """A context in which a list of links may build no dense or padded array."""

    @contextmanager
    def forbid():
        with monkeypatch.context() as patch:
            for name in "placed", "require_dense":
                patch.setattr(f"fastpc.model.links.Links.{name}", lambda *_: pytest.fail("padded"))
            yield

    return forbid

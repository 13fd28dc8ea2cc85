"""The cache may cost a recompile, and never an answer. Each run is a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastpc_kernels

posix = pytest.mark.skipif(os.name != "posix", reason="needs a terminal or a limit on files")
JOB = """
import fastpc
from fastpc_kernels.runtime import cache
cache.before_compiling.append(lambda: print("compiled"))
print(fastpc.Network([[[1.0]]], antennas=2, normalized=True).gamma.item().__format__(".6f"))
"""
FRESH, CACHED = ["compiled", "0.166667"], ["0.166667"]


def run(env, before="", **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    done = subprocess.run([sys.executable, "-c", before + JOB], env=env, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def private(tmp_path, child_env):
    return child_env | {"NUMBA_CACHE_DIR": str(tmp_path)}


@pytest.fixture
def copy(tmp_path, child_env):
    """A copy of the kernels with no cache, and an environment that imports it."""
    folder = tmp_path / "fastpc_kernels"
    source = Path(fastpc_kernels.__file__).parent
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    env = child_env | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{child_env['PYTHONPATH']}"}
    env.pop("NUMBA_CACHE_DIR", None)
    return folder, env | dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))


@posix
def test_it_lasts_until_a_file_that_the_kernel_imports_changes(copy):
    folder, env = copy
    reader, terminal = os.openpty()
    assert run(env, stderr=terminal) == FRESH
    for unrelated in "central/max_min.py", "channels/random_drops.py":
        (folder / unrelated).write_bytes((folder / unrelated).read_bytes() + b"# changed\n")
    assert run(env, stderr=terminal) == CACHED
    assert os.read(reader, 1000).decode().count("compiling") == 1
    os.close(reader), os.close(terminal)
    with open(folder / "runtime" / "lanes" / "widths.py", "a") as callee:
        callee.write("# changed\n")
    assert run(env) == FRESH
    assert len(list(folder.rglob("*.nbc"))) == 1


def test_the_key_covers_every_file_that_is_imported_however_indirectly(monkeypatch):
    from fastpc_kernels.runtime import cache

    digest, kernel = cache._digest.__wrapped__, ("central", "admission")
    before = digest(kernel)
    for name in ("status",), ("numerics", "elimination"), ("model", "dense"), ("central", "trials"):
        with monkeypatch.context() as patch:
            patch.setitem(cache._SOURCES, name, cache._SOURCES[name] + b"#")
            assert digest(kernel) != before, name


def test_a_damaged_file_is_compiled_again_and_mended(private, tmp_path):
    assert run(private) == FRESH
    (path,) = tmp_path.rglob("*.nbc")
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (
        whole[:middle],
        whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :],
    ):
        path.write_bytes(damaged)
        assert run(private) == FRESH
    assert run(private) == CACHED


@posix
def test_a_full_disk_leaves_nothing_behind(private, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert run(private | {"PYTHONDONTWRITEBYTECODE": "1"}, full) == FRESH
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@posix
@pytest.mark.slow
def test_it_runs_with_no_writable_cache_and_compile_says_so(copy):
    folder, env = copy
    (folder / "__pycache__").touch(), (folder.parent / "home").touch()
    assert run(env) == FRESH
    done = subprocess.run([sys.executable, "-m", "fastpc", "compile"], env=env, capture_output=True)
    assert done.returncode == 2 and b"NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.slow
def test_processes_that_compile_two_forms_of_a_kernel_at_once_keep_them_apart(private):
    jobs = [
        "fastpc.Network([[[1.0]]], antennas=7, normalized=True)",
        "fastpc.Coefficients([[9.0]], [[[[2.0]]]], prelog=1, max_power_w=1)",
    ]
    commands = [[sys.executable, "-c", f"import fastpc; print({j}.sinr(1).item())"] for j in jobs]
    for _ in range(2):
        racing = [subprocess.Popen(c, env=private, stdout=subprocess.PIPE) for c in commands]
        assert [float(child.communicate()[0]) for child in racing] == pytest.approx([6 / 11, 3])


@pytest.mark.parametrize(
    ("name", "features", "width"),
    [
        ("generic", None, 4),
        ("haswell", "+avx,+avx2", 4),
        ("haswell", "+avx512f", 8),
        ("skylake-avx512", "", 8),
        ("znver4", "+avx2,-avx512f", 4),
    ],
)
def test_the_processor_that_numba_is_told_of_sets_the_lanes(name, features, width, monkeypatch):
    from fastpc_kernels.runtime.lanes import widths

    monkeypatch.setattr(widths.config, "CPU_NAME", name)
    monkeypatch.setattr(widths.config, "CPU_FEATURES", features or "")
    assert widths._has_avx512() == (width == 8)

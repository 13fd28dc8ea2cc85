import shutil
import subprocess

import pytest


@pytest.fixture
def octave(tmp_path):
    """Runs a script in GNU Octave, in the test's folder, and returns what it prints."""
    if shutil.which("octave") is None:
        pytest.skip("Octave is not installed")

    def run(script):
        command = ["octave", "--no-gui", "--norc", "--quiet", "--eval", script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        return done.stdout.decode()

    return run


@pytest.fixture
def table(tmp_path):
    """Writes text or bytes to a table's file, unchanged, and returns its path."""

    def write(content, name="gains.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write

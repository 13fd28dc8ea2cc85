"""An earlier commit of fastpc, as a process that runs and times statements on request."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
_SERVER = """
import json, sys, time
import numba, numpy as np, fastpc
numba.set_num_threads(1)
for line in sys.stdin:
    setup, expression = json.loads(line)
    exec(setup)
    code, start = compile(expression, "<benchmark>", "eval"), time.perf_counter()
    value = eval(code)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, value.tolist() if hasattr(value, "tolist") else None]), flush=True)
"""


def checkout(commit: str) -> Path:
    """Return a folder with that commit. It lasts, and so do its compiled kernels."""
    folder = ROOT / ".benchmarks" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def environment(folder: Path) -> dict[str, str]:
    """Return the environment in which Python imports the fastpc of this folder.

    It may keep its bytecode, as an installation does.
    """
    inherited = {name: v for name, v in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return inherited | {"PYTHONPATH": os.pathsep.join([str(folder), str(folder / "kernels")])}


class Release:
    def __init__(self, folder: Path) -> None:
        self.folder, pipes = folder, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-W", "ignore", "-c", _SERVER]
        self._process = subprocess.Popen(command, cwd=folder, env=environment(folder), **pipes)

    def run(self, expression: str, setup: str = "") -> tuple[float, object]:
        """Return the seconds that an expression takes, and its value if that is an array."""
        self._process.stdin.write(json.dumps([setup, expression]).encode() + b"\n")
        self._process.stdin.flush()
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()

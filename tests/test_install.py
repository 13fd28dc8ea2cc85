"""A built wheel and an install from git both run the main job, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_runs_the_demo(source, tmp_path):
    if source == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a clone")

    def run(*command):
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        env["PYTHONUTF8"] = "1"
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, encoding="utf-8", errors="replace"
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(sys.executable, "-m", "venv", scripts.parent)
    pip = scripts / "python", "-m", "pip"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
    run(*pip, "install", next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"))
    assert run(scripts / "fastpc", "demo").count("1000 optimal") == 2

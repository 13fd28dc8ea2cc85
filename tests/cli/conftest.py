import shlex

import pytest

from fastpc.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `fastpc solve` in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(["solve", *shlex.split(line)])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run

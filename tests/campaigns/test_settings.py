"""A folder refuses a study whose setting changed, wherever it hides, and resumes any other."""

import importlib
import json
import linecache
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from fastpc import campaign
from tests.campaigns import hideouts

SMALL = {"drops": 4, "seed": 1, "scenario": {"cells": 1, "users_per_cell": 1}, "chunk_size": 2}


def run(names, out, **options):
    return campaign(names["study"], **SMALL | options, out=out)


def resume(names, out):
    """Run again with one chunk lost."""
    (out / "point0_drops2-4.npz").unlink()
    return run(names, out)


@pytest.mark.parametrize("source", [True, False], ids=["file", "exec"])
@pytest.mark.parametrize("name", hideouts.SETTINGS)
def test_a_changed_setting_is_refused_and_the_same_one_resumes(name, source, tmp_path):
    def define(value):
        return hideouts.define(hideouts.SETTINGS[name], value, tmp_path if source else None)

    out = tmp_path / "out"
    table = run(define(2), out)
    assert not table.equals(run(define(3), None))  # It really is a setting.
    files = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(ValueError, match="another study: .*(has changed|is now)"):
        run(define(3), out)
    assert files == {path: path.read_bytes() for path in out.iterdir()}
    assert_frame_equal(run(define(2), out), table)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dict", r"c\['se'\] was 2 and is now 3\. "),
        ("list", r"c\[1\] was 2 and is now 3\. "),
        ("namespace", r"c\.se was 2 and is now 3\. "),
        ("closure", r"get > se was 2 and is now 3\. "),
        ("enum member", "c was B and is now C"),
        ("series", r"c has changed\. "),
        ("slice", r"the code of get has changed\. "),
        ("network", "antennas"),
    ],
)
def test_the_refusal_says_what_changed(name, message, tmp_path):
    run(hideouts.define(hideouts.SETTINGS[name], 2), tmp_path)
    with pytest.raises(ValueError, match=message):
        run(hideouts.define(hideouts.SETTINGS[name], 3), tmp_path)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("name", hideouts.WORKINGS)
def test_what_the_study_changes_is_no_setting_and_hides_none(name, warm, tmp_path):
    case = hideouts.WORKINGS[name]
    names = hideouts.define(case, 2)
    if warm:
        run(names, None)
    table = run(names, tmp_path)
    assert_frame_equal(resume(names, tmp_path), table)
    run(names, None)
    assert_frame_equal(resume(names, tmp_path), table)
    assert_frame_equal(resume(hideouts.define(case, 2), tmp_path), table)  # As in a new process.
    with pytest.raises(ValueError, match="another study"):
        run(hideouts.define(case, 3), tmp_path)


@pytest.mark.parametrize(
    "make", ["np.random.default_rng", "np.random.RandomState", "random.Random"]
)
def test_a_generator_counts_by_its_seed(make, tmp_path):
    case = f"rng = {make}(VALUE)\ndef get(): return rng.random()"
    names = hideouts.define(case, 2)
    table = run(names, tmp_path)
    for same in names, names, hideouts.define(case, 2):
        assert_frame_equal(resume(same, tmp_path)[:2], table[:2])
    with pytest.raises(ValueError, match="rng has changed"):
        run(hideouts.define(case, 3), tmp_path)


@pytest.mark.parametrize("name", hideouts.BYSTANDERS)
def test_what_cannot_change_the_table_is_no_setting(name, tmp_path):
    case, out = hideouts.BYSTANDERS[name], tmp_path / "out"
    table = run(hideouts.define(case, 2, tmp_path), out)
    assert_frame_equal(resume(hideouts.define(case, 3, tmp_path), out), table)


def test_a_log_of_a_run_that_failed_at_once_is_no_setting(tmp_path):
    names = hideouts.define("n = [0]\ndef get():\n n[0] += 1\n return 1 // (n[0] > 1)", 0)
    with pytest.raises(ZeroDivisionError):
        run(names, tmp_path)
    assert run(names, tmp_path).x.tolist() == [1] * 4


def test_a_setting_that_moves_to_another_kind_of_holder_is_still_compared(tmp_path):
    case = "c = VALUE\ndef get(): return c['se']"
    run(hideouts.define(case, "{'se': 2}"), tmp_path)
    with pytest.raises(ValueError, match=r"c\['se'\] has changed"):
        run(hideouts.define(case, "pd.Series({'se': 3})"), tmp_path)


def test_a_setting_of_reduce_counts_though_only_a_query_names_it(tmp_path):
    case = "LEAST = VALUE\nget = int\ndef keep(table): return table.query('drop >= @LEAST')"
    names = hideouts.define(case, 2)
    assert len(run(names, tmp_path, reduce=names["keep"])) == 2
    names["LEAST"] = 3
    with pytest.raises(ValueError, match="another reduce: LEAST was 2 and is now 3"):
        run(names, tmp_path, reduce=names["keep"])


def test_options_count_by_value_however_they_are_written(tmp_path):
    names = hideouts.define("get = int", 0)
    run(names, tmp_path, grid={"antennas": [20, 30]}, scenario={"cells": (1, 2), "noise_dbm": -90})
    same = {"noise_dbm": -90.0, "cells": [1, 2]}
    run(names, tmp_path, grid={"antennas": np.array([20.0, 30.0])}, scenario=same)
    with pytest.raises(ValueError, match=r"grid\['antennas'\]\[1\] was 30 and is now 40"):
        run(names, tmp_path, grid={"antennas": [20, 40]}, scenario=same)


def test_an_object_that_cannot_be_looked_into_is_named_in_a_warning(tmp_path):
    case = "class C:\n def __getattribute__(self, name): raise KeyError(name)\n"
    names = hideouts.define(case + "shy = C()\ndef get(): return shy is not None", 0)
    with pytest.warns(UserWarning, match="a change in shy will not be noticed"):
        assert run(names, tmp_path).x.all()


def test_the_manifest_holds_none_of_the_users_text(tmp_path):
    run(hideouts.define("TOKEN = 'hunter2'\ndef get(): return len(TOKEN)", 0), tmp_path)
    assert "hunter2" not in (tmp_path / "campaign.json").read_text()


@pytest.mark.parametrize(
    "case",
    [
        "import lab.config\ndef get(): return lab.config.SE",
        "from lab import config\ndef get(): return config.OPTIONS['se']",
        "from lab import config\ndef get(): return getattr(config, 'S' + 'E')",
        "from lab.tools import get",
        "from lab.tools import late as get",
        "from lab.tools import Tool\ndef get(): return Tool().get()",
        "def get():\n from lab import config\n return config.SE",
        "def get():\n import lab.config\n return lab.config.SE",
    ],
)
def test_a_setting_in_the_users_own_modules_counts(case, tmp_path, monkeypatch):
    def define(value):
        (tmp_path / "lab" / "config.py").write_text(f"SE = {value}\nOPTIONS = {{'se': SE}}")
        for name in "lab", "lab.config", "lab.tools":
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return hideouts.define(case, 0)

    (tmp_path / "lab").mkdir()
    tools = """
        from .config import OPTIONS
        def get(): return OPTIONS["se"]
        def late():
            from . import config
            return config.SE
        class Tool:
            def get(self): return get()
    """
    (tmp_path / "lab" / "tools.py").write_text(textwrap.dedent(tools))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    out = tmp_path / "out"
    table = run(define(2), out)
    assert_frame_equal(resume(define(2), out), table)
    with pytest.raises(ValueError, match="was 2 and is now 3"):
        run(define(3), out)


def test_a_file_edited_after_import_does_not_speak_for_the_running_code(tmp_path):
    case, out = "def get(): return VALUE + 0.25", tmp_path / "out"
    old = hideouts.define(case, 2, tmp_path)
    (script,) = tmp_path.glob("*.py")
    script.write_text(script.read_text().replace("2 + 0.25", "3 + 0.25"))
    run(old, out)
    with pytest.raises(ValueError, match="the code of get"):
        run(hideouts.define(case, 3, tmp_path), out)


def kinds_of_code(out):
    parts = json.loads((out / "campaign.json").read_bytes())["parts"]["study"].values()
    return [part["kind"] for part in parts if "code" in part["kind"]]


def test_the_source_of_a_notebooks_cell_and_of_a_command_is_found(tmp_path, child_env):
    text = "f, study = lambda: 1, lambda net: {'x': [f() + 7 for _ in net]}\n"
    linecache.cache["<cell 1>"] = len(text), None, [text], "<cell 1>"
    exec(compile(text, "<cell 1>", "exec"), names := {})
    run(names, tmp_path / "cell")
    assert kinds_of_code(tmp_path / "cell") == ["code"] * 2
    call = f"import fastpc; fastpc.campaign(study, **{SMALL}, out='command')"
    subprocess.run([sys.executable, "-c", text + call], cwd=tmp_path, env=child_env, check=True)
    assert kinds_of_code(tmp_path / "command") == ["code"] * 2
    assert run(names, tmp_path / "command").x.tolist() == [8] * 4

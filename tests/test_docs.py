"""Every example in the docs runs: each page's Python blocks and `fastpc` commands, in order."""

import doctest
import importlib.util
import inspect
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt

import fastpc
from fastpc.cli import main
from fastpc.model.base import Model

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def empty_desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fastpc "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_a_script_runs_and_writes_its_file(script, tmp_path):
    runpy.run_path(str(script), run_name="__main__")
    (written,) = tmp_path.iterdir()
    assert written.stem == script.stem and written.stat().st_size > 10_000


def public_callables():
    """Yield every public function, and every public method that a user would call."""
    for name in "fastpc", "fastpc.complexity", "fastpc.plots", "fastpc.reference":
        if name != "fastpc.reference" or importlib.util.find_spec("cvxpy"):
            module = importlib.import_module(name)
            for item in (getattr(module, key) for key in module.__all__):
                if inspect.isfunction(item):
                    yield item
                elif inspect.isclass(item):
                    members = dict(inspect.getmembers(item, callable))
                    yield item
                    yield from (
                        f for key, f in members.items() if key[0] != "_" and inspect.isroutine(f)
                    )


def title(item):
    return f"{item.__module__}.{item.__qualname__}"


OURS = {
    title(item): item
    for item in public_callables()
    if "fastpc" in str(getattr(item, "__module__", ""))
}


@pytest.mark.parametrize("name", OURS)
def test_a_public_function_has_an_example_that_runs(name):
    item, names = OURS[name], {"fastpc": fastpc, "np": np}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(item), names, name, None, None)
    # A result is shown where it is returned, and an enum by its members.
    assert test.examples or (inspect.isclass(item) and not issubclass(item, Model))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(test).failed == 0

"""Every example in the docs runs: each page's Python blocks and `fastpc` commands, in order."""

import doctest
import importlib.util
import inspect
import pydoc
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt

import fastpc
from fastpc.cli import compile as compile_command
from fastpc.cli import main
from fastpc.model.base import Model
from fastpc.solvers.table import SOLVERS
from tests.proofs import Batch, check_promises

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def empty_desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    known = set(SOLVERS)
    yield
    for name in SOLVERS.keys() - known:
        del SOLVERS[name]
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, code in BLOCK.findall(text):
        if language == "python":
            if "import jax" in code:
                pytest.importorskip("jax")
            if "import torch" not in code or importlib.util.find_spec("torch"):
                exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fastpc "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


def test_the_contents_and_the_readme_list_every_page():
    pages = {page.name for page in PAGES[1:]} - {"index.md"}
    for listing in ROOT / "docs/index.md", ROOT / "README.md":
        assert pages <= set(re.findall(r"(\w+\.md)\)", listing.read_text(encoding="utf-8")))


def test_the_reference_has_every_public_function_and_class_once():
    listed = re.findall(r"`([\w.]+)`", (ROOT / "docs/reference.md").read_text(encoding="utf-8"))
    names = [name for name in fastpc.__all__ if callable(getattr(fastpc, name))]
    for part in "plots", "complexity", "reference":
        if part == "reference":
            pytest.importorskip("cvxpy")
        names += [f"{part}.{name}" for name in getattr(fastpc, part).__all__]
    assert sorted(listed) == sorted(names)


def manual_example(word):
    """Run the block of the developers' page that has this word, and return its names."""
    blocks = BLOCK.findall((ROOT / "docs/development.md").read_text(encoding="utf-8"))
    exec(next(code for _, code in blocks if word in code), names := {"__name__": "__main__"})
    return names


def test_one_file_makes_a_solver_that_everything_takes(capsys):
    solver = manual_example("register(")["PLAIN"]
    fastpc.random_network(2, 2, 3, seed=1).save("net.npz")
    assert main(["solve", "net.npz", "--method", "plain", "--se", "0.5", "--rounds", "80"]) == 0
    assert "plain_rounds: 3 feasible" in capsys.readouterr().out
    jobs = [job for job in compile_command.jobs() if [solver] in getattr(job, "args", ())]
    assert len(jobs) == 3  # A structured model, a dense one, and one of links.
    result = check_promises(Batch("downlink", "both", True, (50, 2, 2), 0), solver)
    assert result.ok.any() and not result.ok.all()
    with pytest.raises(TypeError, match="plain_rounds does not take a CellFree"):
        solver.function(fastpc.random_cell_free(2, 2, 1), 0.5)


def test_a_model_of_ones_own_may_have_any_attribute_and_is_not_saved():
    net = manual_example("class Coupled")["net"]
    net.beta = "anything"
    assert fastpc.fractional_power(net).ok.all() and fastpc.min_power_exchange(net, 1).ok.all()
    assert len(fastpc.admit(net, 9).to_frame()) == 30
    with pytest.raises(TypeError, match="a Coupled cannot be saved"):
        net.save("own.npz")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_a_script_runs_and_writes_its_file(script, tmp_path):
    if "import jax" in script.read_text(encoding="utf-8"):
        pytest.importorskip("jax")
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
    if "import jax" in test.docstring:
        pytest.importorskip("jax")
    # A result is shown where it is returned, and an enum by its members.
    assert test.examples or (inspect.isclass(item) and not issubclass(item, Model))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(test).failed == 0


def test_help_shows_short_signatures_and_dir_only_public_names():
    for name, item in OURS.items():
        assert "_array_like" not in pydoc.render_doc(item), name
    assert str(inspect.signature(fastpc.min_power)) == "(net, target_se=None, *, progress=None)"
    assert set(dir(fastpc)) == {*fastpc.__all__, "plots", "reference"}


GAINS, POINTS = np.array([[1e-9, 1e-12], [1e-12, 1e-9]]), [[0, 0], [90, 0]]
PLACED = POINTS, np.add(POINTS, 9), lambda d: 80 + d / 9
TERMS, SAMPLES = {"prelog": 1, "max_power_w": 1}, np.ones((2, 1, 1, 1, 2))
TAKING_MORE = [  # Each call with a `**`, and the least that it needs.
    (fastpc.Network, [GAINS[:, None]], {"antennas": 4}),
    (fastpc.Network.from_users, [GAINS], {"antennas": 4}),
    (fastpc.Network.from_positions, PLACED, {"antennas": 4}),
    (fastpc.random_network, [], {"drops": 1}),
    (fastpc.CellFree, [GAINS], {"antennas": 4}),
    (fastpc.CellFree.from_positions, PLACED, {"antennas": 4}),
    (fastpc.CellFree.from_moments, [[[3, 4]], [[np.eye(2)]]], TERMS),
    (fastpc.CellFree.from_channels, [SAMPLES[:, 0]] * 2, TERMS | {"noise_dbm": 30}),
    (fastpc.random_cell_free, [], {"drops": 1}),
    (fastpc.Coefficients, [[[1]], [[[[1]]]]], TERMS),
    (fastpc.Coefficients.from_channels, [SAMPLES, SAMPLES[:, 0]], TERMS | {"noise_dbm": 30}),
    (fastpc.load, ["g.npy"], {"axes": "user bs", "antennas": 4}),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("call", "args", "needed"), TAKING_MORE)
def test_every_option_that_help_shows_is_taken_and_has_that_default(call, args, needed):
    np.save("g.npy", GAINS)
    shown = inspect.signature(call).parameters.values()
    defaults = {each.name: each.default for each in shown if each.kind is each.KEYWORD_ONLY}
    assert "bandwidth_hz" in defaults
    needed = needed | ({"seed": 1} if "seed" in defaults else {})
    plain, spelled = call(*args, **needed), call(*args, **defaults | needed)
    np.testing.assert_array_equal(spelled.se(0.1), plain.se(0.1))

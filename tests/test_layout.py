"""Imports point one way, Numba's insides stay in one folder, and private names stay at home."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = {  # From the top. A part may import those of later lines, and of its own line.
    "fastpc": [
        "__main__ __init__ cli paper campaigns reference plots files complexity",
        "solvers scenarios",
        "model",
        "engine writers",
        "inputs signatures _version",
    ],
    "fastpc_kernels": [
        "distributed",
        "central search subproblem cell_free",
        "model",
        "channels",
        "numerics",
        "runtime status __init__",
    ],
}
FILES = {
    ".".join(path.relative_to(folder).with_suffix("").parts): path
    for folder, package in ((ROOT, "fastpc"), (ROOT / "kernels", "fastpc_kernels"))
    for path in sorted((folder / package).rglob("*.py"))
}


def tree(module):
    return ast.parse(FILES[module].read_text(encoding="utf-8"))


def imports(module, node=None, for_types=True):
    """Yield the name of each module that this one imports, perhaps only for its annotations."""
    for child in ast.iter_child_nodes(node or tree(module)):
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            base = module.split(".")[: -child.level] if child.level else []
            source = ".".join([*base, *filter(None, [child.module])])
            for name in (f"{source}.{alias.name}" for alias in child.names):
                yield name if name in FILES or f"{name}.__init__" in FILES else source
        elif for_types or "TYPE_CHECKING" not in ast.dump(getattr(child, "test", ast.Pass())):
            yield from imports(module, child, for_types)


def depth(module):
    package, part, *_ = [*module.split("."), "__init__"]
    line = next(n for n, parts in enumerate(LAYERS[package]) if part in parts.split())
    return list(LAYERS).index(package), line


def ours(module, for_types=True):
    return [name for name in imports(module, None, for_types) if name.split(".")[0] in LAYERS]


def test_imports_point_down():
    upward = [(m, name) for m in FILES for name in ours(m) if depth(name) < depth(m)]
    assert not upward


def test_no_modules_import_each_other():
    graph = {m: {n if n in FILES else f"{n}.__init__" for n in ours(m, False)} - {m} for m in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_only_the_runtime_uses_the_insides_of_numba():
    insides = "numba.", "llvmlite"
    users = {m for m in FILES if any(name.startswith(insides) for name in imports(m))}
    assert users and all(m.startswith("fastpc_kernels.runtime.") for m in users)


@pytest.mark.parametrize("name", ["_lengths", "_table", "_fill", "_pose", "__new__"])
def test_only_the_models_touch_their_private_attributes(name):
    for module in FILES:
        used = {node.attr for node in ast.walk(tree(module)) if isinstance(node, ast.Attribute)}
        at_home = module.startswith("fastpc.model.")
        assert at_home or module.startswith("fastpc_kernels") or name not in used, module


def test_tests_import_nothing_from_other_tests():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"(?m)^(from|import) .*\btest_\w+", path.read_text("utf-8")), path


def test_only_the_models_ask_what_kind_a_model_is():
    asking = re.compile(r"isinstance\([^,]+, [^)]*\b(Network|Coefficients|CellFree|Moments)\b")
    found = [m for m, path in FILES.items() if asking.search(path.read_text("utf-8"))]
    assert len(found) <= 2, found

"""The kinds of matrix that an operator can be, each as one record of its types and its steps.

To support another, write the steps of `dense.py` for it, and add its record to `KINDS`. A kernel
compiles for the kinds that have every step which it calls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..channels import lemma_1
from ..runtime import by_type
from . import dense, dense_split, lean, links, structured, structured_split

Step = Callable[..., Any] | None


class Kind(NamedTuple):
    """The functions of the same names in `operator.py` and `split.py` say what each step does."""

    matrix: type
    load: Step
    apply: Step
    apply_transposed: Step
    entry: Step
    costs: Step
    new_factors: Step
    factor: Step
    # How a batch becomes one. `new_lean` may return another kind, which reads it in place.
    source: type | None = None
    new_matrix: Step = None
    new_lean: Step = None
    # Exact solves, if its factors are of a type of its own.
    factors: type | None = None
    solve: Step = None
    solve_transposed: Step = None
    # A copy in single precision, for the restarts of the local search.
    new_single: Step = None
    load_single: Step = None
    # The split into cells, for the distributed methods.
    inverses: type | None = None
    new_inverses: Step = None
    invert_cell: Step = None
    solve_cell: Step = None
    caused: Step = None
    between: Step = None
    new_copy: Step = None
    keep_within: Step = None
    digest: Step = None


def _kind(*modules: Any, **given: Any) -> Kind:
    """Return the record of what is given, and of the steps that these modules define."""
    steps = {
        name: step
        for module in modules
        for name, step in vars(module).items()
        if name in Kind._fields and getattr(step, "__module__", None) == module.__name__
    }
    return Kind(**steps | given)


KINDS = (
    _kind(
        lemma_1,
        structured,
        structured_split,
        matrix=lemma_1.Structured,
        source=lemma_1.Gains,
        new_lean=lean.new_matrix,
        factors=structured.Factors,
        inverses=structured_split.RankOne,
    ),
    _kind(lean, matrix=lean.Lean),
    _kind(
        dense,
        dense_split,
        matrix=dense.Dense,
        source=dense.Given,
        new_lean=dense.new_matrix,
        factors=dense.Factors,
        inverses=dense_split.Blocks,
    ),
    _kind(links, matrix=links.Linked, source=links.Links, new_lean=links.new_matrix),
)


def by_kind(step: str, of: str = "matrix") -> Callable[..., Any]:
    """Return a function that calls this step, of the kind that has its first argument's type.

    `of` names the entry of the record that holds that type.
    """
    pairs = [(getattr(kind, of), getattr(kind, step)) for kind in KINDS]
    return by_type({key: function for key, function in pairs if key and function})

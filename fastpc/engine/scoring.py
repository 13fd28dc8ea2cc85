"""What given powers bring about, for a problem of either form."""

from fastpc_kernels.model.sinr import ceiling_drops, sinr_drops
from fastpc_kernels.runtime import Array

from .batching import Out, run
from .cell_free import Scoring
from .problem import Form, Problem

_PER_USER = (Out("LK"),)


def compute_sinr(problem: Problem, power: Array) -> Array:
    """Return each user's SINR at checked powers."""
    inputs = problem.source, problem.sizes.input(power, problem.powers)
    if problem.form is Form.LINEAR:
        return run(sinr_drops, problem, inputs, _PER_USER, problem.drop_bytes / 2, "sinr")[0]
    return run(Scoring, problem, inputs, [Out("K")], problem.factor_ns, "sinr")[0]


def compute_ceilings(problem: Problem) -> Array:
    """Return signal / F[u, u]: the SINR that a user of a linear problem nears, alone, at most."""
    work = problem.drop_bytes / 2
    return run(ceiling_drops, problem, [problem.source], _PER_USER, work, "ceilings")[0]

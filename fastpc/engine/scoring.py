"""What given powers bring about, for a problem of either form."""

from fastpc_kernels.model.sinr import ceiling_drops, sinr_drops
from fastpc_kernels.runtime import Array

from .batching import Out, run
from .cell_free import Scoring
from .problem import Form, In, Problem

_PER_USER = (Out("LK"),)


def compute_sinr(problem: Problem, power: Array) -> Array:
    """Return each user's SINR at checked powers."""
    if problem.form is Form.LINEAR:
        return run(sinr_drops, problem, [In(power)], _PER_USER, problem.drop_bytes / 2, "sinr")[0]
    inputs, outputs = [In(power, problem.powers)], [Out(problem.users)]
    return run(Scoring, problem, inputs, outputs, problem.factor_ns, "sinr")[0]


def compute_ceilings(problem: Problem) -> Array:
    """Return signal / F[u, u]: the SINR that a user of a linear problem nears, alone, at most."""
    return run(ceiling_drops, problem, (), _PER_USER, problem.drop_bytes / 2, "ceilings")[0]

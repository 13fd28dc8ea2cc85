"""How many numbers describe a model, for the counts of what crosses the backhaul."""

from ..engine.problem import Problem


def gains_between(problem: Problem) -> int:
    """Return how many describe what one cell causes in another: beta and gamma, or a block of F."""
    K = problem.length("K")
    return 2 * K if problem.structured else K * K


def gathered_per_cell(problem: Problem) -> int:
    """Return how many pass between a BS and a centre: its gains and targets, and its powers.

    A dense model has its signals apart from F.
    """
    (L,), (K,) = problem.sizes.tails["L"], problem.sizes.tails["K"]
    return 2 * K + (2 * K * L if problem.structured else K * K * L + K)

"""How many numbers describe a model, for the counts of what crosses the backhaul."""

from ..engine.problem import Problem


def gains_between(problem: Problem) -> int:
    """Return how many describe what one cell causes in another: beta and gamma, or a block of F."""
    K = problem.lengths["K"]
    return 2 * K if problem.structured else K * K


def gains_per_cell(problem: Problem) -> int:
    """Return how many describe what one BS measures. A dense model has its signals apart."""
    signals = 0 if problem.structured else problem.lengths["K"]
    return problem.lengths["L"] * gains_between(problem) + signals


def gathered_per_cell(problem: Problem) -> int:
    """Return how many pass between a BS and a centre: its gains and targets, and its powers."""
    return gains_per_cell(problem) + 2 * problem.lengths["K"]


def centralized_count(problem: Problem) -> int:
    """Return how many pass between all the BSs and one centre."""
    return problem.lengths["L"] * gathered_per_cell(problem)

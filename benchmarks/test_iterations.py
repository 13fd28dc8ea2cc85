"""Iteration counts on fixed problems. Load cannot move them, so a rise is a failure.

When a change lowers a count, lower it here. The margin covers another processor's rounding.
"""

import pytest

import fastpc

MARGIN = 1.02
MEANS = {  # At (4, 10) and at (16, 10).
    "solve_subproblems, ipm": (7.47, 8.31),
    "solve_subproblems, newton": (3.20, 3.25),
    "min_power_dual": (8.05, 11.14),
    "min_power_dual, loaded": (23.98, 35.38),
    "min_power_exchange": (6.30, 7.92),
    "min_power_exchange, loaded": (12.61, 17.68),
    "max_min_se": (9.47, 9.94),
    "max_product_sinr": (5.57, 6.20),
}


def mean_iterations(work, cells):
    net = fastpc.random_network(cells, 10, 800 // cells, seed=0)
    method, _, variant = work.partition(", ")
    if method == "solve_subproblems":
        prices = fastpc.min_power_dual(net, 0.5, solver="newton").prices
        return fastpc.solve_subproblems(net, 0.5, prices, solver=variant).iterations.mean()
    if method.startswith("max_"):
        return getattr(fastpc, method)(net).iterations.mean()
    target = 0.9 * fastpc.max_min_se(net).objective[:, None, None] if variant else 0.5
    return getattr(fastpc, method)(net, target).iterations.mean()


@pytest.mark.parametrize("work", MEANS)
def test_no_count_has_risen(work):
    for cells, recorded in zip((4, 16), MEANS[work], strict=True):
        assert mean_iterations(work, cells) <= MARGIN * recorded

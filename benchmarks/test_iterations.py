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
    "min_power_dual, loaded": (23.98, 35.28),
    "min_power_exchange": (6.30, 7.92),
    "min_power_exchange, loaded": (12.61, 17.68),
    "max_min_se": (9.40, 36.88),  # Factorizations, and at the larger size products with F.
    "max_product_sinr": (2.04, 2.28),
    "max_sum_se": (654.66, 761.62),
    "max_fair_se": (77.94, 85.08),
    "max_sum_se, floors": (976.25, 1251.52),
    "solve_subproblems, ipm, uplink": (11.79, 12.37),
    "min_power_dual, uplink": (8.24, 10.70),
    "max_min_se, cell-free": (36.02, 45.56),
}


def mean_iterations(work, cells):
    net = fastpc.random_network(cells, 10, 800 // cells, seed=0)
    method, *variant = work.split(", ")
    if "uplink" in variant:
        net = net.replace(link="uplink", max_user_power_w=4.0)
    if "cell-free" in variant:
        net = fastpc.random_cell_free(10 * cells, 4 * cells, 800 // cells, seed=0)
    if method == "solve_subproblems":
        prices = fastpc.min_power_dual(net, 0.5, solver="newton").prices
        return fastpc.solve_subproblems(net, 0.5, prices, solver=variant[0]).iterations.mean()
    if "floors" in variant:
        floors = 0.7 * fastpc.max_min_se(net).objective[:, None, None]
        return fastpc.max_sum_se(net, target_se=floors).iterations.mean()
    if method.startswith("max_"):
        return getattr(fastpc, method)(net).iterations.mean()
    target = 0.9 * fastpc.max_min_se(net).objective[:, None, None] if "loaded" in variant else 0.5
    return getattr(fastpc, method)(net, target).iterations.mean()


@pytest.mark.parametrize("work", MEANS)
def test_no_count_has_risen(work):
    for cells, recorded in zip((4, 16), MEANS[work], strict=True):
        assert mean_iterations(work, cells) <= MARGIN * recorded

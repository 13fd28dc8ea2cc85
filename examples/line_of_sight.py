"""Max-min SE in a cell-free network, by line of sight and by redesign: line_of_sight.png.

It takes 2 drops, or with --full 50.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fastpc
from fastpc import plots

drops, fresh_realizations = (50, 2000) if "--full" in sys.argv else (2, 200)
down = fastpc.random_cell_free(aps=100, users=40, drops=drops, seed=1, serving="clusters")
distance_m = down.height_m / np.sin(down.elevations_rad)  # [drop, user, ap]
factors = {"Rayleigh": 0.0, "line of sight": 10 ** (1.3 - 0.003 * distance_m)}


def solve(net, **options):
    """Return the max-min result, and what its powers give on fresh samples."""
    options["angular_spread_deg"] = 15
    fair = fastpc.max_min_se(fastpc.correlated_coefficients(net, "lp-mmse", **options))
    fresh = fastpc.correlated_coefficients(
        net, "lp-mmse", realizations=fresh_realizations, seed=1, **options
    )
    return fair, fastpc.evaluate(fresh, fair.power)


figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), sharex=True, sharey=True, layout="constrained")
for ax, net in zip(axes, [down, down.replace(link="uplink")], strict=True):
    scored = {}
    for name, factor in factors.items():
        first, scored[name] = solve(net, rician_factor=factor)
        _, scored[f"{name}, redesigned"] = solve(net, rician_factor=factor, design_power_w=first)
    plots.se_cdf(scored, ax=ax).set_title(f"LP-MMSE, {net.link}")
    for name, result in scored.items():
        print(f"{net.link}, {name}: mean least SE {result.se.min(axis=1).mean():.2f}")
figure.savefig("line_of_sight.png")

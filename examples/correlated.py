"""Figure 7.2 of "Massive MIMO Networks", from 3 drops, or its 50 with --full: correlated.png."""

import sys

import matplotlib.pyplot as plt

import fastpc
from fastpc import plots

drops, realizations = (50, 500) if "--full" in sys.argv else (3, 50)
layout = {"cell_side_m": 250, "shadowing_db": 10, "association": "redraw_all", "pilot_reuse": 2}
radio = {"antennas": 100, "pilot_power_w": 0.1, "max_power_w": 1.0, "noise_dbm": -94}
net = fastpc.random_network(16, 10, drops, seed=1, **layout, **radio)

figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), sharex=True, sharey=True, layout="constrained")
for ax, precoder in zip(axes, ["MR", "RZF", "M-MMSE"], strict=True):
    terms = fastpc.correlated_coefficients(
        net, precoder, spread_model="small_angle", realizations=realizations
    )
    results = {
        "equal power": fastpc.equal_power(terms),
        "max-min SE": fastpc.max_min_se(terms),
        "max product SINR": fastpc.max_product_sinr(terms),
    }
    plots.se_cdf(results, ax=ax).set_title(precoder)
    for name, result in results.items():
        print(f"{precoder}, {name}: mean SE {result.se.mean():.2f}, {result!r}")
figure.savefig("correlated.png")

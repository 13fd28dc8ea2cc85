"""Fixed APs on a grid, with a three-slope path loss. Writes cell_free_layout.png."""

import matplotlib.pyplot as plt
import numpy as np

import fastpc
from fastpc import plots

rng = np.random.default_rng(1)
line = np.arange(50, 600, 100)
aps = [(x, y) for x in line for y in line]  # In metres.
users = rng.uniform(0, 600, (50, 12, 2))  # 50 drops of 12 users.


def path_loss_db(distance_m):
    """The exponent is 0 up to 10 m, 2 up to 50 m, and 3.5 beyond, where there is shadowing too."""
    near = 20 * np.log10(np.clip(distance_m, 10, 50) / 50)
    far = 35 * np.log10(np.maximum(distance_m, 50) / 1000)
    return 140.7 + near + far + (distance_m > 50) * rng.normal(0, 8, distance_m.shape)


net = fastpc.CellFree.from_positions(
    aps, users, path_loss_db, height_m=5, antennas=4, pilot_length=4, serving="clusters"
)
terms = fastpc.correlated_coefficients(net, "lp-mmse", angular_spread_deg=15)
results = {
    "MR, uncorrelated, max-min": fastpc.max_min_se(net),
    "LP-MMSE, max-min": fastpc.max_min_se(terms),
    "LP-MMSE, fractional": fastpc.fractional_power(terms),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
plots.power_map(results["LP-MMSE, max-min"], ax=left)
plots.se_cdf(results, ax=right)
figure.savefig("cell_free_layout.png")

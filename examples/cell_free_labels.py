"""Three cell-free power rules compared, and optimal labels. Writes cell_free_labels.npz."""

import numpy as np

import fastpc

net = fastpc.random_cell_free(
    aps=32, users=12, drops=100, seed=1, side_m=500, pilot_length=4, serving="clusters"
)
fair = fastpc.max_min_se(net)
print(f"{'bit/s/Hz':<18}{'worst user':>12}{'95% likely':>12}{'sum':>8}")
for result in fair, fastpc.max_sum_se(net, restarts=0), fastpc.fractional_power(net):
    worst, likely, total = result.se.min(1), np.quantile(result.se, 0.05), result.se.sum(1)
    print(f"{result.method:<18}{worst.mean():12.2f}{likely:12.2f}{total.mean():8.1f}")

# Gains, the mask and the powers are [drop, user, ap]. Score a model's powers with fastpc.evaluate.
proved = fair[fair.status == fastpc.Status.OPTIMAL]
np.savez(
    "cell_free_labels.npz",
    gain_db=10 * np.log10(proved.network.beta),
    pilots=proved.network.pilots,
    serving=proved.network.serving,
    power_w=proved.power,
    min_se=proved.objective,
)

"""The uplink's SE under full power, fractional power and two optima. Writes uplink.png."""

import matplotlib.pyplot as plt

import fastpc
from fastpc import plots

net = fastpc.random_network(drops=500, seed=1, antennas=100, link="uplink", max_user_power_w=0.2)
figure, axes = plt.subplots(1, 2, figsize=(13, 4.5), sharex=True, sharey=True, layout="constrained")
for ax, name, each in zip(
    axes, ["Default", "Assigned"], [net, fastpc.assign_pilots(net)], strict=True
):
    results = {
        "full power": fastpc.equal_power(each),
        "fractional, α = 0.5": fastpc.fractional_power(each, 0.5),
        "max product SINR": fastpc.max_product_sinr(each),
        "max-min SE": fastpc.max_min_se(each),
    }
    plots.se_cdf(results, ax=ax).set_title(f"{name} pilots")
figure.savefig("uplink.png")

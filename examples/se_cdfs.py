"""The CDF of the users' SEs under each objective, for MR and ZF. Writes se_cdfs.png."""

import matplotlib.pyplot as plt

import fastpc
from fastpc import plots

figure, axes = plt.subplots(1, 2, figsize=(13, 4.5), sharey=True, layout="constrained")
for ax, precoder in zip(axes, ["mr", "zf"], strict=True):
    net = fastpc.random_network(drops=500, seed=1, antennas=100, precoder=precoder)
    results = {
        "min power": fastpc.min_power(net, 0.5),
        "max-min SE": fastpc.max_min_se(net),
        "max product SINR": fastpc.max_product_sinr(net),
        "max sum SE": fastpc.max_sum_se(net),
        "equal power": fastpc.equal_power(net),
    }
    plots.se_cdf(results, ax=ax).set_title(precoder.upper())
figure.savefig("se_cdfs.png")

"""Figures 7.1 to 7.3 of "Foundations of User-Centric Cell-Free Massive MIMO": cell_free_book.png.

It takes 2 drops of 100 realizations, or with --full 50 drops of 1000.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fastpc
from fastpc import plots

drops, realizations = (50, 1000) if "--full" in sys.argv else (2, 100)
down = fastpc.random_cell_free(aps=100, users=40, drops=drops, seed=1, serving="clusters")
up = down.replace(link="uplink")
gain = (down.beta * down.serving).sum(-1)  # [drop, user], over the APs that serve it
neighbours = down.serving @ down.serving.mT  # [drop, user, user]: some AP serves both


def terms_of(net, precoder, **options):
    fading = {"angular_spread_deg": 15, "realizations": realizations}
    return fastpc.correlated_coefficients(net, precoder, **fading, **options)


def uplink(precoder, **options):
    """Each user sends in proportion to gain^v, and the combiners are made for those powers."""
    terms = terms_of(up, precoder, **options)
    rules = {"full power": fastpc.equal_power(terms)}
    for v in 0.5, -0.5:
        power = up.max_user_power_w * gain**v / (neighbours * gain[:, None] ** v).max(-1)
        matched = terms_of(up, precoder, design_power_w=power, **options)
        rules[f"fractional, v = {v}"] = fastpc.evaluate(matched, power[:, None])
    return terms, rules


def centralized_downlink():
    """Each user gets in proportion to gain^v, scaled so that its busiest AP keeps its budget."""
    terms = terms_of(down, "p-mmse")
    largest_share = terms.budget_shares[:, :, 0].max(1)  # [drop, user], at any one AP
    rules = {"equal power": fastpc.equal_power(terms)}
    for v in 0.5, -0.5:
        wish = gain**v / np.sqrt(largest_share)
        load = np.einsum("dka,dk->da", down.serving, wish * largest_share) / down.max_power_w
        power = wish / (down.serving * load[:, None]).max(-1)
        rules[f"fractional, v = {v}"] = fastpc.evaluate(terms, power[:, None])
    return terms, rules


def distributed_downlink():
    """Each AP splits its budget in proportion to beta^v."""
    terms = terms_of(down, "lp-mmse")
    rules = {"equal power": fastpc.equal_power(terms)}
    for v in 0.5, -0.5:
        rules[f"fractional, v = {v}"] = fastpc.fractional_power(terms, 1 - v)
    return terms, rules


panels = {
    "7.1a: centralized uplink, P-MMSE": uplink("p-mmse"),
    "7.1b: distributed uplink, LP-MMSE": uplink("lp-mmse", weighting="partial"),
    "7.2: centralized downlink, P-MMSE": centralized_downlink(),
    "7.3: distributed downlink, LP-MMSE": distributed_downlink(),
}
figure, axes = plt.subplots(2, 2, figsize=(12, 9), sharex=True, sharey=True, layout="constrained")
for ax, (title, (terms, results)) in zip(axes.flat, panels.items(), strict=True):
    results["max-min SE"] = fastpc.max_min_se(terms)
    results["max sum SE"] = fastpc.max_sum_se(terms, restarts=0)
    plots.se_cdf(results, ax=ax).set_title(title)
    for name, result in results.items():
        print(f"{title}, {name}: mean SE {result.se.mean():.2f}, {result!r}")
figure.savefig("cell_free_book.png")

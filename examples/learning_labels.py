"""A data set for learning max-min power control from gains. Writes learning_labels.npz."""

import numpy as np

import fastpc

splits = {}
# Drops with different numbers are independent, so the two splits share none.
for name, first_drop, drops in ("train", 0, 10_000), ("test", 10_000, 1000):
    net = fastpc.random_network(drops=drops, first_drop=first_drop, seed=1, antennas=100)
    result = fastpc.max_min_se(net)
    proved = result[result.status == fastpc.Status.OPTIMAL]
    splits[f"{name}_gain_db"] = (10 * np.log10(proved.network.beta)).astype(np.float32)
    splits[f"{name}_power_w"] = proved.power
np.savez("learning_labels.npz", **splits)

# Score a model's powers by the SE that they really give. Noisy labels stand in for one here.
predicted = proved.power * np.random.default_rng(1).uniform(0.8, 1.0, proved.power.shape)
reached = fastpc.evaluate(proved.network, predicted).se.min(axis=(1, 2))
print(f"The stand-in reaches {np.mean(reached / proved.objective):.1%} of the max-min SE")

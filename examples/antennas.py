"""Total power and outage against the number of antennas. Writes antennas.png."""

import matplotlib.pyplot as plt

import fastpc


def study(net: fastpc.Network) -> dict:
    result = fastpc.min_power(net, 1.0)
    return {"power_w": result.total_power, "outage": ~result.ok}


grid = {"precoder": ["mr", "zf"], "antennas": [50, 100, 200, 400, 800]}
table = fastpc.campaign(study, grid, drops=20_000, seed=1)
points = table.groupby(["antennas", "precoder"])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
style = {"logx": True, "logy": True, "marker": "o", "grid": True}
power, outage = points["power_w"].median().unstack(), points["outage"].mean().unstack()
power.plot(ax=left, ylabel="Median total power of the feasible drops (W)", **style)
outage.plot(ax=right, ylabel="Share of drops that are infeasible", **style)
for ax in left, right:
    ax.set_xticks(grid["antennas"], grid["antennas"])
    ax.set_xticks([], minor=True)
figure.savefig("antennas.png")

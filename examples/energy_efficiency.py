"""Energy efficiency against sum SE, as the antennas and floors vary. Writes energy_efficiency.png.

The circuit powers are value set 1 in Table 5.3 of Massive MIMO Networks, by Björnson, Hoydis and
Sanguinetti. The power for signal processing is left out.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastpc

CELLS, USERS, BANDWIDTH_MHZ = 4, 10, 20
SITE_W, OSCILLATOR_W, ANTENNA_W, USER_W = 10.0, 0.2, 0.4, 0.2
JOULES_PER_MBIT = 1.15e-3  # Coding, decoding and backhaul.
FLOORS = {0.0: "o", 0.7: "s", 0.9: "^", 0.99: "v"}  # Shares of each drop's max-min SE.
ANTENNAS = [20, 30, 50, 100, 200, 400]

drops = fastpc.random_network(CELLS, USERS, 100, seed=1)
figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
for share, marker in FLOORS.items():
    points = []
    for antennas in ANTENNAS:
        net = drops.replace(antennas=antennas)
        circuits_w = CELLS * (SITE_W + OSCILLATOR_W + antennas * ANTENNA_W + USERS * USER_W)
        floors = share * fastpc.max_min_se(net).objective[:, None, None]
        best = fastpc.max_energy_efficiency(net, fixed_power_w=circuits_w, target_se=floors)
        # A power per bit adds to the joules per bit, whatever the transmit powers are.
        mbit_per_joule = 1 / (1 / (BANDWIDTH_MHZ * best.objective) + JOULES_PER_MBIT)
        points.append((best.se.sum((1, 2)).mean() / CELLS, mbit_per_joule.mean()))
    label = f"Floors at {share:.0%} of the max-min SE" if share else "No floors"
    ax.plot(*np.transpose(points), marker=marker, label=label)
    if not share:
        for antennas, point in zip(ANTENNAS, points, strict=True):
            ax.annotate(f"M = {antennas}", point, (-10, 8), textcoords="offset points")
ax.set(xlabel="Sum SE per cell (bit/s/Hz)", ylabel="Energy efficiency (Mbit/J)")
ax.margins(x=0.1, y=0.3)
ax.set_ylim(bottom=0)
ax.grid()
ax.legend(loc="upper right")
figure.savefig("energy_efficiency.png")

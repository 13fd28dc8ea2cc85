"""Solve the paper's scenario centrally and by Algorithm 1."""

import argparse
import time

import numpy as np

from ..model.verdicts import count_statuses
from ..scenarios.random_drops import random_network
from ..solvers.centralized import min_power
from ..solvers.dual import min_power_dual


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--drops", type=int, default=1000, help="default: %(default)s")
    parser.add_argument("--cells", type=int, default=4, help="default: %(default)s")
    parser.add_argument("--users-per-cell", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--se", type=float, default=0.5, help="bit/s/Hz; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")


def run(args: argparse.Namespace) -> None:
    net = random_network(args.cells, args.users_per_cell, args.drops, seed=args.seed)
    results, lines = [], [f"{repr(net)[1:-1]}; target {args.se:g} bit/s/Hz"]
    for name, solve in ("Centralized", min_power), ("Algorithm 1", min_power_dual):
        solve(net[:256], args.se)  # Compiling and starting threads are not part of the time.
        start = time.perf_counter()
        result = solve(net, args.se)
        line = f"{name}: {count_statuses(result.status)}"
        line += f" in {1e3 * (time.perf_counter() - start):.1f} ms"
        if result.ok.any():
            line += f"; median total power {np.median(result.total_power[result.ok]):.4g} W"
        results.append(result)
        lines.append(line)
    central, dual = results
    if (both := central.ok & dual.ok & (central.total_power > 0)).any():
        gap = np.abs(dual.total_power[both] / central.total_power[both] - 1).max()
        lines.append(
            f"Algorithm 1 took a median of {np.median(dual.iterations[both]):g} rounds; "
            f"the totals differ by at most {gap:.1e}, relative"
        )
    print("\n".join(lines))

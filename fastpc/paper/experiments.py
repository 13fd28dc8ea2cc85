"""The paper's experiments and ours, each as a table. Only feasible drops count."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fastpc
from fastpc import Allocation, Network, complexity

TARGET_SE = 0.5
STEPS = {"step 0.01 W": 1e-2, "step 0.01 mW": 1e-5, "adaptive step": None}
_CELLS = 4, 16, 64
_CURVE_ROUNDS = 50
_SIDES_M = 125, 250, 500, 1000
_SWEPT_W = 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2
_LOSSES = 0.0, 0.1, 0.2, 0.3, 0.4, 0.5
_SETTLING = "dual, adaptive step", "exchange", "exchange, headroom 0.02"
_VARIATIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "125 m cells": {"cell_side_m": 125},
    "250 m cells": {"cell_side_m": 250},
    "1000 m cells": {"cell_side_m": 1000},
    "redraw all links": {"association": "redraw_all"},
    "no association rule": {"association": "none"},
}
# Both subproblem solvers give the same powers to 1e-8, and this one is the faster.
_dual = partial(fastpc.min_power_dual, solver="newton")


def convergence(drops: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the share of drops that first come within 5% in each round, and the SEs there."""
    shares, quantiles = [], []
    levels = np.linspace(0, 1, 501)
    for users in 1, 10:
        net, best = _feasible(4, users, drops, seed)
        for name, step_w in STEPS.items():
            (near,) = _first_within(net, best, step_w, [True])
            keys = {"users_per_cell": users, "step": name}
            rounds = np.where(near.reached, near.iterations, np.inf)
            values, counts = np.unique(rounds, return_counts=True)
            shares.append(pd.DataFrame(keys | {"iterations": values, "share": counts / len(net)}))
            se = near.se[near.reached]
            for who, sample in ("each user", se), ("worst user", se.min((1, 2))):
                if sample.size:
                    cdf = {"of": who, "probability": levels, "se": np.quantile(sample, levels)}
                    quantiles.append(pd.DataFrame(keys | cdf))
    return pd.concat(shares), pd.concat(quantiles)


def sensitivity(drops: int, seed: int) -> pd.DataFrame:
    """Return the paper's two percentages, for K = 10, under each choice that it leaves open."""
    rows = []
    for scenario, options in _VARIATIONS.items():
        net, best = _feasible(4, 10, drops, seed, **options)
        for name, step_w in STEPS.items():
            if step_w is None or not len(net):
                continue
            readings = _first_within(net, best, step_w, [True, False])
            for reading, near in zip(("two-sided", "one-sided"), readings, strict=True):
                rows.append(
                    {
                        "scenario": scenario,
                        "step": name,
                        "reading": reading,
                        "feasible": len(net) / drops,
                        "one_iteration": np.mean(near.reached & (near.iterations == 1)),
                        "not_in_400": np.mean(np.logical_not(near.reached)),
                    }
                )
    return pd.DataFrame(rows)


def step_sweep(drops: int, seed: int) -> pd.DataFrame:
    """Return, for K = 10, the share that misses 95% and the median rounds, against the step."""
    rows = []
    for side in _SIDES_M:
        net, best = _feasible(4, 10, drops, seed, cell_side_m=side)
        for step_w in _SWEPT_W if len(net) else ():
            run = _dual(net, TARGET_SE, step_w=step_w, history=True, progress=False)
            ratio = run.history.total_power / best.total_power[:, None]  # type: ignore[union-attr]
            for reading, highest in ("two-sided", 1.05), ("one-sided", np.inf):
                near = (ratio >= 0.95) & (ratio <= highest)
                rounds = np.where(near.any(1), near.argmax(1) + 1, np.inf)
                rows.append(
                    {
                        "cell_side_m": side,
                        "step_w": step_w,
                        "reading": reading,
                        "one_iteration": np.mean(rounds == 1),
                        "not_in_400": np.mean(rounds == np.inf),
                        "median_rounds": np.median(rounds),
                    }
                )
    return pd.DataFrame(rows)


def backhaul(drops: int, seed: int) -> pd.DataFrame:
    """Return the median time slots and numbers sent until a verdict, against the loss."""
    net, best = _feasible(4, 10, drops, seed)
    methods, rows = {name: _methods(4)[name][0] for name in _SETTLING}, []
    methods["exchange, no waiting"] = partial(fastpc.min_power_exchange, wait=False)
    for name, delay, loss in itertools.product(methods, (0, 2), _LOSSES):
        link = fastpc.Backhaul(loss, delay, seed)
        result = methods[name](net, TARGET_SE, backhaul=link, max_iterations=4000)
        rows.append(
            {
                "method": name,
                "delay": delay,
                "loss": loss,
                "slots": np.median(result.iterations),
                "exchanged": np.median(result.exchanged),
                "centralized": best.exchanged[0] / (1 - loss),  # Its mean, with resending.
                "verdict_in_400": np.mean(result.ok & (result.iterations <= 400)),
            }
        )
    return pd.DataFrame(rows)


def precoders(drops: int, seed: int) -> pd.DataFrame:
    """Return Table I's comparison with the paper's ZF, and with M-MMSE under correlated fading.

    It uses 100 antennas and a fiftieth of the drops. A load is a share of each drop's max-min SE.
    """
    methods, rows = _methods(4), []
    for users in 10, 40:
        net = fastpc.random_network(4, users, max(drops // 50, 1), seed=seed, antennas=100)
        simulated = fastpc.correlated_coefficients(net, "m-mmse", realizations=100, seed=seed)
        for precoder, model in ("zf", net), ("m-mmse", simulated):
            edge = fastpc.max_min_se(model).objective[:, None, None]
            for load, name in itertools.product((0.5, 0.9), ("centralized", "basic", *_SETTLING)):
                result = methods[name][0](model, load * edge)
                gathered = fastpc.min_power(model, load * edge).exchanged
                rows.append(
                    {
                        "precoder": precoder,
                        "users_per_cell": users,
                        "load": load,
                        "method": name,
                        "rounds": np.median(result.iterations),
                        "exchanged": np.median(result.exchanged),
                        "over_centralized": np.median(result.exchanged / gathered),
                        "targets_proved_met": result.ok.mean(),
                    }
                )
    return pd.DataFrame(rows)


def table_1(drops: int, seed: int) -> pd.DataFrame:
    """Return Table I for (L, K) = (4, 10), with the medians of runs that go on to their verdict."""
    net, best = _feasible(4, 10, drops, seed)
    rows = []
    for name, (solve, in_paper) in _methods(4).items():
        result = solve(net, TARGET_SE)
        row = {"method": name, "variables": np.nan, "formula": np.nan}
        if in_paper:
            row["variables"] = complexity.variables(in_paper, 4, 10)
            row["formula"] = np.median(complexity.exchanged(in_paper, 4, 10, result.iterations))
        measured: dict[str, Any] = {
            "measured": result.exchanged - result.overhead,
            "overhead": result.overhead,
            "exchanged": result.exchanged,
            "rounds": result.iterations,
            "power_gap": abs(result.total_power / best.total_power - 1),
        }
        row |= {column: np.median(values) for column, values in measured.items()}
        rows.append(row | {"targets_proved_met": result.ok.mean()})
    return pd.DataFrame(rows)


def signalling(drops: int, seed: int) -> pd.DataFrame:
    """Return the median gap in total power against the median numbers sent, round by round.

    It uses drops / L drops for L cells. A drop that has stopped stays at its last round.
    """
    curves = []
    for cells in _CELLS:
        net, best = _feasible(cells, 10, max(drops // cells, 3), seed)
        for name, (solve, in_paper) in _methods(cells).items():
            if in_paper in ("centralized", "basic"):
                result = solve(net, TARGET_SE)
                total, sent = result.total_power[:, None], result.exchanged[:, None]
            else:
                result = solve(net, TARGET_SE, history=True, max_iterations=_CURVE_ROUNDS)
                rounds = np.arange(np.ceil(np.median(result.iterations)), dtype=int)
                at = (
                    np.arange(len(net))[:, None],
                    np.minimum(rounds, result.iterations[:, None] - 1),
                )
                total, sent = result.history.total_power[at], result.history.exchanged[at]
            curve = {
                "cells": cells,
                "method": name,
                "round": np.arange(total.shape[1]) + 1,
                "exchanged": np.median(sent, 0),
                "over_centralized": np.median(sent, 0) / best.exchanged[0],
                "power_gap": np.median(abs(total / best.total_power[:, None] - 1), 0),
            }
            curves.append(pd.DataFrame(curve))
    return pd.concat(curves)


def _methods(cells: int) -> dict[str, tuple[Callable[..., Any], str | None]]:
    """Return each method, and its row of Table I if it has one."""
    exchange = fastpc.min_power_exchange
    return {
        "centralized": (fastpc.min_power, "centralized"),
        "basic": (fastpc.min_power_basic, "basic"),
        **{f"dual, {name}": (partial(_dual, step_w=w), "dual") for name, w in STEPS.items()},
        "exchange": (exchange, None),
        "exchange, 2 clusters": (partial(exchange, clusters=2 * np.arange(cells) // cells), None),
        "exchange, headroom 0.02": (partial(exchange, headroom=0.02), None),
    }


def _feasible(cells: int, users: int, drops: int, seed: int, **options: Any) -> tuple[Network, Any]:
    net = fastpc.random_network(cells, users, drops, seed=seed, **options)
    best = fastpc.min_power(net, TARGET_SE)
    return net[best.ok], best[best.ok]


def _first_within(
    net: Network, best: Allocation, step_w: float | None, readings: list[bool]
) -> Iterator[Any]:
    run = _dual(net, TARGET_SE, step_w=step_w, history="full", progress=False)
    return (run.first_within(best, 0.05, two_sided=reading) for reading in readings)

"""Floors, energy efficiency and the global search, from the command line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastpc

NET = fastpc.random_network(2, 2, 3, seed=3, antennas=100).replace(bandwidth_hz=20e6)
METHODS = {
    "max_sum": (fastpc.max_sum_se, {}),
    "max_energy --fixed-power-w 10": (fastpc.max_energy_efficiency, {"fixed_power_w": 10}),
}


@pytest.fixture
def solve(command):
    NET.replace(target_se=1.5).save("n.npz")

    def run(flags):
        status, out, err = command(f"n.npz --out r.npz --method {flags}")
        assert status == 0, err
        return out, fastpc.load("r.npz")

    return run


def span(values):
    return "{:.4g} to {:.4g}".format(*np.percentile(values, (0, 100)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("flags", "floor"), [("--se 0", 0), ("", 1.5), ("--se 2", 2), ("--rate-mbps 50", 2.5)]
)
def test_floors_come_from_a_flag_or_from_the_file(solve, method, flags, floor):
    (_, result), (function, options) = solve(f"{method} {flags}"), METHODS[method]
    assert_array_equal(result.power, function(NET, target_se=floor, **options).power)
    assert result.ok.any() and (result.se[result.ok] >= floor * (1 - 1e-9)).all()


@pytest.mark.parametrize("method", METHODS)
def test_floors_that_cannot_be_met_are_explained(solve, method):
    out, _ = solve(f"{method} --se 50 --tol 1e-3 --plot p.svg")
    assert "3 infeasible" in out and "Drop 0: Infeasible at any power" in out


def test_the_energy_efficiency_is_also_in_mbit_per_joule(solve, command):
    out, result = solve("max_energy --fixed-power-w [10,20,30] --efficiency 0.25")
    rates_mbps, drawn_w = 20 * result.se.sum((1, 2)), [10, 20, 30] + 4 * result.total_power
    assert f"Energy efficiency: {span(result.objective)} bit/s/Hz/W" in out
    assert f"({span(rates_mbps / drawn_w)} Mbit/J" in out
    NET.replace(bandwidth_hz=None).save("n.npz")
    assert "Mbit/J" not in solve("max_energy --fixed-power-w 10")[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_global_search_reports_its_bound_proofs_and_nodes(solve, method):
    out, result = solve(f"{method} --tol 1e-4")
    assert "Proved within 0.01% of the best: 3 of 3 drops" in out and "--max-nodes" not in out
    assert f"Upper bound: {span(result.bound)}" in out
    assert f"Nodes: {result.iterations.min():.4g}" in out and "Rounds" not in out
    out, result = solve(f"{method} --tol 0 --max-nodes 1")
    assert "of the best: 0 of 3 drops" in out and "A larger --max-nodes" in out
    assert "bound" not in solve(method)[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("max_energy", "--method max_energy needs --fixed-power-w: what the network draws"),
        ("max_energy --fixed-power-w 0", "fixed_power_w is 0"),
        ("max_energy --fixed-power-w 1 --efficiency 40", "efficiency is 40"),
        ("max_sum --fixed-power-w 1", "--fixed-power-w does not apply"),
        ("max_sum --max-nodes 5", "needs a tol"),
        ("max_min --se 1", "--se does not apply"),
    ],
)
def test_bad_input_is_named(command, flags, message):
    NET.save("n.npz")
    status, out, err = command(f"n.npz --method {flags}")
    assert (status, out) == (2, "") and message in err

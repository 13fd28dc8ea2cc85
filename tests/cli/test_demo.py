import re
import subprocess
import sys

import pytest

import fastpc
from fastpc.cli import main


def test_the_demo_solves_both_ways(capsys):
    assert main(["demo", "--drops", "50", "--seed", "3"]) == 0
    printed = capsys.readouterr().out
    totals = [float(x) for x in re.findall(r"50 optimal .* power (\S+) W", printed)]
    best = sorted(fastpc.min_power(fastpc.random_network(drops=50, seed=3), 0.5).total_power)
    assert totals == pytest.approx([(best[24] + best[25]) / 2] * 2, rel=1e-3)


def test_infeasible_drops_are_a_result_and_bad_input_is_one_line(capsys):
    assert main(["demo", "--drops", "5", "--se", "30"]) == 0
    assert capsys.readouterr().out.count("5 infeasible") == 2
    assert main(["demo", "--drops", "-1"]) == 2
    assert capsys.readouterr().err == "fastpc: error: drops is -1: it must be at least 0\n"


def test_the_command_leaves_its_hosts_garbage_collector_alone(child_env):
    code = """
import contextlib, gc, runpy, sys
sys.argv, frozen = ["fastpc", "--version"], gc.get_freeze_count()
with contextlib.suppress(SystemExit):
    runpy.run_module("fastpc", run_name="__main__")
assert gc.isenabled() and gc.get_freeze_count() <= frozen
"""
    subprocess.run([sys.executable, "-c", code], env=child_env, check=True)

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import fastpc
from fastpc.cli import main

DROPS = 30


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    assert main(["paper", "--out", str(folder), "--drops", str(DROPS), "--seed", "2"]) == 0
    return folder


def test_each_figure_is_drawn_and_has_its_data(out):
    for name in "iterations", "se_cdf", "table_1", "signalling":
        assert imread(out / f"{name}.png")[..., :3].std() > 0.05
        assert len(pd.read_csv(out / f"{name}.csv")) > 0


def test_the_share_in_one_iteration_is_that_of_cells_that_ignore_each_other(out):
    net = fastpc.random_network(drops=DROPS, seed=2)
    alone = fastpc.solve_subproblems(net, 0.5, 0.0).power.sum((1, 2))
    share = np.mean(alone >= 0.95 * fastpc.min_power(net, 0.5).total_power)
    table = pd.read_csv(out / "iterations.csv")
    assert table.groupby(["users_per_cell", "step"])["share"].sum().tolist() == pytest.approx(
        [1] * 6
    )
    first = table.query("users_per_cell == 10 and iterations == 1")["share"]
    assert first.tolist() == pytest.approx([share] * 3)
    default = pd.read_csv(out / "sensitivity.csv").query("scenario == 'default'")
    assert default["one_iteration"].tolist() == pytest.approx([share] * 4)


def test_the_measured_counts_are_the_formulas(out):
    table = pd.read_csv(out / "table_1.csv", index_col="method")
    assert table["measured"][:5].tolist() == table["formula"][:5].tolist()
    assert table["exchanged"].idxmin() == "exchange, headroom 0.02"
    curves = pd.read_csv(out / "signalling.csv")
    assert set(curves["method"]) == set(table.index) and set(curves["cells"]) == {4, 16, 64}


def test_bad_arguments_give_one_line(out, capsys):
    assert main(["paper", "--out", str(out), "--drops", "0"]) == 2
    assert main(["paper", "--out", str(out / "table_1.csv")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 2

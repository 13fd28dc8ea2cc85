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
    for name in "iterations", "se_cdf", "table_1", "signalling", "step_sweep", "backhaul":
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


def test_the_sweep_passes_through_both_readings_of_the_papers_step(out):
    sweep = pd.read_csv(out / "step_sweep.csv").query("cell_side_m == 500")
    assert sweep["step_w"].max() / sweep["step_w"].min() == pytest.approx(1e4)
    for row in pd.read_csv(out / "sensitivity.csv").query("scenario == 'default'").itertuples():
        step_w = {"step 0.01 W": 1e-2, "step 0.01 mW": 1e-5}[row.step]
        same = sweep[np.isclose(sweep["step_w"], step_w) & (sweep["reading"] == row.reading)]
        assert same["not_in_400"].item() == pytest.approx(row.not_in_400)


def test_loss_costs_slots_and_numbers(out):
    table = pd.read_csv(out / "backhaul.csv", index_col=["loss", "delay", "method"]).sort_index()
    slots = table.loc[0.2, 2]["slots"]
    assert slots["exchange, no waiting"] < 0.6 * slots["exchange"]
    table = table.drop("exchange, no waiting", level="method")
    perfect = pd.read_csv(out / "table_1.csv", index_col="method").loc[table.loc[0.0, 0].index]
    assert table.loc[0.0, 0]["exchanged"].tolist() == perfect["exchanged"].tolist()
    assert (table.loc[0.5]["slots"] > table.loc[0.0]["slots"]).all()
    assert (table.loc[0.5]["exchanged"] > 1.5 * table.loc[0.0]["exchanged"]).all()


def test_the_comparison_is_repeated_with_m_mmse(out):
    table = pd.read_csv(out / "precoders.csv")
    assert (table["targets_proved_met"] == 1).all()
    gathered = table.query("method == 'centralized' and users_per_cell == 10 and load == 0.5")
    # With M-MMSE: F, the signals, the targets and the powers.
    assert gathered.set_index("precoder")["exchanged"].to_dict() == {"zf": 400, "m-mmse": 1720}
    exchange = table.query("method == 'exchange' and users_per_cell == 40").groupby("precoder")
    assert (
        exchange["over_centralized"].max()["m-mmse"] < 1 < exchange["over_centralized"].min()["zf"]
    )


def test_bad_arguments_give_one_line(out, capsys):
    assert main(["paper", "--out", str(out), "--drops", "0"]) == 2
    assert main(["paper", "--out", str(out / "table_1.csv")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 2


def test_a_table_with_other_data_is_kept(tmp_path, capsys):
    (tmp_path / "iterations.csv").write_text("mine\n")
    assert main(["paper", "--out", str(tmp_path), "--drops", str(DROPS)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "iterations.csv").read_text() == "mine\n"

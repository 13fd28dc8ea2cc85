"""Tables with a row per station, and workbooks."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.writers import sheets

pytestmark = pytest.mark.filterwarnings("error")
GAINS = 10 ** (np.array([[-100, -120, -130], [-125, -104, -128], [-109, -122, -131]]) / 10)
NAMES = {"user_labels": ["=1+1", "007", "#N/A"], "cell_labels": ["=A1", "-S", "Ö"]}
NET = fastpc.Network.from_users(GAINS, antennas=64, bandwidth_hz=20e6, **NAMES)
NET = NET.replace(max_power_w={"-S": 10, "Ö": 0}, max_user_power_w={"#N/A": 1e-9})


@pytest.fixture
def openpyxl():
    return pytest.importorskip("openpyxl")


def test_replace_changes_the_labels_that_it_names_and_keeps_the_others():
    assert NET.max_power_w.tolist() == [40, 10, 0]
    assert NET.to_users(NET.max_user_power_w).tolist() == [np.inf, np.inf, 1e-9]
    drops = fastpc.random_network(2, 1, 2, max_power_w=[[1, 2], [3, 4]])
    changed = drops.replace(max_power_w={1: 9}, antennas={0: 7})
    assert changed.max_power_w.tolist() == [[1, 9], [3, 9]]
    assert changed.antennas.tolist() == [7, drops.antennas]
    for budgets in {"N": 1}, {"=A1": 1, "-S": 1, "Ö": 1, "N": 1}:
        with pytest.raises(ValueError, match="max_power_w names 'N', but no BS has that label"):
            NET.replace(max_power_w=budgets)


def test_a_row_for_each_sector():
    plan = fastpc.admit(NET, 1.0)
    table, watts = plan.to_frame(per="bs"), plan.power.sum(-1)
    assert table.bs.tolist() == NAMES["cell_labels"]
    assert (table.users.tolist(), table.served.tolist()) == ([2, 1, 0], [1, 1, 0])
    assert_allclose(table[["se", "rate_mbps"]], [[1, 20], [1, 20], [0, 0]])
    assert_array_equal(table.power_w, watts)
    assert_allclose(table.budget_used, [watts[0] / 40, watts[1] / 10, 0])
    assert fastpc.evaluate(NET, [[1, 0]], 1.0).to_frame("bs").served.tolist() == [1, 1, 0]
    with pytest.raises(ValueError, match="per"):
        plan.to_frame(per="site")


def test_rows_keep_the_drop_axes_and_an_infeasible_drop_serves_nobody():
    net = fastpc.Network(np.broadcast_to(NET.beta[:, :1] + 1e-11, (2, 1, 3, 1, 3)), antennas=64)
    result = fastpc.min_power(net, np.reshape([0.1, 50], (2, 1, 1, 1)))
    table = result.to_frame(per="bs")
    assert table[["drop_0", "drop_1", "bs"]].to_numpy().tolist() == [
        *map(list, np.ndindex(2, 1, 3))
    ]
    assert table.served.tolist() == [1] * 3 + [0] * 3
    assert table.status.tolist() == ["optimal"] * 3 + ["infeasible"] * 3
    assert table.power_w[3:].isna().all() and result[:0].to_frame(per="bs").empty


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_row_for_each_ap(link):
    mask = np.array([[1, 1, 0], [0, 1, 0], [1, 1, 0]])
    result = fastpc.equal_power(fastpc.CellFree(GAINS, antennas=2, serving=mask, link=link))
    table = result.to_frame(per="bs")
    assert (table.ap.tolist(), table.users.tolist()) == ([0, 1, 2], [2, 3, 0])
    assert_allclose(table.se, result.se @ mask)
    assert_allclose(table.power_w, [0.2, 0.2, 0] if link == "downlink" else [0.2, 0.3, 0])
    assert ("budget_used" in table) == (link == "downlink")


def test_a_row_for_each_shared_budget():
    shares = np.array([[[0.5, 0.25]], [[0.0, 0.75]]])
    net = fastpc.Coefficients(
        [[9, 9]], np.zeros((1, 2, 1, 2)), prelog=1, max_power_w=[1, 3], budget_shares=shares
    )
    table = fastpc.evaluate(net, [[1, 2]]).to_frame(per="bs")
    assert table.users.tolist() == [2, 1]
    assert_allclose(table[["power_w", "budget_used"]], [[1, 1], [1.5, 0.5]])


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_diagnosis_for_each_sector(link):
    net = NET.replace(link=link, max_user_power_w=1.0)
    table = fastpc.diagnose(net, 1.0).to_frame(per="bs")
    assert_allclose(table.needed_power_w, fastpc.min_power(net, 1.0).power.sum(-1))
    assert table.share.sum() == pytest.approx(1) and (table.cause == "none").all()


def test_a_workbook_holds_both_tables_with_text_as_text(openpyxl, tmp_path):
    plan = fastpc.admit(NET, 1.0)
    plan.save(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Summary", "Users", "Sectors"]
    for sheet, table in zip(
        book.worksheets[1:], (plan.to_frame(), plan.to_frame(per="bs")), strict=True
    ):
        for (header, *cells), name in zip(sheet.iter_cols(), table, strict=True):
            assert header.value == name
            for cell, value in zip(cells, table[name], strict=True):
                if isinstance(value, str):
                    assert (cell.value, cell.data_type) == (value, "s")
                elif pd.isna(value):
                    assert cell.value is None
                else:
                    assert cell.value == pytest.approx(value, rel=1e-15, abs=0)
    assert book["Sectors"]["F2"].number_format == "0.00%"


def test_long_numbers_that_name_users_keep_every_digit(openpyxl, tmp_path):
    names = [8946000000000000001, 2, 3]
    net = fastpc.CellFree(GAINS, antennas=2, user_labels=names)
    fastpc.equal_power(net).save(tmp_path / "p.xlsx")
    book = openpyxl.load_workbook(tmp_path / "p.xlsx")
    assert [cell.value for cell in book["Users"]["A"][1:]] == [*map(str, names)]
    assert book.sheetnames == ["Summary", "Users", "APs"]


def test_a_network_in_a_workbook_loads_back(openpyxl, tmp_path):
    net = NET.replace(max_user_power_w=None)
    net.save(tmp_path / "net.xlsx")
    again = fastpc.load(tmp_path / "net.xlsx", antennas=64)
    assert again.to_users(again.user_labels).tolist() == NAMES["user_labels"]
    assert again.cell_labels.tolist() == NAMES["cell_labels"]
    assert_allclose(again.beta, net.beta, rtol=1e-15)


@pytest.mark.parametrize("text", ["a\uffff", "a\rb", "<r>&</r>", "_x0050_x0100_", "_x005F_"])
def test_a_label_that_a_workbook_would_change_is_refused(openpyxl, tmp_path, text):
    with pytest.raises(ValueError, match="cannot hold the text .*: save it as .csv"):
        NET.replace(cell_labels=[text, "b", "c"]).save(tmp_path / "net.xlsx")


def test_a_label_that_looks_like_an_escape_is_escaped(openpyxl, tmp_path):
    NET.replace(cell_labels=["UE_x0050_y", "b", "c"]).save(tmp_path / "net.xlsx")
    with zipfile.ZipFile(tmp_path / "net.xlsx") as book:
        assert b">UE_x005F_x0050_y<" in book.read("xl/sharedStrings.xml")


def test_among_many_aps_a_sheet_shows_only_those_that_send(openpyxl, tmp_path):
    result = fastpc.equal_power(
        fastpc.random_cell_free(120, 6, 1, pilot_length=2, serving="clusters", seed=1)
    )
    result.save(tmp_path / "p.xlsx")
    split = pd.read_excel(tmp_path / "p.xlsx", "Users").filter(like="power_w_")
    assert_array_equal(split.isna(), result.power[0] == 0)
    assert_allclose(split.fillna(0), result.power[0], rtol=1e-15)


def test_what_a_sheet_cannot_hold_is_refused(openpyxl, tmp_path, monkeypatch):
    plan, path = (
        fastpc.equal_power(NET.replace(cell_labels=["a\x07", "b", "c"])),
        tmp_path / "p.xlsx",
    )
    with pytest.raises(ValueError, match=r"cannot hold the text 'a\\x07'"):
        plan.save(path)
    monkeypatch.setattr(sheets, "_MOST_ROWS", 2)
    with pytest.raises(ValueError, match=r"has \d+ rows .* save it as .csv"):
        plan.save(path)
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(ImportError, match=r"writing a workbook needs .*fastpc\[excel\]"):
        plan.save(path)
    assert not list(tmp_path.iterdir())


def test_a_batch_of_one_drop_is_named_in_the_singular():
    assert repr(fastpc.random_network(drops=1)).startswith("<Network: 1 drop, 4 cells")


def test_a_workbook_starts_with_the_outcome_and_the_assumptions(openpyxl, tmp_path):
    (plan := fastpc.admit(NET, 1.0)).save(tmp_path / "plan.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    facts = dict(sheet.iter_rows(values_only=True))
    expected = {
        "Users served": 2,
        "Not served: its own cap is too low": 1,
        "Total power (W)": pytest.approx(plan.total_power),
        "Total rate (Mbit/s)": pytest.approx(40),
        "Sectors with users not served, the worst first": "1: =A1",
        "Sectors that are off": "1: Ö",
        "Target rate (Mbit/s)": 20,
        "Budget of a station (W)": "0 to 40, median 10",
        "Cap of a user (W)": "1e-09 to unlimited, median unlimited",
        "Pilot length (symbols)": 2,
    }
    assert {name: facts[name] for name in expected} == expected

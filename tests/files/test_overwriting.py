"""`save` replaces what it wrote for the same kind of object, and nothing else."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
SUFFIXES = ["npz", "mat", "csv", "tsv", "xlsx", "parquet"]
NET = fastpc.random_network(2, 2, 2, seed=1, bandwidth_hz=2e7, max_user_power_w=1)
RESULT = fastpc.min_power(NET, 0.5)
PLAN = pd.DataFrame({"user": ["zoe"], "cell": ["A"], "A (dB)": [-100]})


def results():
    free = fastpc.random_cell_free(3, 2, 1, seed=1)
    terms = fastpc.correlated_coefficients(free, "p-mmse", realizations=5)
    yield from (RESULT, fastpc.admit(NET, 9), fastpc.diagnose(NET, 9), RESULT[np.array([[0, 1]])])
    yield fastpc.min_power_dual(NET, 0.5, history="full", max_iterations=3)
    yield from map(fastpc.equal_power, (free, terms, NET.coefficients()))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_result_replaces_any_other_and_a_network_replaces_none(tmp_path, suffix):
    (path := tmp_path / f"out.{suffix}").touch()
    for result in *results(), RESULT:
        before = path.read_bytes()
        result.save(path)
        assert path.read_bytes() != before
    with pytest.raises(FileExistsError, match="which fastpc does not write for a network"):
        NET.save(path)


def test_a_workbook_from_before_the_summary_is_replaced(tmp_path):
    RESULT.to_frame().to_excel(path := tmp_path / "out.xlsx", sheet_name="Users", index=False)
    RESULT.save(path)
    assert list(pd.read_excel(path, None)) == ["Summary", "Users", "Sectors"]


def with_a_note(path, sheet, cell):
    RESULT.save(path)
    book = pytest.importorskip("openpyxl").load_workbook(path)
    (book[sheet] if sheet in book else book.create_sheet(sheet))[cell] = "ask Kim"
    book.save(path)


OTHERS = {
    "plan.csv": PLAN.to_csv,
    "gains.csv": NET.save,
    "titled.csv": lambda path: path.write_text("\nuser,cell\n"),
    "matrix.tsv": lambda path: np.savetxt(path, np.eye(2), delimiter="\t"),
    "plan.parquet": PLAN.to_parquet,
    "plan.xlsx": lambda path: PLAN.to_excel(path, sheet_name="Users", index=False),
    "sheet.xlsx": lambda path: with_a_note(path, "Notes", "A1"),
    "side.xlsx": lambda path: with_a_note(path, "Users", "M3"),
    "summary.xlsx": lambda path: with_a_note(path, "Summary", "D9"),
    "sim.mat": lambda path: scipy.io.savemat(path, {"beta": NET.beta, "H": np.ones(5)}),
    "sim.npz": lambda path: np.savez(path, NET.beta),
    "damaged.mat": lambda path: path.write_bytes(b"MATLAB"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_data_is_kept_unless_overwrite_is_passed(tmp_path, name):
    OTHERS[name](path := tmp_path / name)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match=f"{name} exists.*overwrite=True"):
        RESULT.save(path)
    assert path.read_bytes() == before
    RESULT.save(path, overwrite=True)
    assert path.read_bytes() != before

"""Reading a city's table against pandas, and how the planner's whole command grows."""

import pandas as pd
import pytest

import fastpc
from fastpc.cli import main
from tests.city_tables import RADIO, export


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cities")

    def write(sectors):
        paths = [folder / f"{name}_{sectors}.csv" for name in ("links", "sites")]
        if not paths[0].exists():
            for table, path in zip(export(sectors), paths, strict=True):
                table.to_csv(path, index=False)
        return paths

    return write


@pytest.mark.parametrize("layers", [None, 16])
def test_load_a_city(compare, clock, short, files, layers):
    """With layers, `load` also assigns the pilots, which is no part of the target."""
    sectors = 100 if short else 10_000
    links, sites = files(sectors)

    def ours():
        return fastpc.load(links, sites=sites, precoder="mr", layers=layers, **RADIO)

    assert ours().user_count == pd.read_csv(links)["User"].nunique()
    work = "`load` of a city's CSV" + (", and assigning its pilots" if layers else "")
    peer = {"`pandas.read_csv`": clock(lambda: pd.read_csv(links))}
    compare(work, (sectors, 10), ours, 1, peer, None if layers else 1 / 4, table="costs")


def test_the_planners_command(compare, clock, short, files, tmp_path):
    """At this rate, about 1% of the users are left out. Starting Python is not counted."""
    if short:
        pytest.skip("too large for a short run")
    flags = "--bandwidth-hz 100e6 --noise-dbm -87 --layers 16 --rate-mbps 40 --off S00003A"
    flags += " --method admit --overwrite --no-progress"
    outputs = ["--out", tmp_path / "plan.xlsx", "--plot", tmp_path / "plan.png"]

    def command(sectors):
        links, sites = files(sectors)
        line = [*map(str, ["solve", links, "--sites", sites, *outputs]), *flags.split()]
        return lambda: main(line)

    small, large = command(1000), command(10_000)
    assert small() == 0
    work, peer = "`fastpc solve`, with workbook and picture", {"1000 sectors": clock(small)}
    compare(work, (10_000, 10), large, 1, peer, 1 / 15, rounds=2, table="costs")


@pytest.mark.parametrize("kind", ["cellular", "cell-free"])
def test_a_workbook(compare, clock, short, tmp_path, kind):
    """pandas is given its tables, and we make ours."""
    if kind == "cellular":
        net = fastpc.random_network(drops=9 if short else 900, seed=0)
    else:
        net = fastpc.random_cell_free(*((20, 8) if short else (1000, 400)), 1, seed=0)
    result = fastpc.equal_power(net)
    tables = {per: result.to_frame(per) for per in ("user", "bs")}

    def peer():
        with pd.ExcelWriter(tmp_path / "pandas.xlsx", engine="xlsxwriter") as book:
            for name, table in tables.items():
                table.to_excel(book, sheet_name=name, index=False)

    result.save(path := tmp_path / "ours.xlsx")
    pd.testing.assert_series_equal(pd.read_excel(path, "Users").se, tables["user"].se)
    peers = {"pandas with XlsxWriter": clock(peer)}
    work = f"A {kind} workbook, rows and columns"
    compare(work, tables["user"].shape, lambda: result.save(path), 1, peers, 1, 3, table="costs")

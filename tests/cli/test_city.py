"""The planner's command on lists of links, and the first sheet of its workbook."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

import fastpc
from tests.city_tables import export, with_every_pair

pytestmark = pytest.mark.filterwarnings("error")
FLAGS = "--sites sites.csv --bandwidth-hz 100e6 --noise-dbm -87"


@pytest.fixture
def city(command):
    def write(sectors, **options):
        links, sites = export(sectors, **options)
        links = links.assign(Weight=1 + links.index // options["links"] % 3)
        links.to_csv("links.csv", index=False)
        sites.to_csv("sites.csv", index=False)
        return links

    return write


def summary(path):
    return pd.read_excel(path, index_col=0)["value"]


def test_a_city_is_planned_and_reported_with_nothing_padded(command, city, unpadded):
    pytest.importorskip("openpyxl")
    links = city(240, load=4, links=6)
    home = links.drop_duplicates("User")["Serving cell"]
    off = home.mode()[0]
    line = f"links.csv {FLAGS} --layers 4 --off {off} --rate-mbps 150 --assign-pilots"
    with unpadded(), matplotlib.rc_context({"svg.fonttype": "none"}):
        status, out, err = command(f"{line} --method admit --out p.xlsx --plot p.svg")
        assert "Infeasible" in command(f"{line} --out p.npz --plot p.png")[1]
        assert "Infeasible" in command("p.npz --method diagnose --out why.csv")[1]
    assert (status, err) == (0, "") and f"{len(links)} links listed" in out
    _, users, sectors = pd.read_excel("p.xlsx", sheet_name=None).values()
    assert users.former_cell.tolist() == home.tolist() and off not in set(users.cell)
    assert_allclose(users.time_share, 1 / users.groupby(["cell", "pilot"]).user.transform("size"))
    facts, lost = summary("p.xlsx"), (sectors.users - sectors.served).set_axis(sectors.bs)
    assert 0 < facts["Users served"] == users.served.sum() < facts["Users"] == len(users)
    assert facts.filter(like="Not served: ").sum() == lost.sum()
    assert facts["Total power (W)"] == pytest.approx(users.power_w.sum())
    assert facts["Users handed over"] == (users.cell != users.former_cell).sum() > 0
    assert facts["Users who take turns"] == (users.time_share < 1).sum()
    assert facts["Sectors that are off"] == f"1: {off}"
    count, _, names = facts["Sectors with users not served, the worst first"].partition(": ")
    assert int(count) == (lost > 0).sum() and lost[names[:7]] == lost.max()
    assert facts[["Target rate (Mbit/s)", "Noise at the users (dBm)"]].tolist() == [150, -87]
    assert (
        facts["Command"].startswith(f"fastpc solve {line}") and facts["--weights"][:6] == "1 to 3"
    )
    picture = Path("p.svg").read_text(encoding="utf-8")
    assert all(text in picture for text in ("x (km)", "60 worst of 240", f">{names[:7]}<"))
    assert max(imread("p.png").shape) <= 2000


@pytest.mark.parametrize(
    "flags",
    [
        "--method admit --layers 2 --off S00001A --rate-mbps 200",
        "--method max_min --associate --link uplink",
        "--method basic --layers 2",
        "--method exchange --layers 2",
        "--method diagnose --assign-pilots",
        "--method max_min --angles-rad 0 --precoder mr",
    ],
)
def test_links_get_the_report_of_dense_gains(command, city, flags):
    with_every_pair(city(15, load=2, links=3)).to_csv("dense.csv", index=False)
    ours, theirs = (command(f"{name}.csv {FLAGS} {flags} --json") for name in ("links", "dense"))
    assert (ours[0], ours[2]) == (0, "")
    ours, theirs = json.loads(ours[1]), json.loads(theirs[1])
    assert "links listed" in ours.pop("read") and "links listed" not in theirs.pop("read")
    frames = (pd.DataFrame(each.pop("users")) for each in (ours, theirs))
    pd.testing.assert_frame_equal(*frames, rtol=1e-9)
    for name in ours:
        assert ours[name] == theirs[name] or np.allclose(ours[name], theirs[name], 1e-9, 0), name


def test_layers_are_suggested_where_pilots_take_much_of_the_block(command):
    for users, flags, suggested in (50, "", True), (50, "--layers 16", False), (20, "", False):
        fastpc.Network(np.full((1, users, 1), 1e-10), antennas=64).save("n.npz")
        out = command(f"n.npz --se 0.1 {flags}")[1]
        assert ("Pilots take 25% of the block" in out and "--layers 16" in out) == suggested
        assert ("with 50 users taking turns" in out) == bool(flags)
    assert "--layers 16" in command("n.npz --se 0.1 --antennas 8")[2]


def test_the_summary_has_the_fading_the_method_and_any_advice(command):
    pytest.importorskip("openpyxl")
    fastpc.random_network(2, 2, 3, seed=1).save("n.npz")
    command("n.npz --method max_fair --alpha 2 --precoder rzf --realizations 8 --out r.xlsx")
    facts = summary("r.xlsx")
    names = ["Drops", "Precoder", "--realizations", "--angular-spread-deg", "--alpha"]
    assert facts[names].tolist() == [3, "rzf", 8, 10, 2] and "correlated" in facts["Fading"]
    assert "Fair mean of the SEs (bit/s/Hz)" in facts
    out = command("n.npz --se 50 --out r.xlsx")[1]
    assert summary("r.xlsx")["Status"] == "3 infeasible" and summary("r.xlsx")["Notes"] in out
    command("n.npz --se 50 --method diagnose --out r.xlsx")
    assert summary("r.xlsx")[["Target SE (bit/s/Hz)", "Pilot length (symbols)"]].tolist() == [50, 2]

"""The planner's job: switching stations off, the hints, and the report."""

import json
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastpc

TABLE = """user,cell,target,Weight,A (dB),B (dB),C (dB)
zoe,B,0.5,1,-120,-100,-112
al,A,1,2,-101,-125,-119
bo,B,1.5,3,-113,-108,-124
cy,A,0.7,4,-121,-126,-104
"""


@pytest.fixture
def line(data):
    folder = data / "planning"
    files = shlex.join([str(folder / "users.csv"), "--sites", str(folder / "sectors.csv")])
    return f"{files} --bandwidth-hz 100e6 --noise-dbm -87 --precoder mr"


@pytest.fixture
def small(command):
    Path("t.csv").write_text(TABLE)
    return lambda flags: command(f"t.csv --antennas 64 {flags}")


def test_the_planners_job(command, data, line):
    folder = data / "planning"
    users, sectors = (pd.read_csv(folder / f"{name}.csv") for name in ("users", "sectors"))
    assert "--method admit" in command(line)[1]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        status, out, err = command(
            f"{line} --assign-pilots --method admit --out p.csv --plot p.svg"
        )
    plan = pd.read_csv("p.csv")
    assert (status, err, plan.user.tolist()) == (0, "", users.User.tolist())
    assert f"Served: {plan.served.sum()} of 400 users" in out
    assert (plan.power_w <= users["Max power (W)"]).all()
    spent = plan.groupby("cell").power_w.sum()
    assert (spent <= sectors.set_index("Sector")["Power (W)"][spent.index]).all()
    assert_allclose(plan.rate_mbps, users["Target (Mbit/s)"] * plan.served, rtol=1e-8)
    assert (plan.reason.isna() == plan.served).all()
    assert (plan.interferer.isin(sectors.Sector) == (plan.reason == "interference")).all()
    assert not plan.duplicated(["cell", "pilot"]).any()
    assert all(f">{name}<" in Path("p.svg").read_text(encoding="utf-8") for name in sectors.Sector)
    assert (
        sum(json.loads(command(f"{line} --method admit --json")[1])["users"]["served"])
        < plan.served.sum()
    )


def test_with_a_sector_off_all_but_one_are_served(command, line):
    pytest.importorskip("openpyxl")
    flags = "--off S10A --assign-pilots --method admit --out plan.xlsx --plot p.svg"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        status, out, err = command(f"{line} {flags}")
    assert (status, err) == (0, "") and "Served: 399 of 400 users" in out
    _, users, sectors = pd.read_excel("plan.xlsx", sheet_name=None).values()
    (lost,) = users.query("not served").itertuples()
    assert f"Left out: user {lost.user} of cell {lost.cell} ({lost.reason})" in out
    assert "--assign-pilots" not in out and "S10A" not in set(users.cell)
    sectors = sectors.set_index("bs")
    assert sectors.loc["S10A", ["users", "power_w", "max_power_w"]].tolist() == [0, 0, 0]
    sums = users.groupby("cell")[["served", "power_w", "rate_mbps"]].sum()
    assert_allclose(sectors.loc[sums.index, sums.columns], sums)
    picture = Path("p.svg").read_text(encoding="utf-8")
    assert ">Rate (Mbit/s)<" in picture and ">Use of the budgets<" in picture


def test_at_higher_rates_one_user_takes_most_of_the_power(command, data, line):
    rates = pd.read_csv(data / "planning" / "users.csv")["Target (Mbit/s)"]
    command(f"{line} --method equal --out net.npz")
    np.save("rates.npy", fastpc.load("net.npz").network.to_cells(1.9 * rates))
    out = command(f"{line} --rate-mbps rates.npy --assign-pilots --method admit")[1]
    without, total = map(float, re.search(r"others need (\S+) W of the (\S+) W", out).groups())
    assert (round(total), round(without)) == (42, 17)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_off_hands_users_over_with_their_targets_and_weights(small, link):
    status, out, err = small(f"--link {link} --off b --method admit --json")
    users = json.loads(out)["users"]
    assert (status, err) == (0, "")
    assert (users["user"], users["cell"]) == (["zoe", "al", "bo", "cy"], [*"CAAC"])
    assert_allclose(users["se"], [0.5, 1, 1.5, 0.7])
    se = json.loads(small(f"--link {link} --off B --method max_min --json")[1])["users"]["se"]
    assert_allclose(np.divide(se, se[0]), [1, 2, 3, 4], rtol=1e-6)


def test_associate_moves_an_array_of_targets_and_keeps_the_pilots_of_those_who_stay(small):
    flags = "--se [[1,2],[3,4],[0,0]] --pilots [[1,0]] --json"
    before = json.loads(small(flags)[1])["users"]
    after = json.loads(small(f"{flags} --associate --out r.npz")[1])["users"]
    net = fastpc.load("r.npz").network
    assert (after["cell"], after["target_se"]) == ([*"BABC"], before["target_se"])
    assert before["target_se"] == [3, 1, 4, 2]
    assert net.to_users(net.pilots)[:3].tolist() == [1, 1, 0]


@pytest.mark.parametrize("serving", ["all", "clusters"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_cell_free_network_without_an_ap_is_one_that_never_had_it(command, link, serving):
    options = {"link": link, "serving": serving, "pilots": [0, 1, 0], "antennas": 2}
    beta = fastpc.random_cell_free(5, 3, 2, seed=1, side_m=200).beta
    fastpc.CellFree(beta, **options).save("c.npz")
    off = beta[0, 0].argmax()
    assert command(f"c.npz --off {off} --method max_min --out r.npz --plot p.png")[0] == 0
    expected = fastpc.max_min_se(fastpc.CellFree(np.delete(beta, off, -1), **options))
    assert_allclose(fastpc.load("r.npz").objective, expected.objective, rtol=1e-5)


def test_what_cannot_be_switched_off_is_named(command, small):
    fastpc.random_network(2, 2, 1).coefficients().save("d.npz")
    fastpc.random_cell_free(3, 2, 1).save("c.npz")
    for (status, _, err), message in [
        (small("--off D"), "--off names 'D', but no BS has that label"),
        (small("--off A B --off C"), "--off names every BS"),
        (small("--off A --angles-rad [[[0,1,2]]]"), "--angles-rad goes by the users' places"),
        (command("d.npz --se 1 --off 0"), "--off does not take a Coefficients"),
        (command("c.npz --se 1 --associate"), "--associate does not take a CellFree"),
    ]:
        assert status == 2 and message in err


def test_the_first_users_left_out_are_named_in_the_files_order(small):
    out = small("--method admit --max-user-power-w 1e-9")[1]
    names = "user zoe of cell B (cap), user al of cell A (cap), user bo of cell B (cap) and 1 more"
    assert f"Left out: {names}\n" in out


def test_other_pilots_are_suggested_only_where_default_ones_lose_users(small):
    for flags, suggested in [
        ("--se 9", True),
        ("--se 9 --method admit", True),
        ("--se 9 --method admit --assign-pilots", False),
        ("--se 9 --pilots [[0,1]]", False),
        ("--se 0.1 --method admit", False),
    ]:
        assert ("--assign-pilots" in small(flags)[1]) == suggested, flags


def test_a_user_who_takes_most_of_the_power_is_named(command):
    for faint_db, named in (-125, True), (-101, False):
        gains = 10 ** (np.array([-100, -100, faint_db, -100, -100])[:, None] / 10)
        net = fastpc.Network.from_users(gains, antennas=64, user_labels=[*"abcde"])
        net.save("n.npz")
        out = command("n.npz --se 1")[1]
        rest = fastpc.min_power(net, [[1, 1, 0, 1, 1]]).total_power
        assert (f"without user c of cell 0, the others need {rest:.4g} W" in out) == named
        assert ("most of the power" in out) == named


def test_a_station_with_no_budget_in_the_sites_is_passed_by(command):
    Path("u.csv").write_text("user,A (dB),B (dB)\nzoe,-120,-100\nal,-101,-125\n")
    Path("s.csv").write_text("Sector,Antennas,Power (W)\nB,64,0\nA,64,40\n")
    out = command("u.csv --sites s.csv --se 1 --serving strongest --json")[1]
    assert json.loads(out)["users"]["cell"] == ["A", "A"]


def test_a_given_pilot_length_outlasts_the_hand_over(small):
    for flags, length in ("", 2), ("--pilot-length 5", 5):
        small(f"--off A {flags} --out r.npz")
        assert fastpc.load("r.npz").network.pilot_length == length
    Path("t.csv").write_text(TABLE.replace("al,A", "al,B"))  # Three users in B, and then two.
    small("--associate --pilot-length 3 --out r.npz")
    assert fastpc.load("r.npz").network.pilot_length == 3

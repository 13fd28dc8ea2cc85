import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.cli import flags, main
from fastpc.signatures import options_of
from fastpc.solvers.table import SOLVERS

NET = fastpc.random_network(3, 2, 4, seed=3, antennas=100)
TABLE = "user,cell,A (dB),B (dB),target\nzoe,B,-120,-100,0.5\nal,A,-101,,1\nbo,B,-119,-108,1.5\n"
ARRAY = "g.npy --axes 'user cell bs drop' --unit db --antennas 100"


@pytest.fixture
def solve(command):
    np.save("g.npy", 10 * np.log10(NET.beta.transpose(2, 1, 3, 0)))
    Path("t.csv").write_text(TABLE)
    NET.save("n.npz")
    return command


def parse(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_summary_and_the_saved_result(solve):
    expected = fastpc.min_power(NET, 0.5)
    status, out, err = solve(f"{ARRAY} --se 0.5 --out r.mat")
    assert (status, err) == (0, "")
    assert "4 optimal" in out
    assert f"median {np.median(expected.total_power):.4g}" in out
    assert_allclose(fastpc.load("r.mat").power, expected.power, rtol=1e-10)
    read, *rest = out.splitlines()
    assert read == (
        "Read array (2, 3, 3, 4) with axes user cell bs drop as gains in dB: "
        "4 drops, 3 BSs, 24 users"
    )
    assert solve("r.mat")[1].splitlines()[1:] == rest


@pytest.mark.parametrize("method", ["centralized", "basic", "dual", "exchange", "admit"])
def test_infeasible_drops_are_a_result(solve, method):
    targets = np.array([0.5, 50, 0.5, 1])[:, None, None]
    np.save("se.npy", targets)
    status, out, _ = solve(f"n.npz --se se.npy --method {method} --json --plot p.png")
    report, expected = parse(out), flags.methods()[method].function(NET, targets)
    assert status == 0
    assert report["method"] == expected.method
    assert report["counts"]["infeasible"] == (expected.status == fastpc.Status.INFEASIBLE).sum()
    assert_array_equal(np.array(report["total_power_w"], float), expected.total_power)
    assert (report["why"] or "Drop 1: Infeasible").startswith("Drop 1: Infeasible")
    assert (report["why"] is None) == (method == "admit")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_brings_its_labels_and_targets(solve):
    status, out, err = solve("t.csv --antennas 100 --json --plot p.pdf --out r.csv")
    users = parse(out)["users"]
    assert (status, users["user"], users["cell"]) == (0, ["zoe", "al", "bo"], ["B", "A", "B"])
    assert_allclose(users["se"], [0.5, 1, 1.5])
    assert parse(out)["read"].startswith("2 columns, 'A (dB)' to 'B (dB)' as gains in dB: 1 drop")
    assert parse(out)["read"].endswith("; no path for 1 link without a value") and not err
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    assert "; target 1 bit/s/Hz" in solve("t.csv --antennas 100 --se 1")[1]
    assert "0 users fell short" in solve("t.csv --antennas 100 --method max_min")[1]


def test_the_summary_states_what_was_assumed(solve):
    line = "t.csv --antennas 100 --bandwidth-hz 200e6"
    assert (
        "\nAssumed: noise -86 dBm, pilot length 2 of 200 symbols, prelog 0.99\n" in solve(line)[1]
    )
    report = parse(solve(f"{line} --json")[1])
    assert [report[key] for key in ("noise_dbm", "pilot_length", "prelog")] == [-86, 2, 0.99]
    line = "n.npz --se 1 --pilot-length [[[2]],[[4]],[[2]],[[10]]] --noise-ul-dbm -99"
    assert (
        "-99 dBm at the BSs, pilot length 2 to 10 of 200 symbols, prelog 0.95 to" in solve(line)[1]
    )
    assert parse(solve(f"{line} --json")[1])["pilot_length"] == [2, 4, 2, 10]
    NET.coefficients().save("c.npz")
    assert "Assumed: noise as in the file's values, prelog 0.99\n" in solve("c.npz --se 1")[1]


def test_what_was_passed_over_is_in_the_first_line(solve):
    Path("t.csv").write_text(TABLE.replace("al,", "# al,") + "Average,,-119.5,-104,\n")
    first = solve("t.csv --antennas 100")[1].splitlines()[0]
    assert first.endswith("2 users; skipped remarks on line 3; skipped summaries from line 5 on")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (f"{ARRAY} --se 1 --noise-dbm -174", "--no-check-units"),
        ("n.npz --se 1 --out t.csv", "--overwrite"),
        ("odd.csv --antennas 100", "--columns .*(?=, or say)"),
    ],
)
def test_advice_reads_as_flags_that_work(solve, line, advice):
    extras = {"Max power": 1, "Kim's {x}": 2}
    pd.read_csv("t.csv").assign(**extras).to_csv("odd.csv", index=False)
    status, out, err = solve(line)
    assert (status, out) == (2, "")
    assert solve(f"{line} {re.search(advice, err)[0]}")[0] == 0


def test_a_saved_cell_free_table_needs_no_flags(solve):
    net = fastpc.random_cell_free(6, 3, 2, seed=1, side_m=300, pilot_length=2, serving="clusters")
    net.save("c.csv")
    assert solve("c.csv --precoder p-mmse --method equal --out r.npz")[0] == 0
    expected = fastpc.equal_power(fastpc.correlated_coefficients(net, "p-mmse"))
    assert_array_equal(fastpc.load("r.npz").se, expected.se)


def test_a_letter_that_the_output_lacks_is_escaped(solve, monkeypatch):
    Path("t.csv").write_text(TABLE.replace("A", "Łęka"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["solve", "t.csv", "--antennas", "9"]) == 0
    assert rb"'\u0141\u0119ka (dB)'" in pipe.buffer.getvalue() and pipe.errors == "strict"
    assert b"Total power" in pipe.buffer.getvalue()


def test_flags_reach_the_network_and_the_method(solve):
    assert options_of(fastpc.load).keys() <= set(flags.FILE_FLAGS | flags.NETWORK_FLAGS)
    line = f"{ARRAY} --se .5 --precoder MR --noise-dbm -90 --max-power-w [[1,2,3]] --out r.npz"
    line += " --pilots [[1,0]] --method exchange --tol 0 --max-iterations 7 --progress"
    status, _, err = solve(line)
    result = fastpc.load("r.npz")
    net = result.network
    assert (status, net.precoder, net.noise_dbm, result.iterations.max()) == (0, "mr", -90, 7)
    assert (net.max_power_w[0].tolist(), net.pilots[0, 0].tolist()) == ([1, 2, 3], [1, 0])
    assert "drops" in err


@pytest.mark.parametrize(
    "name", ["max_min_se", "max_product_sinr", "max_sum_se", "equal_power", "fractional_power"]
)
def test_an_objective_needs_no_target(solve, name):
    expected, name = getattr(fastpc, name)(NET), SOLVERS[name].command
    assert f"median {np.median(expected.objective):.4g}" in solve(f"n.npz --method {name}")[1]
    solve(f"n.npz --method {name} --out r.mat --plot p.svg")
    assert_array_equal(fastpc.load("r.mat").power, expected.power)
    refused = "--se does not apply" in solve(f"n.npz --method {name} --se 1")[2]
    assert refused == (name != "max_sum")  # It takes floors.


@pytest.mark.parametrize("name", ["dual", "exchange"])
def test_flags_make_a_backhaul(solve, name):
    line = f"n.npz --se 0.5 --method {name} --loss 0.3 --delay 1 --backhaul-seed 4 --out r.npz"
    assert solve(line)[0] == 0
    expected = flags.methods()[name].function(NET, 0.5, backhaul=fastpc.Backhaul(0.3, 1, 4))
    assert_array_equal(fastpc.load("r.npz").exchanged, expected.exchanged)
    assert "loss" in solve(f"n.npz --se 0.5 --method {name} --loss 20")[2]
    assert "--delay" in solve("n.npz --se 0.5 --delay 1")[2]


def test_no_wait_reaches_the_exchange_and_slots_are_named(solve):
    line = "n.npz --se 0.5 --method exchange"
    out = solve(f"{line} --no-wait --delay 2 --out r.npz")[1]
    expected = fastpc.min_power_exchange(NET, 0.5, wait=False, backhaul=fastpc.Backhaul(delay=2))
    assert_array_equal(fastpc.load("r.npz").iterations, expected.iterations)
    assert "\nTime slots: " in out and "\nRounds: " in solve(line)[1]


def test_weights_reach_the_objective(solve):
    se = parse(solve("n.npz --method max_min --weights [[1,2]] --json")[1])["users"]["se"]
    assert_allclose(se[1::2], 2 * np.array(se[::2]))


def test_the_uplink_its_caps_and_fractional_power(solve):
    line = f"{ARRAY} --link uplink --max-user-power-w 0.1 --antennas [50,60,70] --method fractional"
    solve(f"{line} --compensation 0.8 --spread-db 3 --out r.npz --plot p.svg")
    net = NET.replace(link="uplink", max_user_power_w=0.1, antennas=[50, 60, 70])
    result, expected = fastpc.load("r.npz"), fastpc.fractional_power(net, 0.8, spread_db=3)
    assert_allclose(result.se, expected.se)


def test_targets_in_mbit_per_second(solve):
    line = "n.npz --rate-mbps 10 --bandwidth-hz 20e6"
    users = parse(solve(f"{line} --json")[1])["users"]
    assert_allclose([users["se"], users["rate_mbps"]], [[0.5] * 24, [10] * 24])
    assert "Rate per user: 10 Mbit/s" in solve(line)[1]


def test_an_infeasible_drop_is_explained(solve):
    line = "t.csv --antennas 100 --max-user-power-w 1e-9"
    out = solve(line)[1]
    assert "Infeasible within the caps" in out and "--method admit" in out
    assert "Served: 0 of 3 users\nNot served: 3 (cap)" in solve(f"{line} --method admit")[1]
    assert "within the caps" in solve(f"{line} --method diagnose --out d.mat")[1]
    report = parse(solve("d.mat --method diagnose --json")[1])
    assert (report["cause"], report["users"]["user"]) == (["cap"], ["zoe", "al", "bo"])


def test_weights_from_a_flag_or_a_column_decide_who_is_admitted(solve):
    line = "w.csv --antennas 9 --precoder mr --se 2.8 --method admit --json"
    for weights in [1, 5], [5, 1]:
        Path("w.csv").write_text(
            "user,cell,A (dB),Weight\na,A,-90,{}\nb,A,-90,{}\n".format(*weights)
        )
        users = parse(solve(line)[1])["users"]
        assert users["served"] == [weight == 5 for weight in weights]
        assert users["interferer"] == [None if weight == 5 else "A" for weight in weights]
    assert parse(solve(f"{line} --weights [[1,5]]")[1])["users"]["served"] == [False, True]


def test_no_drops_and_no_feasible_drop(solve):
    NET[:0].save("none.npz")
    assert "no drops" in solve("none.npz --se 1 --method dual --plot p.svg --out r.csv")[1]
    assert "4 infeasible" in solve("n.npz --se 50 --method dual --plot p.svg")[1]


def test_the_books_coefficients(solve, data):
    line = shlex.quote(str(data / "book_L16_K10_seed1_reuse4.mat")) + " --variable signal --se 0.7"
    out = solve(f"{line} --plot p.png")[1]
    assert "1 optimal" in out and "; prelog 0.8 from prelogFactor; max_power_w 1 from Pmax" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.mat --se 1", "cannot read absent.mat: No such file"),
        (". --se 1", "cannot read ."),
        ("g.npy --se 1", "--axes 'user cell bs drop'"),
        (f"{ARRAY} --se 1 --unit linear", "--unit 'db'"),
        (f"{ARRAY} --se 1 --max-bytes 10", "raise --max-bytes"),
        (f"{ARRAY} --se 1 --antennas 2", "ZF needs more antennas"),
        ("t.csv --se 1", "--antennas 100"),
        ("n.npz", "--se 0.5"),
        ("n.npz --rate-mbps 5", "--bandwidth-hz 100e6"),
        ("n.npz --rate-mbps 5 --se 1", "not allowed with"),
        (f"{ARRAY} --se 1 --link uplink --max-power-w 1", "max_user_power_w"),
        ("n.npz --se 1 --sites t.csv --out t.csv", "it is the input"),
        ("n.npz --se 1 --method diagnose --plot p.png", "--plot does not apply"),
        ("n.npz --se -1", "must not be negative"),
        ("n.npz --se 0,5", "not a number"),
        ("n.npz --se absent.npy", "cannot read absent.npy"),
        ("n.npz --se 1 --method best", "invalid choice"),
        ("n.npz --se 1 --headroom 0.1", "--headroom does not apply"),
        ("n.npz --se 1 --out ./n.npz", "it is the input"),
        ("n.npz --se 1 --out t.csv", "t.csv exists, and it holds 'A (dB)'"),
        ("n.npz --se 1 --columns " + "{1:" * 10**4, "is not like IMSI=user"),
        ("n.npz --se " + "[" * 10**5, "is not a number"),
        ("n.npz --se 1 --out r.txt", "must end in"),
        ("n.npz --se 1 --out r.npz --plot absent/p.png", "no folder"),
        ("n.npz --se 1 --out r.npz --plot p.doc", "must end in"),
    ],
    ids=lambda text: text[:60],
)
def test_bad_input_is_one_line_and_writes_nothing(solve, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = solve(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_version(solve):
    assert solve("--version")[:2] == (0, f"fastpc {fastpc.__version__}\n")


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /dev/stdin")
def test_a_table_through_a_pipe(child_env):
    command = [sys.executable, "-m", "fastpc", "solve", "/dev/stdin", "--antennas", "9", "--json"]
    done = subprocess.run(command, input=TABLE, env=child_env, text=True, capture_output=True)
    assert parse(done.stdout)["status"] == ["optimal"]


@pytest.mark.parametrize(
    ("line", "precoder", "settings", "options"),
    [
        ("n.npz --precoder M-MMSE --antennas 2", "m-mmse", {"antennas": 2}, {}),
        ("n.npz --correlated --link uplink", "zf", {"link": "uplink"}, {}),
        ("n.npz --rician-factor 3", "zf", {}, {"rician_factor": 3}),
        (
            "n.npz --precoder mr --angular-spread-deg 5 --spread-model laplace --seed 4 "
            "--realizations 9 --normalization average --angles-rad 0.3",
            "mr",
            {},
            {"angular_spread_deg": 5, "spread_model": "laplace", "seed": 4, "realizations": 9}
            | {"normalization": "average", "angles_rad": 0.3},
        ),
    ],
)
def test_correlated_fading(solve, line, precoder, settings, options):
    status, out, err = solve(f"{line} --method equal --out r.npz")
    assert (status, err) == (0, "") and "Coefficients" in out
    net = NET.replace(precoder="mr", **settings)
    expected = fastpc.correlated_coefficients(net, precoder, **options)
    assert_array_equal(fastpc.load("r.npz").se, fastpc.equal_power(expected).se)


def test_the_summary_says_when_the_terms_are_estimates(solve):
    result = fastpc.max_min_se(fastpc.correlated_coefficients(NET, "rzf"))
    _, out, _ = solve("n.npz --precoder rzf --method max_min")
    report = parse(solve("n.npz --precoder rzf --method max_min --json")[1])
    assert "The terms are estimates" in out
    for name in "se_error", "expected_objective":
        assert f"({name}): {getattr(result, name).min():.4g}" in out
        assert report[name] == getattr(result, name).tolist()
    assert "estimates" in solve("n.npz --precoder rzf --realizations 1 --se 0.1")[1]
    assert "estimates" not in solve("n.npz --precoder mr --normalization average --se 0.1")[1]


def test_correlated_fading_follows_assigned_pilots_and_needs_angles(solve):
    _, out, _ = solve("n.npz --precoder rzf --realizations 5 --assign-pilots --se 0.1 --json")
    assert parse(out)["users"]["pilot"] == fastpc.assign_pilots(NET).pilots.ravel().tolist()
    NET.coefficients().save("c.npz")
    for line, message in (ARRAY, "Pass --angles-rad"), ("c.npz", "needs a Network"):
        status, _, err = solve(f"{line} --correlated --se 0.1")
        assert status == 2 and message in err


@pytest.mark.parametrize(
    ("line", "precoder", "link", "options"),
    [
        ("--cell-free --precoder p-mmse", "p-mmse", "downlink", {}),
        (
            "--precoder LP-MMSE --design-power-w 0.01",
            "lp-mmse",
            "downlink",
            {"design_power_w": 0.01},
        ),
        ("--precoder mr --elevation-spread-deg 2", "mr", "downlink", {"elevation_spread_deg": 2}),
        ("--link uplink --weighting partial", "mr", "uplink", {"weighting": "partial"}),
        ("--link uplink --weighting equal --correlated", "mr", "uplink", {"weighting": "equal"}),
    ],
)
def test_a_correlated_cell_free_network(solve, line, precoder, link, options):
    net = fastpc.random_cell_free(6, 3, 2, seed=1, side_m=300, pilot_length=2, serving="clusters")
    net.replace(target_se=[0.1, 0.2, 0.3]).save("c.npz")
    status, out, err = solve(f"c.npz {line} --out r.npz --plot r.png")
    assert (status, err) == (0, "") and "2 optimal" in out
    terms = fastpc.correlated_coefficients(net.replace(link=link), precoder, **options)
    assert_array_equal(fastpc.load("r.npz").power, fastpc.min_power(terms, [[0.1, 0.2, 0.3]]).power)
    assert solve(f"c.npz {line} --method max_min --weights [1,2,3] --out r.csv")[0] == 0


def test_a_scheme_of_the_other_kind_and_missing_angles_are_refused(solve):
    net = fastpc.random_cell_free(6, 3, 1, seed=1)
    net.save("c.npz")
    np.save("g.npy", net.beta[0])
    for line, message in [
        ("c.npz --precoder m-mmse", "which is for a Network"),
        ("n.npz --precoder p-mmse", "which is for a CellFree"),
        ("c.npz --precoder p-mmse --link uplink --weighting equal", "only a local scheme"),
        ("g.npy --cell-free --axes user,ap --antennas 2 --precoder p-mmse", "Pass --angles-rad"),
    ]:
        status, _, err = solve(f"{line} --se 0.1")
        assert status == 2 and message in err


def test_a_saved_result_without_targets_leaves_those_of_its_network(command):
    fastpc.max_min_se(fastpc.random_network(2, 2, 1, seed=1, target_se=0.5)).save("fair.npz")
    assert command("fair.npz --out least.npz")[0] == 0
    assert np.allclose(fastpc.load("least.npz").se, 0.5)

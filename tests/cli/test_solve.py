import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.cli import flags, main, methods
from fastpc.files.loading import NETWORK_OPTIONS

NET = fastpc.random_network(3, 2, 4, seed=3, antennas=100)
TABLE = "user,cell,A (dB),B (dB),target\nzoe,B,-120,-100,0.5\nal,A,-101,,1\nbo,B,-119,-108,1.5\n"
ARRAY = "g.npy --axes 'user cell bs drop' --unit db --antennas 100"


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("g.npy", 10 * np.log10(NET.beta.transpose(2, 1, 3, 0)))
    Path("t.csv").write_text(TABLE)
    NET.save("n.npz")

    def run(line):
        try:
            status = main(["solve", *shlex.split(line)])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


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


@pytest.mark.parametrize("method", [n for n, m in methods.METHODS.items() if m.needs_target])
def test_infeasible_drops_are_a_result(solve, method):
    targets = np.array([0.5, 50, 0.5, 1])[:, None, None]
    np.save("se.npy", targets)
    status, out, _ = solve(f"n.npz --se se.npy --method {method} --json --plot p.png")
    report, expected = parse(out), methods.METHODS[method].solve(NET, targets)
    assert status == 0
    assert report["method"] == expected.method
    assert report["counts"]["infeasible"] == (expected.status == fastpc.Status.INFEASIBLE).sum()
    assert_array_equal(np.array(report["total_power_w"], float), expected.total_power)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_brings_its_labels_and_targets(solve):
    status, out, err = solve("t.csv --antennas 100 --json --plot p.pdf --out r.csv")
    users = parse(out)["users"]
    assert (status, users["user"], users["cell"]) == (0, ["zoe", "al", "bo"], ["B", "A", "B"])
    assert_allclose(users["se"], [0.5, 1, 1.5])
    assert parse(out)["read"].startswith("2 columns, 'A (dB)' to 'B (dB)' as gains in dB: 1 drop")
    assert err.startswith("fastpc: warning: 1 cross link")
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    assert "--se replaces" in solve("t.csv --antennas 100 --se 1")[2]


def test_flags_reach_the_network_and_the_method(solve):
    assert set(NETWORK_OPTIONS) <= set(flags.FILE_FLAGS | flags.NETWORK_FLAGS)
    line = f"{ARRAY} --se .5 --precoder MR --noise-dbm -90 --max-power-w [[1,2,3]] --out r.npz"
    line += " --pilots [[1,0]] --method min_power_exchange --tol 0 --max-iterations 7 --progress"
    status, _, err = solve(line)
    result = fastpc.load("r.npz")
    net = result.network
    assert (status, net.precoder, net.noise_dbm, result.iterations.max()) == (0, "mr", -90, 7)
    assert (net.max_power_w[0].tolist(), net.pilots[0, 0].tolist()) == ([1, 2, 3], [1, 0])
    assert "drops" in err


@pytest.mark.parametrize("name", ["max_min_se", "max_product_sinr", "max_sum_se", "equal_power"])
def test_an_objective_needs_no_target(solve, name):
    expected = getattr(fastpc, name)(NET)
    assert f"median {np.median(expected.objective):.4g}" in solve(f"n.npz --method {name}")[1]
    solve(f"n.npz --method {name} --out r.mat --plot p.svg")
    assert_array_equal(fastpc.load("r.mat").power, expected.power)
    assert "--se does not apply" in solve(f"n.npz --method {name} --se 1")[2]


def test_weights_reach_the_objective(solve):
    se = parse(solve("n.npz --method max-min --weights [[1,2]] --json")[1])["users"]["se"]
    assert_allclose(se[1::2], 2 * np.array(se[::2]))


def test_no_drops_and_no_feasible_drop(solve):
    NET[:0].save("none.npz")
    assert "no drops" in solve("none.npz --se 1 --method dual --plot p.svg --out r.csv")[1]
    assert "4 infeasible" in solve("n.npz --se 50 --method dual --plot p.svg")[1]


def test_the_books_coefficients(solve, data):
    line = shlex.quote(str(data / "book_L16_K10_seed1_reuse4.mat")) + " --variable signal --se 0.7"
    assert "--prelog 0.8" in solve(line)[2]
    assert "1 optimal" in solve(f"{line} --prelog 0.8 --max-power-w 1 --plot p.png")[1]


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
        ("n.npz --se -1", "must not be negative"),
        ("n.npz --se 0,5", "not a number"),
        ("n.npz --se absent.npy", "cannot read absent.npy"),
        ("n.npz --se 1 --method best", "invalid choice"),
        ("n.npz --se 1 --headroom 0.1", "--headroom does not apply"),
        ("n.npz --se 1 --out ./n.npz", "it is the input"),
        ("n.npz --se 1 --out r.txt", "must end in"),
        ("n.npz --se 1 --out r.npz --plot absent/p.png", "no folder"),
        ("n.npz --se 1 --out r.npz --plot p.doc", "must end in"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(solve, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = solve(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_version(solve):
    assert solve("--version")[:2] == (0, f"fastpc {fastpc.__version__}\n")


@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="there is no /dev/stdin")
def test_a_table_through_a_pipe(child_env):
    command = [sys.executable, "-m", "fastpc", "solve", "/dev/stdin", "--antennas", "9", "--json"]
    done = subprocess.run(command, input=TABLE, env=child_env, text=True, capture_output=True)
    assert parse(done.stdout)["status"] == ["optimal"]

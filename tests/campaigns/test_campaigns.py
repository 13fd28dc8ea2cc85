import os
import signal
import subprocess
import sys
import time
from functools import partial

import numba
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import fastpc
from fastpc import campaign

GRID = {"antennas": [20, 500], "precoder": ["mr", "zf"]}
SMALL = {"drops": 23, "seed": 1, "scenario": {"cells": 2, "users_per_cell": 3}}
THREADS = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}  # A cluster
THREADS |= {"processes": False, "n_workers": 1, "threads_per_worker": 1}
CALLS = []


def study(net, target=1.5):
    CALLS.append(len(net))
    result = fastpc.min_power(net, target)
    return {"power": result.total_power, "ok": result.ok, "se": result.se}


def test_a_row_for_each_point_and_drop():
    CALLS.clear()
    table = campaign(study, GRID, **SMALL, chunk_size=10)
    assert CALLS == [10, 10, 3] * 4
    assert list(table) == ["antennas", "precoder", "drop", "power", "ok", "se"]
    for (antennas, precoder), rows in table.groupby(["antennas", "precoder"]):
        net = fastpc.random_network(2, 3, 23, seed=1, antennas=antennas, precoder=precoder)
        expected = fastpc.min_power(net, 1.5)
        assert rows["drop"].tolist() == list(range(23))
        np.testing.assert_array_equal(rows["power"], expected.total_power)
        np.testing.assert_array_equal(np.stack(rows["se"]), expected.se)
    for size in None, 1:
        assert_frame_equal(campaign(study, GRID, **SMALL, chunk_size=size), table, check_exact=True)


def test_points_of_different_shapes_and_no_drops():
    table = campaign(study, {"cells": [2, (1, 3)], "noise_ul_dbm": [None]}, drops=2, seed=1)
    assert table["cells"].tolist() == [2, 2, (1, 3), (1, 3)]
    assert [se.shape for se in table["se"]] == [(2, 10)] * 2 + [(3, 10)] * 2
    assert list(campaign(study, GRID, drops=0, seed=1)) == ["antennas", "precoder", "drop"]


@pytest.mark.parametrize("stored", [False, True])
def test_reduce_keeps_rows_or_summaries(stored, tmp_path):
    def run(name, reduce):
        options = SMALL | {
            "chunk_size": 5,
            "out": tmp_path / name if stored else None,
            "resume": True,
        }
        campaign(study, GRID, reduce=reduce, **options)
        return campaign(study, GRID, reduce=reduce, **options)

    whole = campaign(study, GRID, **SMALL)
    failed = whole[~whole["ok"]].reset_index(drop=True)
    assert 0 < len(failed) < len(whole)
    assert_frame_equal(run("rows", lambda t: t[~t["ok"]]), failed)
    served = whole.groupby(list(GRID))["ok"].sum().tolist()
    for name, reduce in {
        "dict": lambda t: {"ok": t["ok"].sum(), "note": "text"},
        "series": lambda t: t[["ok"]].sum(),
        "quantile": lambda t: (t[["ok"]] * 0 + t["ok"].sum()).quantile(0.5),
        "groups": lambda t: t.groupby("antennas")["ok"].sum(),
    }.items():
        assert run(name, reduce).groupby(list(GRID))["ok"].sum().tolist() == served


def test_a_folder_resumes_with_any_chunk_size(tmp_path):
    whole = campaign(study, GRID, **SMALL, chunk_size=5, resume=True, out=tmp_path)
    (tmp_path / "point1_drops5-10.npz").unlink()
    (tmp_path / "point3_drops20-23.npz").write_bytes(b"PK\x03\x04 cut short")
    CALLS.clear()
    again = campaign(study, GRID, **SMALL, chunk_size=4, resume=True, out=tmp_path, verify=False)
    assert_frame_equal(again, whole)
    assert CALLS == [4, 1, 3]
    assert_frame_equal(campaign(study, GRID, **SMALL, resume=True, out=tmp_path), whole)


def defined(body="0.5", name="study", value=1):
    names = {"VALUE": value, "np": np}
    exec(f"def {name}(net):\n    return {{'x': np.full(len(net), {body} * VALUE)}}", names)
    return names[name]


@pytest.mark.parametrize(
    "change",
    [
        {"study": defined(body="0.6")},
        {"study": defined(value=2)},
        {"grid": {"antennas": [20]}},
        {"scenario": {"cells": 3}},
        {"seed": 2},
        {"drops": 24},
        {"reduce": lambda table: table[:1]},
        {"generator": partial(fastpc.random_network, shadowing_db=1)},
    ],
)
def test_the_folder_of_another_study_is_refused(change, tmp_path):
    options = {"study": defined(), "grid": GRID, "out": tmp_path, "resume": True} | SMALL
    table = campaign(**options)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
        campaign(**options | change)
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert_frame_equal(campaign(**options | {"study": defined(name="renamed")}), table)


def test_a_keyword_is_part_of_the_code(tmp_path):
    campaign(lambda net: dict(a=net.beta), **SMALL, resume=True, out=tmp_path)  # noqa: C408
    with pytest.raises(ValueError, match="another study"):
        campaign(lambda net: dict(b=net.beta), **SMALL, resume=True, out=tmp_path)  # noqa: C408


@pytest.mark.parametrize(
    "bind", [lambda x: partial(study, target=x), lambda x: lambda net: study(net, x)]
)
def test_a_bound_value_is_part_of_the_study(bind, tmp_path):
    campaign(bind(1.0), **SMALL, resume=True, out=tmp_path)
    campaign(bind(1.0), **SMALL, resume=True, out=tmp_path)
    with pytest.raises(ValueError, match="another study"):
        campaign(bind(2.0), **SMALL, resume=True, out=tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_loses_no_finished_chunk(tmp_path, child_env):
    code = """if True:
        import os, fastpc
        calls = []
        def study(net):
            calls.append(net)
            if len(calls) == int(os.environ["DIE"]):
                os.kill(os.getpid(), 9)
            return {"gain": net.beta[:, 0, 0, 0]}
        folder = {"out": "run", "resume": True, "verify": False}
        table = fastpc.campaign(study, drops=50, seed=1, chunk_size=10, **folder)
        whole = fastpc.random_network(drops=50, seed=1)
        print(len(calls), (table.gain == whole.beta[:, 0, 0, 0]).all())
    """
    run = partial(subprocess.run, [sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert run(env=child_env | {"DIE": "4"}).returncode == -signal.SIGKILL
    assert run(env=child_env | {"DIE": "0"}).stdout.split() == [b"2", b"True"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")

    def remote(net):
        time.sleep(0.05)
        power = fastpc.min_power(net, 1.5).total_power
        return {"power": power, "threads": np.full(len(net), numba.get_num_threads())}

    def broken(net):
        raise ZeroDivisionError("in the study")

    def kill_half_way(done, total):
        if done >= total / 2 and pids:
            os.kill(pids.pop(), signal.SIGKILL)

    expected = campaign(remote, GRID, **SMALL).assign(threads=1)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    cluster = distributed.LocalCluster(host="127.0.0.1", **options)
    with cluster, distributed.Client(cluster) as client:
        pids = list(client.run(os.getpid).values())[:1]
        how = {"chunk_size": 3, "client": client, "out": tmp_path, "progress": kill_half_way}
        table = campaign(remote, GRID, **SMALL, **how)
        with pytest.raises(ZeroDivisionError, match="in the study"):
            campaign(broken, **SMALL, client=client)
    assert not pids
    assert_frame_equal(table, expected, check_exact=True)
    assert_frame_equal(
        campaign(remote, GRID, **SMALL, resume=True, out=tmp_path, verify=False), expected
    )


class Heavy:
    sent = 0

    def __reduce__(self):
        Heavy.sent += 1
        return Heavy, ()


def test_a_studys_data_is_not_sent_with_each_batch_of_chunks(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(fastpc.campaigns.workers, "_LEAST_QUEUED", 2)
    sent, remote = [], partial(lambda net, _: {"x": np.ones(len(net))}, _=Heavy())
    with distributed.Client(**THREADS) as client:
        for size in 23, 1:
            Heavy.sent = 0
            campaign(remote, **SMALL, chunk_size=size, client=client)
            sent.append(Heavy.sent)
    assert sent[0] == sent[1]


def test_random_numbers_do_not_repeat_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    own = np.random.default_rng(0)

    def drawing(net, rng):
        return {"x": rng.random(len(net))}

    with distributed.Client(**THREADS) as client:
        table = campaign(drawing, **SMALL, chunk_size=4, client=client)
        with pytest.raises(ValueError, match="generator 'own'.*rng"):
            campaign(lambda net: drawing(net, own), **SMALL, client=client)
    assert table.x.is_unique
    assert_frame_equal(table, campaign(drawing, **SMALL, chunk_size=4))
    assert campaign(lambda net, rng=1: {"x": [rng] * len(net)}, **SMALL).x.eq(1).all()


def test_bins_and_masks_survive():
    def masking(net):
        return {"se": np.ma.masked_greater([0.5, 1.5, 1.2, 1e9], 10)}

    def binned(table):
        return table[:3].groupby(table.se[:3].to_numpy().astype(int)).se.count()

    assert np.isnan(campaign(masking, drops=4, seed=1).se[3])
    assert campaign(masking, drops=4, seed=1, reduce=binned).values.tolist() == [[0, 1], [1, 2]]
    assert list(campaign(masking, drops=4, seed=1, reduce=lambda t: t[1:][["se"]])) == ["se"]


def test_an_adaptive_cluster_grows():
    distributed = pytest.importorskip("distributed")

    def remote(net):
        time.sleep(0.5 if len(net) == 2 else 0)
        return {"worker": np.full(len(net), hash(distributed.get_worker().address))}

    cluster = distributed.LocalCluster(**THREADS)
    with cluster, distributed.Client(cluster) as client:
        campaign(remote, **SMALL | {"drops": 1}, client=client)  # Compile.
        cluster.adapt(minimum=1, maximum=4, interval="100ms", target_duration="2s")
        table = campaign(remote, **SMALL | {"drops": 48}, chunk_size=2, client=client)
    assert table["drop"].tolist() == list(range(48))
    assert table["worker"].nunique() >= 3


def test_a_cluster_takes_more_chunks_than_its_queue_holds(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(fastpc.campaigns.workers, "_LEAST_QUEUED", 2)
    with distributed.Client(**THREADS) as client:
        table = campaign(defined(), GRID, **SMALL, chunk_size=4, client=client)
    assert_frame_equal(table, campaign(defined(), GRID, **SMALL))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"study": None}, "study must be a function"),
        ({"study": lambda net: net.beta}, "dict of arrays"),
        ({"study": lambda net: {"mean": 1.0}}, "'mean'.*a row for each"),
        ({"study": lambda net: {"drop": net.beta}}, "'drop'"),
        ({"study": lambda net: {"x": [None] * len(net)}}, "numbers or of text for 'x'"),
        ({"reduce": len}, "reduce must return"),
        ({"grid": {"antennas": 100}}, "list of values"),
        ({"grid": {"precoder": "mr"}}, "list of values"),
        ({"grid": {"antennas": [100, 2]}}, "antennas is 2"),
        ({"grid": {"antenas": [100]}}, "antenas"),
        ({"scenario": {"seed": 1}}, "'seed'"),
        ({"seed": None}, "seed"),
        ({"chunk_size": 0}, "chunk_size"),
        ({"client": "localhost"}, "client"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        campaign(**{"study": study} | SMALL | change)


@pytest.mark.slow
def test_ten_million_drops_run_in_under_1_gb(child_env, peak_bytes):
    code = f"""if True:
        import fastpc
        table = fastpc.campaign(
            lambda net: dict(ok=fastpc.min_power(net, 0.5).ok),
            drops=10**7, seed=0, reduce=lambda t: dict(drops=len(t), ok=t.ok.sum()),
        )
        print(table.drops.sum(), {peak_bytes})
    """
    drops, peak = map(
        int, subprocess.check_output([sys.executable, "-c", code], env=child_env).split()
    )
    print(f"{peak / 1e6:.0f} MB")
    assert drops == 10**7 and peak < 1e9

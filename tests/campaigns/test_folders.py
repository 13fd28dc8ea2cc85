"""Output folders: each stored format, damage, and what a killed run leaves behind."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from pandas import DataFrame
from pandas.testing import assert_frame_equal

from fastpc import campaign
from tests.released import format_2_study as specimen
from tests.released import specimens

HERE = Path(__file__).parent
SMALL = {"drops": 6, "seed": 1, "scenario": {"cells": 1, "users_per_cell": 1}, "chunk_size": 3}
FIRST = "point0_drops0-3.npz"


def study(net):
    return {"gain": net.beta[:, 0, 0, 0]}


def test_a_folder_of_format_1_gives_its_rows_back(tmp_path):
    shutil.copytree(HERE.parent / "released/campaigns/format_1_first", tmp_path, dirs_exist_ok=True)
    options = {"drops": 3, "seed": 1, "out": tmp_path, "resume": True}
    table = campaign(len, {"antennas": [64]}, verify=False, **options)
    assert table.to_dict("list") == {"antennas": [64] * 3, "drop": [0, 1, 2], "x": [0.5, 1.5, 2.5]}
    with pytest.raises(TypeError, match="study must return"):
        campaign(len, {"antennas": [64]}, **options)


def test_a_reduced_folder_of_the_last_release_is_finished(tmp_path):
    shutil.copytree(
        HERE.parent / "released/campaigns/e981d50_reduced", tmp_path, dirs_exist_ok=True
    )
    options = specimens.CAMPAIGN | {"reduce": specimens.summary}
    table = campaign(specimens.study, **options, out=tmp_path, resume=True)
    assert_frame_equal(table, campaign(specimens.study, **options), rtol=1e-9)


def test_a_folder_with_chunks_needs_resume(tmp_path):
    campaign(study, **SMALL, out=tmp_path)
    with pytest.raises(ValueError, match="pass resume=True"):
        campaign(study, **SMALL, out=tmp_path)


@pytest.mark.parametrize("finishes", [False, True])
def test_a_second_start_voids_no_chunk(tmp_path, finishes):
    calls, options = [], SMALL | {"out": tmp_path, "resume": True, "verify": False}

    def interrupted(net):
        raise KeyboardInterrupt

    def first(net):
        if not calls:
            with contextlib.suppress(KeyboardInterrupt):
                campaign(study if finishes else interrupted, **options)
        calls.append(len(net))
        return study(net)

    table = campaign(first, **options)
    assert_frame_equal(campaign(interrupted, **options), table)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_half_finished_folder_of_format_1_is_finished(tmp_path, monkeypatch):
    shutil.copytree(HERE.parent / "released/campaigns/format_1", tmp_path, dirs_exist_ok=True)
    table = campaign(specimens.study, **specimens.CAMPAIGN, resume=True, out=tmp_path)
    assert_frame_equal(table, campaign(specimens.study, **specimens.CAMPAIGN), rtol=1e-9)
    monkeypatch.setattr(specimens, "TARGET_SE", 0.6)
    with pytest.raises(ValueError, match="column 'power_w' was .*'antennas': 64"):
        campaign(specimens.study, **specimens.CAMPAIGN, resume=True, out=tmp_path)


@pytest.mark.parametrize(
    ("name", "made_by"), [("format_1", specimens), ("format_2", specimen), ("format_3", specimens)]
)
@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"drops": 9},
        {"grid": {"antennas": [64, 100]}},
        {"grid": {"antennas": [64]}},
        {"scenario": {"cells": 2, "users_per_cell": 4}},
        {"scenario": {"cells": 2, "users_per_cell": 3, "precoder": "mr"}},
    ],
)
def test_an_older_folder_refuses_other_settings(name, made_by, change, tmp_path):
    shutil.copytree(HERE.parent / "released/campaigns" / name, tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
        campaign(made_by.study, **made_by.CAMPAIGN | change, resume=True, out=tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_folder_of_format_2_resumes_on_every_python(tmp_path, monkeypatch):
    shutil.copytree(HERE.parent / "released/campaigns/format_2", tmp_path, dirs_exist_ok=True)
    specimen.LOG.clear()
    table = campaign(specimen.study, **specimen.CAMPAIGN, resume=True, out=tmp_path, verify=False)
    assert specimen.LOG == [3, 3]  # Only the second half of each point was run.
    assert_frame_equal(table, campaign(specimen.study, **specimen.CAMPAIGN), rtol=1e-9)
    assert_frame_equal(
        campaign(specimen.study, **specimen.CAMPAIGN, resume=True, out=tmp_path), table
    )
    monkeypatch.setitem(specimen.WEIGHTS, "edge", 3.0)
    with pytest.raises(ValueError, match="column 'most_mw' was .*difference of 0.2"):
        campaign(specimen.study, **specimen.CAMPAIGN, resume=True, out=tmp_path)


def test_a_half_finished_folder_of_format_3_knows_its_study(tmp_path, monkeypatch):
    shutil.copytree(HERE.parent / "released/campaigns/format_3", tmp_path, dirs_exist_ok=True)
    kept = {path: path.read_bytes() for path in tmp_path.glob("point*")}
    with warnings.catch_warnings(action="error"):
        table = campaign(specimens.study, **specimens.CAMPAIGN, resume=True, out=tmp_path)
    assert_frame_equal(table, campaign(specimens.study, **specimens.CAMPAIGN), rtol=1e-9)
    assert len(kept) == 4 and all(path.read_bytes() == then for path, then in kept.items())
    monkeypatch.setattr(specimens, "TARGET_SE", 0.6)
    with pytest.raises(ValueError, match="power_w"):
        campaign(specimens.study, **specimens.CAMPAIGN, resume=True, out=tmp_path)


def test_a_changed_study_is_refused_whoever_wrote_the_folder(tmp_path):
    table, manifest = (
        campaign(study, **SMALL, resume=True, out=tmp_path),
        tmp_path / "campaign.json",
    )
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"fastpc": "0.1.9"}))
    with pytest.raises(ValueError, match="column 'gain' .* of 0.5, at point 0. An upgrade"):
        campaign(lambda net: {"gain": 1.5 * study(net)["gain"]}, **SMALL, resume=True, out=tmp_path)
    assert_frame_equal(campaign(study, **SMALL, resume=True, out=tmp_path), table)


def test_a_chunk_of_another_run_is_refused_and_kept(tmp_path):
    campaign(lambda net: {"gain": np.ones(len(net))}, **SMALL, resume=True, out=tmp_path / "old")
    campaign(study, **SMALL, resume=True, out=tmp_path)
    shutil.copy(tmp_path / "old" / FIRST, tmp_path)
    with pytest.raises(ValueError, match="from another run"):
        campaign(study, **SMALL, resume=True, out=tmp_path)
    assert (tmp_path / FIRST).read_bytes() == (tmp_path / "old" / FIRST).read_bytes()


@pytest.mark.parametrize("reduce", [None, lambda table: table[["gain"]].sum()])
def test_a_lost_witness_leaves_the_stored_rows_to_compare(reduce, tmp_path):
    table = campaign(study, **SMALL, resume=True, out=tmp_path, reduce=reduce)
    (tmp_path / "point0.witness").write_bytes(b"PK")
    assert_frame_equal(campaign(study, **SMALL, resume=True, out=tmp_path, reduce=reduce), table)
    with pytest.raises(ValueError, match="another study"):
        campaign(
            lambda net: {"gain": np.ones(len(net))},
            **SMALL,
            resume=True,
            out=tmp_path,
            reduce=reduce,
        )


def test_no_flipped_bit_or_cut_changes_the_table(tmp_path):
    table = campaign(study, **SMALL, resume=True, out=tmp_path)
    whole, rng = (tmp_path / FIRST).read_bytes(), np.random.default_rng(0)
    places = [whole.rindex(b"PK\x01\x02") + n for n in (6, 8, 10)] + [len(whole) - 4]
    damaged = [whole[:size] for size in (0, 3, len(whole) // 2, len(whole) - 1)]
    for at in [*places, *rng.choice(len(whole), 60)]:
        damaged.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for data in damaged:
        (tmp_path / FIRST).write_bytes(data)
        again = campaign(study, **SMALL, resume=True, out=tmp_path)
        assert_frame_equal(again, table, check_exact=True)


def test_a_header_that_understates_a_large_array_is_damage(tmp_path):
    def wide(net):
        return {"x": np.ones((len(net), 9000))}

    table = campaign(wide, **SMALL, resume=True, out=tmp_path)
    (tmp_path / FIRST).write_bytes((tmp_path / FIRST).read_bytes().replace(b"9000)", b"1000)"))
    assert_frame_equal(campaign(wide, **SMALL, resume=True, out=tmp_path), table)


@pytest.mark.parametrize("name", ["point0_drops3-6", "point0_drops6-9", "point1_drops0-3"])
def test_a_chunk_under_another_name_is_refused_until_it_is_moved_out(name, tmp_path):
    table = campaign(study, **SMALL, out=tmp_path)
    shutil.copy(tmp_path / FIRST, tmp_path / f"{name}.npz")
    with pytest.raises(ValueError, match=f"{name}.npz .*other drops than its name says"):
        campaign(study, **SMALL, resume=True, out=tmp_path)
    (tmp_path / f"{name}.npz").unlink()
    assert_frame_equal(campaign(study, **SMALL, resume=True, out=tmp_path), table)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "damaged"), ('{"format": 4}', "later")],
)
def test_a_manifest_that_cannot_be_read_is_refused(text, message, tmp_path):
    (tmp_path / "campaign.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        campaign(study, **SMALL, resume=True, out=tmp_path)


def test_the_file_that_a_killed_run_was_writing_is_cleared(tmp_path, child_env):
    campaign(study, **SMALL, resume=True, out=tmp_path)
    (tmp_path / "notes.tmp").write_text("the user's")
    before = set(tmp_path.iterdir())
    code = f"""if True:
        import os, fastpc.writers.atomic
        with fastpc.writers.atomic.replacing({FIRST!r}):
            os._exit(0)
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=child_env, check=True)
    assert set(tmp_path.iterdir()) > before
    campaign(study, **SMALL, resume=True, out=tmp_path)
    assert set(tmp_path.iterdir()) == before


def test_a_run_survives_another_that_clears_its_temporary_file(tmp_path, monkeypatch):
    replace, calls = os.replace, []

    def lose_the_second(source, target):
        calls.append(target)
        if len(calls) == 2:
            os.unlink(source)
        replace(source, target)

    monkeypatch.setattr(os, "replace", lose_the_second)
    campaign(study, **SMALL, resume=True, out=tmp_path)
    assert len(calls) == 4 and (tmp_path / FIRST).exists()


def test_a_disk_that_fails_to_answer_costs_no_chunk(tmp_path, monkeypatch):
    table, read = campaign(study, **SMALL, resume=True, out=tmp_path), Path.read_bytes

    def failing(path):
        if path.suffix == ".npz":
            raise OSError(5, "Input/output error")
        return read(path)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Input/output"):
        patch.setattr(Path, "read_bytes", failing)
        campaign(study, **SMALL, resume=True, out=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) == 2
    assert_frame_equal(campaign(study, **SMALL, resume=True, out=tmp_path), table)


@pytest.mark.parametrize("part", ["scenario", "grid"])
def test_a_changed_table_among_the_settings_is_refused(part, tmp_path):
    def run(watts):
        budgets = DataFrame([[watts] * 4])
        options = {"max_power_w": budgets if part == "scenario" else [budgets]}
        return campaign(study, drops=2, seed=1, resume=True, out=tmp_path, **{part: options})[
            "gain"
        ].tolist()

    assert run(40.0) == run(40.0)
    with pytest.raises(ValueError, match=f"another {part}"):
        run(0.5)

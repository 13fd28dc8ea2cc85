"""Output folders: each stored format, damage, and what a killed run leaves behind."""

import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from fastpc import campaign
from fastpc.campaigns.survey import survey
from tests.campaigns import hideouts
from tests.released import format_2_study as specimen

HERE = Path(__file__).parent
SMALL = {"drops": 6, "seed": 1, "scenario": {"cells": 1, "users_per_cell": 1}, "chunk_size": 3}
FIRST = "point0_drops0-3.npz"


def study(net):
    return {"gain": net.beta[:, 0, 0, 0]}


def test_a_folder_of_format_1_resumes_with_a_warning(tmp_path):
    shutil.copytree(HERE.parent / "released/campaigns/format_1_first", tmp_path, dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="format 1") as caught:
        table = campaign(len, {"antennas": [64]}, drops=3, seed=1, out=tmp_path)
    assert [warning.filename for warning in caught] == [__file__]
    assert table.to_dict("list") == {"antennas": [64] * 3, "drop": [0, 1, 2], "x": [0.5, 1.5, 2.5]}
    with pytest.raises(ValueError, match="another study and seed"):
        campaign(study, {"antennas": [64]}, drops=3, seed=2, out=tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_folder_of_format_2_resumes_on_every_python(tmp_path, monkeypatch):
    shutil.copytree(HERE.parent / "released/campaigns/format_2", tmp_path, dirs_exist_ok=True)
    specimen.LOG.clear()
    table = campaign(specimen.study, **specimen.CAMPAIGN, out=tmp_path)
    assert specimen.LOG == [3, 3]  # Only the second half of each point was run.
    assert_frame_equal(table, campaign(specimen.study, **specimen.CAMPAIGN), rtol=1e-9)
    monkeypatch.setitem(specimen.WEIGHTS, "edge", 3.0)
    with pytest.raises(ValueError, match=r"WEIGHTS\['edge'\] was 2.0 and is now 3.0"):
        campaign(specimen.study, **specimen.CAMPAIGN, out=tmp_path)


def differences(name, folder):
    """Return the parts of a script that differ from those which Python 3.11 stored."""
    then = json.loads((HERE / "format_2_digests.json").read_bytes())[name]
    now = survey("study", hideouts.define(hideouts.SETTINGS[name], 2, folder)["study"])
    assert now.keys() == then.keys()
    return [key for key, part in now.items() if set(part.digests).isdisjoint(then[key].split())]


@pytest.mark.parametrize("name", hideouts.SETTINGS)
def test_the_digests_of_format_2_are_the_same_on_every_python(name, tmp_path):
    assert differences(name, tmp_path) == []
    if name != "comprehension" or sys.version_info[:2] == (3, 11):
        assert differences(name, None) == []  # Even without the source.


def test_code_without_source_that_another_python_wrote_otherwise_is_refused_with_why(tmp_path):
    campaign(hideouts.define("get = lambda: VALUE", 2)["study"], **SMALL, out=tmp_path)
    manifest = tmp_path / "campaign.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"python": "3.10.4"}))
    with pytest.raises(ValueError, match="get has changed, or .* no source.* Python 3.10"):
        campaign(hideouts.define("get = lambda: VALUE", 3)["study"], **SMALL, out=tmp_path)


def test_no_flipped_bit_or_cut_changes_the_table(tmp_path):
    table = campaign(study, **SMALL, out=tmp_path)
    whole, rng = (tmp_path / FIRST).read_bytes(), np.random.default_rng(0)
    places = [whole.rindex(b"PK\x01\x02") + n for n in (6, 8, 10)] + [len(whole) - 4]
    damaged = [whole[:size] for size in (0, 3, len(whole) // 2, len(whole) - 1)]
    for at in [*places, *rng.choice(len(whole), 60)]:
        damaged.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    with warnings.catch_warnings(record=True, action="always") as caught:
        for data in damaged:
            (tmp_path / FIRST).write_bytes(data)
            assert_frame_equal(campaign(study, **SMALL, out=tmp_path), table, check_exact=True)
    assert sum("damaged" in str(warning.message) for warning in caught) > len(damaged) / 2


def test_a_header_that_understates_a_large_array_is_damage(tmp_path):
    def wide(net):
        return {"x": np.ones((len(net), 9000))}

    table = campaign(wide, **SMALL, out=tmp_path)
    (tmp_path / FIRST).write_bytes((tmp_path / FIRST).read_bytes().replace(b"9000)", b"1000)"))
    with pytest.warns(UserWarning, match="damaged"):
        assert_frame_equal(campaign(wide, **SMALL, out=tmp_path), table)


@pytest.mark.parametrize("name", ["point0_drops3-6", "point0_drops6-9", "point1_drops0-3"])
def test_a_chunk_under_another_name_is_damage_and_is_told_once(name, tmp_path):
    table = campaign(study, **SMALL, out=tmp_path)
    shutil.copy(tmp_path / FIRST, tmp_path / f"{name}.npz")
    with pytest.warns(UserWarning, match=f"{name}.npz is damaged"):
        assert_frame_equal(campaign(study, **SMALL | {"chunk_size": 2}, out=tmp_path), table)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_frame_equal(campaign(study, **SMALL, out=tmp_path), table)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "damaged"), ('{"format": 3}', "later")],
)
def test_a_manifest_that_cannot_be_read_is_refused(text, message, tmp_path):
    (tmp_path / "campaign.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        campaign(study, **SMALL, out=tmp_path)


def test_the_file_that_a_killed_run_was_writing_is_cleared(tmp_path, child_env):
    campaign(study, **SMALL, out=tmp_path)
    (tmp_path / "notes.tmp").write_text("the user's")
    before = set(tmp_path.iterdir())
    code = f"""if True:
        import os, fastpc.files.atomic
        with fastpc.files.atomic.replacing({FIRST!r}):
            os._exit(0)
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=child_env, check=True)
    assert set(tmp_path.iterdir()) > before
    campaign(study, **SMALL, out=tmp_path)
    assert set(tmp_path.iterdir()) == before


def test_a_run_survives_another_that_clears_its_temporary_file(tmp_path, monkeypatch):
    replace, calls = os.replace, []

    def lose_the_second(source, target):
        calls.append(target)
        if len(calls) == 2:
            os.unlink(source)
        replace(source, target)

    monkeypatch.setattr(os, "replace", lose_the_second)
    campaign(study, **SMALL, out=tmp_path)
    assert len(calls) == 4 and (tmp_path / FIRST).exists()

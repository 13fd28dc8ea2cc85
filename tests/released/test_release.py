"""What commit 711df0a offered and wrote still works. Its fixtures are never written again."""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fastpc
from tests.released import specimens

HERE = Path(__file__).parent


def pinned(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


def test_every_released_call_still_binds():
    today = specimens.signatures()
    for name, then in pinned("signatures").items():
        if not isinstance(then, list):
            assert today[name] == then, name
            continue
        now = {parameter[0]: parameter for parameter in today[name]}
        for position, (key, kind, default) in enumerate(then):
            assert now[key][1] == kind, (name, key)
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == key, (name, key)
            assert default in (None, now[key][2]) or key == "max_power_w", (name, key)
        added = [now[key] for key in now.keys() - {parameter[0] for parameter in then}]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_the_default_budget_is_the_released_one():
    """Its default in the signature depends on the link, so the test above passes over it."""
    assert fastpc.Network([[[1e-9]]], antennas=2).max_power_w.tolist() == [40.0]


def test_every_released_flag_still_parses():
    today = specimens.flags()
    for flag, then in pinned("flags").items():
        now = today[flag]
        assert (now["default"], now["required"]) == (then["default"], then["required"]), flag
        assert set(then["choices"] or ()) <= set(now["choices"] or then["choices"] or ()), flag


@pytest.mark.parametrize("name", pinned("readings"))
def test_released_pickles_load_whole(name):
    item = pickle.loads((HERE / f"{name}.pickle").read_bytes())
    for same in item, pickle.loads(pickle.dumps(item)), item[:]:
        now = specimens.readings(same)
        for key, then in pinned("readings")[name].items():
            if np.asarray(then).dtype.kind == "f":
                assert_allclose(now[key], then, rtol=1e-12, atol=1e-14, err_msg=key)
            else:
                assert now[key] == then, key


def test_a_released_pickle_can_be_solved_and_saved(tmp_path):
    earlier = pickle.loads((HERE / "allocation.pickle").read_bytes())
    net = earlier.network
    again = fastpc.min_power_dual(net, net.target_se, start=earlier)
    assert_allclose(again.user_se, [[0.5, 1.0, 1.5]] * 2, rtol=1e-3)
    earlier.save(tmp_path / "earlier.npz")
    assert_frame_equal(fastpc.load(tmp_path / "earlier.npz").to_frame(), earlier.to_frame())


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Python 3.11 wrote the folder")
@pytest.mark.filterwarnings("ignore:.*format 1")
def test_a_half_finished_campaign_resumes(tmp_path):
    shutil.copytree(HERE / "campaign", tmp_path, dirs_exist_ok=True)
    counts = []
    options = {"out": tmp_path, "progress": lambda done, _: counts.append(done)}
    table = fastpc.campaign(specimens.study, **specimens.CAMPAIGN, **options)
    assert counts[-2:] == [9, 12] and 3 not in counts  # Only the second half was run.
    assert_frame_equal(table, fastpc.campaign(specimens.study, **specimens.CAMPAIGN), rtol=1e-9)

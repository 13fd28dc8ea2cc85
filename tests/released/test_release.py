"""What each release offered and wrote still works. Its fixtures are never written again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import fastpc
from tests.released import specimens

HERE = Path(__file__).parent
RELEASES = "711df0a", "219b0db"
WITH_FILES = "219b0db", "format_3"  # Their objects are saved, as well as pickled.
each_release = pytest.mark.parametrize("release", RELEASES)


def pinned(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text(encoding="utf-8"))


def unpickled(release, name):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


def assert_reads_as_pinned(item, release, name):
    now = specimens.readings(item)
    for key, then in pinned(release, "readings")[name].items():
        if np.asarray(then).dtype.kind == "f":
            assert_allclose(now[key], then, rtol=1e-12, atol=1e-14, err_msg=key)
        else:
            assert now[key] == then, key


@each_release
def test_every_released_call_still_binds(release):
    today = specimens.signatures()
    for name, then in pinned(release, "signatures").items():
        if not isinstance(then, list):
            assert today[name] == then, name
            continue
        now = {parameter[0]: parameter for parameter in today[name]}
        for position, (key, kind, default) in enumerate(then):
            assert now[key][1] == kind, (name, key)
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == key, (name, key)
            if (name, key) not in specimens.DEFAULTS_BY_MODEL:
                assert default in (None, now[key][2]), (name, key)
        added = [now[key] for key in now.keys() - {parameter[0] for parameter in then}]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


def test_the_default_budget_is_the_released_one():
    assert fastpc.Network([[[1e-9]]], antennas=2).max_power_w.tolist() == [40.0]


@each_release
def test_every_released_flag_still_parses(release):
    today = specimens.flags()
    for flag, then in pinned(release, "flags").items():
        now = today[flag]
        assert (now["default"], now["required"]) == (then["default"], then["required"]), flag
        assert set(then["choices"] or ()) <= set(now["choices"] or then["choices"] or ()), flag


def each_object(*releases):
    objects = [(each, name) for each in releases for name in pinned(each, "readings")]
    return pytest.mark.parametrize(("release", "name"), objects)


@each_object("711df0a", *WITH_FILES)
def test_released_pickles_load_whole(release, name):
    item = unpickled(release, name)
    for same in item, pickle.loads(pickle.dumps(item)), item[...]:
        assert_reads_as_pinned(same, release, name)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@each_object(*WITH_FILES)
def test_released_files_load_whole(release, name, suffix):
    assert_reads_as_pinned(fastpc.load(HERE / release / f"{name}.{suffix}"), release, name)


def test_saved_local_terms_give_the_saved_optimum():
    terms, then = (fastpc.load(HERE / f"format_3/local_{x}.mat") for x in ("terms", "result"))
    assert_allclose(fastpc.max_min_se(terms).objective, then.objective, rtol=1e-5)


def test_a_released_pickle_can_be_solved_and_saved(tmp_path):
    earlier = unpickled("711df0a", "allocation")
    net = earlier.network
    again = fastpc.min_power_dual(net, net.target_se, start=earlier)
    assert_allclose(again.user_se, [[0.5, 1.0, 1.5]] * 2, rtol=1e-3)
    earlier.save(tmp_path / "earlier.npz")
    assert_frame_equal(fastpc.load(tmp_path / "earlier.npz").to_frame(), earlier.to_frame())


@pytest.mark.parametrize(
    ("release", "method", "options"),
    [
        ("219b0db", "dual", {}),
        ("219b0db", "exchange", {}),
        ("format_3", "exchange", {"wait": False}),
    ],
)
def test_a_half_finished_run_over_a_backhaul_carries_on(release, method, options):
    for earlier in unpickled(release, method), fastpc.load(HERE / release / f"{method}.mat"):
        later = specimens.over_a_backhaul(method, start=earlier, **options)
        exact = fastpc.min_power(later.network, later.target_se)
        assert later.ok.all() and not earlier.ok.any()
        assert_allclose(later.total_power, exact.total_power, rtol=1e-4)
        assert_array_equal(later.state.slots, 7 + later.iterations)

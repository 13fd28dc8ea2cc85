"""What each release wrote still opens. Its fixtures are never written again."""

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
WITH_FILES = "219b0db", "format_3", "e981d50"  # Their objects are saved, as well as pickled.
ONLY_PICKLED = "subproblems", "backhaul"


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
            assert now.get(key) == then, key  # An attribute that held nothing may be gone.


def each_object(*releases, but=()):
    objects = [
        (each, name) for each in releases for name in pinned(each, "readings") if name not in but
    ]
    return pytest.mark.parametrize(("release", "name"), objects)


@each_object("711df0a", *WITH_FILES)
def test_released_pickles_load_whole(release, name):
    item = unpickled(release, name)
    indexed = [] if name == "backhaul" else [item[...]]
    for same in item, pickle.loads(pickle.dumps(item)), *indexed:
        assert_reads_as_pinned(same, release, name)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@each_object(*WITH_FILES, but=ONLY_PICKLED)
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


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_released_table_loads_with_the_settings_that_it_lacks(suffix):
    then = unpickled("e981d50", "unequal_loads")
    settings = {"antennas": 32, "bandwidth_hz": 1e8, "noise_dbm": -96, "pilot_length": 4}
    now = fastpc.load(HERE / f"e981d50/unequal_loads.{suffix}", **settings)
    assert_frame_equal(fastpc.min_power(now).to_frame(), fastpc.min_power(then).to_frame())


def test_a_released_link_carries_on():
    link = unpickled("e981d50", "link")
    assert link.exchanged == 2
    for slot in range(2, 40):  # Each message is a slot late, or lost.
        heard = link.send(float(slot))
        assert set(heard.ravel()) <= set(range(slot))
    assert heard.min() > 20

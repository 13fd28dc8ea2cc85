"""A folder refuses a study whose results have changed, for any cause, and resumes any other."""

import os
import time

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import fastpc
from fastpc import campaign
from tests.campaigns import hideouts

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SMALL = {"drops": 4, "seed": 1, "scenario": {"cells": 1, "users_per_cell": 1}, "chunk_size": 2}


def run(study, out, **options):
    return campaign(study, **SMALL | options, resume=True, out=out)


def resume(study, out, **options):
    """Run again with one chunk lost."""
    (out / "point0_drops2-4.npz").unlink()
    return run(study, out, **options)


def script(case, value):
    return hideouts.define(case, value)["study"]


@pytest.mark.parametrize("name", hideouts.SETTINGS | hideouts.WORKINGS)
def test_a_changed_setting_is_refused_and_the_same_one_resumes(name, tmp_path):
    case = (hideouts.SETTINGS | hideouts.WORKINGS)[name]
    table = run(used := script(case, 2), tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="another study: column 'x' was .* is now .*verify=False"):
        run(script(case, 3), tmp_path)
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    for same in used, script(case, 2):  # In this process, and as in a new one.
        assert_frame_equal(resume(same, tmp_path), table)
    assert_frame_equal(run(script(case, 3), tmp_path, verify=False), table)


@pytest.mark.parametrize("name", hideouts.BYSTANDERS)
def test_what_cannot_change_the_table_is_no_change(name, tmp_path):
    table = run(script(hideouts.BYSTANDERS[name], 2), tmp_path)
    assert_frame_equal(resume(script(hideouts.BYSTANDERS[name], 3), tmp_path), table)


def test_a_target_from_the_environment_shows_though_no_drop_is_in_outage(tmp_path, monkeypatch):
    def outage(net):
        return {"outage": ~fastpc.min_power(net, float(os.environ["TARGET"])).ok}

    monkeypatch.setenv("TARGET", "0.5")
    assert not run(outage, tmp_path).outage.any()
    monkeypatch.setenv("TARGET", "0.6")
    with pytest.raises(ValueError, match="the objective of min_power was"):
        run(outage, tmp_path)


def test_a_solver_call_that_only_fills_a_cache_is_no_change(tmp_path):
    cache = {}

    def study(net):
        if not cache:
            cache["level"] = fastpc.min_power(fastpc.random_network(drops=1, seed=9), 1).objective
        return {"x": fastpc.min_power(net, 0.5).objective / cache["level"]}

    table = run(study, tmp_path)
    assert_frame_equal(resume(study, tmp_path), table)
    cache.clear()
    assert_frame_equal(resume(study, tmp_path), table)


def test_a_first_run_makes_no_extra_call_and_a_slow_study_is_tried_on_few_drops(tmp_path):
    calls = []

    def slow(net):
        calls.append(len(net))
        time.sleep(0.3 * len(net) if len(calls) == 1 else 0)
        return {"x": net.beta[:, 0, 0, 0]}

    for _ in range(2):
        run(slow, tmp_path)
    assert calls == [2, 2, 1, 1]


def test_a_study_that_depends_on_its_batch_resumes(tmp_path, monkeypatch):
    def centred(net):
        return {"x": net.beta[:, 0, 0, 0] - net.beta.mean()}

    monkeypatch.setattr(fastpc.campaigns.folder, "_TRIAL_S", 0.0)
    for n, study in enumerate([centred, lambda net: {"x": net.beta[[0, 1], 0, 0, 0]}]):
        table = run(study, tmp_path / str(n))
        assert_frame_equal(resume(study, tmp_path / str(n)), table)


def test_a_timing_is_passed_over_and_hides_no_change(tmp_path):
    def timed(value):
        return lambda net: {"time": np.random.default_rng().random(len(net)), "x": [value] * 2}

    run(timed(1), tmp_path)
    resume(timed(1), tmp_path)
    with pytest.raises(ValueError, match="column 'x' was 1 and is now 2"):
        run(timed(2), tmp_path)


def test_a_study_with_rng_resumes_without_repeats(tmp_path):
    def drawing(net, rng):
        return {"x": rng.random(len(net))}

    table = run(drawing, tmp_path)
    assert table.x.is_unique
    assert_frame_equal(resume(drawing, tmp_path), table)


def test_reduce_is_tried_on_the_stored_rows(tmp_path):
    def above(level):
        return lambda table: {"count": (table.gain > level).sum()}

    def gains(net):
        return {"gain": net.beta[:, 0, 0, 0]}

    large = {"drops": 3000, "chunk_size": 1500}
    table = run(gains, tmp_path, reduce=above(1e-13), **large)
    assert_frame_equal(run(gains, tmp_path, reduce=above(1e-13), **large), table)
    with pytest.raises(ValueError, match="another reduce: column 'count' was"):
        run(gains, tmp_path, reduce=above(2e-13), **large)


def test_a_folder_with_no_chunks_takes_any_study(tmp_path):
    with pytest.raises(AttributeError):
        run(lambda net: net.typo, tmp_path)
    assert len(run(script("get = int", 0), tmp_path, seed=2)) == 4


def test_options_count_by_value_however_they_are_written(tmp_path):
    study = script("get = int", 0)
    run(study, tmp_path, grid={"antennas": [20, 30]}, scenario={"cells": (1, 2), "noise_dbm": -90})
    same = {"noise_dbm": -90.0, "cells": [1, 2]}
    run(study, tmp_path, grid={"antennas": np.array([20.0, 30.0])}, scenario=same)
    with pytest.raises(ValueError, match=r"another grid: it was .*\[20, 30\].* now .*\[20, 40\]"):
        run(study, tmp_path, grid={"antennas": [20, 40]}, scenario=same)

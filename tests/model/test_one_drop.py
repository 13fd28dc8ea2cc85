"""A call on one drop gives what a batch gives, and nothing of it outlives the call."""

import gc
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Network
from tests.precise import Precise

GAINS = fastpc.random_network(drops=24, seed=0).beta
MASKS = np.random.default_rng(0).random((24, 4, 10)) < 0.8
MASKS[5] = True
OFTEN = 2
CHANGES = [
    {},
    {"antennas": 64},
    {"precoder": "mr"},
    {"coherence": 50},
    {"pilot_length": 20},
    {"pilot_power_w": 0.01},
    {"max_power_w": 0.01},
    {"max_user_power_w": 0.001},
    {"noise_dbm": -90},
    {"noise_ul_dbm": -80},
    {"link": "uplink"},
    {"pilots": np.arange(10)[None, ::-1]},
    {"pilot_power_w": np.linspace(0.1, 0.2, 10)[None]},
]


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("by_replace", [False, True])
def test_one_drop_a_call_equals_the_batch_bit_for_bit(masked, by_replace):
    masks = MASKS if masked else [None] * len(GAINS)
    first = Network(GAINS[0], antennas=100)
    for change in CHANGES:
        options = {"antennas": 100} | change
        batch = Network(GAINS, active=MASKS if masked else None, **options)
        least, se = fastpc.min_power(batch, 0.5), batch.se(0.1)
        exact = Precise(batch)
        assert_allclose(se.reshape(24, -1), exact.se(exact.flat(0.1)).astype(float), rtol=1e-12)
        net = first.replace(**options)
        for d, (beta, active) in enumerate(zip(GAINS, masks, strict=True)):
            if by_replace:
                net = net.replace(beta=beta, active=active)
            else:
                net = Network(beta, active=active, **options)
            found = fastpc.min_power(net, 0.5)
            assert_array_equal(found.power, least.power[d], err_msg=str(change))
            assert found.status == least.status[d]
            assert_array_equal(net.se(0.1), se[d])


def test_an_array_that_is_changed_in_place_is_read_again():
    beta, active, target = GAINS[0].copy(), MASKS[0].copy(), np.full((4, 10), 0.5)
    budget, antennas = np.array(40.0), np.array(100)
    results = []
    for d in range(OFTEN):
        beta[...], active[...], target[...] = GAINS[d], MASKS[d], 0.1 * (d + 1)
        budget[...], antennas[...] = 40 - d, 100 + d
        net = Network(beta, antennas=antennas, active=active, max_power_w=budget)
        results.append(fastpc.min_power(net, target))
    for d, result in enumerate(results):
        same = Network(GAINS[d : d + 1], antennas=100 + d, active=MASKS[d], max_power_w=40 - d)
        assert_array_equal(result.power, fastpc.min_power(same, 0.1 * (d + 1)).power[0])
        assert_array_equal(result.network.beta, GAINS[d])
        assert result.network.max_power_w[0] == 40 - d


def test_one_model_takes_other_targets_and_powers_each_time():
    gains = Network(GAINS[:1], antennas=100, active=MASKS[0])
    for batch in gains, gains.coefficients():
        net, values = batch[0], np.empty((4, 10))
        for d in range(OFTEN):
            values[...] = 0.1 * (d + 1)
            for given in values, values.astype(np.float32), values.T.copy().T, 0.1 * (d + 1):
                assert_array_equal(net.se(given), batch.se(given)[0])
                found = fastpc.min_power(net, given).power
                assert_array_equal(found, fastpc.min_power(batch, given).power[0])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("antennas", 1, True), ("normalized", False, 0.0), ("normalized", 0, np.float64(0))],
)
def test_an_equal_value_of_another_type_is_still_refused(name, good, bad):
    options = {"antennas": 8, "precoder": "mr"}
    for _ in range(3):
        Network(GAINS[0], **options | {name: good})
        with pytest.raises(TypeError, match=name):
            Network(GAINS[0], **options | {name: bad})


def test_bad_input_is_refused_after_good():
    few = np.zeros((4, 10), bool)
    few[:, :5] = True
    for _ in range(OFTEN):
        net = Network(GAINS[0], antennas=8, active=few)
        fastpc.min_power(net, 0.1), net.se(0.1), Network(GAINS[0], antennas=100)
    with pytest.raises(ValueError, match="ZF needs more antennas"):
        Network(GAINS[0], antennas=8, active=MASKS[5])
    with pytest.raises(ValueError, match="ZF needs more antennas"):
        net.replace(active=MASKS[0])
    with pytest.raises(ValueError, match="look like dB"):
        Network(-GAINS[0], antennas=100)
    with pytest.raises(ValueError, match="NaN"):
        net.replace(beta=np.nan * GAINS[0])
    with pytest.raises(ValueError, match="target_se"):
        fastpc.min_power(net, -0.1)
    with pytest.raises(ValueError, match="power"):
        net.se(np.full((4, 10), -0.1))
    with pytest.raises(TypeError, match="progress"):
        fastpc.min_power(net, 0.1, progress=0)


def test_threads_solve_single_drops_at_once():
    expected = fastpc.min_power(Network(GAINS, antennas=77, active=MASKS), 0.5).power

    def solve(n):
        return fastpc.min_power(
            Network(GAINS[n % 24], antennas=77, active=MASKS[n % 24]), 0.5
        ).power

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(solve, range(480)))
    finally:
        sys.setswitchinterval(interval)
    assert_array_equal(found, np.tile(expected, (20, 1, 1)))


def test_no_gains_are_kept_and_memory_is_bounded():
    for _ in range(OFTEN):
        net = Network(GAINS[0], antennas=101)
        fastpc.min_power(net, 0.5)
    gains = weakref.ref(net.beta)
    del net
    gc.collect()
    assert gains() is None

    def held_after(settings):
        for antennas in settings:
            fastpc.min_power(Network(GAINS[0], antennas=antennas), 50 / antennas)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = held_after(range(200, 300)), held_after(range(300, 500))
    finally:
        tracemalloc.stop()
    assert before < 2e6 and after - before < 5e4


def functions_called(call):
    names = []
    sys.setprofile(
        lambda frame, event, _: event == "call" and names.append(frame.f_code.co_qualname)
    )
    try:
        call()
    finally:
        sys.setprofile(None)
    return names


@pytest.mark.parametrize("change", CHANGES)
def test_the_tenth_call_takes_the_path_of_the_second(change):
    def call():
        fastpc.min_power(Network(GAINS[0], **{"antennas": 123} | change), 0.25)

    _, second, *_, tenth = (functions_called(call) for _ in range(10))
    assert second == tenth


def test_replace_passes_unchanged_arrays_through():
    net = Network(GAINS, antennas=100, pilots=np.arange(10)[None], active=MASKS)
    for other in net.replace(noise_dbm=-90), net.replace(active=MASKS[::-1]):
        assert np.shares_memory(other.beta, net.beta)

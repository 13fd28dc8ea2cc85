"""Values that are given by label reach the user or the station that they name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
CELLS = fastpc.random_network(4, 2, 1, seed=1, cell_labels=[10, 20, 30, 40])[0]
USERS = fastpc.Network.from_users(
    [[-130, -97], [-104, -125], [-127, -103]],
    unit="db",
    antennas=64,
    user_labels=list("abc"),
    target_se=[1, 2, 3],
    bandwidth_hz=20e6,
)


def caps(net):
    return net.to_users(net.max_user_power_w).tolist()


@pytest.mark.parametrize("index", [[40, 30, 20, 10], pd.RangeIndex(40, 0, -10)])
def test_evenly_spaced_labels_are_labels(index):
    budgets = pd.Series([4.0, 3, 2, 1], index)
    assert CELLS.replace(max_power_w=budgets).max_power_w.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("index", [pd.RangeIndex(4), pd.RangeIndex(8, 12)])
def test_a_series_of_numbered_rows_goes_by_position(index):
    budgets = pd.Series([4.0, 3, 2, 1], index)
    assert CELLS.replace(max_power_w=budgets).max_power_w.tolist() == [4, 3, 2, 1]


def test_a_named_index_that_counts_holds_labels():
    net = CELLS.replace(cell_labels=[3, 2, 1, 0])
    budgets = pd.Series([1.0, 2, 3, 4], pd.RangeIndex(4, name="bs"))
    assert net.replace(max_power_w=budgets).max_power_w.tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize(("more", "first"), [({}, 1.5), ({"bandwidth_hz": 10e6}, 3)])
def test_one_users_rate_leaves_the_others_their_targets(more, first):
    net = USERS.replace(target_mbps={"a": 30}, **more)
    assert_allclose(net.to_users(net.target_se), [first, 2, 3])


def test_the_unnamed_follow_the_other_changes():
    one = {"max_user_power_w": {"a": 0.1}}
    uplink = USERS.replace(link="uplink")
    assert caps(USERS.replace(**one, link="uplink")) == [0.1, 0.2, 0.2]
    assert caps(uplink.replace(**one, link="downlink")) == [0.1, np.inf, np.inf]
    assert caps(uplink.replace(**one, pilot_power_w=0.5)) == [0.1, 0.5, 0.5]
    assert caps(uplink.replace(**one, pilot_power_w={"b": 0.5})) == [0.1, 0.5, 0.2]
    assert uplink.replace(link="downlink", max_power_w={1: 5}).max_power_w.tolist() == [40, 5]


def test_new_labels_count_at_once():
    net = CELLS.replace(max_power_w={"b": 1}, cell_labels=list("abcd"))
    assert net.max_power_w.tolist() == [40, 1, 40, 40]


def test_gains_of_another_size_take_a_whole_dict():
    net = fastpc.Network(CELLS.beta, antennas=64, max_power_w=[1, 2, 3, 4])
    smaller = net.replace(beta=CELLS.beta[:2, :, :2], max_power_w={1: 7, 0: 5})
    assert smaller.max_power_w.tolist() == [5, 7]


def test_one_cell_free_user_changes_its_pilot():
    net = fastpc.random_cell_free(5, 3, 1, pilots=[0, 1, 0], user_labels=list("abc"))[0]
    assert net.replace(pilots={"c": 1}).pilots.tolist() == [0, 1, 1]


@pytest.mark.parametrize("wrap", [dict, pd.Series])
def test_clusters_go_by_label(wrap):
    def exchanged(clusters):
        options = {"accelerate": False, "tol": 0, "max_iterations": 2}
        return fastpc.min_power_exchange(CELLS, 1.0, clusters=clusters, **options).power

    named = wrap({10: "x", 30: "y", 20: "x", 40: "y"})
    assert_array_equal(exchanged(named), exchanged([0, 0, 1, 1]))
    assert (exchanged(named) != exchanged([0, 1, 0, 1])).any()


def test_budgets_keep_their_labels_while_there_are_as_many():
    shares = np.ones((2, 4, 2))
    net = CELLS.coefficients().replace(
        budget_shares=shares, max_power_w=1, budget_labels=["p", "q"]
    )
    assert net.replace(budget_shares=shares / 2).station_labels.tolist() == ["p", "q"]
    assert net.replace(budget_shares=np.ones((3, 4, 2))).station_labels.tolist() == [0, 1, 2]

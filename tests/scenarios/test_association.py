"""Handing each user to its strongest BS that has a budget."""

import numpy as np
import pytest

import fastpc

RNG = np.random.default_rng(0)
GAINS = 10 ** RNG.uniform(-13, -9, (3, 8, 3))
USERS = {
    "user_labels": list("abcdefgh"),
    "target_mbps": RNG.uniform(1, 9, (3, 8)),
    "pilot_power_w": RNG.uniform(0.1, 0.2, (3, 8)),
    "max_user_power_w": RNG.uniform(1, 2, 8),
    "angles_rad": RNG.uniform(-3, 3, (3, 8, 3)),
    "active": np.arange(24).reshape(3, 8) != 12,
}
SITES = {"cell_labels": ["N", "E", "S"], "antennas": [32, 64, 16], "bandwidth_hz": 20e6}


def test_it_is_the_network_that_one_would_have_built():
    budgets = np.array([[40, 0, 20], [0, 10, 20], [5, 5, 5]])
    serving = np.array([0, 0, 0, 1, 1, 1, 2, 2])
    net = fastpc.Network.from_users(GAINS, serving, **USERS, **SITES)
    moved = fastpc.associate(net.replace(max_power_w=budgets))
    best = (GAINS * (budgets > 0)[:, None]).argmax(-1)
    built = fastpc.Network.from_users(GAINS, best, max_power_w=budgets, **USERS, **SITES)
    assert (moved.serving == np.where(USERS["active"], best, -1)).all()
    assert (moved.pilots == built.pilots).all() and np.all(moved.pilot_length == built.pilot_length)
    for name in "beta", "angles_rad", "max_user_power_w", "pilot_power_w", "target_mbps":
        ours, theirs = getattr(moved, name), getattr(built, name)
        np.testing.assert_array_equal(ours[moved.active], theirs[built.active], name)
    assert fastpc.min_power(moved).to_frame().equals(fastpc.min_power(built).to_frame())


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_drawn_users_keep_their_order_positions_and_angles(link):
    net = fastpc.random_network(4, 3, 5, seed=1, association="none", link=link)
    moved = fastpc.associate(net)
    assert moved.link == link and (moved.serving != net.serving).any()
    assert (moved.serving == net.beta.argmax(-1).reshape(5, 12)).all()
    assert (moved.to_users(moved.user_labels) == np.arange(12)).all()
    for name in "user_positions_m", "angles_rad":
        ours, theirs = (each.to_users(getattr(each, name)[..., 1]) for each in (moved, net))
        np.testing.assert_array_equal(ours, theirs)


def test_a_longer_pilot_length_and_the_labels_of_drops_stay():
    net = fastpc.random_network(2, 2, 2, seed=1, pilot_length=9)
    moved = fastpc.associate(net.replace(drop_labels=[[["am"]], [["pm"]]], max_power_w={0: 0}))
    assert moved.pilot_length == 9 and moved.drop_labels.tolist() == ["am", "pm"]
    assert (moved.serving == 1).all()


def test_a_model_without_cells_and_gains_is_refused():
    for net in fastpc.random_cell_free(2, 2, 1), fastpc.random_network(drops=1).coefficients():
        with pytest.raises(TypeError, match="net must be a Network, which has cells"):
            fastpc.associate(net)


def test_users_who_stay_keep_their_pilots_and_the_others_take_free_ones():
    net = fastpc.random_network(16, 5, 3, seed=1, antennas=100, pilot_reuse=4)
    assert (fastpc.associate(net).pilots == net.pilots).all()
    moved = fastpc.associate(net.replace(max_power_w={0: 0.0}))
    before, after = net.to_users(net.pilots), moved.to_users(moved.pilots)
    assert (after[:, 5:] == before[:, 5:]).all() and moved.pilot_length == 20
    drop, beta = moved[0], moved[0].to_users(np.arange(moved[0].active.size).reshape(16, -1))
    gains, cells = drop.beta.reshape(-1, 16)[beta], drop.serving
    for u in range(5):  # No free pilot would cost a user who moved less.
        pair = gains[:, cells[u]] / gains[u, cells[u]] + gains[u, cells] / gains.max(1)
        pair[:5] = (
            gains[:5, cells[u]] / gains[u, cells[u]]
            + gains[u, cells[:5]] / gains[range(5), cells[:5]]
        )
        cost = np.bincount(after[0], pair * (cells != cells[u]), 20)
        free = np.setdiff1d(range(20), after[0, cells == cells[u]])
        assert cost[after[0, u]] <= cost[free].min() * (1 + 1e-9)


def test_the_pilots_grow_where_none_is_free():
    net = fastpc.random_network(
        2, 3, 2, seed=1, pilots=[[2, 0, 1]], max_power_w=[[0, 40], [40, 40]]
    )
    moved = fastpc.associate(net)
    assert moved.pilot_length.ravel().tolist() == [6, 3]
    assert moved.to_users(moved.pilots)[0, 3:].tolist() == [2, 0, 1]

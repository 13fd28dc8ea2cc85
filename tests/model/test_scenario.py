import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastpc import random_network


def distances(net, shifts):
    copies = net.bs_positions_m[:, None, None, :, None] + np.array(shifts)
    return np.linalg.norm(net.user_positions_m[..., None, None, :] - copies, axis=-1).min(-1)


def torus(rows, columns, side=500.0):
    return [(x * columns * side, y * rows * side) for x in (-1, 0, 1) for y in (-1, 0, 1)]


def median_db(distance_m):
    return -148.1 - 37.6 * np.log10(distance_m / 1000)


@pytest.mark.parametrize(("cells", "grid"), [(1, (1, 1)), (4, (2, 2)), (6, (2, 3)), ((5, 3),) * 2])
def test_gains_follow_the_path_loss_to_the_nearest_copy(cells, grid):
    net = random_network(cells, 5, 20, seed=0, shadowing_db=0)
    assert_allclose(10 * np.log10(net.beta), median_db(distances(net, torus(*grid))), rtol=1e-12)


@pytest.mark.parametrize(("cells", "rings"), [(7, 1), (19, 2), (37, 3)])
def test_hexagons_wrap(cells, rings):
    net = random_network(cells, 3, 20, seed=0, shadowing_db=0, layout="hex")
    shift = 500 * (rings + 1 + rings * np.exp(1j * np.pi / 3))
    shifts = np.append(shift * np.exp(1j * np.pi / 3 * np.arange(6)), 0)
    distance = distances(net, np.stack([shifts.real, shifts.imag], -1))
    assert_allclose(10 * np.log10(net.beta), median_db(distance), rtol=1e-12)
    assert (distance.argmin(-1) == np.arange(cells)[:, None]).all()
    assert ((distance < 500 * 1.6).sum(-1) >= 6).all()  # No cell is at an edge.


@pytest.mark.parametrize(
    ("layout", "cells", "reuse"),
    [("square", 16, 2), ("square", 16, 4), ("square", 16, 16), ("hex", 19, 3), ("hex", 37, 7)],
)
def test_neighbours_use_other_pilots(layout, cells, reuse):
    net = random_network(cells, 2, 1, layout=layout, pilot_reuse=reuse)[0]
    assert net.pilot_length == 2 * reuse == len(np.unique(net.pilots))
    for a, b in itertools.combinations(range(cells), 2):
        if np.linalg.norm(net.bs_positions_m[a] - net.bs_positions_m[b]) < 501:
            assert not set(net.pilots[a]) & set(net.pilots[b])


def test_users_are_uniform_and_shadowing_is_independent_and_normal():
    net = random_network(4, 10, 500, seed=2, association="none", min_distance_m=60)
    offsets = net.user_positions_m - net.bs_positions_m[:, :, None]
    radius = np.linalg.norm(offsets, axis=-1)
    assert radius.min() >= 60 and abs(offsets).max() <= 250
    area = (radius[radius < 250] ** 2 - 60**2) / (250**2 - 60**2)
    assert stats.kstest(area, "uniform").pvalue > 1e-3
    shadow = (10 * np.log10(net.beta) - median_db(distances(net, torus(2, 2)))) / 7
    assert stats.kstest(shadow.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(shadow.reshape(500, -1).T) - np.eye(160)).max() < 0.22


@pytest.mark.parametrize("association", ["redraw_home", "redraw_all"])
def test_association_matches_plain_redrawing(association):
    net = random_network(4, 10, 300, seed=3, association=association)
    home, rng = np.eye(4, dtype=bool)[:, None], np.random.default_rng(0)
    assert (net.beta.argmax(-1) == np.arange(4)[:, None]).all()
    median = median_db(distances(net, torus(2, 2))).reshape(-1, 4)
    home = np.broadcast_to(home, net.beta.shape).reshape(-1, 4)
    level, todo = median + 7 * rng.normal(size=median.shape), np.arange(len(median))
    for _ in range(5000):
        todo = todo[level[todo][home[todo]] < level[todo].max(-1)]
        again = median[todo] + 7 * rng.normal(size=(len(todo), 4))
        level[todo] = np.where(home[todo] | (association == "redraw_all"), again, level[todo])
    ours = 10 * np.log10(net.beta).reshape(-1, 4) - median
    for links in home, ~home:
        assert stats.ks_2samp(ours[links], (level - median)[links]).pvalue > 1e-3


def test_a_drop_depends_only_on_its_seed_and_number():
    whole = random_network(drops=3000, seed=5)
    assert_array_equal(random_network(drops=3, seed=5).beta, whole.beta[:3])
    assert_array_equal(random_network(drops=7, seed=5, first_drop=2990).beta, whole.beta[2990:2997])
    assert not (random_network(drops=3, seed=6).beta == whole.beta[:3]).any()
    assert not (random_network(drops=1).beta == random_network(drops=1).beta).any()


@pytest.mark.parametrize(
    ("options", "recorded"),
    [
        ({}, -30.012575334092553),
        ({"association": "redraw_all"}, -30.177584903652342),
        ({"layout": "hex", "cells": 7}, -30.77252160896636),
    ],
)
def test_seeded_drops_stay_as_they_were_first_released(options, recorded):
    beta = random_network(drops=5, seed=1, **options).beta
    assert_allclose(np.log(beta).mean(), recorded, rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 0}, "cells"),
        ({"cells": 4, "layout": "hex"}, "7, 19 or 37"),
        ({"drops": -1}, "drops"),
        ({"seed": -1}, "seed"),
        ({"cell_side_m": 0.5}, "metres"),
        ({"association": "nearest"}, "association"),
        ({"pilot_reuse": 3}, "pilot_reuse"),
        ({"path_loss_at_1km_db": 0}, "path_loss_at_1km_db"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        random_network(**options)

"""The local searches: floors and energy efficiency, on every model, against SLSQP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from benchmarks.peers import slsqp
from fastpc import (
    Status,
    max_energy_efficiency,
    max_sum_se,
    random_cell_free,
    random_network,
    reference,
)
from fastpc.reference.drops import dense, limit_rows
from tests import cases, naive
from tests.cases import cell_free_networks, linear_networks

FIXED = [None, 2.0, 200.0]  # None stands for the sum SE.


def solve(net, fixed, **options):
    if fixed is None:
        return max_sum_se(net, **options)
    return max_energy_efficiency(net, fixed_power_w=fixed, **options)


def value(se, power, fixed):
    return se.sum() / (1 if fixed is None else fixed + power.sum() / 0.4)


def by_slsqp(drop, floor, fixed, start):
    xi = np.full(drop.user_shape, np.expm1(floor * np.log(2) / drop.prelog)).ravel()
    radiated = None if fixed is None else 0.4 * fixed
    if not isinstance(drop, fastpc.CellFree):
        power, _ = slsqp.linear(*dense(drop), *limit_rows(drop), xi, radiated, start.ravel())
        return power.reshape(drop.user_shape)
    beta, b = fastpc.reference.cell_free._gains(drop)
    shared = (drop.pilots[:, None] == drop.pilots) & ~np.eye(drop.users, dtype=bool)
    if drop.link == "uplink":
        peer, limits = slsqp.cell_free_uplink, drop.max_user_power_w
    else:
        peer, limits = slsqp.cell_free_downlink, drop.max_power_w
    return peer(beta, b, shared, drop.serving, limits, xi, radiated, start)


def check_against_slsqp(net, fixed, loads):
    """Above floors, the search takes climbs that end within 1e-4 of each other for the same."""
    fair, compared, behind = fastpc.max_min_se(net), 0, 0
    tol = 5e-3 if isinstance(net, fastpc.CellFree) else 1e-6
    for load in loads:
        floors = load * fair.objective.reshape(-1, *[1] * len(net.user_axes))
        ours = solve(net, fixed, target_se=floors if load else None)
        assert (ours.status == Status.FEASIBLE).all() and np.isnan(ours.bound).all()
        assert fastpc.evaluate(net, ours.power, floors).ok.all()
        starts = fair.power if fixed is None or not load else fastpc.min_power(net, floors).power
        for d in range(len(floors)):
            assert_allclose(ours.objective[d], value(ours.se[d], ours.power[d], fixed), rtol=1e-11)
            power = by_slsqp(net[d], floors[d].item(), fixed, starts[d])
            peer = fastpc.evaluate(net[d], power, floors[d].item(), tol=1e-8)
            short = 1 - ours.objective[d] / value(peer.se, power, fixed) if peer.ok else 0
            assert short <= max(tol, 1e-4 if load else 0)
            compared, behind = compared + peer.ok, behind + (short > tol)
    assert compared >= 0.7 * len(loads) * len(floors) and behind <= 0.03 * compared


@pytest.mark.parametrize("fixed", FIXED)
@pytest.mark.parametrize("net", [*linear_networks(2), *cell_free_networks(2, 6, 4)], ids=repr)
def test_floors_are_met_and_slsqp_does_no_better(net, fixed):
    check_against_slsqp(net, fixed, (0, 0.5, 0.99))


@pytest.mark.slow
@pytest.mark.parametrize("fixed", FIXED)
@pytest.mark.parametrize(
    "net", [*linear_networks(20, 4, 10), *cell_free_networks(20, 16, 8)], ids=repr
)
def test_the_same_at_full_size(net, fixed):
    check_against_slsqp(net, fixed, (0, 0.5, 0.9, 0.99))


@pytest.mark.parametrize("fixed", FIXED[:2])
@pytest.mark.parametrize("net", [*linear_networks(4), *cell_free_networks(4)][::2], ids=repr)
def test_infeasible_floors_get_the_verdict_of_min_power_and_spoil_no_other_drop(net, fixed):
    floors = fastpc.max_min_se(net).objective * [0.9, 1.01, 0.5, 1e3]
    floors = floors.reshape(-1, *[1] * len(net.user_axes))
    result = solve(net, fixed, target_se=floors)
    assert result.status.tolist() == [Status.FEASIBLE, Status.INFEASIBLE] * 2
    assert np.isnan(result.power[1::2]).all() and np.isnan(result.objective[1::2]).all()
    assert (result.shortfall[::2] < 1e-9).all()
    for d in 0, 2:
        alone = solve(net[d], fixed, target_se=floors[d])
        assert_array_equal(alone.power, result.power[d])
        assert alone.objective == result.objective[d] and alone.status.dtype == np.int8
    assert solve(net[:0], fixed, target_se=0.1).power.shape == net[:0].power_shape


@pytest.mark.parametrize("fixed", FIXED[:2])
def test_floors_follow_their_users_through_pilots_and_empty_places(fixed):
    net, targets = cases.irregular(3, drops=4)
    floors = 0.5 * fastpc.diagnose(net, targets).scale[:, None, None] * targets
    ours, plain = (solve(x, fixed, target_se=floors) for x in (net, net.coefficients()))
    assert_allclose(ours.objective, plain.objective, rtol=1e-7)
    assert (ours.power[~net.active] == 0).all()
    for d in range(4):
        assert (naive.se(net[d], ours.power[d]) >= floors[d] * net.active[d] * (1 - 1e-9)).all()


@pytest.mark.parametrize("fixed", FIXED[:2])
@pytest.mark.parametrize("net", list(linear_networks(2, 2, 2)), ids=repr)
def test_the_reference_agrees(net, fixed):
    floors = (fastpc.max_min_se(net).objective * [0.8, 1.1])[:, None, None]
    ours, options = solve(net, fixed, target_se=floors), {"target_se": floors, "rounds": 10}
    if fixed is None:
        peer = fastpc.reference.max_sum_se(net, **options)
    else:
        peer = fastpc.reference.max_energy_efficiency(net, fixed_power_w=fixed, **options)
    assert peer.status.tolist() == ours.status.tolist() == [Status.FEASIBLE, Status.INFEASIBLE]
    assert_allclose(peer.objective, ours.objective, rtol=1e-5)


def test_a_user_of_no_weight_gets_its_floor_and_no_more():
    weights = np.array([[0.0, 1, 2], [1, 0, 3]])
    result = max_sum_se(random_network(2, 3, 3, seed=1), weights, target_se=0.3)
    assert_allclose(result.se[:, weights == 0], 0.3, rtol=2e-6)
    assert_allclose(result.objective, (weights * result.se).sum((1, 2)), rtol=1e-12)


@pytest.mark.parametrize("options", [{}, {"fixed_power_w": 40}])
def test_the_targets_of_a_network_are_its_floors_unless_they_are_switched_off(options):
    solve = fastpc.max_energy_efficiency if options else max_sum_se
    net = random_network(drops=4, seed=1, antennas=100, target_se=1.0)
    floored, free = solve(net, **options), solve(net, target_se=0, **options)
    assert floored.ok.all() and floored.se.min() >= 1 - 1e-9 > free.se.min()
    assert_array_equal(free.power, solve(net.replace(target_se=None), **options).power)


@pytest.mark.parametrize(
    ("faint", "unit", "weight"), [(1e-310, 1, 1), (1, 1e40, 1e-190), (1, 1e-160, 1), (1, 1e160, 1)]
)
def test_no_scale_gives_a_bound_that_is_too_low(faint, unit, weight):
    rng = np.random.default_rng(0)
    signal = 100 * rng.exponential(1, (150, 4, 1)) * [[faint], [1], [1], [1]]
    F = 100 * rng.exponential(1, (150, 4, 1, 4, 1)) * (1 - np.eye(4))[:, None, :, None]
    usual = fastpc.Coefficients(signal, F, prelog=1, max_power_w=1)
    scaled = usual.replace(
        signal=signal / unit, interference=F / unit, max_power_w=unit, check_units=False
    )
    effort = {"tol": 1e-6, "max_nodes": 300, "restarts": 0}
    bound = max_sum_se(scaled, weight, **effort).bound / weight
    assert (bound >= max_sum_se(usual).objective * (1 - 1e-9)).all()
    best = fastpc.max_energy_efficiency(usual, fixed_power_w=1, target_se=0.01)
    found = fastpc.max_energy_efficiency(scaled, fixed_power_w=unit, target_se=0.01, **effort)
    assert not (found.bound * unit < best.objective * (1 - 1e-9)).any()


@pytest.mark.parametrize("floor", [None, 0.2])
@pytest.mark.parametrize("net", [*linear_networks(3), *cell_free_networks(3)][::2], ids=repr)
def test_energy_efficiency_needs_no_limits(net, floor):
    name = "max_user_power_w" if net.max_power_w is None else "max_power_w"
    free, ample = (solve(net.replace(**{name: x}), 2.0, target_se=floor) for x in (np.inf, 100.0))
    assert free.ok.all() and np.isinf(getattr(free.network, name)).all()
    assert_allclose(free.objective, ample.objective, rtol=1e-5)


def test_one_link_has_the_known_optimum():
    """With a = 1 and a fixed power of 1, the slope of ln(1 + x) / (1 + x) is zero at e - 1."""
    net = fastpc.Coefficients([[1.0]], [[[[0.0]]]], prelog=1, max_power_w=np.inf)
    result = max_energy_efficiency(net, fixed_power_w=4, efficiency=0.25, tol=1e-9)
    assert result.status == Status.OPTIMAL
    assert_allclose(result.power, np.e - 1, rtol=1e-3)
    assert_allclose([result.objective, result.bound], 0.25 / np.e / np.log(2), rtol=1e-9)


def test_each_drop_has_its_own_fixed_power():
    net, fixed = random_network(2, 3, 3, seed=1), [1.0, 10.0, 100.0]
    together = max_energy_efficiency(net, fixed_power_w=fixed)
    for d in range(3):
        assert_array_equal(solve(net[d], fixed[d]).power, together.power[d])


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_unit_of_power_does_not_matter(scale):
    gains = np.random.default_rng(1).exponential(100, (20, 8, 1, 8, 1))
    signal, F = np.einsum("dikik->dik", gains), gains * (1 - np.eye(8))[:, None, :, None]
    usual = fastpc.Coefficients(signal, F, prelog=1, max_power_w=1)
    other = fastpc.Coefficients(
        signal / scale, F / scale, prelog=1, max_power_w=scale, check_units=False
    )
    assert_allclose(max_sum_se(other).objective, max_sum_se(usual).objective, rtol=1e-6)
    proved = max_sum_se(other, scale**4, restarts=0, tol=1e-7)
    assert_allclose(proved.bound / scale**4, max_sum_se(usual, tol=1e-7).bound, rtol=1e-7)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_the_cell_free_product_is_a_local_maximum(link):
    net = random_cell_free(12, 6, 4, seed=2, pilot_length=3, link=link)
    result, rng = fastpc.max_product_sinr(net), np.random.default_rng(0)
    assert (result.status == Status.FEASIBLE).all() and np.isnan(result.bound).all()
    assert fastpc.evaluate(net, result.power).ok.all()
    for spread in 0, 1e-2, 0.1, 1:
        power = result.power * np.exp(spread * rng.normal(size=(50, *net.power_shape)))
        if link == "uplink":
            power = np.minimum(power, net.max_user_power_w)
        else:
            power *= np.minimum(1, net.max_power_w / power.sum(-2))[..., None, :]
        mean = np.exp(np.log(net.sinr(power)).mean(-1))
        assert (mean <= result.objective * (1 + 1e-7)).all()
        assert spread or np.allclose(mean, result.objective, rtol=1e-11)


BAD = {
    "target_se": [-1, np.nan, np.inf, [1, 2]],
    "restarts": [-1, 0.5],
    "tol": [-1e-3, np.nan, np.inf],
    "max_nodes": [0, -5, np.inf, 100],  # The last has no tol to go with it.
    "fixed_power_w": [0, -1, np.nan, np.inf, [1, 2], None],
    "efficiency": [0, -0.4, 40, np.nan],
}


@pytest.mark.parametrize(("name", "bad"), [(name, x) for name in BAD for x in BAD[name]])
def test_a_bad_option_is_named(name, bad):
    net = random_network(2, 3, 3, seed=1)
    with pytest.raises((ValueError, TypeError), match=name):
        max_energy_efficiency(net, **{"fixed_power_w": 1, name: bad})
    if name not in ("fixed_power_w", "efficiency"):
        with pytest.raises(ValueError, match=name):
            max_sum_se(net, **{name: bad})


@pytest.mark.parametrize("fixed", FIXED[:2])
def test_a_cell_free_network_has_no_global_search(fixed):
    with pytest.raises(ValueError, match="tol .* a CellFree"):
        solve(random_cell_free(4, 2, 1), fixed, tol=1e-3)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("fixed", [None, 1.0])
@pytest.mark.parametrize("floors", [[0.5, 0.5, 0, 0], [0, 0, 0, 0]])
def test_users_without_a_floor_bring_nothing_from_the_drop_before(link, fixed, floors):
    net = random_cell_free(6, 4, 8, seed=392, link=link, pilot_length=2, side_m=300)
    together = solve(net, fixed, target_se=floors, restarts=0)
    for d in range(len(net)):
        assert_array_equal(
            solve(net[d], fixed, target_se=floors, restarts=0).power, together.power[d]
        )


@pytest.mark.filterwarnings("error")
def test_the_limits_that_stand_in_for_none_give_no_warning():
    net = random_cell_free(5, 4, 1, seed=1, side_m=200, max_power_w=np.inf)
    assert max_energy_efficiency(net, fixed_power_w=3000).ok.all()


def test_the_reference_treats_the_networks_targets_as_its_namesakes_do():
    net = random_network(2, 2, 1, seed=1, target_se=0.5)
    assert_allclose(reference.min_power(net).se, 0.5)
    assert reference.admit(net).served.all()
    assert (reference.max_sum_se(net, rounds=1).target_se == 0.5).all()


@pytest.mark.parametrize("tol", [np.nan, 1, -0.1])
def test_the_reference_refuses_a_tolerance_that_proves_nothing(tol):
    with pytest.raises(ValueError, match="tol is"):
        reference.max_min_se(random_network(2, 2, 1), tol=tol)


@pytest.mark.parametrize("load", [0, 0.05, 0.7, 0.999])
@pytest.mark.parametrize("fixed", [None, 4.0])
def test_the_local_search_finds_the_proved_optimum_of_strong_interference(fixed, load):
    net = cases.interference_channel(5, 200)
    floors = load * fastpc.max_min_se(net).objective[:, None, None]
    local, best = solve(net, fixed, target_se=floors), solve(net, fixed, target_se=floors, tol=1e-4)
    assert (local.se >= floors * (1 - 1e-9)).all()
    assert (local.objective >= best.objective * (1 - 1e-3)).mean() >= 0.99


@pytest.mark.parametrize("fixed", [None, 1.0])
def test_a_cell_free_uplink_with_one_pilot_does_not_stall_above_floors(fixed):
    """With one AP there are no weights to choose, so the tree can prove the optimum."""
    net = random_cell_free(1, 3, 30, seed=1, side_m=200, pilot_length=1, link="uplink")
    beta = net.beta[..., 0] / 10**-12.4
    own = 0.4 * beta**2 / (0.1 * beta.sum(1, keepdims=True) + 1)
    F = beta[:, None] + own[:, None] * (1 - np.eye(3))
    linear = fastpc.Coefficients(
        own[:, None], F[:, None, :, None], prelog=net.prelog, max_user_power_w=0.1
    )
    floors = 0.5 * fastpc.max_min_se(net).objective[:, None]
    best = solve(linear, fixed, target_se=floors[..., None], tol=1e-5)
    assert_allclose(solve(net, fixed, target_se=floors).objective, best.objective, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("links", [6, 12])
@pytest.mark.parametrize("fixed", [None, 4.0])
def test_the_tail_of_the_local_search(fixed, links):
    net = cases.interference_channel(links, 1000)
    best = solve(net, fixed, tol=1e-4)
    short = 1 - solve(net, fixed).objective / best.objective
    print(
        f"mean {short.mean():.3%}, over 1% in {(short > 0.01).mean():.1%}, most {short.max():.1%}"
    )
    assert (best.status == Status.OPTIMAL).all() and (short > 0.01).mean() <= 0.01

"""The uplink, caps, shares, baselines and pilots, against outside answers."""

import itertools

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Cause, Coefficients, Network, Status, random_network
from tests import cases
from tests.proofs import draw


@pytest.mark.parametrize("reuse", range(3))
def test_the_uplink_matches_the_textbook(data, reuse):
    book = scipy.io.loadmat(data / "correlated" / "book_uplink_L16_K10_M100_seed4.mat")
    net = Network(
        10 ** (book["channelGaindB"].transpose(1, 0, 2) / 10),
        antennas=book["M"],
        precoder="mr",
        link="uplink",
        pilot_power_w=0.1,
        noise_dbm=-80,
        noise_ul_dbm=book["noiseVariancedBm"],
        pilots=10 * (book["pilotPattern"][:, reuse, None] - 1) + np.arange(10),
    )
    uneven = book["pUneven"].T / 1000
    assert_allclose(fastpc.equal_power(net).se, book["SE_equal"][..., reuse].T, rtol=1e-10)
    assert_allclose(net.se(uneven), book["SE_uneven_data"][..., reuse].T, rtol=1e-10)
    for n, spread in enumerate([0, 10, 20]):
        power = fastpc.fractional_power(net, 1, spread_db=spread).power
        assert_allclose(power, book["pHeuristic"][..., n].T / 1000, rtol=1e-10)
        se = net.replace(pilot_power_w=power).se(power)
        assert_allclose(se, book["SE_heuristic"][..., reuse, n].T, rtol=1e-10)


def test_uplink_zf_matches_a_monte_carlo_with_unequal_loads_and_antennas():
    rng, runs = np.random.default_rng(7), 60_000
    active, pilots = np.array([[1, 1, 1], [1, 0, 1]], bool), np.array([[0, 1, 2], [3, 1, 0]])
    beta = (rng.uniform(0.1, 0.5, (2, 3, 2)) + np.eye(2)[:, None]) * active[..., None]
    (pilot_power, power), antennas = rng.uniform(0.5, 2, (2, 2, 3)) * active, [12, 7]
    sent = np.sqrt(pilot_power)[..., None] * np.fft.fft(np.eye(4))[pilots]

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    expected = []
    for l, M in enumerate(antennas):
        h = gaussian(runs, 2, 3, M) * np.sqrt(beta[..., l, None])
        received = np.einsum("ritm,its->rms", h, sent.conj()) + gaussian(runs, M, 4)
        # ZF nulls along the estimates, whatever their lengths.
        v = np.linalg.pinv((received @ sent[l, active[l]].T).conj())
        gain = np.einsum("rkm,ritm->rkit", v.conj(), h)
        own = gain[:, np.arange(active[l].sum()), l, np.flatnonzero(active[l])]
        wanted = power[l, active[l]] * abs(own.mean(0)) ** 2
        heard = np.einsum("kit,it->k", (abs(gain) ** 2).mean(0), power)
        expected += list(wanted / (heard - wanted + (abs(v) ** 2).sum(-1).mean(0)))

    options = {"pilots": pilots, "active": active, "pilot_power_w": pilot_power}
    net = Network(beta, antennas=antennas, link="uplink", normalized=True, **options)
    assert_allclose(net.sinr(power)[active], expected, rtol=0.02)


@pytest.mark.parametrize("cells", [3, 36])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_with_equal_noise_both_links_need_the_same_total(cells, precoder):
    net, target = cases.irregular(1, cells, precoder=precoder)
    down = net.replace(noise_ul_dbm=None, max_power_w=np.inf, antennas=50 + np.arange(cells))
    up = down.replace(link="uplink", max_user_power_w=np.inf)
    totals = [fastpc.min_power(each, target / 2).total_power for each in (down, up)]
    assert np.isfinite(totals).any()
    assert_allclose(*totals, rtol=1e-9)


def test_each_link_has_its_own_limits():
    down = random_network(2, 2, 3, max_power_w=5, max_user_power_w=3, pilot_power_w=0.3)
    up = down.replace(link="uplink")
    assert up.max_power_w is None and (up.max_user_power_w == 0.3).all() and "uplink" in repr(up)
    assert (up.coefficients().max_user_power_w == 0.3).all()
    assert (up.replace(pilot_power_w=0.1).max_user_power_w == 0.1).all()
    again = up.replace(max_user_power_w=1).replace(link="downlink")
    assert again.max_user_power_w is None and (again.max_power_w == 40).all()
    assert (down.replace(link="downlink").max_power_w == 5).all()
    with pytest.raises(ValueError, match="max_power_w.*max_user_power_w"):
        up.replace(max_power_w=1)
    with pytest.raises(ValueError, match="max_user_power_w leaves user 0 of cell 0 in drop 0"):
        fastpc.max_min_se(up.replace(max_user_power_w=np.inf))


@pytest.mark.parametrize(
    ("model", "limits"),
    [("downlink", "both"), ("uplink", "caps"), ("dense", "both"), ("dense", "shares")],
)
def test_optima_agree_with_cvxpy(model, limits):
    net = draw(model, limits, False, (3, 2, 3), np.random.default_rng(5))
    fair, product = fastpc.max_min_se(net), fastpc.max_product_sinr(net)
    assert_allclose(fair.objective, fastpc.reference.max_min_se(net).objective, rtol=1e-8)
    assert_allclose(product.objective, fastpc.reference.max_product_sinr(net).objective, rtol=1e-6)
    target = fair.objective[:, None, None] * np.array([0.5, 0.99, 1.01])[:, None, None]
    ours, theirs = fastpc.min_power(net, target), fastpc.reference.min_power(net, target)
    assert ours.status.tolist() == theirs.status.tolist() == [0, 0, Status.INFEASIBLE]
    assert_allclose(ours.power, theirs.power, rtol=1e-8)
    climbed = fastpc.reference.max_sum_se(net, rounds=8).objective
    assert (fastpc.max_sum_se(net).objective >= climbed * (1 - 1e-7)).all()


@pytest.mark.parametrize("name", ["ul_central", "ul_lsfd", "dl_central"])
def test_the_cell_free_books_optima_come_out_as_coefficients(data, name):
    book = scipy.io.loadmat(data / "cell_free" / "mmse_16x8.mat", squeeze_me=True)
    a, F = book[f"{name}_signal"], book[f"{name}_interference"]
    if name == "dl_central":
        limits = {"budget_shares": book["dl_central_share"][:, None], "max_power_w": 0.2}
    else:
        noise, limits = book[f"{name}_noise"][0], {"max_user_power_w": 0.1}
        a, F = a[0] / noise, F[0] / noise[:, None]
    result = fastpc.max_min_se(
        Coefficients(1e3 * a[None], 1e3 * F[None, :, None], prelog=1, **limits)
    )
    assert_allclose(2**result.objective - 1, book[f"own_{name}_maxmin_sinr"], rtol=1e-8)


def test_the_downlinks_fractional_power():
    beta = np.array([[[1e-10], [4e-10], [0.0], [1e-12]]])
    net = Network(beta, antennas=8, max_power_w=3, active=[[1, 1, 1, 0]])
    assert_allclose(fastpc.fractional_power(net).power, [[2, 1, 0, 0]])
    assert_allclose(fastpc.fractional_power(net, 0).power, [[1, 1, 1, 0]])
    capped = net.replace(max_user_power_w=1.5)
    assert_allclose(fastpc.fractional_power(capped, 1).power, [[1.5, 0.6, 0, 0]])
    assert_allclose(fastpc.fractional_power(net, -1).power, [[0.6, 2.4, 0, 0]])
    for options in {"compensation": np.inf}, {"spread_db": 3}:
        with pytest.raises(ValueError, match=next(iter(options))):
            fastpc.fractional_power(net, **options)


def test_evaluate_sees_caps_and_shares_to_its_tolerance():
    shares = [[[1.0, 0.5]], [[0.0, 0.5]], [[0.0, 0.0]]]
    limits = {"budget_shares": shares, "max_power_w": [2, 0.25, 1], "max_user_power_w": [[0.1, 2]]}
    net = Coefficients([[9.0, 9.0]], np.zeros((1, 2, 1, 2)), prelog=1, **limits)
    scored = fastpc.evaluate(net, [[0.5, 1.0]])
    assert scored.over_budget.tolist() == [0, 0.25, 0] and scored.over_cap.tolist() == [[0.4, 0]]
    rounded = np.float32([[0.1, 0.5]])
    assert not fastpc.evaluate(net, rounded).ok and fastpc.evaluate(net, rounded, tol=1e-6).ok


def test_a_diagnosis_tells_caps_from_budgets(tmp_path):
    caps = np.array([9, 1e-9, 1e-9, 9])[:, None, None]
    net = random_network(
        2, 2, 4, seed=1, max_user_power_w=caps, max_power_w=[[9], [9], [1e-9], [1e-9]]
    )
    found = fastpc.diagnose(net, 0.5)
    assert found.cause.tolist() == [Cause.NONE, Cause.CAP, Cause.BUDGET, Cause.BUDGET]
    assert found.binding_cap[1].all() and not found.binding_bs[1].any() and "caps" in str(found[1])
    free = fastpc.min_power(net.replace(max_user_power_w=None, max_power_w=None), 0.5)
    assert_allclose(found.needed_user_power_w, free.power, rtol=1e-12)
    found.save(tmp_path / "why.mat")
    assert str(fastpc.load(tmp_path / "why.mat")) == str(found)


def test_admit_says_why_each_user_is_out():
    signal = np.array([[0, 1, 10], [1, 100, 50], [100, 1e-3, 1e-3]], float)
    F = np.zeros((3, 3, 3, 3))
    F[1, 2, 2, 0] = F[2, 0, 1, 2] = 200
    caps, target = np.where(np.arange(9).reshape(3, 3) == 1, 0.5, 9.0), np.ones((3, 3))
    target[2, 1:] = 0
    net = Coefficients(signal, F, prelog=1, max_power_w=[9, 0.5, 9], max_user_power_w=caps)
    result = fastpc.admit(net, target)
    assert result.reason.tolist() == [
        [Cause.NO_SIGNAL, Cause.CAP, 0],
        [Cause.BUDGET, 0, Cause.INTERFERENCE],
        [0, 0, 0],
    ]
    assert result.interferer.tolist() == [[-1] * 3, [-1, -1, 2], [-1] * 3]
    weights = np.ones((3, 3))
    weights[1, 2] = 2
    assert fastpc.admit(net, target, weights=weights).interferer[2, 0] == 1


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_admit_serves_the_most_weight_possible(link):
    net, rng = random_network(3, 3, 150, seed=8, antennas=32, link=link), np.random.default_rng(8)
    weights, most = rng.choice([1, 2, 5, 20], net.user_shape), np.zeros(150)
    for chosen in np.reshape(list(itertools.product([0, 1], repeat=9)), (-1, 3, 3)):
        most = np.maximum(
            most, (weights * chosen).sum((1, 2)) * fastpc.min_power(net, 3 * chosen).ok
        )
    result = fastpc.admit(net, 3.0, weights=weights)
    assert result.served.mean() < 0.85
    assert ((weights * result.served).sum((1, 2)) == most).mean() >= 0.97
    theirs = fastpc.reference.admit(net[:2], 3.0, weights=weights[:2])
    assert_array_equal((weights[:2] * theirs.served).sum((1, 2)), most[:2])


def test_assigned_pilots_raise_the_max_min_se():
    net = random_network(4, 10, 500, seed=0, antennas=100)
    before, after = (fastpc.max_min_se(n).objective for n in (net, fastpc.assign_pilots(net)))
    assert np.median(after) >= 1.8 * np.median(before)


def test_assigned_pilots_cost_no_more_and_keep_the_rest():
    def cost(net):
        ratio = np.einsum("ditl,dlk->dlkit", net.beta, 1 / np.einsum("dlkl->dlk", net.beta))
        shared = net.pilots[..., None, None] == net.pilots[:, None, None]
        return (ratio * shared * net.active[..., None, None] * net.active[:, None, None]).sum(
            (1, 2, 3, 4)
        )

    net, _ = cases.irregular(3, 4, 5, 30)
    better = fastpc.assign_pilots(net)
    assert (cost(better) < cost(net)).all() and better.pilot_length == net.pilot_length
    for name in "beta", "active", "pilot_power_w", "max_power_w":
        assert_array_equal(getattr(better, name), getattr(net, name))
    assert_array_equal(fastpc.assign_pilots(net[7]).pilots, better.pilots[7])
    with pytest.raises(TypeError, match="must be a Network"):
        fastpc.assign_pilots(net.coefficients())


def test_a_campaign_takes_the_new_options():
    def study(net):
        return {"most": fastpc.max_min_se(net).power.max((1, 2))}

    grid, scenario = (
        {"max_user_power_w": [0.1, 0.3]},
        {"link": "uplink", "antennas": [20, 30, 40, 50]},
    )
    table = fastpc.campaign(study, grid, drops=5, seed=1, scenario=scenario)
    assert_allclose(table["most"], table["max_user_power_w"])

"""Every status of a cell-free solver keeps its promise, in extended precision.

Powers are checked directly. A bound, or a verdict of INFEASIBLE, is held against every other set of
powers in sight, among them those of a slow method that shares no code with the kernels.
"""

import itertools
import warnings

import numpy as np
import pytest

import fastpc
from fastpc import Status
from tests import naive_cell_free as naive
from tests.extended import Long

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # The drops make no physical sense.
KINDS = "downlink", "uplink", "equal", "moments", "local downlink", "local uplink"
KINDS += "sampled downlink", "sampled uplink"
SIZES = (4, 64, 12), (16, 4, 8), (40, 2, 20), (100, 4, 40), (400, 1, 20)  # APs, antennas, users


def draw(rng, kind, wild):
    """Return one small drop. A wild one has zeros, and numbers of any size."""

    def amounts(shape, usual, decades):
        values = usual * 10 ** rng.uniform(-1, 1, shape)
        if wild:
            values *= 10.0 ** (
                rng.choice([0, decades]) * rng.uniform(-1, 1, rng.choice([1, shape]))
            )
        return values

    if kind.startswith("local"):
        return with_local_terms(rng, draw(rng, kind.split()[1], wild), wild)
    if kind.startswith("sampled"):
        return from_samples(rng, draw(rng, kind.split()[1], wild), wild)
    K, L = rng.integers(1, 7), rng.integers(1, 8)
    beta = 10 ** (rng.uniform(-2, 5) + rng.uniform(0.1, 1.5) * rng.standard_normal((K, L)))
    serving = rng.random((K, L)) < rng.choice([0.5, 1.0])
    limits = amounts(L if kind in ("downlink", "moments") else K, 0.1, 30)
    if wild:
        beta *= 10.0 ** (rng.choice([0, 10, 100]) * rng.uniform(-1, 1, rng.choice([1, K]))[:, None])
        beta *= rng.random((K, L)) < 0.9
        limits *= rng.random(limits.shape) < 0.9
    else:
        serving[np.arange(K), beta.argmax(1)] = True
        if rng.random() < 0.4:  # Separate parts: a user hears the APs of its own hall alone.
            hall = rng.integers(3, size=L)
            beta *= hall == hall[beta.argmax(1), None]
    if kind == "moments":  # Few samples, so the moments are singular and have negative entries.
        samples = rng.standard_normal((K, K, L, rng.integers(1, 2 * L + 1)))
        samples *= np.sqrt(beta)[:, None, :, None] / 3
        signal = np.sqrt(beta) * rng.uniform(0.2, 3, (K, L))
        return fastpc.CellFree.from_moments(
            signal,
            samples @ samples.mT,
            prelog=0.9,
            max_power_w=limits,
            serving=serving,
            check_units=False,
        )
    return fastpc.CellFree(
        beta,
        check_units=False,
        antennas=rng.choice([1, 4, 64, 1000]),
        link="downlink" if kind == "downlink" else "uplink",
        weighting="equal" if kind == "equal" else "optimal",
        serving=serving,
        pilots=rng.integers(0, rng.integers(1, K + 1), K),
        pilot_power_w=amounts(K, 0.1, 10),
        normalized=True,
        **{"max_power_w" if kind == "downlink" else "max_user_power_w": limits},
    )


def with_local_terms(rng, net, wild):
    """Return the drop under correlated fading. Complex matrices give the means a second part."""
    N, precoder = rng.integers(1, 5), rng.choice(["mr", "l-mmse", "lp-mmse"])
    fading = {"angles_rad": rng.uniform(-3, 3, net.beta.shape), "angular_spread_deg": 5}
    fading["rician_factor"] = rng.choice([0, 0, 3, np.inf if wild else 1e4])
    if rng.random() < 0.4:
        root = rng.standard_normal((*net.beta.shape, N, N, 2)) @ [1, 1j]
        root *= np.sqrt(N) / np.linalg.norm(root, axis=(2, 3), keepdims=True)
        fading = {"correlation": root @ root.conj().mT}
    net = net.replace(antennas=N, beta=np.minimum(net.beta, 1e40))
    return fastpc.correlated_coefficients(net, precoder, realizations=8, **fading)


def from_samples(rng, net, wild):
    """Return the drop as samples of channels with complex means. Wild ones may not vary."""
    shape = (rng.choice([1, 12]) if wild else 12, *net.beta.shape, rng.integers(1, 4), 2)
    spread = rng.choice([0, 1]) if wild else 1
    h = (rng.standard_normal(shape[1:]) + spread * rng.standard_normal(shape)) @ [1, 1j]
    v = h + 0.3 * rng.standard_normal(shape[1:]) @ [1, 1j]
    names = "link", "serving", "prelog", "max_power_w", "max_user_power_w", "check_units"
    options = {name: getattr(net, name) for name in names}
    h *= np.sqrt(np.minimum(net.beta, 1e40))[..., None]
    return fastpc.CellFree.from_channels(h, v, noise_dbm=30, **options)


def load(net, power):
    """Return the largest share of a limit that these powers take."""
    used, limits = Long(power), net.max_user_power_w
    if net.link == "downlink":
        used, limits = used.sum(0), net.max_power_w
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(used > 0, used / limits, 0).max()


def assert_valid(net, power):
    assert np.isfinite(power).all() and (power >= 0).all() and load(net, power) <= 1 + 1e-9
    assert net.link == "uplink" or not power[~net.serving].any()


def check_max_min(net, weights, rivals):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has no signal")
        result = fastpc.max_min_se(net, weights)

    def level(power):
        return (naive.se(net, power)[weights > 0] / weights[weights > 0]).min()

    assert result.status != Status.INFEASIBLE
    if result.ok:
        assert_valid(net, result.power)
        assert level(result.power) >= result.objective
    if result.status == Status.OPTIMAL:
        assert result.bound <= result.objective * (1 + 1e-8)
    levels = [level(power / max(1, load(net, power))) for power in [result.power, *rivals]]
    assert max(levels) <= result.bound
    return result, max(levels[1:]) >= result.objective * (1 - 1e-8)


def check_min_power(net, targets, rivals):
    result = fastpc.min_power(net, targets)
    if result.ok:
        assert_valid(net, result.power)
        assert (naive.se(net, result.power) >= targets * (1 - 1e-9)).all()
        assert result.objective == pytest.approx(result.power.sum(), rel=1e-12, abs=0)
    if result.status == Status.OPTIMAL:
        assert result.objective <= result.bound * (1 + 1e-6)
    least = np.inf
    for power in rivals:
        if load(net, power) <= 1 and (naive.se(net, power) >= targets).all():
            least = min(least, Long(power).sum())
            assert result.status != Status.INFEASIBLE and not result.bound > least
    return result, least <= result.objective * (1 + 1e-6)


def any_powers(rng, net):
    power = fastpc.equal_power(net).power
    return power * 10 ** rng.uniform(-3, 0, power.shape) * 0.999


def check_ordinary(kind, seeds, steps):
    """No solver may give up, and the rivals must often come near enough to catch a false bound."""
    near = []
    for seed in seeds:
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        net = draw(rng, kind, wild=False)
        weights = 10 ** rng.uniform(0, [0, 1, 5][seed % 3], net.users)
        fair, near_fair = check_max_min(net, weights, [naive.rival_max_min(net, weights, steps)])
        assert fair.status == Status.OPTIMAL, seed
        edge = fair.objective * weights
        share = rng.choice([0.1, 0.5, 0.9])
        rivals = [fair.power * (1 - 1e-14), naive.rival_min_power(net, share * edge, steps // 2)]
        least, near_least = check_min_power(net, share * edge, rivals)
        assert least.status == Status.OPTIMAL, seed
        assert check_min_power(net, edge * (1 - 1e-7), rivals)[0].ok, seed
        for factor in 1 - 1e-12, 1, 1 + 1e-9:
            check_min_power(net, edge * factor, rivals)
        for factor in 1 + 1e-7, 1.1:
            assert check_min_power(net, edge * factor, rivals)[0].status == Status.INFEASIBLE, seed
        best = fastpc.max_sum_se(net, weights, restarts=2)
        assert_valid(net, best.power)
        assert best.objective == pytest.approx(float(weights @ naive.se(net, best.power)), rel=1e-9)
        for other in fair, fastpc.equal_power(net), fastpc.fractional_power(net):
            assert best.objective >= weights @ other.se * (1 - 1e-12), seed
        for floors in [share * edge, 0.99 * edge] * (seed % 4 == 0):
            options = {"target_se": floors, "restarts": 1}
            rates = fastpc.max_sum_se(net, weights, **options)
            energy = fastpc.max_energy_efficiency(net, fixed_power_w=1, **options)
            for result in rates, energy:
                assert_valid(net, result.power)
                assert (naive.se(net, result.power) >= floors * (1 - 1e-9)).all(), seed
            assert rates.objective >= weights @ fair.se * (1 - 1e-12), seed
        near.append([near_fair, near_least])
    assert (np.mean(near, 0) >= 0.3).all()


def check_wild(kind, seeds):
    verdicts = set()
    for seed in seeds:
        rng = np.random.default_rng([seed, KINDS.index(kind), 1])
        net = draw(rng, kind, wild=True)
        weights = 10.0 ** (rng.choice([0, 1, 20]) * rng.uniform(-1, 1, net.users))
        weights[1:] *= rng.random(net.users - 1) < 0.8
        some = any_powers(rng, net)
        fair, _ = check_max_min(net, weights, [some, fastpc.fractional_power(net, 1.0).power])
        best = fastpc.max_sum_se(net, weights, restarts=1)
        assert_valid(net, best.power)
        assert best.objective <= weights @ naive.se(net, best.power) * (1 + 1e-9)
        rivals, reached = [some, fair.power * (1 - 1e-14)], naive.se(net, some).astype(float)
        name = "max_power_w" if net.link == "downlink" else "max_user_power_w"
        limits = getattr(net, name)
        lifted = (rng.random(limits.shape) < 0.7) & ((limits > 0) | (not hasattr(net, "mean")))
        free = net.replace(**{name: np.where(lifted, np.inf, limits)})
        limited, floors = (net, free)[seed % 2], 0.5 * reached * (seed % 3 > 0)
        energy = fastpc.max_energy_efficiency(
            limited, fixed_power_w=1, target_se=floors, restarts=1
        )
        if energy.ok:
            assert_valid(limited, energy.power)
            assert (naive.se(net, energy.power) >= floors * (1 - 1e-9)).all(), seed
        for targets in reached * (1 - 1e-13), reached * 1e-310, fair.objective * weights, weights:
            least, _ = check_min_power(net, targets, rivals)
            found = [least.power] if least.ok else []
            verdicts |= {
                int(check_min_power(free, targets, [*rivals, some * 1e25, *found])[0].status)
            }
    assert verdicts >= {Status.OPTIMAL, Status.INFEASIBLE}


def count_verdicts(link, drops, sizes):
    """Return the drops, those that max-min left unproved, and wrong or missing verdicts."""
    count = np.zeros(3, int)
    for (L, N, K), noise in itertools.product(sizes, (-124, -94, -64)):
        for length, serving in itertools.product((1, K // 4, K), ("all", "clusters")):
            options = {"pilot_length": length, "serving": serving, "noise_dbm": noise, "link": link}
            net = fastpc.random_cell_free(L, K, drops, seed=length - noise, antennas=N, **options)
            fair = fastpc.max_min_se(net)
            below, above = (fastpc.min_power(net, x * fair.objective[:, None]) for x in (0.9, 1.1))
            assert not above.ok.any() and (below.status != Status.INFEASIBLE).all()
            assert fastpc.evaluate(net, fair.power, fair.objective[:, None]).ok.all()
            assert fastpc.evaluate(net, below.power, below.target_se).ok[below.ok].all()
            missed = (below.status != Status.OPTIMAL) | (above.status != Status.INFEASIBLE)
            count += drops, (fair.status != Status.OPTIMAL).sum(), missed.sum()
    return count


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_drops_are_solved_and_every_proof_holds(kind):
    check_ordinary(kind, range(12), steps=120)


@pytest.mark.parametrize("kind", KINDS)
def test_wild_drops_never_get_a_false_verdict(kind):
    check_wild(kind, range(25))


def test_the_budgets_hold_where_the_barrier_method_breaks_down():
    check_wild("moments", [*range(10), 620, 1138, 1305, 1679, 2424, 2684, 2713])


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_no_scenario_goes_without_a_verdict(link):
    assert count_verdicts(link, 3, SIZES[:3]).tolist() == [162, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_proofs_at_full_size(kind):
    check_ordinary(kind, range(250), steps=200)
    check_wild(kind, range(1000))


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_the_verdicts_on_ten_thousand_drops(link):
    drops, unproved, missed = count_verdicts(link, 112, SIZES)
    print(f"{link}: {drops} drops, {unproved} unproved, {missed} without the right verdicts")
    assert drops >= 10_000 and unproved == 0 and missed <= 0.01 * drops

"""The local searches against SLSQP, and the global search against its published rival."""

import os
from pathlib import Path

import numpy as np
import pytest

import fastpc
from fastpc.reference.drops import dense, limit_rows

from .peers import slsqp

DATA = Path(os.environ.get("FASTPC_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.mark.parametrize("load", [0, 0.5], ids=["free", "floors"])
@pytest.mark.parametrize("cells", [4, 16])
def test_energy_efficiency(compare, clock, short, cells, load):
    """Each cell draws 10 W. The peer starts from the least powers for half the max-min SE."""
    if short and cells > 4:
        pytest.skip("too large for a short run")
    count, few, fixed = 8 if short else 1024 // cells, 2 if short else 32 // cells, 10.0 * cells
    net = fastpc.random_network(cells, 10, count, seed=0, antennas=100)
    fair = fastpc.max_min_se(net).objective[:, None, None]
    start = fastpc.min_power(net, 0.5 * fair).power.reshape(count, -1)
    xi = np.expm1(load * fair * np.log(2) / net.prelog).reshape(count, 1) + 0 * start
    terms = [
        (*dense(net[d]), *limit_rows(net[d]), xi[d], 0.4 * fixed, start[d]) for d in range(few)
    ]

    def ours():
        floors = load * fair if load else None
        return fastpc.max_energy_efficiency(net, fixed_power_w=fixed, target_se=floors)

    def peer():
        return [slsqp.linear(*drop, ftol=1e-6)[1] for drop in terms]

    ratio = np.array(peer()) * 0.4 * net.prelog / np.log(2) / ours().objective[:few]
    assert (ratio <= 1 + 1e-6).all() and np.median(ratio) >= 0.99
    work = "`max_energy_efficiency`" + ", floors at half the max-min SE" * bool(load)
    compare(work, (cells, 10), ours, count, {"SLSQP": clock(peer, few)}, 10, rounds=5)


@pytest.mark.parametrize(("work", "size"), [("sumrate", 12), ("sumrate", 20), ("energy", 10)])
def test_the_published_cases(compare, short, work, size):
    """The rival's time is the published one, on its authors' machine and to a looser tolerance."""
    if not (DATA / f"{work}_global_optima.npz").exists() or (short and size == 20):
        pytest.skip("the published cases are absent, or too large for a short run")
    cases = np.load(DATA / f"{work}_global_optima.npz")
    effort = cases if work == "energy" else np.load(DATA / "sumrate_published_effort.npz")
    gains = cases["gains"][:, :size, :size] * (1 if work == "energy" else 100)
    cross = (gains * (1 - np.eye(size)))[:, :, None, :, None]
    net = fastpc.Coefficients(
        np.einsum("dii->di", gains)[..., None], cross, prelog=1, max_power_w=1
    )
    solve, options = fastpc.max_sum_se, {}
    if work == "energy":
        solve, options = fastpc.max_energy_efficiency, {"fixed_power_w": 1, "efficiency": 1 / 15}

    def ours():
        return solve(net, tol=1e-4, progress=False, **options)

    assert (ours().status == fastpc.Status.OPTIMAL).all()
    peers = {"Published": lambda: float(effort[f"runtime_s_{size}"].mean())}
    compare(f"`{solve.__name__}`, proved", (size, 1), ours, len(gains), peers, None, rounds=3)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_a_proof_against_the_local_search(compare, clock, short, link):
    net = fastpc.random_network(4, 3 if short else 10, 16, seed=0, antennas=100, link=link)

    def proved():
        return fastpc.max_energy_efficiency(net, fixed_power_w=40, tol=1e-6)

    assert (proved().status == fastpc.Status.OPTIMAL).all()
    local = {
        "The local search": clock(lambda: fastpc.max_energy_efficiency(net, fixed_power_w=40), 16)
    }
    work = f"`max_energy_efficiency`, proved, {link}"
    compare(work, net.user_shape[1:], proved, 16, local, None, table="costs")


@pytest.mark.parametrize("alpha", [1, 2])
@pytest.mark.parametrize(("cells", "target"), [(4, 20), (16, 100)])
def test_a_fair_mean(compare, clock, short, cells, target, alpha):
    """The peer starts from equal power, and stops at 1e-8 of the mean."""
    if short and cells > 4:
        pytest.skip("too large for a short run")
    count, few = 8 if short else 1024 // cells, 2 if short else 32 // cells
    net = fastpc.random_network(cells, 10, count, seed=0, antennas=100)
    start, n = fastpc.equal_power(net).power.reshape(count, -1), 10 * cells
    terms = [(*dense(net[d]), *limit_rows(net[d]), np.zeros(n), None, start[d]) for d in range(few)]

    def ours():
        return fastpc.max_fair_se(net, alpha=alpha)

    def peer():
        return [slsqp.linear(*drop, ftol=1e-8 * n, alpha=alpha)[1] for drop in terms]

    assert (ours().status == fastpc.Status.OPTIMAL).all()
    means = np.exp(np.array(peer()) / n) * net.prelog / np.log(2)
    np.testing.assert_allclose(means, ours().objective[:few], rtol=1e-5)
    peers = {"SLSQP": clock(peer, few)}
    compare(f"`max_fair_se`, α = {alpha}", (cells, 10), ours, count, peers, target, rounds=5)


@pytest.mark.parametrize("method", ["max_sum_se", "max_energy_efficiency"])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("size", [(7, 13), (19, 23), (37, 31)], ids=str)
def test_floors_against_none(compare, clock, short, size, link, method):
    if short and size[0] > 7:
        pytest.skip("too large for a short run")
    count = 2 if short else 8000 // (size[0] * size[1])
    net = fastpc.random_network(*size, count, seed=0, layout="hex", link=link)
    options = {"target_se": 0.7 * fastpc.max_min_se(net).objective[:, None, None]}
    options |= {} if method == "max_sum_se" else {"fixed_power_w": 10.0 * size[0]}

    def ours():
        return getattr(fastpc, method)(net, progress=False, **options)

    assert ours().ok.all()
    free = {"`max_sum_se`, no floors": clock(lambda: fastpc.max_sum_se(net, progress=False), count)}
    compare(f"`{method}`, floors, {link}", size, ours, count, free, 1 / 6, rounds=5, table="costs")

"""The centralized solvers against batched NumPy and LAPACK, from small networks to large ones.

K = 10 and M = 100. Each answer is checked before it is timed.
"""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc

from .peers import iterations, vectorised

SE = 0.5


@pytest.fixture
def drawn(short):
    def draw(cells, gains=2_500_000, **options):
        """Return about so many gains, in at least eight drops."""
        if short and cells > 16:
            pytest.skip("too large for the short run")
        drops = max(
            2 if short else 8, min(gains // (200 if short else 1) // (10 * cells * cells), 4000)
        )
        return fastpc.random_network(cells, 10, drops, seed=0, antennas=100, **options)

    return draw


@pytest.fixture
def against(compare, clock):
    def run(work, net, solve, peers, agree, target):
        ours = solve()
        for peer in peers.values():
            agree(ours, peer())
        timed = {name: clock(peer, len(net)) for name, peer in peers.items()}
        compare(work, (net.cells, 10), solve, len(net), timed, target, rounds=7, reads=_input(net))

    return run


def _input(net):
    return net.beta if isinstance(net, fastpc.Network) else net.interference


def on_gains(name, method, net):
    forms = {"structured": iterations.Structured}
    if net.cells < 10:
        forms["dense"] = iterations.densified
    return {
        f"NumPy {name}, {kind}": partial(iterations.in_pieces, method, form, net.beta)
        for kind, form in forms.items()
    }


def same_powers(ours, power):
    assert_allclose(ours.power, power, rtol=1e-7)


def same_least_se(ours, power):
    assert (ours.status == fastpc.Status.OPTIMAL).all()
    assert_allclose(ours.objective, ours.network.se(power).min((1, 2)), rtol=2e-8)


@pytest.mark.parametrize(("cells", "target"), [(4, 15), (16, 6), (64, 4), (256, 4)])
def test_max_min_se(against, drawn, cells, target):
    net = drawn(cells, 400_000 * (1 + cells // 20))
    peers = on_gains("fixed point", iterations.max_min, net)
    against("`max_min_se`", net, partial(fastpc.max_min_se, net), peers, same_least_se, target)


@pytest.mark.parametrize(("cells", "target"), [(4, 8), (16, 4), (64, 3), (200, 3)])
def test_max_min_se_on_coefficients(against, drawn, cells, target):
    net = drawn(cells, 300_000).coefficients()
    terms = iterations.Dense, net.signal, net.interference
    peers = {"NumPy fixed point": partial(iterations.in_pieces, iterations.max_min, *terms)}
    solve = partial(fastpc.max_min_se, net)
    against("`max_min_se`, `Coefficients`", net, solve, peers, same_least_se, target)


@pytest.mark.parametrize(("cells", "target"), [(4, 2), (16, 2), (64, 2), (200, 4)])
def test_min_power_on_coefficients(against, drawn, cells, target):
    net = drawn(cells, 400_000).coefficients()
    terms = net.signal, net.interference, vectorised.sinr_target(SE, 10)

    peers, solve = {"LAPACK": partial(iterations.solve, *terms)}, partial(fastpc.min_power, net, SE)
    against("`min_power`, `Coefficients`", net, solve, peers, same_powers, target)


@pytest.mark.parametrize("cells", [4, 16, 64])
def test_min_power(against, drawn, cells):
    net, forms = drawn(cells), {"NumPy by blocks": vectorised.min_power_by_blocks}
    forms |= {"dense NumPy": vectorised.min_power} if cells < 10 else {}
    peers = {name: partial(form, net.beta, SE, 100) for name, form in forms.items()}
    terms = partial(iterations.least_powers, xi=vectorised.sinr_target(SE, 10))
    peers |= on_gains("fixed point", terms, net) if cells > 10 else {}
    against("`min_power`", net, partial(fastpc.min_power, net, SE), peers, same_powers, None)


def test_min_power_from_gains_in_one_call(against, drawn):
    net = drawn(4)

    def solve():
        return fastpc.min_power(fastpc.Network(net.beta, antennas=100), SE)

    peers = {"dense NumPy": partial(vectorised.min_power, net.beta, SE, 100)}
    against("`Network` and `min_power`", net, solve, peers, same_powers, 30)


@pytest.mark.parametrize("cells", [4, 64])
def test_max_product_sinr(against, drawn, cells):
    def agree(ours, power):
        theirs = np.exp(np.log(ours.network.sinr(power)).mean((1, 2)))
        assert ours.ok.all() and (theirs <= ours.bound * (1 + 1e-12)).all()
        assert_allclose(ours.objective, theirs, rtol=1e-5)

    net = drawn(cells, 200_000)
    peers = on_gains("water-filling", iterations.max_product, net)
    against("`max_product_sinr`", net, partial(fastpc.max_product_sinr, net), peers, agree, 5)


@pytest.mark.parametrize(("cells", "target"), [(4, 20), (64, 8)])
def test_max_sum_se(against, drawn, cells, target):
    def agree(ours, power):
        assert ours.objective.sum() >= ours.network.se(power).sum()
        assert (ours.objective >= ours.network.se(power).sum((1, 2)) * (1 - 1e-9)).mean() > 0.98

    net = drawn(cells, 80_000 * (1 + cells // 50))
    solve, peers = (
        partial(fastpc.max_sum_se, net, restarts=0),
        on_gains("WMMSE", iterations.wmmse, net),
    )
    against("`max_sum_se(restarts=0)`", net, solve, peers, agree, target)


@pytest.mark.parametrize(
    ("work", "cells", "target"),
    [
        *(("diagnose", L, 1 / 3) for L in (4, 64, 256)),
        ("admit", 64, 1 / 300),
        ("dense", 64, 1 / 300),
    ],
)
def test_cost_beside_a_plainer_solver(compare, clock, drawn, work, cells, target):
    net = drawn(cells, 300_000)
    net = net.coefficients() if work == "dense" else net
    plain, ours = partial(fastpc.min_power, net, SE), partial(fastpc.admit, net, 2.0)
    if work == "diagnose":
        plain, ours = partial(fastpc.max_min_se, net), partial(fastpc.diagnose, net, SE)
        assert_allclose(ours().scale * SE, plain().objective, rtol=1e-8)
    else:
        assert_allclose(ours().se, 2.0 * ours().served, rtol=1e-9)
    name = f"`{ours.func.__name__}`" + ", `Coefficients`" * (work == "dense")
    peers = {f"`{plain.func.__name__}`": clock(plain, len(net))}
    compare(name, (cells, 10), ours, len(net), peers, target, rounds=5, table="costs")


@pytest.mark.parametrize("cells", [4, 64])
@pytest.mark.parametrize("method", ["min_power", "max_min_se"])
def test_the_uplink_beside_the_downlink(compare, clock, drawn, method, cells):
    down, solve = drawn(cells, 600_000), getattr(fastpc, method)
    up, target = down.replace(link="uplink", max_user_power_w=4.0), [SE] * (method == "min_power")
    assert solve(up, *target).ok.mean() > 0.5
    peers = {"the downlink": clock(partial(solve, down, *target), len(down))}
    ours = partial(solve, up, *target)
    compare(f"`{method}`, uplink", (cells, 10), ours, len(up), peers, None, table="costs")


def test_what_assigned_pilots_cost(compare, clock, short):
    net = fastpc.random_network(7, 13, 100 if short else 5000, seed=0, layout="hex", antennas=100)
    assigned, plain = fastpc.assign_pilots(net), partial(fastpc.min_power, net, SE)
    ours, peers = partial(fastpc.min_power, assigned, SE), {"no `pilots`": clock(plain, len(net))}
    assert ours().ok.mean() >= plain().ok.mean()
    compare("`min_power`, assigned pilots", (7, 13), ours, len(net), peers, 1 / 2, table="costs")

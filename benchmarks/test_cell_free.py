"""Cell-free max-min in the downlink, on one thread. A size is (APs, users, pilots)."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc

from .peers import cell_free


def drops(size, count, **options):
    """Return drops with the book's density of APs."""
    aps, users, pilots = size
    options |= {"pilot_length": pilots, "side_m": 100 * aps**0.5}
    return fastpc.random_cell_free(aps, users, count, seed=0, **options)


def common_sinr(net):
    result = fastpc.max_min_se(net)
    assert (result.status == fastpc.Status.OPTIMAL).all()
    return net.sinr(result.power).min(-1)


def test_against_a_bisection(compare, clock, short):
    size = (12, 4, 2) if short else (100, 40, 10)
    net = drops(size, 1)[0]
    best, terms = common_sinr(net), cell_free.terms(net)
    # QOCO takes longer for one level than ECOS does for them all.
    forms = {name: cell_free.Bisection(*terms, name) for name in ("ECOS", "CLARABEL")}
    solver = min(forms, key=lambda name: clock(partial(forms[name].reaches, 0.9 * best))())

    def peer():
        assert_allclose(forms[solver].run(), best, rtol=1e-3)

    def ours():
        return fastpc.max_min_se(fastpc.CellFree(net.beta, antennas=4, pilot_length=size[2]))

    peers = {f"CVXPY bisection, {solver}": clock(peer)}
    compare("`CellFree` and `max_min_se`, one drop", size, ours, 1, peers, 1000, rounds=3)


@pytest.mark.parametrize(
    ("size", "count", "target"),
    [
        ((16, 8, 4), 256, None),
        ((100, 40, 10), 32, 5),
        ((1000, 400, 100), 1, None),
        ((1000, 400, 10), 1, None),
    ],
    ids=str,
)
def test_against_numpy(compare, clock, short, size, count, target):
    if short and count == 1:
        pytest.skip("too large for a short run")
    net = drops(size, count := 2 if short else count)
    terms = cell_free.terms(net)

    def peer(batch):
        parts = ([term[at : at + batch] for term in terms] for at in range(0, count, batch))
        return np.concatenate([cell_free.max_min(*part) for part in parts])

    assert_allclose(peer(count), common_sinr(net), rtol=3e-8)
    batches = {max(1, count // parts) for parts in (1, 2, 4, 8)}
    peers = {f"NumPy, {n} at a time": clock(partial(peer, n), count) for n in batches}
    ours, rounds = partial(fastpc.max_min_se, net), 7 if count > 1 else 2
    compare("Cell-free `max_min_se`", size, ours, count, peers, target, rounds=rounds)


@pytest.mark.parametrize("serving", ["all", "clusters"])
@pytest.mark.parametrize("size", [(1000, 400, 100), (1000, 400, 10), (4000, 400, 100)], ids=str)
def test_a_step_of_a_large_drop(benchmark, compare, clock, short, size, serving):
    """Time a step against one at the book's size, scaled by APs times users."""
    size = tuple(n // 10 for n in size) if short else size
    net, small = drops(size, 1, serving=serving), drops((100, 40, 10), 8)
    steps = fastpc.max_min_se(net).iterations.sum()
    tracemalloc.start()  # It sees the kernels' arrays too.
    fastpc.max_min_se(net)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert net.beta.nbytes < peak < 12 * net.beta.nbytes + 2**24 + 2**20  # And the barrier's room.
    unit = fastpc.max_min_se(small).iterations.sum() * small.beta[0].size / net.beta.size
    peers = {"(100, 40, 10), scaled": clock(partial(fastpc.max_min_se, small), unit)}
    benchmark.extra_info.update(pairs=int(net.serving.sum()), steps=int(steps), peak_bytes=peak)
    work = "A step of cell-free `max_min_se`" + (", clusters" if serving == "clusters" else "")
    compare(work, size, partial(fastpc.max_min_se, net), steps, peers, None, 3, table="costs")

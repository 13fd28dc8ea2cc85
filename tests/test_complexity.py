import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastpc
from fastpc import complexity


def test_lemma_2():
    # L = 2 and K = 3 give m = 10, and 54 + 108 + 12 + 36 + 9 + 5 + 100 = 324 in the bracket.
    assert complexity.ipm_bound(2, 3, math.exp(-2)) == pytest.approx(2 * 4 * 324 * 10)
    assert complexity.ipm_bound([[2], [4]], [1, 2, 3], 0.1).shape == (2, 3)


def test_table_1():
    methods = "centralized", "basic", "dual"
    assert [complexity.variables(m, 4, 10) for m in methods] == [40, 160, 284]
    assert [complexity.exchanged(m, 4, 10, 5) for m in methods] == [400, 840, 2040]


@pytest.mark.parametrize(("cells", "users"), [(1, 2), (2, 1), (4, 10), (9, 3)])
def test_the_messages_of_real_runs_match_table_1(cells, users):
    net = fastpc.random_network(cells, users, 20, seed=0)
    target = np.linspace(0.2, 4, 20)[:, None, None]
    for method, result in [
        ("basic", fastpc.min_power_basic(net, target)),
        ("dual", fastpc.min_power_dual(net, target)),
        ("dual", fastpc.min_power_dual(net, target, step_w=0.01, max_iterations=9)),
    ]:
        expected = complexity.exchanged(method, cells, users, result.iterations)
        assert_array_equal(result.exchanged - result.overhead, expected)
        assert ((result.overhead > 0) == (method == "dual" and cells > 1)).all()


@pytest.mark.parametrize(("cells", "users"), [(2, 1), (4, 10), (9, 3)])
def test_the_centralized_count_is_what_the_solver_reads_and_writes(cells, users):
    net = fastpc.random_network(cells, users, 1, seed=0)[0]
    result = fastpc.min_power(net, np.full((cells, users), 0.1))
    moved = net.beta.size + net.gamma.size + result.target_se.size + result.power.size
    assert result.exchanged == complexity.exchanged("centralized", cells, users) == moved


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: complexity.ipm_bound(4, 10, 1.0), "eps"),
        (lambda: complexity.ipm_bound(0, 10, 0.1), "cells"),
        (lambda: complexity.variables("admm", 4, 10), "method"),
        (lambda: complexity.exchanged("dual", 4, 10), "iterations"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

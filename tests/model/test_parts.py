"""Work that is cut into parts for the threads gives the bits of work done whole."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastpc
from fastpc.inputs import checks, parts
from tests import cases


@pytest.fixture
def cut_finely(monkeypatch):
    return lambda: [monkeypatch.setattr(module, "PART", 50) for module in (parts, checks)]


def answers(net, targets):
    results = fastpc.min_power(net, targets), fastpc.max_sum_se(net, restarts=0)
    results += fastpc.equal_power(net), fastpc.fractional_power(net)
    return [getattr(result, name) for result in results for name in ("power", "se", "objective")]


@pytest.mark.parametrize("kind", ["irregular", "shared pilots", "cell-free"])
def test_the_parts_change_no_bit(kind, cut_finely):
    def solved():
        if kind == "cell-free":
            return answers(fastpc.random_cell_free(6, 3, 31, seed=0, serving="clusters"), 0.1)
        if kind == "irregular":
            return answers(*cases.irregular(0, 3, 4, 31, "zf"))
        net = fastpc.random_network(4, 3, 30, seed=0, pilot_reuse=2)
        beta = np.asfortranarray(net.beta.reshape(10, 3, 4, 3, 4), np.float32)
        net = fastpc.Network(beta, antennas=50, pilots=net.pilots[0])
        return answers(net, np.linspace(0.1, 1, 10)[:, None, None, None])

    whole = solved()
    cut_finely()
    for found, expected in zip(solved(), whole, strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("bad", [np.nan, -1.0, np.inf, 2.0])
def test_a_bad_gain_is_found_in_any_part(bad, cut_finely):
    cut_finely()
    beta = fastpc.random_network(2, 3, 100, seed=0).beta.copy()
    beta[99, 1, 2, 0] = bad
    with pytest.raises(ValueError, match=r"beta\[99, 1, 2, 0\]"):
        fastpc.Network(beta, antennas=50)

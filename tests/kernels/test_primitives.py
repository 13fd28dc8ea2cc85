"""The building blocks, against NumPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc
from fastpc_kernels.model import primitives
from fastpc_kernels.numerics.elementary import exp2_each, log2_each
from fastpc_kernels.runtime.lanes import table


def test_the_vectorised_logarithm_and_power_are_good_to_a_few_ulp():
    x = np.random.default_rng(0).uniform(-1, 1, 20_000) * np.geomspace(1e-6, 1000, 20_000)
    power, logarithm = x.copy(), np.exp2(x)
    numba.njit(lambda a, b: (exp2_each(a), log2_each(b)))(power, logarithm)
    assert_allclose(power, np.exp2(x), rtol=1e-15)
    assert_allclose(logarithm, np.log2(np.exp2(x)), rtol=1e-15)


@pytest.mark.parametrize("dense", [False, True])
def test_products_and_solves_match_dense_algebra(dense):
    @numba.njit
    def run(source, need, v):
        model = primitives.new_model(source, 0)
        factors, out = primitives.new_factors(model, 0), table(0, 4, *v.shape)
        primitives.load(source, 0, model)
        primitives.apply(model, v, out[0])
        primitives.apply_transposed(model, v, out[1])
        reachable = primitives.factor(model, need, factors)
        primitives.solve(factors, v, out[2])
        primitives.solve_transposed(factors, v, out[3])
        return reachable, out

    net = fastpc.random_network(5, 3, 1, seed=1)
    given, v = net.coefficients(), np.random.default_rng(1).random((5, 3))
    source, need = (given if dense else net).problem().source, 0.5 / given.signal[0]
    source = source.kind(*(getattr(member, "array", member) for member in source.members))
    source = source if dense else source._replace(pilot=np.full((1, 5, 3), 0.6 * source.over_noise))
    F, x = given.interference.reshape(15, 15), v.ravel()
    N = np.eye(15) - need.reshape(15, 1) * F
    reachable, out = run(source, need, v)
    expected = F @ x, F.T @ x, np.linalg.solve(N, x), np.linalg.solve(N.T, x)
    assert_allclose(out.reshape(4, 15), expected, rtol=1e-11)
    radius = abs(np.linalg.eigvals(np.eye(15) - N)).max()
    assert reachable and run(source, 0.999 * need / radius, v)[0]
    assert not run(source, 1.001 * need / radius, v)[0]

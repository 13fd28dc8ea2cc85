"""The numerical building blocks, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import fastpc
from fastpc_kernels.channels.lemma_1 import Gains
from fastpc_kernels.model import operator
from fastpc_kernels.model.dense import Given
from fastpc_kernels.numerics import anderson, assignment, elementary
from fastpc_kernels.runtime import empty, kernel
from fastpc_kernels.runtime.queue import new_queue
from tests.precise import Precise


@kernel
def _elementary(queue, x):
    elementary.exp2_each(x[0])
    elementary.log2_each(x[1])
    elementary.expm1_each(x[2])
    elementary.log1p_each(x[3])


def test_the_vectorised_functions_are_good_to_a_few_ulp():
    x = np.random.default_rng(0).uniform(-1, 1, 20_000) * np.geomspace(1e-20, 1000, 20_000)
    given = np.stack([x, np.exp2(x), abs(x) / 2, abs(x) * np.exp2(x / 2)])
    _elementary.run(new_queue(1, 1), found := given.copy())
    assert_allclose(found[0], np.exp2(given[0]), rtol=1e-15)
    assert_allclose(found[1], np.log2(given[1]), rtol=1e-15)
    assert (abs(found[2] - np.expm1(given[2])) <= 1e-15 * (1 + given[2]) * found[2]).all()
    assert_allclose(found[3], np.log1p(given[3]), rtol=1e-15)


@kernel
def _primitives(queue, source, need, v, out, reachable):
    F = operator.new_operator(source, 0)
    factors = operator.new_factors(F, 0)
    operator.load(source, 0, F)
    operator.apply(F, v, out[0])
    operator.apply(operator.transpose(F), v, out[1])
    reachable[0] = operator.factor(queue, F, need, factors)
    operator.solve(F, factors, v, out[2])
    operator.solve(operator.transpose(F), factors, v, out[3])
    out[4].fill(operator.entry(F, 1, 2, 4, 2))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_products_and_solves_match_dense_algebra(dense, transposed):
    beta = 1e12 * fastpc.random_network(7, 3, 1, seed=1).beta
    terms = Precise(fastpc.Network(beta, antennas=50, normalized=True, pilot_power_w=1))
    signal, F = terms.signal.astype(float), terms.F.astype(float)
    source = Gains(beta, np.full((1, 7, 3), 3.0), np.full((1, 7), 50.0), 1.0, 1.0, 7, transposed)
    source = Given(signal.reshape(1, 7, 3), F, transposed) if dense else source
    F, need, v = (
        F[0].T if transposed else F[0],
        0.5 / signal[0],
        np.random.default_rng(1).random(21),
    )

    def run(need):
        _primitives.run(
            new_queue(1, 1), source, need, v, out := np.zeros((5, 21)), ok := np.zeros(1)
        )
        return ok[0], out

    A, radius = np.diag(1 / need) - F, abs(np.linalg.eigvals(need[:, None] * F)).max()
    expected = F @ v, F.T @ v, np.linalg.solve(A, v), np.linalg.solve(A.T, v), np.full(21, F[5, 14])
    assert_allclose(run(need)[1], expected, rtol=1e-10)
    assert run(0.999 * need / radius)[0] and not run(1.001 * need / radius)[0]


def test_anderson_mixes_the_last_images_by_least_squares():
    @kernel
    def iterate(queue, A, b, x):
        mixer, image, residual = anderson.new_mixer(0, 6, 3, 1e-15), empty(6), empty(6)
        for seen in range(9):
            for i in range(6):
                image[i] = b[i]
                for j in range(6):
                    image[i] += A[i, j] * x[j]
                residual[i] = image[i] - x[i]
            anderson.accelerate(image, residual, seen, x, mixer)

    rng = np.random.default_rng(2)
    A, b = rng.normal(size=(6, 6)) / 2, rng.normal(size=6)
    x, images, residuals = np.zeros(6), [], []
    for _ in range(9):
        images.append(A @ x + b), residuals.append(images[-1] - x)
        weights = np.linalg.lstsq(np.diff(residuals[-4:], axis=0).T, residuals[-1])[0]
        x = images[-1] - weights @ np.diff(images[-4:], axis=0)
    iterate.run(new_queue(1, 1), A, b, found := np.zeros(6))
    assert_allclose(found, x, rtol=1e-8)


def test_assignments_are_optimal():
    @kernel
    def assign(queue, cost, price, owner):
        work = assignment.new_assignment(*cost.shape)
        assignment.assign(cost, price, work)
        for column in range(len(owner)):
            owner[column] = work.owner[column]

    rng = np.random.default_rng(3)
    for rows in rng.integers(1, 12, 200):
        cost = rng.exponential(size=(rows, rows + rng.integers(4))).round(rng.integers(4))
        price = rng.normal(size=cost.shape[1]) * (rows == cost.shape[1])
        assign.run(new_queue(1, 1), cost, price, owner := np.zeros(cost.shape[1], int))
        assert sorted(owner[owner >= 0]) == list(range(rows))
        total = cost[owner[owner >= 0], np.flatnonzero(owner >= 0)].sum()
        assert_allclose(total, cost[linear_sum_assignment(cost)].sum())

"""Steps, queues and lanes, each against plain NumPy, at a register's width and at half of it."""

import tracemalloc
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastpc_kernels.runtime import (
    allocator,
    by_type,
    cancelled,
    claim,
    empty,
    empty_of,
    kernel,
    lanes,
    step,
)
from fastpc_kernels.runtime.lanes.groups import claim_groups, group
from fastpc_kernels.runtime.queue import END, new_queue

FULL = lanes.WIDE  # Any more lanes than these are in single precision.
HALF = FULL[::2]
widths = pytest.mark.parametrize("packing", [0, HALF, FULL], ids=["plain", "half", "full"])


@kernel
def _operations(queue, given, packing, out, copied):
    table = lanes.table(packing, given.shape[1], given.shape[2])
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(given))
        lanes.gather_drop(given, d, table)
        a, b = table[0, 1], lanes.gather(given, d, 2, 0)
        lanes.scatter(out, -a * 2.0 + abs(b) / (1.0 - a), d, 0)
        lanes.scatter(out, lanes.where((a > 0.0) & lanes.negate(b >= a), lanes.sqrt(a), 7.0), d, 1)
        lanes.scatter(out, lanes.maximum(a, b), d, 2)
        lanes.scatter(out, lanes.minimum(a, b), d, 3)
        lanes.flat(table)[4] += 1.0
        numbers = lanes.numbers(table)
        for n in range(len(numbers)):
            numbers[n] *= 3.0
        lanes.scatter_drop(copied, d, table)


@widths
@pytest.mark.parametrize("threads", [1, 2])
def test_lanes_compute_what_numpy_does_for_each_drop(packing, threads):
    for drops in 1, 7, 203:
        given = np.random.default_rng(drops).normal(size=(drops, 3, 7))
        given[::5, 0, 1] = np.nan
        out, copied = np.zeros((drops, 4)), np.zeros(given.shape)
        _operations.run(new_queue(drops, threads), given, packing, out, copied)
        a, b = given[:, 0, 1], given[:, 2, 0]
        assert_allclose(out[:, 0], -2 * a + abs(b) / (1 - a), rtol=1e-12)
        assert_array_equal(out[:, 1], np.where((a > 0) & (b < a), np.sqrt(abs(a)), 7))
        assert_array_equal(out[:, 2:].T, [np.fmax(a, b), np.fmin(a, b)])
        given[:, 0, 4] += 1
        assert_array_equal(copied, 3 * given)


@kernel
def _short_vectors(queue, given, packing, out):
    for first in claim_groups(queue, packing):
        d = group(packing, first, len(given))
        v = lanes.vector(lanes.gather(given, d, 0), lanes.gather(given, d, 1), 2.0)
        stored = lanes.vector_table(v, 2)
        stored[1] = lanes.join(v[1], lanes.tail(v + v) * v[0])
        lanes.scatter(out, lanes.dot(stored[1], v), d)


@pytest.mark.parametrize("packing", [HALF, FULL], ids=["half", "full"])
def test_short_vectors(packing):
    given, out = np.random.default_rng(0).normal(size=(11, 2)), np.zeros(11)
    _short_vectors.run(new_queue(11, 1), given, packing, out)
    x, y = given.T
    assert_allclose(out, y * x + 2 * y * y * x + 8 * x, rtol=1e-12)


@kernel
def _count(queue, grain, stop, size, counts):
    scratch = empty(size)
    for d in claim(queue, grain):
        scratch[0] = 1.0
        counts[d] += scratch[0] + cancelled(queue)
        if d == stop:
            queue[END] = 0


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("grain", [1, 7, 5000])
def test_every_drop_is_claimed_once(threads, grain):
    counts = np.zeros(3001)
    _count.run(new_queue(3000, threads), grain, -1, 1, counts)
    assert counts.tolist() == [1] * 3000 + [0]


def test_a_cancelled_queue_gives_no_more_drops():
    _count.run(new_queue(100, 1), 16, 5, 1, counts := np.zeros(100))
    assert counts.tolist() == [1] * 6 + [0] * 94


@pytest.mark.parametrize("threads", [1, 2])
def test_a_workspace_that_cannot_be_had_is_an_error_on_any_thread(threads):
    with pytest.raises(MemoryError, match="_count"):
        _count.run(new_queue(10, threads), 1, -1, 2**57, np.zeros(10))


class Square(NamedTuple):
    side: float


@step
def _area(shape, times):
    return times * shape.side**2


@step
def _number(shape, times):
    return times * shape


def test_the_type_of_the_first_argument_picks_the_step():
    size = by_type({Square: _area, int: _number})

    def both(square, n):
        return size(square, 2) + size(n, 10)

    assert numba.njit(both)(Square(3.0), 4) == both(Square(3.0), 4) == 58


@allocator
def _reals(n):
    return empty(n)


@allocator
def _pair(n):
    return _reals(n), empty_of(np.int8, 2, n)


@kernel
def _use_pair(queue, n, out):
    real, small = _pair(n)
    real[n - 1], small[1, n - 1] = 0.5, 3
    out[0], out[1] = real[n - 1] + small[1, n - 1], small.nbytes


def test_a_workspace_is_freed_when_its_kernel_ends():
    _use_pair.run(new_queue(1, 1), 1, out := np.zeros(2))
    tracemalloc.start()
    _use_pair.run(new_queue(1, 1), 10**6, out)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert out.tolist() == [3.5, 2e6]
    assert held < 1e5 and 1e7 < peak < 1.1e7


@step
def _first(n):
    return _pair(n)[0][0]


def test_a_step_cannot_allocate():
    with pytest.raises(Exception, match="only a kernel or an allocator"):
        numba.njit(lambda n: _first(n))(3)


@step
def _last_above(values, floor):
    for n in range(len(values)):
        if values[n] > floor:
            found = values[n] ** 2
    return found


def test_a_variable_keeps_its_value_outside_the_branch_that_assigns_it():
    assert numba.njit(lambda x: _last_above(x, 2.0))(np.array([5.0, 3.0, 1.0])) == 9


@step
def _last(x):
    return x[-1]


@step
def _set_last(x):
    x[0, -1] = 1.0


@pytest.mark.parametrize(("misuse", "given"), [(_last, np.ones(3)), (_set_last, np.ones((2, 2)))])
def test_a_negative_index_is_refused(misuse, given):
    @kernel
    def calling(queue, x):
        misuse(x)

    with pytest.raises(numba.TypingError, match="negative index"):
        calling.run(new_queue(1, 1), given)

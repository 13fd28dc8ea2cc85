"""Anderson acceleration of positive numbers, on their logarithms, with guards against going astray.

A step that points against the plain one is not taken. If the gap stops halving, plain steps take
over for a while.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.anderson import Mixer, accelerate, new_mixer
from ..numerics.elementary import LN2, exp2_each, log2_each
from ..numerics.sums import copy
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import maximum, minimum

_MEMORY, _RIDGE = 15, 1e-8
_LARGEST_RESIDUAL, _LARGEST_CORRECTION = 1.2 / LN2, 1.0 / LN2
_PATIENCE = 20


class Iteration(NamedTuple):
    point: Array
    image: Array  # Where the plain step leads.
    weight: Array  # Of each entry's residual.
    residual: Array
    mixed: Array
    mixer: Mixer


class Guard(NamedTuple):
    seen: int  # Steps in the memory; below zero, plain steps still to take.
    waited: int  # Steps since the gap was last halved,
    gap: float  # to this.


@allocator
def new_iteration(n: int) -> Iteration:
    mixer = new_mixer(0, n, _MEMORY, _RIDGE)
    return Iteration(empty(n), empty(n), empty(n), empty(n), empty(n), mixer)


@step
def new_guard(plain_steps: int) -> Guard:
    return Guard(-plain_steps, 0, np.inf)


@step
def advance(gap: float, guard: Guard, iteration: Iteration) -> Guard:
    """Replace the point by the next one. The image is overwritten."""
    point, image, weight = iteration.point, iteration.image, iteration.weight
    residual, mixed = iteration.residual, iteration.mixed
    seen, waited, mark = guard
    waited, mark = (0, gap) if gap <= 0.5 * mark or seen < 0 else (waited + 1, mark)
    if waited >= _PATIENCE:
        seen = -_PATIENCE
    if seen < 0:
        copy(image, point)
        return Guard(seen + 1, 0, mark)
    log2_each(point)
    log2_each(image)
    for n in range(len(point)):
        plain = minimum(maximum(image[n] - point[n], -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
        residual[n] = weight[n] * plain
    accelerate(image, residual, seen, mixed, iteration.mixer)
    along = 0.0
    for n in range(len(point)):
        correction = minimum(
            maximum(mixed[n] - image[n], -_LARGEST_CORRECTION), _LARGEST_CORRECTION
        )
        mixed[n] = image[n] + correction
        along += weight[n] * (mixed[n] - point[n]) * residual[n]
    copy(mixed if along > 0.0 else image, point)
    exp2_each(point)
    return Guard(seen + 1 if along > 0.0 else 0, waited, mark)

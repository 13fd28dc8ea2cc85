"""Anderson acceleration of a fixed-point iteration x = g(x), on plain arrays or lanes.

The next iterate is the mix of recent images g whose residuals cancel best, by least squares.
"""

from typing import NamedTuple

from ..runtime import allocator, step
from ..runtime.lanes import Index, Table, flat, sqrt, table, where
from .elimination import eliminate, substitute
from .sums import add_rows, copy, fill, multiply

MEMORY = 10
RIDGE = 1e-12


class Mixer(NamedTuple):
    image: Table  # (size,), the last one
    residual: Table
    image_steps: Table  # (1, memory, size), a ring of their differences,
    residual_steps: Table  # scaled so that each of these has norm 1
    gram: Table  # (memory, memory)
    system: Table  # (1, memory, memory)
    overlaps: Table  # (memory,), of each residual step with the residual
    weights: Table  # (memory,)
    newest: Table  # (size,), the last residual step
    ridge: float


@allocator
def new_mixer(packing: Index, size: int, memory: int, ridge: float) -> Mixer:
    return Mixer(
        table(packing, size),
        table(packing, size),
        table(packing, 1, memory, size),
        table(packing, 1, memory, size),
        table(packing, memory, memory),
        table(packing, 1, memory, memory),
        table(packing, memory),
        table(packing, memory),
        table(packing, size),
        ridge,
    )


@step
def accelerate(image: Table, residual: Table, seen: int, out: Table, mixer: Mixer) -> None:
    """Write the next iterate, given the image and the residual of the last. `out` may be either.

    The residual is any measure of g(x) - x. `seen` counts the earlier calls: 0 forgets the past.
    """
    memory = mixer.gram.shape[0]
    used = seen if seen < memory else memory
    if seen > 0:
        _remember(flat(image), flat(residual), (seen - 1) % memory, used, mixer)
        _weigh(used, mixer)
    copy(image, mixer.image)
    copy(residual, mixer.residual)
    copy(mixer.image, out)
    add_rows(mixer.image_steps, 0, used, mixer.weights, flat(out))


@step
def _remember(image: Table, residual: Table, slot: int, used: int, mixer: Mixer) -> None:
    """Store the differences from the last call, and update the inner products."""
    newest, products = mixer.newest, mixer.weights
    square, overlap = 0.0, 0.0
    for n in range(image.shape[0]):
        change = residual[n] - mixer.residual[n]
        newest[n] = change
        square += change * change
        overlap += change * residual[n]
    sound = (square > 1e-300) & (square < 1e300)  # Otherwise this step is left out.
    norm = where(sound, sqrt(square), 0.0)
    scale = 1.0 / norm
    for n in range(image.shape[0]):
        newest[n] = mixer.residual_steps[0, slot, n] = where(sound, newest[n] * scale, 0.0)
        mixer.image_steps[0, slot, n] = where(sound, (image[n] - mixer.image[n]) * scale, 0.0)
    multiply(mixer.residual_steps, 0, used, newest, products)
    for a in range(used):
        mixer.gram[a, slot] = mixer.gram[slot, a] = products[a]
        mixer.overlaps[a] += norm * products[a]
    mixer.overlaps[slot] = where(sound, overlap * scale, 0.0)


@step
def _weigh(used: int, mixer: Mixer) -> None:
    """Solve the normal equations. If rounding spoils them, take the plain step."""
    system, weights, memory = mixer.system, mixer.weights, mixer.gram.shape[0]
    fill(0.0, system)
    for a in range(memory):
        weights[a] = where(a < used, -mixer.overlaps[a], 0.0)
        for b in range(used if a < used else 0):
            system[0, a, b] = mixer.gram[a, b]
        system[0, a, a] = 1.0 + mixer.ridge
    sound = eliminate(system, 0)
    substitute(system, 0, weights)
    for a in range(used):
        weights[a] = where(sound, weights[a], 0.0)

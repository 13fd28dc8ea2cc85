"""Random drops of the paper's scenario, and its variations."""

import math
import numbers
from typing import Any, TypeVar

import numpy as np

from fastpc_kernels.channels import random_drops as kernels
from fastpc_kernels.runtime import Array

from ..engine.batching import Report, in_slices, launch
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.checks import frozen, handed_over
from ..inputs.memory import require_memory
from ..model import sense
from ..model.fields import restored
from ..model.network import FROM_A_LIST, Network
from ..model.radio import Radio
from ..signatures import passes_on
from .layouts import hex_layout, reuse_groups, square_layout

_ASSOCIATIONS = {
    "redraw_home": kernels.REDRAW_HOME,
    "redraw_all": kernels.REDRAW_ALL,
    "none": kernels.NO_RULE,
}
AnyRadio = TypeVar("AnyRadio", bound=Radio)
BITS_PER_DB = math.log2(10) / 10


@passes_on(Network, without=f"{FROM_A_LIST} normalized wrap_m")
def random_network(
    cells: int | tuple[int, int] = 4,
    users_per_cell: int = 10,
    drops: int = 1000,
    *,
    seed: int | None = None,
    first_drop: int = 0,
    cell_side_m: float = 500.0,
    antennas: int = 500,
    layout: str = "square",
    pilot_reuse: int = 1,
    path_loss_at_1km_db: float = 148.1,
    path_loss_exponent: float = 3.76,
    shadowing_db: float = 7.0,
    min_distance_m: float = 35.0,
    association: str = "redraw_home",
    progress: Progress = None,
    **options: Any,
) -> Network:
    """Draw users uniformly in each cell of a wrapped layout. The defaults are the paper's.

    Args:
        cells: L, laid out as the squarest grid of that many, or (rows, columns).
        users_per_cell: K.
        drops: how many networks to draw.
        seed: with it, drop number d is always the same, whatever else is drawn.
        first_drop: the number of the first drop.
        cell_side_m: the distance between neighbouring BSs, which is the side of a square cell.
        antennas: M, per BS.
        layout: "square", or "hex" with 7, 19 or 37 cells.
        pilot_reuse: cells form this many groups, each with K pilots of its own.
        path_loss_at_1km_db: the median loss at 1 km.
        path_loss_exponent: the loss grows by ten times this, in dB, per decade of distance.
        shadowing_db: the standard deviation of each link's log-normal shadowing.
        min_distance_m: the least distance from a user to its BS.
        association: how the home BS becomes a user's strongest. "redraw_home" redraws the
            shadowing of that link, "redraw_all" that of all the user's links, and "none" nothing.
        progress: None, True, False, or a function of (done, total).
        **options: as for `Network`.

    >>> fastpc.random_network(cells=7, users_per_cell=5, drops=20, layout="hex", seed=1)
    <Network: 20 drops, 7 cells of 5 users, 500 antennas, ZF>
    """
    hexagonal = checks.choice("layout", layout, ("square", "hex")) == "hex"
    rows, columns = _grid(cells, hexagonal)
    L, K = rows * columns, checks.integer("users_per_cell", users_per_cell, 1)
    drops = checks.integer("drops", drops, 0)
    first_drop = checks.integer("first_drop", first_drop, 0, checks.MOST_DROPS)
    require_memory("random_network", 8.0 * L * (drops * K * (L + 2) + L * 3 * K), drops)
    key = seed_key(seed)
    side = checks.number("cell_side_m", cell_side_m, 1e-6, 1e9)
    min_distance = checks.number("min_distance_m", min_distance_m, 0.0)
    if min_distance >= side / 2:
        raise ValueError(
            f"min_distance_m is {min_distance:g}, but must be under half of cell_side_m, {side:g}; "
            "both are in metres"
        )
    loss_db = checks.number("path_loss_at_1km_db", path_loss_at_1km_db, 0.0, 1000.0)
    exponent = checks.number("path_loss_exponent", path_loss_exponent, 0.0, 100.0)
    lattice, sites, shifts = hex_layout(L) if hexagonal else square_layout(rows, columns)
    scene = kernels.Scene(
        sites=frozen(sites * side),
        shifts=frozen(shifts * side),
        hexagonal=hexagonal,
        half_side=side / 2,
        min_distance=min_distance,
        intercept=(30 * exponent - loss_db) * BITS_PER_DB,
        slope=exponent / 2,
        sigma=checks.number("shadowing_db", shadowing_db, 0.0, 100.0) * BITS_PER_DB,
        association=_ASSOCIATIONS[checks.choice("association", association, _ASSOCIATIONS)],
    )
    if (reuse := checks.integer("pilot_reuse", pilot_reuse, 1)) > 1:
        if options.get("pilots") is not None:
            raise ValueError("pilot_reuse and pilots both assign the pilots: pass only one")
        options["pilots"] = K * reuse_groups(lattice, hexagonal, reuse)[:, None] + np.arange(K)
        options["pilot_length"] = (
            K * reuse if options.get("pilot_length") is None else options["pilot_length"]
        )
    if options.get("normalized"):
        raise ValueError("normalized must be False: random_network draws plain gains")
    if given := sorted(options.keys() & {"beta", "bs_positions_m", "user_positions_m", "wrap_m"}):
        raise ValueError(
            f"{given[0]} cannot be given, since random_network draws its own layout. For yours, "
            "use Network.from_positions"
        )

    beta, positions = np.empty((drops, L, K, L)), np.empty((drops, L, K, 2))

    def draw(part: slice, report: Report) -> None:
        args = scene, key, first_drop + part.start, beta[part], positions[part]
        launch(kernels.random_drops, part.stop - part.start, args, 10.0 * L * K * L, report)

    in_slices(draw, drops, 2**23 // (L * K * L), progress, "random_network")
    places = {"user_positions_m": handed_over(positions), "bs_positions_m": scene.sites}
    places["wrap_m"] = scene.shifts
    gain = 2.0 ** (scene.intercept - exponent * math.log2(max(side / 3, min_distance)))
    try:
        options |= places | {"beta": handed_over(beta), "antennas": antennas}
        settings = "cell_side_m, min_distance_m, path_loss_at_1km_db and path_loss_exponent"
        return drawn(Network, options, sense.Typical(gain, side * math.sqrt(L), settings))
    except ValueError as error:
        if not str(error).startswith("beta["):
            raise
        raise ValueError(
            "a drawn gain is above 1: raise path_loss_at_1km_db or min_distance_m, or lower "
            "shadowing_db. Distances are in metres"
        ) from None


def drawn(kind: type[AnyRadio], arguments: dict[str, Any], typical: sense.Typical) -> AnyRadio:
    """Build a generator's network. Its units are judged by its settings, and not by its draws."""
    net = restored(kind, arguments)
    if net.check_units:
        sense.refuse(sense.radio_slip(net, arguments, None, typical))
    return net


def _grid(cells: Any, hexagonal: bool) -> tuple[int, int]:
    if isinstance(cells, tuple | list):
        if len(cells) != 2 or hexagonal:
            raise ValueError(f"cells is {cells}: pass a count, or (rows, columns) for squares")
        return checks.integer("cells[0]", cells[0], 1), checks.integer("cells[1]", cells[1], 1)
    count = checks.integer("cells", cells, 1)
    require_memory("random_network", 8.0 * count * count)
    rows = max(n for n in range(1, math.isqrt(count) + 1) if count % n == 0)
    return rows, count // rows


def seed_key(seed: int | None) -> Array:
    """Return the two words from which a kernel derives each drop's random numbers."""
    if seed is not None and not (isinstance(seed, numbers.Integral) and int(seed) >= 2**63):
        seed = checks.integer("seed", seed, 0)
    return frozen(np.random.SeedSequence(seed).generate_state(2, np.uint64))

"""Random drops of the cell-free book's scenario, and its variations."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import random_drops as kernels
from fastpc_kernels.runtime import Array

from ..engine.batching import Report, in_slices, launch
from ..engine.progress import Progress
from ..engine.sizes import take
from ..inputs import checks
from ..inputs.checks import handed_over
from ..inputs.memory import require_memory
from ..inputs.positions import check_points
from ..model import sense
from ..model.cell_free import PLACED, CellFree
from ..signatures import passes_on
from .random_drops import BITS_PER_DB, drawn, seed_key


@passes_on(CellFree, without=f"{PLACED} normalized wrap_m")
def random_cell_free(
    aps: int = 100,
    users: int = 40,
    drops: int = 100,
    *,
    seed: int | None = None,
    first_drop: int = 0,
    side_m: float = 1000.0,
    antennas: Any = 4,
    pilot_length: int | None = 10,
    height_m: float = 10.0,
    path_loss_at_1m_db: float = 30.5,
    path_loss_exponent: float = 3.67,
    shadowing_db: float = 4.0,
    ap_positions_m: ArrayLike | None = None,
    progress: Progress = None,
    **options: Any,
) -> CellFree:
    """Draw APs and users uniformly in a wrapped square.

    The defaults are those of "Foundations of User-Centric Cell-Free Massive MIMO" (Demir, Björnson
    and Sanguinetti), but the shadowing of every link is independent.

    Args:
        aps: how many APs.
        users: how many users.
        drops: how many networks to draw.
        seed: with it, drop number d is always the same, whatever else is drawn.
        first_drop: the number of the first drop.
        side_m: the side of the square.
        antennas: per AP.
        pilot_length: how many pilots the users share. None gives each its own.
        height_m: how far the APs are above the users.
        path_loss_at_1m_db: the median loss at 1 m.
        path_loss_exponent: the loss grows by ten times this, in dB, per decade of distance.
        shadowing_db: the standard deviation of each link's log-normal shadowing.
        ap_positions_m: [ap, 2] or [drop, ap, 2]: APs that stay where they are, which also gives
            their number. A third coordinate takes the place of `height_m`.
        progress: None, True, False, or a function of (done, total).
        **options: as for `CellFree`.

    >>> fastpc.random_cell_free(aps=16, users=8, drops=20, pilot_length=4, seed=1)
    <CellFree: 20 drops, 16 APs, 8 users, 4 antennas, 4 pilots>
    """
    L, K = checks.integer("aps", aps, 1), checks.integer("users", users, 1)
    drops = checks.integer("drops", drops, 0)
    first_drop = checks.integer("first_drop", first_drop, 0, checks.MOST_DROPS)
    side = checks.number("side_m", side_m, 1e-6, 1e9)
    height = checks.number("height_m", height_m, 0.0, 1e9)
    given, fixed = None, np.empty((0, 3))
    if ap_positions_m is not None:
        given = _fixed_aps(ap_positions_m, L, drops, side, height)
        L, height = given.shape[-2], height if given.shape[-1] == 2 else 0.0
        fixed = np.concatenate([given, np.zeros(given.shape)], -1)[..., :3]
    if given_too := sorted(options.keys() & {"beta", "user_positions_m", "wrap_m"}):
        raise ValueError(
            f"{given_too[0]} cannot be given, since random_cell_free draws its own users in a "
            "wrapped square. For yours, use CellFree.from_positions"
        )
    require_memory("random_cell_free", 8.0 * (drops * (K + 2) * (L + 2) + 3 * K * L), drops)
    key = seed_key(seed)
    scene = kernels.Scene(
        side=side,
        height=height,
        intercept=-checks.number("path_loss_at_1m_db", path_loss_at_1m_db, 0.0, 1e3) * BITS_PER_DB,
        slope=checks.number("path_loss_exponent", path_loss_exponent, 0.0, 100.0) / 2,
        sigma=checks.number("shadowing_db", shadowing_db, 0.0, 100.0) * BITS_PER_DB,
    )
    if options.get("normalized"):
        raise ValueError("normalized must be False: random_cell_free draws plain gains")
    beta, places, sites = np.empty((drops, K, L)), np.empty((drops, K, 2)), np.empty((drops, L, 2))

    def draw(part: slice, report: Report) -> None:
        kept = take(fixed, (drops,), part, fixed.shape[-2:])
        args = scene, key, first_drop + part.start, kept, beta[part], places[part], sites[part]
        launch(kernels.random_drops, part.stop - part.start, args, 10.0 * K * L, report)

    in_slices(draw, drops, 2**23 // (K * L), progress, "random_cell_free")
    if beta.max(initial=0.0) > 1:
        raise ValueError(
            "a drawn gain is above 1: raise path_loss_at_1m_db or height_m, or lower shadowing_db. "
            "Distances are in metres"
        )
    options["user_positions_m"] = handed_over(places)
    options["ap_positions_m"] = handed_over(sites) if given is None else given
    options = {"wrap_m": side, "height_m": height} | options
    options |= {"beta": handed_over(beta), "antennas": antennas, "pilot_length": pilot_length}
    nearest = math.hypot(side / (2 * math.sqrt(L)), height)
    gain = 2.0 ** (scene.intercept - 2 * scene.slope * math.log2(nearest))
    settings = "side_m, height_m, path_loss_at_1m_db and path_loss_exponent"
    return drawn(CellFree, options, sense.Typical(gain, side, settings))


def _fixed_aps(value: ArrayLike, aps: int, drops: int, side: float, height: float) -> Array:
    name = "ap_positions_m"
    points = check_points(name, value)
    checks.require_broadcast(name, points, (drops, *points.shape[-2:]))
    if aps not in (100, points.shape[-2]):
        raise ValueError(f"aps is {aps}, but {name} has {points.shape[-2]}: leave out aps")
    if points.shape[-1] == 3 and height != 10:
        raise ValueError(f"height_m and {name} both give the APs' heights: pass only one")
    cause = f"it is far outside the square, whose side_m is {side:g}"
    checks.reject(name, points[..., :2], lambda a: np.abs(a - side / 2) > side, cause)
    return points

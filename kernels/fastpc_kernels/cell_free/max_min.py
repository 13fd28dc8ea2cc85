"""Max-min fairness: the highest level at which ln(1 + SINR) >= level * weight for every user."""

import numpy as np

from ..runtime import Array, step
from ..status import FEASIBLE, GAP, INACCURATE, OPTIMAL
from . import downlink, uplink
from .barrier import Barrier
from .beams import DOWNLINK
from .guard import Iteration
from .model import Answer, Model, Work, load_weights


@step
def max_min(
    model: Model,
    limits: Array,
    weights: Array,
    work: Work,
    search: Iteration,
    barrier: Barrier,
    power: Array,
) -> Answer:
    """Solve a loaded drop. A user out of reach makes the level 0; the rest are still served."""
    kept, lost = load_weights(weights, limits, work)
    if not kept:
        return Answer(0.0, 0.0, OPTIMAL, 0)
    if work.beams.link == DOWNLINK:
        low, high, steps = downlink.highest_level(model, np.nan, work, search, barrier, power)
    else:
        low, high, steps = uplink.highest_level(model, limits, np.nan, work, power)
    closed = high <= low * (1.0 + GAP) < np.inf
    status = OPTIMAL if closed else FEASIBLE if 0.0 < low < np.inf else INACCURATE
    return Answer(0.0 if lost else low, 0.0 if lost else high, status, steps)

"""Minimum power by interference exchange, between cells or clusters of them."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.exchange import Protocol, exchange_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import In
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import check_targets
from ..model.network import Network, require_network
from ..model.results import Allocation
from .rounds import check_limits, check_start, round_outputs, wrap_rounds


def min_power_exchange(
    net: Network,
    target_se: ArrayLike,
    *,
    clusters: ArrayLike | None = None,
    headroom: float | None = None,
    accelerate: bool = True,
    tol: float = 1e-4,
    max_iterations: int = 400,
    start: Allocation | None = None,
    history: bool | str = False,
    progress: Progress = None,
) -> Allocation:
    """Find the least powers with each BS solving its own cell for the interference it is told of.

    Args:
        net: a `Network`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        clusters: a label for each cell. Cells with one label solve their joint system.
        headroom: selects the frugal mode. A BS promises (1 + headroom) times the interference
            that it causes, and is silent until it would pass that. The status is then FEASIBLE,
            unless the promises break a budget or never settle, and exact reports take over.
        accelerate: False gives the plain iteration, whose powers rise monotonically.
        tol: stop once the total is proved this near the optimum, relative. 0 runs every round.
        max_iterations: the most rounds.
        start: an earlier result on a similar network, for the first round of exact reports.
        history: True records each round, and "full" adds the powers.
        progress: None, True, False, or a function of (done, total).
    """
    require_network(net, "min_power_exchange")
    targets = check_targets(net, target_se)
    tol, rounds = check_limits(tol, max_iterations)
    labels = _check_clusters(clusters, net.cells)
    sizes = np.bincount(labels)
    protocol = Protocol(
        labels=labels,
        clusters=len(sizes),
        gathered=int(sizes[sizes > 1].sum()),
        users=net.users_per_cell,
        headroom=-1.0 if headroom is None else checks.number("headroom", headroom, 0.0),
        accelerated=checks.flag("accelerate", accelerate),
        tol=tol,
        max_iterations=rounds,
    )
    power, *outputs = run(
        exchange_drops,
        net.problem(),
        [
            net.problem().sinr_targets(targets),
            In(net.compact("max_power_w"), "L"),
            In(_first_powers(start, net)),
            protocol,
        ],
        (Out("LK"), *round_outputs(history, rounds)),
        net.problem().drop_bytes * (rounds + protocol.gathered / 8),
        "min_power_exchange",
        progress,
        net.problem().drop_bytes * 5,
    )
    return wrap_rounds(net, "min_power_exchange", targets, power, outputs)


def _check_clusters(clusters: ArrayLike | None, cells: int) -> Array:
    """Return each cell's cluster as a number from 0."""
    try:
        labels = np.arange(cells) if clusters is None else np.asarray(clusters)
    except ValueError:
        labels = np.empty(0)
    if labels.shape != (cells,):
        raise ValueError(
            f"clusters must be one label for each of the {cells} cells, such as [0, 0, 1, 1], "
            f"not {clusters!r}"
        )
    if labels.dtype.kind == "f":
        checks.reject("clusters", labels, lambda a: ~np.isfinite(a), "each cell needs a label")
    if labels.dtype.kind == "O":
        labels = labels.astype(str)
    return checks.frozen(np.unique(labels, return_inverse=True)[1].astype(np.int64))


def _first_powers(start: Allocation | None, net: Network) -> Array:
    if start is None:
        return np.zeros(())
    check_start(start, net)
    return np.where(np.isfinite(start.power), start.power, 0.0)

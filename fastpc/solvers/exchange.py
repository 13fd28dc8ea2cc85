"""Minimum power by interference exchange, between cells or clusters of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.clusters import Clusters
from fastpc_kernels.distributed.exchange import Protocol, exchange_drops
from fastpc_kernels.distributed.streaming import MOST_IN_FLIGHT
from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.labels import is_labelled
from ..inputs.tensors import values_of
from ..model.base import Model, check_targets
from ..model.linked import on_plain_terms
from ..model.records import stored
from ..model.results import Allocation
from ..model.values import per_station
from .backhaul import Backhaul
from .rounds import OPTIONS, Needs, Options, RoundsKernel, check_options, run_rounds
from .signalling import gathered_per_cell
from .table import ARRAY, Launch, Option, Solver, Targets, register


@on_plain_terms
def min_power_exchange(
    net: Model,
    target_se: ArrayLike | None = None,
    *,
    clusters: ArrayLike | None = None,
    headroom: float | None = None,
    accelerate: bool = True,
    wait: bool = True,
    tol: float = 1e-4,
    max_iterations: int = 400,
    start: Allocation | None = None,
    backhaul: Backhaul | None = None,
    history: bool | str = False,
    progress: Progress = None,
) -> Allocation:
    """Find the least powers with each BS solving its own cell for the interference it is told of.

    Args:
        net: a `Network`, or `Coefficients` whose limits are per cell or per user.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K]. By
            default the network's.
        clusters: a label for each cell. Cells with one label solve their joint system.
        headroom: selects the frugal mode. A BS promises (1 + headroom) times the interference
            that it causes, and is silent until it would pass that. The status is then FEASIBLE,
            unless the promises break a limit or never settle, and exact reports take over.
        accelerate: False gives the plain iteration, whose powers rise monotonically.
        wait: False makes each BS go on in every slot with the last values that it has heard
            over the `backhaul`. Rounds that wait then run beside that, to prove the verdict, and
            `accelerate` applies to those alone. It takes fewer slots, and sends more.
        tol: stop once the total is proved this near the optimum, relative. 0 runs every round.
        max_iterations: the most rounds, or over a backhaul the most time slots.
        start: an earlier result on a similar network. One of this function is carried on from,
            and any other gives the powers for the first round of exact reports.
        backhaul: a `Backhaul` that loses and delays messages.
        history: True records each round or slot, and "full" adds the powers.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(drops=3, seed=1)
    >>> first = fastpc.min_power_exchange(net, 0.5, headroom=0.02)
    >>> print(first.ok, fastpc.min_power_exchange(net, 0.5, headroom=0.02, start=first).exchanged)
    [ True  True  True] [0 0 0]
    """
    problem, targets = EXCHANGE.check(net), check_targets(net, target_se)
    options = check_options(net, Options(tol, max_iterations, start, backhaul, history, progress))
    L, frugal = problem.length("L"), headroom is not None
    labels = _check_clusters(net, clusters, L)
    sizes = np.bincount(labels).tolist()
    groups = Clusters(
        labels,
        number=len(sizes),
        gathered=L - sizes.count(1),
        pairs=L * L - sum(size * size for size in sizes),
        gather_size=gathered_per_cell(problem),
    )
    margin = checks.number("headroom", headroom, 0.0) if frugal else -1.0
    if not checks.flag("wait", wait) and frugal:
        raise ValueError("wait=False cannot go with headroom: a promise holds only once it arrives")
    # With no backhaul, there is never anything to wait for.
    ring = 0 if wait or backhaul is None else min(backhaul.delay + 1, MOST_IN_FLIGHT)
    per_cluster = 1 + ring if frugal or ring else 0  # Arrays in the memory.
    factoring_ns = problem.factor_ns if groups.gathered else 0.0
    needs = Needs(
        [Protocol(groups, margin, checks.flag("accelerate", accelerate), not ring)],
        memory=(1 + len(sizes) * per_cluster, "L", "K"),
        messages=L * (L + 4),
        round_ns=problem.drop_bytes + factoring_ns / options.max_iterations,
        scratch=problem.drop_bytes * 5,
        settings=(labels.tolist(), margin),
        frugal=frugal,
    )
    return run_rounds(EXCHANGE, net, targets, needs, options)


def _check_clusters(net: Model, clusters: Any, cells: int) -> Array:
    """Return each cell's cluster as a number from 0."""
    clusters = values_of("clusters", clusters)
    if is_labelled(clusters, stored(net, "cell_labels")):
        given = dict(clusters.items())
        places = per_station(net, "clusters", {cell: n for n, cell in enumerate(given)})
        clusters = np.array(list(given.values()))[places]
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


EXCHANGE = register(
    Solver(
        min_power_exchange,
        command="exchange",
        targets=Targets.REQUIRED,
        options={
            **OPTIONS,
            "clusters": Option("a label for each cell, such as [0,0,1,1]", ARRAY),
            "headroom": Option("selects the frugal mode"),
            "accelerate": Option("mix the last rounds' reports", bool),
            "wait": Option("for late reports; --no-wait goes on with the last ones heard", bool),
        },
        kernels={Form.LINEAR: Launch(RoundsKernel(exchange_drops), {}, 1)},
        takes_shares=False,
    )
)

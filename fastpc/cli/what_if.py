"""The flags of `fastpc solve` that switch stations off, and hand their users to others."""

import argparse
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import labels
from ..inputs.cell_free import clusters
from ..model.access_points import ApModel
from ..model.base import Model
from ..model.network import require_network
from ..model.records import stored
from ..scenarios.association import on_strongest
from . import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--associate", action="store_true", help="put each user on its strongest BS that is on")
    add(
        "--off",
        nargs="+",
        action="extend",
        metavar="LABEL",
        help="switch these BSs or APs off; for BSs it implies --associate",
    )


def apply(args: argparse.Namespace, net: Model, options: dict[str, Any], fading: Any) -> Model:
    """Return the network with these changes. The solver's `options` per user move with them."""
    if not (args.associate or args.off):
        return net
    flag, on = "--associate" if args.associate else "--off", _stations_on(net, args.off or [])
    if args.off and net.max_power_w is not None:
        net = net.replace(max_power_w=np.where(on, net.max_power_w, 0.0))
    if isinstance(net, ApModel) and not args.associate:
        return net if net.link == "downlink" else _deaf(net, on)
    net = require_network(net, flag)
    for name, value in fading.items():
        if np.ndim(value):
            raise ValueError(
                f"{flags.spelled(name)} goes by the users' places, which {flag} changes: give one "
                "number, or solve a network that was saved after fastpc.associate"
            )
    moved = on_strongest(net, on if net.max_power_w is None else net.max_power_w)
    for name in options.keys() & {"target_se", "weights"}:
        if np.ndim(values := net._own.amount_per_user(name, options[name], "")):
            options[name] = moved._own.to_cells(net._own.to_users(values, fill=0.0))
    if args.pilot_length is None:
        return moved
    return moved.replace(**flags.given(args, ["pilot_length"]))


def former_cells(args: argparse.Namespace, before: Any, after: Any) -> dict[str, Array]:
    """Return the column of the cells that the users had, if they may have been handed over."""
    if not ((args.associate or args.off) and before.has_cells):
        return {}
    return {"former_cell": before.cell_labels[before.serving[after.serving >= 0]]}


def _stations_on(net: Model, off: list[str]) -> Array:
    on = labels.look_up("--off", dict.fromkeys(off, 0), net.station_labels, net.station, None, 1)
    if not on.any():
        raise ValueError(f"--off names every {net.station}, so none is left to serve the users")
    return on > 0


def _deaf(net: Any, on: Array) -> Any:
    """Return a cell-free uplink in which only the APs that are on listen."""
    if str(stored(net, "serving")) == "clusters":
        return net.replace(serving=clusters(net.beta * on, net.pilots))
    return net.replace(serving=net.serving & on)

"""Find the powers for the network in a file."""

import argparse
import inspect
import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._version import __version__
from ..files.loading import read
from ..model.base import Model
from ..model.frames import UserRows
from ..model.network import require_network
from ..model.results import Allocation
from ..model.saving import check_output
from ..scenarios.pilots import assign_pilots
from ..solvers.backhaul import Backhaul
from ..solvers.table import Solver, Targets
from ..writers import SUFFIXES
from ..writers.atomic import check_destination
from . import fading, flags, picture, report, tables, what_if
from .job import Job

_TARGETS = "se", "rate_mbps"
_BACKHAUL = {"loss": "loss", "delay": "delay", "backhaul_seed": "seed"}  # Flag: argument.
_WATCHED_DROPS = 100  # So many are solved again, with a history, for the picture.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--antennas N] [--se ARRAY] [options]"
    parser.epilog = "An ARRAY is a number, a list such as '[[1, 2], [3, 4]]', or a .npy file."
    add = parser.add_argument
    add("file", metavar="FILE", help="MATLAB, Octave, NumPy, HDF5, CSV, .xlsx or Parquet")
    target = parser.add_mutually_exclusive_group().add_argument
    target(
        "--se",
        type=flags.array,
        metavar="ARRAY",
        help="bit/s/Hz, or 0 for none; default: the file's",
    )
    target(
        "--rate-mbps", type=flags.array, metavar="ARRAY", help="or in Mbit/s, with --bandwidth-hz"
    )
    what_if.add_arguments(parser)
    add("--assign-pilots", action="store_true", help="first choose pilots with less contamination")
    add(
        "--method",
        type=str.lower,
        choices=flags.methods(),
        default="centralized",
        metavar="M",
        help=f"one of {', '.join(flags.methods())}; default: %(default)s",
    )
    add("--out", metavar="FILE", help=f"save the result as {', '.join(SUFFIXES)}")
    add("--overwrite", action="store_true", help="let --out replace a file with other data")
    add("--plot", metavar="FILE", help=f"draw the result as {', '.join(picture.SUFFIXES)}")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: for long work")
    add("--version", action="version", version=f"fastpc {__version__}")
    flags.add_group(parser, "reading the file", flags.FILE_FLAGS)
    flags.add_group(parser, "the network", flags.NETWORK_FLAGS)
    flags.add_group(parser, "correlated fading", flags.FADING_FLAGS)
    flags.add_group(parser, "the method", flags.method_flags())


def run(args: argparse.Namespace) -> None:
    solver, options = flags.methods()[args.method], flags.given(args, flags.method_flags())
    _require_flags_to_apply(args, solver, options)
    with _advice_as_flags():
        suffix = _check_outputs(args)
        link = {name: options.pop(flag) for flag, name in _BACKHAUL.items() if flag in options}
        if link:
            options["backhaul"] = Backhaul(**link)
        settings = flags.for_load(args)
        correlated = fading.requested(args, settings)
        found = read(args.file, True, **settings)
        before = getattr(found.item, "network", found.item)
        if (in_file := getattr(found.item._own, "target_se", None)) is None:
            in_file = before._own.target_se
        if (targets := _targets(args, solver, before._own, in_file)) is not None:
            options["target_se"] = targets
        if found.weights is not None and "weights" in solver.options:
            options.setdefault("weights", found.weights)
        net = what_if.apply(args, before, options, correlated)
        columns = what_if.former_cells(args, before, net)
        if args.assign_pilots:
            net = assign_pilots(require_network(net, "--assign-pilots"))
            columns |= UserRows(net._own).pilots(net._own.pilots)
        progress = {"progress": args.progress} if solver.takes("progress") else {}
        model = fading.correlate(net, correlated)
        placed = fading.for_users_of(model, net, options)
        result = solver.function(model, **placed, **progress)._own
    was_read = report.what_was_read(found, net._own)
    job = Job(result, net._own, solver, options, correlated, was_read, columns)
    try:
        if args.out is not None:
            tables.save(job, args.out, args.overwrite, args.line)
        if args.plot is not None:
            picture.save_picture(result, _watch(solver, result, placed), args.plot, suffix)
    finally:  # A full disk must not cost the answer too.
        print(report.as_json(job) if args.json else report.summary(job))


def _require_flags_to_apply(args: argparse.Namespace, solver: Solver, options: Any) -> None:
    unwanted = [name for name in options if name not in solver.options]
    if solver.targets is Targets.NONE:
        unwanted += flags.given(args, _TARGETS)
    if args.plot is not None and args.method == "diagnose":
        unwanted.append("plot")
    if unwanted:
        raise ValueError(f"{flags.spelled(unwanted[0])} does not apply to --method {args.method}")
    for name, parameter in inspect.signature(solver.function).parameters.items():
        if name in solver.options and name not in options and parameter.default is parameter.empty:
            flag = flags.spelled(name)
            raise ValueError(f"--method {args.method} needs {flag}: {solver.options[name].help}")


def _check_outputs(args: argparse.Namespace) -> str:
    """Refuse paths that cannot or must not be written; return the picture's suffix."""
    arrays = [value.path for value in vars(args).values() if isinstance(value, flags.ArrayFile)]
    if args.sites is not None:
        arrays.append(args.sites)
    outputs = [path for path in (args.out, args.plot) if path is not None]
    for output, source in itertools.product(outputs, [args.file, *arrays]):
        paths = [os.path.expanduser(path) for path in (output, source)]
        if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise ValueError(f"cannot write {output}: it is the input. Choose another name")
    if args.out is not None:
        check_output(args.out, "result", args.overwrite)
    return "" if args.plot is None else check_destination(args.plot, picture.SUFFIXES)


def _targets(args: argparse.Namespace, solver: Solver, net: Model, in_file: Any) -> Any:
    given = flags.given(args, ("se", "rate_mbps"))
    if solver.targets is Targets.NONE:
        return None
    if not given and in_file is None and solver.targets is Targets.REQUIRED:
        raise ValueError(f"{args.file} holds no targets: give one in bit/s/Hz, such as --se 0.5")
    if "rate_mbps" in given:
        if net.bandwidth_hz is None:
            raise ValueError("--rate-mbps needs the bandwidth, such as --bandwidth-hz 100e6")
        rates = net.amount_per_user("--rate-mbps", given["rate_mbps"], "rates are in Mbit/s")
        given["se"] = rates * 1e6 / net.bandwidth_hz
    return given.get("se", in_file)


def _watch(solver: Solver, result: Allocation, options: dict[str, Any]) -> Allocation | None:
    """Return the first drops with their rounds. A history of them all might not fit in memory."""
    if not solver.takes("history"):
        return None
    if result.shape:
        first = np.arange(min(_WATCHED_DROPS, math.prod(result.shape)))
        result = result[np.unravel_index(first, result.shape)]
    return solver.function(
        result.network, **options | {"target_se": result.target_se}, history=True
    )


@contextmanager
def _advice_as_flags() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, FileExistsError) as error:
        raise ValueError(flags.in_shell_terms(str(error))) from error
    except OSError as error:
        if error.filename is None:
            raise
        raise OSError(f"cannot read {error.filename}: {error.strerror}") from error

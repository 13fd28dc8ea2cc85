"""Find the powers for the network in a file."""

import argparse
import itertools
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._version import __version__
from ..files.atomic import check_destination
from ..files.loading import read
from ..files.saving import SUFFIXES, save
from ..inputs.cautions import warn
from ..model.base import Model
from ..model.results import Allocation
from ..scenarios.pilots import assign_pilots
from . import fading, flags, report
from .methods import METHODS, Method, method_name, with_backhaul

_TARGETS = "se", "rate_mbps"
_WATCHED_DROPS = 100  # So many are solved again, with a history, for the picture.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [--antennas N] [--se ARRAY] [options]"
    parser.epilog = "An ARRAY is a number, a list such as '[[1, 2], [3, 4]]', or a .npy file."
    add = parser.add_argument
    add("file", metavar="FILE", help="MATLAB, Octave, NumPy, HDF5, CSV, .xlsx or Parquet")
    target = parser.add_mutually_exclusive_group().add_argument
    target("--se", type=flags.array, metavar="ARRAY", help="target, bit/s/Hz; default: the file's")
    target(
        "--rate-mbps", type=flags.array, metavar="ARRAY", help="or in Mbit/s, with --bandwidth-hz"
    )
    add("--assign-pilots", action="store_true", help="first choose pilots with less contamination")
    add(
        "--method",
        type=method_name,
        choices=METHODS,
        default="centralized",
        metavar="M",
        help=f"one of {', '.join(METHODS)}; default: %(default)s",
    )
    add("--out", metavar="FILE", help=f"save the result as {', '.join(SUFFIXES)}")
    add("--plot", metavar="FILE", help=f"draw the result as {', '.join(report.PICTURES)}")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: for long work")
    add("--version", action="version", version=f"fastpc {__version__}")
    flags.add_group(parser, "reading the file", flags.FILE_FLAGS)
    flags.add_group(parser, "the network", flags.NETWORK_FLAGS)
    flags.add_group(parser, "correlated fading", flags.FADING_FLAGS)
    flags.add_group(parser, "the method", flags.METHOD_FLAGS)


def run(args: argparse.Namespace) -> None:
    method, options = METHODS[args.method], flags.given(args, flags.METHOD_FLAGS)
    unwanted = [name for name in options if name not in method.options]
    unwanted += [] if method.needs_target else flags.given(args, _TARGETS)
    unwanted += ["plot"] * (args.plot is not None and args.method == "diagnose")
    for name in unwanted:
        raise ValueError(f"{flags.spelled(name)} does not apply to --method {args.method}")
    suffix = _check_outputs(args)
    with _advice_as_flags():
        options = with_backhaul(options)
        settings = flags.given(args, flags.FILE_FLAGS | flags.NETWORK_FLAGS)
        if (correlated := fading.requested(args)) and args.precoder:
            settings["precoder"] = "mr"  # It suits any number of antennas.
        found = read(args.file, **settings)
        net = getattr(found.item, "network", found.item)
        in_file = getattr(found.item, "target_se", net.target_se)
        targets = [_targets(args, net, in_file)] if method.needs_target else []
        if found.weights is not None and ("weights" in options or "weights" not in method.options):
            warn(f"the weights in {args.file} are not used")
        elif found.weights is not None:
            options["weights"] = found.weights
        net = assign_pilots(net) if args.assign_pilots else net
        model = fading.correlate(net, correlated)
        progress = {"progress": args.progress} if method.has_progress else {}
        result = method.solve(model, *targets, **options, **progress)
    try:
        if args.out is not None:
            save(result, args.out, with_pilots=args.assign_pilots)
        if args.plot is not None:
            report.save_picture(result, _watch(method, result, options), args.plot, suffix)
    finally:  # A full disk must not cost the answer too.
        was_read = report.what_was_read(found, net)
        if args.json:
            print(report.as_json(result, was_read, with_pilots=args.assign_pilots))
        else:
            print(f"Read {was_read}", report.summary(result), sep="\n")


def _check_outputs(args: argparse.Namespace) -> str:
    """Refuse paths that cannot or must not be written; return the picture's suffix."""
    arrays = [value.path for value in vars(args).values() if isinstance(value, flags.ArrayFile)]
    arrays += [args.sites] * (args.sites is not None)
    outputs = [path for path in (args.out, args.plot) if path is not None]
    for output, source in itertools.product(outputs, [args.file, *arrays]):
        paths = [os.path.expanduser(path) for path in (output, source)]
        if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise ValueError(f"cannot write {output}: it is the input. Choose another name")
    if args.out is not None:
        check_destination(args.out, SUFFIXES)
    return "" if args.plot is None else check_destination(args.plot, report.PICTURES)


def _targets(args: argparse.Namespace, net: Model, in_file: Any) -> Any:
    given = flags.given(args, _TARGETS)
    if not given and in_file is None:
        raise ValueError(f"{args.file} holds no targets: give one in bit/s/Hz, such as --se 0.5")
    if "rate_mbps" in given:
        if net.bandwidth_hz is None:
            raise ValueError("--rate-mbps needs the bandwidth, such as --bandwidth-hz 100e6")
        rates = net.amount_per_user("--rate-mbps", given["rate_mbps"], "rates are in Mbit/s")
        given["se"] = rates * 1e6 / net.bandwidth_hz
    if given and in_file is not None:
        warn(f"{flags.spelled(next(iter(given)))} replaces the targets in {args.file}")
    return given.get("se", in_file)


def _watch(method: Method, result: Allocation, options: dict[str, Any]) -> Allocation | None:
    """Return the first drops with their rounds. A history of them all might not fit in memory."""
    if not method.has_history:
        return None
    if result.shape:
        first = np.arange(min(_WATCHED_DROPS, math.prod(result.shape)))
        result = result[np.unravel_index(first, result.shape)]
    return method.solve(result.network, result.target_se, **options, history=True)


@contextmanager
def _advice_as_flags() -> Iterator[None]:
    show = warnings.showwarning

    def reworded(message: Any, *where: Any) -> None:
        show(flags.in_shell_terms(str(message)), *where)

    warnings.showwarning = reworded  # type: ignore[assignment]
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(flags.in_shell_terms(str(error))) from error
    except OSError as error:
        if error.filename is None:
            raise
        raise OSError(f"cannot read {error.filename}: {error.strerror}") from error
    finally:
        warnings.showwarning = show

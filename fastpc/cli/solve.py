"""Find the powers for the network in a file."""

import argparse

from ..files import load
from ..solvers.centralized import min_power


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file")
    parser.add_argument("--antennas", type=int, required=True)
    parser.add_argument("--se", type=float, required=True, help="bit/s/Hz")


def run(args: argparse.Namespace) -> None:
    print(repr(min_power(load(args.file, antennas=args.antennas), args.se))[1:-1])

"""The `fastpc` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import io
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from .._version import __version__
from . import compile, demo, paper, solve

_COMMANDS = {"compile": compile, "demo": demo, "paper": paper, "solve": solve}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status: 0, 2 for bad input, 130 after Ctrl-C."""
    parser = _Parser(prog="fastpc", description="Power control for Massive MIMO.")
    parser.add_argument("--version", action="version", version=f"fastpc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        summary = str(module.__doc__).splitlines()[0]
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    args = parser.parse_args(argv := sys.argv[1:] if argv is None else argv)
    args.line = shlex.join(["fastpc", *argv])
    try:
        with warnings.catch_warnings(), _any_letters():
            warnings.showwarning = _show_warning
            _COMMANDS[args.command].run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader left, as `head` does. Python would flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        _say("error", str(error) or "out of memory")
        return 2
    return 0


@contextmanager
def _any_letters() -> Iterator[None]:
    """Print an escape for a letter that the output's encoding lacks, as a pipe on Windows may."""
    out = sys.stdout
    if not isinstance(out, io.TextIOWrapper):
        yield
        return
    errors = out.errors
    out.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        out.reconfigure(errors=errors)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", str(message))


def _say(kind: str, text: str) -> None:
    print(f"fastpc: {kind}: {' '.join(text.split())}", file=sys.stderr)

"""The ``spinlib`` command.

Each subcommand is a module with a docstring, ``add_arguments(parser)`` and ``run(args)``, which
returns the exit status. It imports numerical packages inside ``run``, so that help is instant.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from spinlib.errors import InputError, SpinlibWarning
from spinlib.version import __version__

COMMANDS = ("simulate", "reconstruct", "labels", "convert", "sweep", "book")


def build_parser() -> argparse.ArgumentParser:
    """The parser for every subcommand."""
    parser = argparse.ArgumentParser(
        prog="spinlib",
        description="Locate single electron spins in magnetic resonance force microscopy maps.",
    )
    parser.add_argument("--version", action="version", version=f"spinlib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"spinlib.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand; bad input ends in a message and status 2, never a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console without ± or Δ is no reason to stop
        sys.stdout.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", SpinlibWarning)
            warnings.showwarning = _print_warning
            return int(args.run(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory. Use fewer pixels or a smaller file.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130

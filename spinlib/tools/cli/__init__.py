"""The ``spinlib`` command: `flags` reads what was typed, and `commands` or `campaign` acts."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from spinlib.errors import InputError, SpinlibWarning
from spinlib.tools.cli.flags import build_parser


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
            module = "campaign" if args.run == "campaign" else "commands"
            return getattr(import_module(f"{__name__}.{module}"), args.run)(args) or 0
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

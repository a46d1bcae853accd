"""The ``spinlib`` command.

`flags` defines what may be typed, and `arguments` turns it into the library's arguments.
`commands` does the work, except for that of `plan` and `campaign`, which have files of their own.
`process` shortens the start and the end of the program.
This file chooses the command, and turns its warnings and errors into one-line messages.
"""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from spinlib.errors import InputError, SpinlibWarning
from spinlib.tools.cli.flags import build_parser
from spinlib.tools.cli.process import set_up_process

_STATUS_BROKEN_PIPE = 1
_STATUS_BAD_INPUT = 2  # argparse exits with the same status for a bad flag.
_STATUS_INTERRUPTED = 130  # A shell gives this status to a program that Ctrl-C has ended.


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status. Bad input gives a message, not a traceback."""
    # A console that cannot print ± or Δ is no reason to stop.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    args = build_parser().parse_args(argv)
    try:
        if argv is None:
            set_up_process(args.command)
        with warnings.catch_warnings():
            warnings.simplefilter("always", SpinlibWarning)
            warnings.showwarning = _print_warning
            return _run_command(args)
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python flushes the output once more as it exits,
        # and that would fail again unless the output is sent nowhere.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
        return _STATUS_BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _STATUS_BAD_INPUT
    except MemoryError:
        print("error: out of memory. Use fewer pixels or a smaller file.", file=sys.stderr)
        return _STATUS_BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _STATUS_INTERRUPTED


def _run_command(args: Namespace) -> int:
    """Import the command's code and run it. The imports wait until now, so that help is instant."""
    if args.command == "campaign":
        from spinlib.tools.cli.campaign import run_step

        run_step(args)
        return 0

    if args.command == "plan":
        from spinlib.tools.cli.plan import run_plan

        run_plan(args)
        return 0

    from spinlib.tools.cli.commands import ACTIONS

    return ACTIONS[args.command](args)


def _print_warning(message: Warning | str, *where: object, **options: object) -> None:
    """Print a warning without its file and line, which mean nothing to a user of the command."""
    print(f"warning: {message}", file=sys.stderr)

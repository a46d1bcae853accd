"""Messages name the flags of the commands. In a notebook the same choices are parameters."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from spinlib.errors import InputError

_FLAG = re.compile(r"(?<![^ (`])--([a-z][a-z-]*)")
_RENAMED = {
    "set": "a parameter, as in",
    "config": "the parameter parameter_file",
    "fault": "the parameter faults",
    "no-exact-apparatus": "exact_apparatus=False",
    "exact-apparatus": "exact_apparatus=True",
}


def as_parameters(message: object) -> str:
    """For example, "with the parameter first_row" from "with --first-row"."""

    def parameter(flag: re.Match[str]) -> str:
        name = flag[1]
        return _RENAMED.get(name, f"the parameter {name.replace('-', '_')}")

    text = str(message).replace("--set or --config", "parameters or a parameter_file")
    return _FLAG.sub(parameter, text)


@contextmanager
def flags_as_parameters() -> Iterator[None]:
    """Reword a refusal from within the block."""
    try:
        yield
    except InputError as refusal:
        raise InputError(as_parameters(refusal)) from None

"""Keep machine code on disk for as long as nothing that went into it has changed.

Numba notices an edit to a function's own file, but not to what it calls or reads, such as a
constant. So its stamp is replaced by one of every module that the function's own imports reach.
"""

import hashlib
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_IMPORT = re.compile(r"from (spinlib[\w.]*) import (\([^)]*\)|.*)")


@cache
def _source(module: str) -> str:
    return Path(sys.modules[module].__file__ or "").read_text("utf-8")


def _reached(module: str, found: set[str]) -> set[str]:
    """Add a loaded module of spinlib's to those found, with all that it imports."""
    if module in sys.modules and module not in found:
        found.add(module)
        for home, names in _IMPORT.findall(_source(module)) if module != "spinlib" else ():
            for name in (home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))):
                _reached(name, found)
    return found


@cache
def _stamp(module: str) -> str:
    """Of the sources, and of their numbers as loaded: a file may have been edited since."""
    parts = []
    for name in sorted(_reached(module, set())):
        numbers = {k: v for k, v in vars(sys.modules[name]).items() if isinstance(v, int | float)}
        parts.append((_source(name), numbers))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _stamp(function.__module__)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # a full disk is no reason to stop
            super().save_overload(*arguments)


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a Numba function, unless there is no source to read or no folder to write in."""
    with suppress(OSError, RuntimeError, UnicodeError):
        dispatcher._cache = _Cache(dispatcher.py_func)

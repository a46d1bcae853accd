"""Keep machine code on disk for as long as nothing that went into it has changed.

Numba stamps cached code with the date of the function's own file. So it misses an edit to anything
that the function calls or reads from another file, such as a constant. Here that stamp is replaced
by a hash of every module that the function's module imports, directly or through others.
"""

import hashlib
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Its groups are the module, and the names: either in brackets, or to the end of the line.
_IMPORT = re.compile(r"from (spinlib[\w.]*) import (\([^)]*\)|.*)")


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a Numba function, unless there is no source to read or no folder to write in."""
    with suppress(OSError, RuntimeError, UnicodeError):
        dispatcher._cache = _Cache(dispatcher.py_func)


class _Cache(FunctionCache):
    """Numba's own cache, with our stamp."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _stamp(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, which stored code does not need."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):  # A full disk is no reason to stop.
            super().save_overload(*arguments)


@cache
def _stamp(module: str) -> str:
    """A hash of the source and the constants of a module, and of all that it reaches.

    The constants are taken as they were loaded, because a file may have been edited since then.
    """
    parts = [(_digest(name), _constants(name)) for name in sorted(_reached_from(module))]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _reached_from(module: str) -> set[str]:
    """A module, and every loaded module of spinlib's that it imports, at any depth."""
    reached = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in sys.modules and name not in reached:
            reached.add(name)
            waiting += _imported_by(name)
    return reached


@cache
def _imported_by(module: str) -> list[str]:
    """The full name of all that a module imports from spinlib. Only some of those are modules."""
    if module == "spinlib":  # It names the whole library, most of which no loop depends on.
        return []

    imported = []
    for home, names in _IMPORT.findall(_source(module)):
        imported.append(home)
        imported += [f"{home}.{name}" for name in re.findall(r"\w+", names)]
    return imported


@cache
def _digest(module: str) -> bytes:
    return hashlib.sha256(_source(module).encode()).digest()


@cache
def _source(module: str) -> str:
    path = Path(sys.modules[module].__file__ or "")
    return path.read_text("utf-8")


def _constants(module: str) -> dict[str, int | float]:
    """The plain numbers at the top level of a loaded module."""
    names = vars(sys.modules[module])
    return {name: value for name, value in names.items() if isinstance(value, int | float)}

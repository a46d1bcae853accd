"""What is sent to a run, and what comes back from it.

Both hold the notebook itself and not its path, so a run needs no disk in common with the sweep.
A task also names the spinlib that it must be run with, by a hash of the package's source.
"""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from spinlib.tools.sweep.values import show_value

_MAX_CAUSE_LENGTH = 1000  # characters, since the cause goes in one cell of the table
_NOT_SOURCE = re.compile(
    r"""
      ^_book/                     # the copy of the book that a wheel carries
    | (^|/) (\.|__pycache__)      # hidden files and folders, and Python's cache
    | (\.pyc | \.nb[ic]) $        # what Python and Numba have compiled
    | (\.orig | ~ | \#) $         # an editor's backups
    """,
    re.VERBOSE,
)


# These may be imported before a run starts, since that does nothing that a notebook could notice.
# Any other module, and above all the user's own, is imported afresh by each run.
_IMPORT_OF_A_LIBRARY = re.compile(
    r"""
    ^ [ \t]* (?: from [ ]+ (?P<package> {0} ) [ ]+ import [ ]+ (?P<names> \( [^)]* | .* )
               | import [ ]+ (?P<module> {0} ) )
    """.format(r"(?:spinlib|numpy|scipy|matplotlib|pandas|xarray)\b[\w.]*"),
    re.VERBOSE | re.MULTILINE,
)


@dataclass(frozen=True)
class Warmth:
    """What a kernel may start with: the modules imported, and the models' compiled code loaded."""

    modules: tuple[str, ...] = ()
    models: tuple[str, ...] = ()


def libraries_of(code: str) -> tuple[str, ...]:
    """The modules of well-known libraries that this code imports, and some names that are none."""
    if "environ" in code or "sys.path" in code:
        return ()  # It may mean to set a library up, which it must do before the import.

    modules = []
    for found in _IMPORT_OF_A_LIBRARY.finditer(code):
        modules.append(found["package"] or found["module"])
        modules += [
            f"{found['package']}.{name}" for name in re.findall(r"\w+", found["names"] or "")
        ]
    return tuple(dict.fromkeys(modules))


@dataclass(frozen=True)
class Task:
    """All that a run needs. `notebook` is the text of the file.

    Without `figures`, it skips all that is only for a reader. Without `warmth`, it starts cold.
    """

    notebook: str
    parameters: dict[str, Any]
    spinlib_sha256: str
    timeout_s: float | None
    threads: int
    figures: bool = True
    warmth: Warmth | None = None


@dataclass(frozen=True)
class RunOutcome:
    """What a run gave.

    `status` is ``ok``, ``failed``, ``timeout`` or ``cancelled``. `notebook` is the text of the
    executed notebook, or None if none came back.
    """

    status: str
    cause: str = ""
    results: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    notebook: str | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def failure(cls, kind: str, message: object) -> Self:
        """The outcome of a run that was ended by an exception of this `kind`."""
        cause = f"{kind}: {message}".rstrip(": ")
        return cls("failed", show_value(cause, _MAX_CAUSE_LENGTH))


def spinlib_sha256() -> str:
    """A hash of the package's source as it is on disk now.

    A checkout and the wheel built from it have the same hash, on any operating system.
    """
    package = Path(__file__).parents[2]
    files = [path for path in package.rglob("*") if path.is_file()]

    sha256 = hashlib.sha256()
    for path in sorted(files, key=lambda path: path.parts):
        name = path.relative_to(package).as_posix()
        if _NOT_SOURCE.search(name):
            continue
        content = path.read_bytes().replace(b"\r\n", b"\n")
        sha256.update(f"{name}\0{len(content)}\0".encode())
        sha256.update(content)
    return sha256.hexdigest()

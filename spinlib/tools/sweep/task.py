"""What goes to a run, what comes back, and which spinlib it needs. No disk is shared for these."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from spinlib.tools.sweep.values import show_value

_NOT_SOURCE = re.compile(r"^_book/|(^|/)(\.|__pycache__)|(\.pyc|\.nb[ic]|\.orig|~|#)$")


@dataclass(frozen=True)
class Task:
    """All that a run needs. `notebook` is the text of the file."""

    notebook: str
    parameters: dict[str, Any]
    spinlib_sha256: str
    timeout_s: float | None
    threads: int


@dataclass(frozen=True)
class RunOutcome:
    """What a run gave. `status` is ``ok``, ``failed``, ``timeout`` or ``cancelled``."""

    status: str
    cause: str = ""
    results: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    notebook: str | None = None

    @classmethod
    def failure(cls, kind: str, message: object) -> Self:
        """A run that an exception of this `kind` ended."""
        return cls("failed", show_value(f"{kind}: {message}".rstrip(": "), 1000))


def spinlib_sha256() -> str:
    """A hash of the package as it is on disk now: the same in a checkout and from its wheel."""
    package = Path(__file__).parents[2]
    sha = hashlib.sha256()
    for path in sorted(filter(Path.is_file, package.rglob("*")), key=lambda path: path.parts):
        if _NOT_SOURCE.search(name := path.relative_to(package).as_posix()):
            continue
        content = path.read_bytes().replace(b"\r\n", b"\n")
        sha.update(f"{name}\0{len(content)}\0".encode() + content)
    return sha.hexdigest()

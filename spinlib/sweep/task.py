"""What goes to a run and what comes back. A worker needs no shared disk for either."""

from dataclasses import dataclass, field
from typing import Any, Self

from spinlib.sweep.values import show_value


@dataclass(frozen=True)
class Task:
    """All that a run needs. `notebook` is the text of the file."""

    notebook: str
    parameters: dict[str, Any]
    spinlib_sha256: str
    timeout_s: float | None
    threads: int


@dataclass(frozen=True)
class Outcome:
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

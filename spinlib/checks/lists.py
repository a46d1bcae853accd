"""Lists, in input and in messages."""

from collections.abc import Sequence
from typing import Any

from spinlib.errors import InputError, check_number


def check_numbers(name: str, values: Any, counts: Sequence[int], *limits: float) -> list[float]:
    """One number or a list of them, each as `check_number` has it, and as many as in `counts`."""
    items = values.ravel().tolist() if hasattr(values, "ravel") else values
    items = items if isinstance(items, list | tuple) else [items]
    if len(items) not in counts:
        raise InputError(f"{name} takes {' or '.join(map(str, counts))} numbers, not {values!r}.")
    return [check_number(name, item, *limits) for item in items]


def listed(items: Sequence[object], most: int = 4) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more

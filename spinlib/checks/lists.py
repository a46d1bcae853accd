"""Check a list of numbers that the user gave, and word a list or a count for a message."""

from collections.abc import Sequence

from spinlib.errors import InputError, check_number


def check_numbers(name: str, values: object, counts: Sequence[int], *limits: float) -> list[float]:
    """Return one number, or a list, tuple or array of numbers, as a list of floats.

    The list's length must be one of `counts`. Each number must pass `check_number`, to which the
    `limits` give the lowest and the highest value allowed.
    """
    if hasattr(values, "ravel"):
        items = values.ravel().tolist()
    elif isinstance(values, list | tuple):
        items = values
    else:
        items = [values]

    if len(items) not in counts:
        allowed = " or ".join(str(count) for count in counts)
        raise InputError(f"{name} takes {allowed} numbers, not {values!r}.")
    return [check_number(name, item, *limits) for item in items]


def listed(items: Sequence[object], most: int = 4) -> str:
    """The first few items and how many more there are, as in "1, 2, 3, 4 and 2 more"."""
    text = ", ".join(str(item) for item in items[:most])
    if len(items) > most:
        text += f" and {len(items) - most} more"
    return text


def plural(noun: str, count: float) -> str:
    """The noun, with an s unless the count is 1."""
    return noun if count == 1 else f"{noun}s"

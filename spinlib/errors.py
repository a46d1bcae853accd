"""The one error and the one warning that spinlib addresses to its user."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class SpinlibWarning(UserWarning):
    """A result that exists but deserves doubt."""


def warn(message: str) -> None:
    """Issue a `SpinlibWarning` that points at the caller of the public function."""
    warnings.warn(message, SpinlibWarning, stacklevel=3)


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt `name`, with the nearest of the `valid` ones."""
    by_lower = {choice.lower(): choice for choice in valid}
    typed = name.lower()
    nearest = [choice for choice in by_lower if choice.startswith(f"{typed}_")]
    nearest += difflib.get_close_matches(typed, by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(by_lower.values()) or "none"
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid names: {listing}.")


def listed(items: Sequence[object], most: int = 4) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if value != value or not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value}.")
    number = float(value)
    if number < low:
        limit = "positive (at least {:g})" if low > 0 >= number else "at least {:g}"
        raise InputError(f"{name} must be {limit.format(low)}, not {value}.")
    if number > high:
        raise InputError(f"{name} must be at most {high:g}, not {value}. Check its unit.")
    return number


def check_integer(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """`value` as a whole number from `low` to `high`; 64.0 counts as one."""
    number = check_number(name, value, low)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    whole = int(value) if isinstance(value, numbers.Integral) else int(number)
    if whole > high:
        raise InputError(f"{name} must be at most {high}, not {value}.")
    return whole


def check_seed(seed: object) -> int:
    """A random seed that every output format can store."""
    return check_integer("seed", seed, 0, 2**63 - 1)

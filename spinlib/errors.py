"""The one error and the one warning that spinlib addresses to its user, and checks of input."""

import dataclasses
import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import spinlib


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class SpinlibWarning(UserWarning):
    """A result that exists but deserves doubt."""


def warn(message: str) -> None:
    """Issue a `SpinlibWarning` that points at the line which called spinlib."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "spinlib":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpinlibWarning, stacklevel=level)


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt `name`, with the nearest of the `valid` ones."""
    by_lower = {one.lower(): one for one in valid}
    typed = name.lower()
    nearest = [one for one in by_lower if one.startswith(f"{typed}_")]
    nearest += difflib.get_close_matches(typed, by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(by_lower.values()) or "none"
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid names: {listing}.")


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


def quantity(default: float, about: str, low: float, high: float) -> Any:
    """A numeric field of a `Checked`. Limits far outside practice catch slips of unit."""
    return dataclasses.field(default=default, metadata={"about": about, "limits": (low, high)})


def choice(default: str, about: str, table: str) -> Any:
    """A field of a `Checked` that names a row in one of spinlib's tables."""
    return dataclasses.field(default=default, metadata={"about": about, "table": table})


class Checked:
    """The base of a frozen dataclass whose fields are given by name, and checked on the way in."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]
    _kind = "parameter"

    def __new__(cls, *args: object, **values: object) -> Self:
        if args:
            raise InputError(f"Give each {cls._kind} by name, as in {cls.__name__}(name=value).")
        if "seed" in values:
            raise InputError(f"seed is no part of {cls.__name__}(): give it to simulate().")
        for name in values.keys() - cls.__dataclass_fields__.keys():
            raise unknown_name(cls._kind, name, cls.__dataclass_fields__)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            object.__setattr__(self, name, self.check(name, value))

    @classmethod
    def check(cls, name: str, value: object) -> Any:
        """`value` as the type that field `name` has, or an error that says what is wrong."""
        if (field := cls.__dataclass_fields__.get(name)) is None:
            raise unknown_name(cls._kind, name, cls.__dataclass_fields__)
        if "limits" in field.metadata:
            check = check_integer if field.type is int else check_number
            return check(name, value, *field.metadata["limits"])
        if not (isinstance(value, str) and value == field.default):
            rows = spinlib.load(field.metadata["table"], f"{name} = {value!r}")
            if not isinstance(value, str) or value not in rows:
                raise unknown_name(name, str(value), rows)
        return str(value)

    @classmethod
    def from_namespace(cls, namespace: Mapping[str, Any]) -> Self:
        """Collect the settings that a notebook defines: ``from_namespace(globals())``."""
        return cls(**{k: v for k, v in namespace.items() if k in cls.__dataclass_fields__})

    def to_dict(self) -> dict[str, Any]:
        """Every setting by name."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**(self.to_dict() | changes))

    def changes(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {k: v for k, v in self.to_dict().items() if v != getattr(type(self), k)}

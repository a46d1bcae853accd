"""The one error and the one warning that spinlib addresses to its user, and checks of input."""

import dataclasses
import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, ClassVar, Self

_HUGE = 1e300  # An integer may be finite and still too large for a float.
_MAX_SEED = 2**63 - 1
_NOTED: ContextVar[tuple[list[str], ...]] = ContextVar("noted warnings", default=())


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class SpinlibWarning(UserWarning):
    """A result that exists but deserves doubt."""


def warn(message: str) -> None:
    """Issue a `SpinlibWarning` that points at the line which called spinlib."""
    for messages in _NOTED.get():
        messages.append(message)

    frame = sys._getframe()
    level = 1
    while frame.f_back and _is_in_spinlib(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, SpinlibWarning, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each message of `warn`. They are issued as usual too."""
    messages: list[str] = []
    token = _NOTED.set((*_NOTED.get(), messages))
    try:
        yield messages
    finally:
        _NOTED.reset(token)


def _is_in_spinlib(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "")
    return module.partition(".")[0] == "spinlib"


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt `name`, with the nearest of the `valid` ones."""
    by_lower_case = {one.lower(): one for one in valid}
    typed = name.lower()

    # A name that lacks only its unit comes before one that is merely spelt alike.
    nearest = [one for one in by_lower_case if one.startswith(f"{typed}_")]
    nearest += difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.5)

    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(by_lower_case.values()) or "none"
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid names: {listing}.")


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not -_HUGE < value < _HUGE:  # type: ignore[operator]  # NaN fails this too
        raise InputError(f"{name} must be a finite number, not {value}.")

    number = float(value)
    if number <= 0 < low:
        raise InputError(f"{name} must be positive (at least {low:g}), not {value}.")
    if number < low:
        raise InputError(f"{name} must be at least {low:g}, not {value}.")
    if number > high:
        raise InputError(f"{name} must be at most {high:g}, not {value}. Check its unit.")
    return number


def check_integer(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """`value` as a whole number from `low` to `high`; 64.0 counts as one."""
    number = check_number(name, value, low)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")

    # A float would have rounded a large integer, such as a seed.
    whole = int(value) if isinstance(value, numbers.Integral) else int(number)
    if whole > high:
        raise InputError(f"{name} must be at most {high}, not {value}.")
    return whole


def check_seed(seed: object) -> int:
    """A random seed that every output format can store."""
    return check_integer("seed", seed, 0, _MAX_SEED)


def quantity(default: float, about: str, low: float, high: float) -> Any:
    """A numeric field of a `Checked`. Limits far outside practice catch slips of unit."""
    return dataclasses.field(default=default, metadata={"about": about, "limits": (low, high)})


def choice(default: str, about: str, names: Callable[[], Collection[str]]) -> Any:
    """A field of a `Checked` that takes one of `names()`. Its default is taken on trust."""
    return dataclasses.field(default=default, metadata={"about": about, "names": names})


def tabled(default: object, about: str, parse: Callable[[Any], object]) -> Any:
    """A field of a `Checked` that may name a file, or hold its table.

    `parse` checks the value, and turns it into the form that is kept.
    """
    return dataclasses.field(default=default, metadata={"about": about, "parse": parse})


class Checked:
    """The base of a frozen dataclass whose fields are given by name, and checked on the way in."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field]]
    _kind = "parameter"  # what messages call a field
    heading = ""  # under which a file of parameters may keep these from other commands

    def __new__(cls, *args: object, **values: object) -> Self:
        """Refuse a wrong call here, since the dataclass's own message would not give the fix."""
        if args:
            raise InputError(f"Give each {cls._kind} by name, as in {cls.__name__}(name=value).")
        if "seed" in values:
            raise InputError(f"seed is no part of {cls.__name__}(): give it to simulate().")
        for name in values:
            cls._field(name)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in self.to_dict().items():
            object.__setattr__(self, name, self.check(name, value))

    @classmethod
    def _field(cls, name: str) -> dataclasses.Field:
        if name not in cls.__dataclass_fields__:
            raise unknown_name(cls._kind, name, cls.__dataclass_fields__)
        return cls.__dataclass_fields__[name]

    @classmethod
    def takes_a_file(cls, name: str) -> bool:
        """Whether field `name` is `tabled`."""
        return "parse" in cls._field(name).metadata

    @classmethod
    def check(cls, name: str, value: object) -> Any:
        """`value` as the type that field `name` has, or an error that says what is wrong."""
        field = cls._field(name)
        if "parse" in field.metadata:
            return field.metadata["parse"](value)
        if "limits" in field.metadata:
            low, high = field.metadata["limits"]
            if field.type is int:
                return check_integer(name, value, low, high)
            return check_number(name, value, low, high)

        if isinstance(value, str) and value == field.default:
            return field.default
        names = field.metadata["names"]()
        if not isinstance(value, str) or value not in names:
            raise unknown_name(name, str(value), names)
        return str(value)

    @classmethod
    def from_namespace(cls, namespace: Mapping[str, Any]) -> Self:
        """Collect the settings that a notebook defines: ``from_namespace(globals())``."""
        settings = {name: namespace[name] for name in cls.__dataclass_fields__ if name in namespace}
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        """Every setting by name."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**(self.to_dict() | changes))

    def changes(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        fields = self.__dataclass_fields__
        settings = self.to_dict()
        return {name: value for name, value in settings.items() if value != fields[name].default}

"""Values as typed on the command line or in YAML, read by the type that the notebook expects.

YAML's own guesses are not used: they read ``1e-3`` as text, ``010`` as 8 and ``no`` as false.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from spinlib.errors import InputError, check_integer, check_number, unknown_name
from spinlib.lab.files.config import typed_value
from spinlib.lab.files.refusals import one_line

_WORDS = {"true": True, "false": False, "null": None, "none": None, "~": None}
_KINDS = {bool: "true or false", str: "text", list: "a list such as [1, 2]", dict: "a mapping"}

SCALES = ("linear", "log")


class Word(str):
    """Unquoted text, whose type is not yet known."""


def parse_yaml(text: str, where: str) -> Any:
    """Lists and mappings of `Word`s and quoted strings. No tag is ever constructed."""
    seen: set[int] = set()

    def convert(node: yaml.Node) -> Any:
        place = f"{where}, line {node.start_mark.line + 1}"
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map"):
            raise InputError(f"{place}: tags such as {node.tag} are not read. Write a plain value.")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else Word(node.value)
        if id(node) in seen:
            raise InputError(f"{place}: aliases are not read. Write the values out.")
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            return [convert(item) for item in node.value]
        mapping = {}
        for key, value in node.value:
            name = str(convert(key))
            if name in mapping:
                raise InputError(f"{place}: {name} is given twice. Remove one.")
            mapping[name] = convert(value)
        return mapping

    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        return None if root is None else convert(root)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{where}, line {mark.line + 1}" if mark else where
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(f"{place}: {problem}. Check brackets, quotes and indents.") from None
    except RecursionError:
        raise InputError(f"{where} is nested too deeply. Check its brackets.") from None


def split_values(text: str, where: str) -> list[Any]:
    """The comma-separated values of `text`; commas inside brackets or quotes do not separate."""
    if re.search(r"""(^|,)\s*["'\[{]""", text):
        values = parse_yaml(f"[{text}]", where)
    else:
        values = [Word(item.strip()) for item in text.split(",")]
    if not isinstance(values, list) or any(isinstance(v, Word) and not v for v in values):
        raise InputError(f"{where} has an empty or broken value. Write NAME=V1,V2 without spaces.")
    return values


def one_value(text: str, where: str) -> Any:
    """The value that `text` spells: a list, a mapping, quoted text or a `Word`."""
    return parse_yaml(text, where) if text.startswith(tuple("\"'[{")) else Word(text)


def guess(name: str, value: Any) -> Any:
    """`value` in JSON's types, each `Word` read as the number or constant that it spells."""
    if isinstance(value, Word):
        spelt = str(value) if "," in value else typed_value(name, str(value))  # a comma parts two
        return _WORDS.get(spelt.lower(), spelt) if isinstance(spelt, str) else guess(name, spelt)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): guess(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [guess(name, item) for item in value]
    if isinstance(value, float):
        return check_number(name, value)
    if value is None or isinstance(value, int | str):
        return value
    raise InputError(f"{name} takes numbers, text, lists and mappings, not {value!r}.")


def as_type(name: str, value: Any, kind: type | None) -> Any:
    """`value` as a `kind`, so that 1 and 1.0 are one point. A `kind` of None takes anything."""
    if kind is str and isinstance(value, str):
        return str(value)
    if kind in (int, float, bool) and isinstance(value, str):
        value = Word(value)  # quotes around a number leave it one, where no text could be meant
    value = guess(name, value)
    if kind is float:
        return check_number(name, value)
    if kind is int:
        return check_integer(name, value, low=-(10**300))
    if kind is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}.")
    return value


def show_value(value: Any, width: int = 60) -> str:
    """A value for people to read: one line, cut to `width` characters."""
    return one_line(f"{value:.6g}" if isinstance(value, float) else value, width)


def show_point(parameters: Mapping[str, Any]) -> str:
    """Parameters for people to read: ``burst_us=0.4, seed=1``."""
    return ", ".join(f"{name}={show_value(value, 40)}" for name, value in parameters.items())


@dataclass(frozen=True)
class Range:
    """`count` values from `start` to `stop`, both included. None is made until it is needed."""

    scale: str
    start: float
    stop: float
    count: int

    def __iter__(self) -> Iterator[float]:
        spaced = np.linspace if self.scale == "linear" else np.geomspace
        between = spaced(self.start, self.stop, self.count)[1:-1]
        between[abs(between) < 1e-14 * abs(self.stop - self.start) * (self.scale == "linear")] = 0
        # Twelve digits make 0.30000000000000004 the same point as a typed 0.3.
        return iter([self.start, *(float(f"{value:.12g}") for value in between), self.stop])


def _range(name: str, scale: str, numbers: Any) -> Range:
    if scale not in SCALES:
        raise unknown_name(f"range for {name}", scale, SCALES)
    if not isinstance(numbers, list | tuple) or len(numbers) != 3:
        raise InputError(
            f"A range for {name} needs a start, a stop and a count: {scale}:1:10:4 on the command "
            f"line, {{{scale}: [1, 10, 4]}} in YAML."
        )
    start, stop = (as_type(f"Each end of the range for {name}", n, float) for n in numbers[:2])
    what = f"The count in the range for {name}"
    count = check_integer(what, as_type(what, numbers[2], int), low=2)
    if scale == "log" and min(start, stop) <= 0:
        raise InputError(f"A log range for {name} needs positive ends. Use a linear one or a list.")
    return Range(scale, start, stop, count)


def read_axis(name: str, given: Any) -> Any:
    """A `Range` or a sequence, from a list, an array, ``{"log": [1, 10, 4]}`` or ``"1,2,3"``."""
    if isinstance(given, str):
        scale, colon, rest = given.partition(":")
        if colon and scale.strip() in SCALES:
            return _range(name, scale.strip(), split_values(rest.replace(":", ","), name))
        return split_values(given, f"The grid for {name}")
    if isinstance(given, Mapping):
        if len(given) != 1:
            raise InputError(f"Write the range for {name} as {{linear: [start, stop, count]}}.")
        return _range(name, *next(iter(given.items())))
    if hasattr(given, "tolist"):
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        return [given]
    if not given:
        raise InputError(f"The grid for {name} is empty. Give at least one value.")
    return given


def axis_size(axis: Any) -> int:
    """How many values `read_axis` found, however many that is."""
    if isinstance(axis, range):
        return (axis[-1] - axis[0]) // axis.step + 1
    return axis.count if isinstance(axis, Range) else len(axis)


def digest(value: Any) -> str:
    """A SHA-256 of JSON data that does not depend on the order of names."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()

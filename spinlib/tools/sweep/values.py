"""The value of a parameter: read from what the user typed, shown to people, and hashed.

A value is read in two steps. Text from the command line or from YAML is first parsed into lists,
mappings and `Word`s. Then `as_type` reads each word as the type that the notebook expects.
YAML's own guesses are not used: they read ``1e-3`` as text, ``010`` as 8 and ``no`` as false.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from spinlib.errors import InputError, check_integer, check_number
from spinlib.lab.files.config import typed_value
from spinlib.lab.files.refusals import one_line

_CONSTANTS = {"true": True, "false": False, "null": None, "none": None, "~": None}
_TYPE_DESCRIPTIONS = {
    bool: "true or false",
    str: "text",
    list: "a list such as [1, 2]",
    dict: "a mapping",
}
_LOWEST_INTEGER = -(10**300)  # in effect no limit, since a parameter may be negative

_LEADING_ZERO = re.compile(r"0\d")
_QUOTES_AND_BRACKETS = ('"', "'", "[", "{")
_QUOTED_OR_BRACKETED_ITEM = re.compile(r"""(^|,)\s*["'\[{]""")


class Word(str):
    """Unquoted text, whose type is not yet known."""


def parse_yaml(text: str, where: str) -> Any:
    """The lists and mappings of `Word`s and quoted strings that `text` holds.

    No YAML tag is ever constructed, so a file cannot run code. `where` names the text in errors.
    """
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        if root is None:
            return None
        return _from_node(root, where, seen=set())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{where}, line {mark.line + 1}" if mark else where
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(f"{place}: {problem}. Check brackets, quotes and indents.") from None
    except RecursionError:
        raise InputError(f"{where} is nested too deeply. Check its brackets.") from None


def _from_node(node: yaml.Node, where: str, seen: set[int]) -> Any:
    """The value of one node of YAML. `seen` gathers the ids of the lists and mappings so far."""
    place = f"{where}, line {node.start_mark.line + 1}"
    if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map"):
        raise InputError(f"{place}: tags such as {node.tag} are not read. Write a plain value.")

    if isinstance(node, yaml.ScalarNode):
        is_quoted = bool(node.style)
        return node.value if is_quoted else Word(node.value)

    # With aliases, a few lines could stand for billions of values.
    if id(node) in seen:
        raise InputError(f"{place}: aliases are not read. Write the values out.")
    seen.add(id(node))

    if isinstance(node, yaml.SequenceNode):
        return [_from_node(item, where, seen) for item in node.value]

    mapping = {}
    for key, value in node.value:
        name = _from_node(key, where, seen)
        if not isinstance(name, str):
            raise InputError(f"{place}: a list cannot be a name. Check the brackets.")
        if name in mapping:
            raise InputError(f"{place}: {name} is given twice. Remove one.")
        mapping[name] = _from_node(value, where, seen)
    return mapping


def split_values(text: str, where: str) -> list[Any]:
    """The comma-separated values of `text`. Commas inside brackets or quotes do not separate."""
    if _QUOTED_OR_BRACKETED_ITEM.search(text):
        values = parse_yaml(f"[{text}]", where)
    else:
        values = [Word(item.strip()) for item in text.split(",")]

    if not isinstance(values, list) or any(_is_empty_word(value) for value in values):
        raise InputError(f"{where} has an empty or broken value. Write NAME=V1,V2 without spaces.")
    return values


def _is_empty_word(value: object) -> bool:
    return isinstance(value, Word) and not value


def one_value(text: str, where: str) -> Any:
    """The single value that `text` spells: a list, a mapping, quoted text or a `Word`."""
    if text.startswith(_QUOTES_AND_BRACKETS):
        return parse_yaml(text, where)
    return Word(text)


def as_type(name: str, value: Any, kind: type | None) -> Any:
    """`value` as a `kind`, so that 1 and 1.0 are one point. A `kind` of None takes anything."""
    if isinstance(value, str):
        if kind is str:
            return str(value)
        if kind in (int, float, bool):
            # No text can be meant here, so quotes and leading zeros make no difference.
            value = Word(re.sub(r"^0+(?=\d)", "", value))

    value = _as_json(name, value)
    if kind is float:
        return check_number(name, value)
    if kind is int:
        return check_integer(name, value, low=_LOWEST_INTEGER)
    if kind is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be {_TYPE_DESCRIPTIONS[kind]}, not {value!r}.")
    return value


def is_none(value: Any) -> bool:
    """Whether `value` is None, or a word for it."""
    return value is None or (isinstance(value, Word) and _CONSTANTS.get(value.lower(), 0) is None)


def _as_json(name: str, value: Any) -> Any:
    """`value` in the types that JSON has, with each `Word` in it read for what it spells."""
    if isinstance(value, Word):
        return _read_word(name, str(value))

    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_as_key(name, key): _as_json(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_json(name, item) for item in value]
    if isinstance(value, float):
        return check_number(name, value)  # JSON has no NaN or infinity
    if value is None or isinstance(value, int | str):
        return value
    raise InputError(f"{name} takes numbers, text, lists and mappings, not {value!r}.")


def _as_key(name: str, given: Any) -> Any:
    """A mapping's key, which keeps its type in the run, although JSON stores it as text."""
    key = _as_json(name, given)
    if isinstance(key, list | dict):
        raise InputError(f"The keys of {name} must be numbers or text, not {given!r}.")
    return key


def _read_word(name: str, text: str) -> Any:
    """The number or constant that `text` spells, or else the text itself."""
    if "," in text:  # in a sweep a comma parts two values, and is never a decimal mark
        return text

    if _LEADING_ZERO.match(text):  # a sample's name, such as 007
        return text

    value = typed_value(name, text)
    if isinstance(value, str):
        return _CONSTANTS.get(value.lower(), value)
    return _as_json(name, value)


def show_value(value: Any, width: int = 60) -> str:
    """A value for people to read: one line, cut to `width` characters."""
    if isinstance(value, float):
        value = f"{value:.6g}"
    return one_line(value, width)


def show_point(parameters: Mapping[str, Any]) -> str:
    """Parameters for people to read: ``burst_us=0.4, seed=1``."""
    return ", ".join(f"{name}={show_value(value, 40)}" for name, value in parameters.items())


def show_run(run: Mapping[str, Any], swept: Iterable[str]) -> str:
    """What tells a run from the others of its sweep: ``burst_us=0.4, repeat=1``."""
    point = {name: run["parameters"][name] for name in swept}
    if "repeat" in run:
        point["repeat"] = run["repeat"]
    return ", ".join(f"{name}={show_value(value, 200)}" for name, value in point.items())


def digest(value: Any) -> str:
    """A SHA-256 of JSON data that does not depend on the order of names.

    The ids and seeds of stored runs come from this, so it must never change.
    """
    with_text_keys = json.loads(json.dumps(value))
    text = json.dumps(with_text_keys, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()

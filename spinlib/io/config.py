"""Parameters from a TOML file and from ``NAME=VALUE`` strings."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, check_seed, unknown_name, warn
from spinlib.experiment import PARAMETERS, check_parameter
from spinlib.io.limits import MAX_HEADER_BYTES
from spinlib.io.refusals import naming, one_line
from spinlib.io.text.encoding import read_text

_NAMES = {name.lower(): name for name in (*PARAMETERS, "seed")}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_ASSIGNMENT = re.compile(r"^([ \t]*[\w.\"]+[ \t]*=[ \t]*)([^#\n\[{]+)", re.MULTILINE)
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0", '"""\'\'-- ')


def read_settings(
    config: str | Path | None = None, assignments: Iterable[str] | None = ()
) -> dict[str, Any]:
    """The parameters that the user gave, each validated: Experiment's fields, and `seed`.

    `assignments` such as ``"b1_mT=0.05"`` override the TOML file `config`, and later ones
    override earlier ones. Whether the values suit one another is for `Experiment` to say.
    """
    settings = {} if config is None else _read_file(config)
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in b1_mT=0.05, not {assignment!r}.")
        settings.update([_setting(name, value)])
    return settings


def _read_file(path: str | Path) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    with naming(path):
        text = read_text(path, MAX_HEADER_BYTES).translate(_TYPOGRAPHY)
        try:
            document = tomllib.loads(_ASSIGNMENT.sub(_quote_loose_value, text))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"This is not valid TOML: {one_line(error)}. Write one parameter a line, as in "
                "b1_mT = 0.05, and start a title or a remark with #."
            ) from None
        for name, value in (_setting(*item) for item in _leaves(document)):
            if name in settings:
                raise InputError(f"{name} is set twice. Keep one.")
            settings[name] = value
    if not settings:
        warn(f"{path} sets no parameter.")
    return settings


def _quote_loose_value(line: re.Match[str]) -> str:
    """Make a string of what TOML would reject but a person means: 0,05 or .5 or bloch."""
    value = line[2].strip()
    return f"{line[1]}'{value}' " if re.fullmatch(r"[\w.,+\- µ/]+", value) else line[0]


def _leaves(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Tables such as [experiment] only group parameters: their names mean nothing."""
    for name, value in table.items():
        if isinstance(value, dict) and name.lower() not in _NAMES.keys() - {"tip", "model"}:
            yield from _leaves(value)
        else:
            yield name, value


def _setting(typed: str, value: object) -> tuple[str, Any]:
    """The parameter's own spelling and its checked value."""
    name = _NAMES.get(typed.strip().lower())
    if name is None:
        raise unknown_name("parameter", one_line(typed), _NAMES.values())
    if isinstance(value, str):
        value = _from_text(name, value.translate(_TYPOGRAPHY).strip().strip("\"'").strip())
    return name, check_seed(value) if name == "seed" else check_parameter(name, value)


def _from_text(name: str, text: str) -> object:
    """A number where `text` spells one, with a decimal point or comma; else the word."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", text)
    if _THOUSANDS.fullmatch(digits):
        raise InputError(
            f"{name} = {text} is ambiguous. Write {digits.replace(',', '')} or "
            f"{digits.replace(',', '.')}."
        )
    if re.fullmatch(r"[+-]?\d{1,30}", digits):
        return int(digits)
    if len(digits) < 100 and _NUMBER.fullmatch(digits):
        return float(digits.replace(",", "."))
    return one_line(text).lower()

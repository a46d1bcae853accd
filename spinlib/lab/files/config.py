"""Parameters from a TOML file and from ``NAME=VALUE`` strings."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from spinlib.errors import Checked, InputError, check_seed, unknown_name, warn
from spinlib.experiment import PARAMETERS, Experiment
from spinlib.lab.files.refusals import MAX_HEADER_BYTES, naming, one_line
from spinlib.lab.files.text.dialect import number
from spinlib.lab.files.text.encoding import read_text

_NAMES = {name.lower() for name in (*PARAMETERS, "seed")}
_ASSIGNMENT = re.compile(r"^([ \t]*[\w.\"]+[ \t]*=[ \t]*)([^#\n\[{]+)", re.MULTILINE)
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0", '"""\'\'-- ')


def read_settings(
    config: str | Path | None = None, assignments: Iterable[str] | None = (), *others: type[Checked]
) -> dict[str, Any]:
    """The parameters that the user gave, each validated: `seed`, and the fields of Experiment
    and of any `others`.

    `assignments` such as ``"b1_mT=0.05"`` override the TOML file `config`, and later ones
    override earlier ones. Whether the values suit one another is for `Experiment` to say.
    """
    settings = {} if config is None else _read_file(config, others)
    pairs = split_assignments("--set", assignments)
    return settings | dict(_setting(name, value, others) for name, value in pairs)


def split_assignments(flag: str, texts: Iterable[str] | None, once: bool = False) -> list[Any]:
    """The name and the value in each NAME=VALUE of a repeated flag. With `once`, none repeats."""
    pairs: list[tuple[str, str]] = []
    for text in texts or ():
        name, _, value = map(str.strip, text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}. A file goes after --config.")
        if once and name in dict(pairs):
            raise InputError(f"{flag} gives {name} twice. Give it once.")
        pairs.append((name, value))
    return pairs


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The NAME=VALUE texts of a repeated flag. A value that is no number stays text."""
    return {name: typed_value(name, value) for name, value in split_assignments(flag, texts)}


def typed_value(name: str, text: str) -> int | float | str:
    """The number that `text` spells, with a decimal point or comma; or else the text."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", text)
    if re.fullmatch(r"[+-]?\d{1,30}", digits):
        return int(digits)
    if not re.fullmatch(r"(?i)[+-]?([.,]?\d[-+.,\de]*|nan|inf)", digits) or number(digits) is None:
        return text
    if (value := number(digits, ".")) is None:
        either = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
        raise InputError(f"{name} = {text} is ambiguous. Write {either}.")
    return value


def _read_file(path: str | Path, others: tuple[type[Checked], ...]) -> dict[str, Any]:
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
        for name, value in (_setting(key, leaf, others) for key, leaf in _leaves(document)):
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
        if isinstance(value, dict) and name.lower() not in _NAMES - {"tip", "model"}:
            yield from _leaves(value)
        else:
            yield name, value


def _setting(typed: str, value: object, others: tuple[type[Checked], ...]) -> tuple[str, Any]:
    """The parameter's own spelling and its checked value."""
    kinds: list[type[Checked]] = [Experiment, *others]
    owners = {name: kind for kind in kinds for name in kind.__dataclass_fields__}
    name = {name.lower(): name for name in (*owners, "seed")}.get(typed.strip().lower())
    if name is None:
        raise unknown_name("parameter", one_line(typed), [*owners, "seed"])
    if isinstance(value, str):
        value = typed_value(name, one_line(value).translate(_TYPOGRAPHY).strip("\"' ").lower())
    return name, check_seed(value) if name == "seed" else owners[name].check(name, value)

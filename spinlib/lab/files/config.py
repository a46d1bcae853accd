"""Parameters from a TOML file and from ``NAME=VALUE`` strings.

Both are read as people type them: a name may be in any case, a number may have a decimal comma,
and a word needs no quotes. Each value is then checked by the class that owns its parameter.
"""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from spinlib.errors import Checked, InputError, check_seed, unknown_name, warn
from spinlib.experiment import PARAMETERS, TUNED, Experiment
from spinlib.lab.files.refusals import MAX_HEADER_BYTES, naming, one_line
from spinlib.lab.files.text.cells import number
from spinlib.lab.files.text.encoding import read_text
from spinlib.rows import is_rows_text

# A TOML table with a parameter's name is a wrong value for it. But [tip] and [model] are natural
# headings for a group of parameters.
_NOT_HEADINGS = {name.lower() for name in (*PARAMETERS, "seed")} - {"tip", "model"}

_PLAN = "plan"  # the heading of what only a plan reads, so that one file serves every command

_ASSIGNMENT = re.compile(
    r"""
    ^ (?P<name_and_sign> [ \t]* [\w."]+ [ \t]* = [ \t]* )
    (?P<value> [^#\n\[{]+ )    # up to a comment, an array or a table
    """,
    re.MULTILINE | re.VERBOSE,
)
_LOOSE_VALUE = re.compile(r"[\w.,+\- µ/]+")
_INTEGER = re.compile(r"[+-]?\d{1,30}")
_LIKE_A_NUMBER = re.compile(r"[+-]?([.,]?\d[-+.,\de]*|nan|inf)", re.IGNORECASE)

# A word processor puts these in place of quotes, minus signs and spaces.
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\u00a0": " "}
)


def read_settings(
    config: str | Path | None = None, assignments: Iterable[str] | None = (), *others: type[Checked]
) -> dict[str, Any]:
    """The parameters that the user gave, each one checked.

    They may be `seed`, the fields of `Experiment`, and the fields of any `others`. `assignments`
    such as ``"b1_mT=0.05"`` override the TOML file `config`, and later ones override earlier ones.
    Whether the values suit one another is for `Experiment` to say.
    """
    settings = {} if config is None else _read_file(config, others)
    pairs = split_assignments("--set", assignments)
    overrides = dict(_checked_setting(typed_name, text, others) for typed_name, text in pairs)

    for own in (settings, overrides):
        name = TUNED[own.get("tune", "neither")]
        if name in own:
            raise InputError(f"tune = {own['tune']} sets {name}, which is also given. Keep one.")
    if TUNED[settings.get("tune", "neither")] in overrides:
        settings["tune"] = "neither"
    return settings | overrides


def toml_text(settings: Mapping[str, Any], comments: Iterable[str]) -> str:
    """A file that `read_settings` reads."""
    lines = [f"# {comment}" for comment in comments]
    lines += [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
    return "\n".join(lines) + "\n"


def split_assignments(
    flag: str, texts: Iterable[str] | None, once: bool = False
) -> list[tuple[str, str]]:
    """The name and the value in each NAME=VALUE of a repeated flag.

    With `once`, a name that comes twice is refused.
    """
    pairs: list[tuple[str, str]] = []
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}. A file goes after --config.")
        if once and name in dict(pairs):
            raise InputError(f"{flag} gives {name} twice. Give it once.")
        pairs.append((name, value))
    return pairs


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The values of a repeated NAME=VALUE flag, by name. A value that is no number stays text."""
    return {name: typed_value(name, value) for name, value in split_assignments(flag, texts)}


def typed_value(name: str, text: str) -> int | float | str:
    """The number that `text` spells, with a decimal point or comma, or else the text itself."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", text)  # as in 10_000
    if _INTEGER.fullmatch(digits):
        return int(digits)
    if not _LIKE_A_NUMBER.fullmatch(digits) or number(digits) is None:
        return text

    value = number(digits, decimal=".")
    if value is None:
        as_thousands = digits.replace(",", "")
        as_decimal = digits.replace(",", ".")
        raise InputError(f"{name} = {text} is ambiguous. Write {as_thousands} or {as_decimal}.")
    return value


def _read_file(path: str | Path, others: tuple[type[Checked], ...]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    with naming(path):
        document = _parse_toml(read_text(path, MAX_HEADER_BYTES))
        if not any(owner.heading == _PLAN for owner in others):
            document = {name: value for name, value in document.items() if name.lower() != _PLAN}
        for typed_name, given in _ungrouped(document):
            name, value = _checked_setting(typed_name, given, others, Path(path).parent)
            if name in settings:
                raise InputError(f"{name} is set twice. Keep one.")
            settings[name] = value

    if not settings:
        warn(f"{path} sets no parameter.")
    return settings


def _parse_toml(text: str) -> dict[str, Any]:
    text = text.translate(_TYPOGRAPHY)
    text = _ASSIGNMENT.sub(_quote_loose_value, text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"This is not valid TOML: {one_line(error)}. Write one parameter a line, as in "
            "b1_mT = 0.05, and start a title or a remark with #."
        ) from None


def _quote_loose_value(assignment: re.Match[str]) -> str:
    """Put a bare value in quotes, since TOML would reject one such as 0,05 or .5 or bloch."""
    value = assignment["value"].strip()
    if _LOOSE_VALUE.fullmatch(value):
        return f"{assignment['name_and_sign']}'{value}' "
    return assignment[0]


def _ungrouped(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each name and value, at any depth. Headings such as [experiment] only group parameters."""
    for name, value in table.items():
        if isinstance(value, dict) and name.lower() not in _NOT_HEADINGS:
            yield from _ungrouped(value)
        else:
            yield name, value


def _checked_setting(
    typed_name: str, value: object, others: tuple[type[Checked], ...], folder: Path = Path()
) -> tuple[str, Any]:
    """The parameter's name in its own spelling, and its checked value. Files are in `folder`."""
    classes: list[type[Checked]] = [Experiment, *others]
    owners: dict[str, type[Checked]] = {}
    for owner in classes:
        owners |= dict.fromkeys(owner.__dataclass_fields__, owner)

    known_names = [*owners, "seed"]
    spellings = {name.lower(): name for name in known_names}
    name = spellings.get(typed_name.strip().lower())
    if name is None:
        raise unknown_name("parameter", one_line(typed_name), known_names)

    if isinstance(value, str) and name != "seed" and owners[name].takes_a_file(name):
        value = _file_or_text(value, folder)
    elif isinstance(value, str):
        unquoted = one_line(value).translate(_TYPOGRAPHY).strip("\"' ")
        value = typed_value(name, unquoted.lower())
    if name == "seed":
        return name, check_seed(value)
    return name, owners[name].check(name, value)


def _file_or_text(typed: str, folder: Path) -> Path | str:
    """The path of a file in `folder`; or else a table's own text, or a name such as sphere."""
    text = typed.translate(_TYPOGRAPHY).strip("\"' ")
    if is_rows_text(text):
        return text

    path = folder / os.path.expanduser(text)
    is_a_file = "." in text or os.path.isfile(path)
    return path if is_a_file else one_line(text).lower()

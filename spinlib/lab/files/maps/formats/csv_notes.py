"""Keep a scan's attributes in the comments above a .csv file's header, and read them back.

    # format_version: 5
    # spinlib_version: 1.0
    # experiment: t1_ms=1.3 t2_us=0.45 …
    # arrangement: list

Only a title can hold a comma or a quote, so the lines outlast a spreadsheet's saving them again.
"""

import json
import re
from typing import Any

from spinlib.errors import InputError
from spinlib.experiment import Scan
from spinlib.lab.files.config import typed_value
from spinlib.lab.files.maps.recorded import attributes_of
from spinlib.lab.files.refusals import one_line
from spinlib.rows import Rows

_NOTE = re.compile(r"# (?P<name>\w+): (?P<text>.*)")
_NUMBER_TYPES = {"format_version": int, "seed": int, "simulated": int, "swing_deg": float}


def notes_of(scan: Scan) -> str:
    """The lines of comment, each with its line ending."""
    attributes = attributes_of(scan)
    if scan.experiment:
        settings = scan.experiment.to_dict().items()
        attributes["experiment"] = " ".join(f"{name}={_word(value)}" for name, value in settings)
    attributes["arrangement"] = "raster" if scan.is_raster else "list"
    return "".join(f"# {name}: {value}\n" for name, value in attributes.items())


def _word(value: Any) -> str:
    """A parameter's value, with no comma or space."""
    return value.text if isinstance(value, Rows) else str(value)


def attributes_in(notes: list[str]) -> dict[str, Any]:
    """The attributes among a table's notes. There are none unless spinlib wrote them."""
    attributes: dict[str, Any] = {}
    for line in notes:
        match = _NOTE.fullmatch(_unwrapped(line))
        if match:
            attributes.setdefault(match["name"], match["text"])
    if not {"spinlib_version", "arrangement"} <= attributes.keys():
        return {}

    for name, number_type in _NUMBER_TYPES.items():
        if name in attributes:
            attributes[name] = _number(name, attributes[name], number_type)
    if "experiment" in attributes:
        attributes["experiment"] = _as_json(attributes["experiment"])
    return attributes


def _unwrapped(line: str) -> str:
    """A line without the empty cells and the quotes that a spreadsheet adds."""
    cell = line.strip()
    if cell.startswith('"'):
        return cell.strip('",;\t')
    return cell.rstrip(",;")


def _number(name: str, text: str, number_type: type) -> Any:
    try:
        return number_type(text)
    except ValueError:
        raise InputError(f"Its comment gives {name} as {one_line(text)!r}. Mend it.") from None


def _as_json(text: str) -> str:
    """The experiment's NAME=VALUE words as JSON, which is how the other formats hold them."""
    settings: dict[str, Any] = {}
    for word in text.split():
        name, _, value = word.partition("=")
        settings[name] = typed_value(name, value)
    return json.dumps(settings)

"""What the columns of a campaign's table state, beside its readings.

A map always has an x and a y. A batch's table need not, since its rows may be in the order asked.
So other columns must not be mistaken for those two, and those two must not be overlooked.
"""

import re

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.conditions import condition_of
from spinlib.lab.files.maps.raw import Column
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import field_mT, length_nm, split_unit


def _frequency_GHz(unit: str) -> float | None:
    """Its case does not matter, since no microwaves are given in mHz."""
    return {"ghz": 1, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9}.get(unit)


# For each setting: how a column's name may start, in lower case, and what reads its unit.
_SETTINGS = {
    "b_ext_mT": (r"b ?ext|b0|b(?= )|(magnetic |external )?field", field_mT),
    "f_mw_GHz": (r"f ?mw|(mw|microwave)( freq(uency)?)?(?= )", _frequency_GHz),
}


def settings_among(columns: list[Column]) -> tuple[dict[str, Array], list[Column]]:
    """The field, the frequency and the batch's number, as far as they are stated; and the rest."""
    settings = {}
    rest = []
    for column in columns:
        setting = _setting_in(column)
        if setting is None:
            rest.append(column)
        else:
            name, values = setting
            settings[name] = values
    return settings, rest


def stage_axes(columns: list[Column]) -> tuple[Column | None, Column | None]:
    """x and y under a stage's own names, such as samx and samy; or None if there are no places."""
    by_name = {split_unit(column.name)[0].strip().lower(): column for column in columns}
    pairs = [
        (column, by_name[name.replace("x", "y")])
        for name, column in by_name.items()
        if name.count("x") == 1 and name.replace("x", "y") in by_name
    ]
    if len(pairs) == 1:
        return pairs[0]

    lengths = [one for one in columns if length_nm(one.unit) and condition_of(one) is None]
    if len(lengths) > 1 or pairs:
        names = [column.name for column in lengths or [one for pair in pairs for one in pair]]
        raise InputError(
            f"The columns {one_line(', '.join(names), 200)} may say where each reading was taken, "
            "so its rows cannot be trusted to be in order. Name the two that do x_nm and y_nm."
        )
    return None, None


def _setting_in(column: Column) -> tuple[str, Array] | None:
    """The name and the values of the setting that a column holds, if it holds one."""
    words = re.sub(r"[\W_]+", " ", column.name.lower()).strip()
    if words == "batch":
        return "batch", column.load()

    for name, (spellings, scale_of) in _SETTINGS.items():
        found = re.fullmatch(rf"(?:{spellings})(?: (?P<unit>\w+))?", words)
        if not found:
            continue
        scale = scale_of(found["unit"] or "")
        if scale:
            return name, column.load() * scale
        if not found["unit"]:
            warn(f"The column {one_line(column.name)!r} is not used. To state {name}, name it so.")
    return None

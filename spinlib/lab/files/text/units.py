"""Units as files spell them, and column headings that end in one.

A unit is first reduced to one plain spelling in lower case, so that "aN nm⁻¹" becomes "annm-1" and
"µm" becomes "um". That is then matched with an SI prefix before each base unit.
"""

import re
import unicodedata

NM_PER_ANGSTROM = 0.1
AN_PER_NM_PER_N_PER_M = 1e9
NM_PER_M = 1e9

# No real unit or heading is longer, and the patterns below are slow on very long text.
_LONGEST_UNIT = 80
_LONGEST_HEADING = 200

_EXPONENTS = {"z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3}
_PREFIX = "([zafpnumk]?)"

# Each pattern for a unit of time, and that unit in seconds.
_DURATIONS_S = {
    r"n(s|secs?|seconds?)": 1e-9,
    r"u(s|secs?|seconds?)": 1e-6,
    r"(m|milli)(s|secs?|seconds?)": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}

# Each pattern and its replacement, applied in this order.
_PLAIN_SPELLINGS = {
    r"</?sup>|[\s^*·{}]": "",
    r"μ|micro(?!n)": "u",
    r"microns?": "um",
    r"[aå]ngstr(o|ö|oe)ms?|^ang$|å": "a",
    r"nano": "n",
    r"met(er|re)s?": "m",
    r"hertz": "hz",
    r"_?per_?": "/",
    r"[_.]": "",
    r"^kg(s-2|/s2)$": "n/m",
}

_UNIT_IN_BRACKETS = re.compile(
    r"""
    (?P<name> .*? ) [\s_/]*
    [(\[] (?:in[ ])? (?P<unit> [^()\[\]]* ) [)\]]
    """,
    re.VERBOSE,
)
_GAP_BEFORE_UNIT = re.compile(r"[\s_/,.-]+(in[\s_]+)?", re.IGNORECASE)

# Words that may stand beside x, y or z in the heading of a coordinate.
_FILLERS = {
    "axis",
    "cartn",
    "coord",
    "coordinate",
    "piezo",
    "pos",
    "position",
    "scan",
    "scanner",
    "spin",
    "stage",
    "tip",
}


def length_nm(unit: str) -> float | None:
    """One `unit` of length in nm, or None if it is no length."""
    spelling = _plain_spelling(unit)
    if spelling == "a":
        return NM_PER_ANGSTROM

    match = re.fullmatch("([pnum]?)m", spelling)
    if not match:
        return None
    return 10.0 ** (_EXPONENTS[match[1]] - _EXPONENTS["n"])


def gradient_aN_per_nm(unit: str) -> float | None:
    """One `unit` of force gradient in aN/nm, or None if it is no force gradient."""
    match = re.fullmatch(f"{_PREFIX}n(?:/{_PREFIX}m|{_PREFIX}m-1)", _plain_spelling(unit))
    if not match:
        return None

    force_prefix = match[1]
    length_prefix = match[2] or match[3] or ""
    exponent_aN = _EXPONENTS[force_prefix] - _EXPONENTS["a"]
    exponent_nm = _EXPONENTS[length_prefix] - _EXPONENTS["n"]
    return 10.0 ** (exponent_aN - exponent_nm)


def frequency_Hz(unit: str) -> float | None:
    """One `unit` of frequency in Hz, or None if it is no frequency.

    Only their case tells mHz from MHz, so any other spelling of these two gives None as well.
    """
    match = re.fullmatch(f"{_PREFIX}hz", _plain_spelling(unit))
    if not match:
        return None
    if match[1] == "m":
        return {"mHz": 1e-3, "MHz": 1e6}.get(unit.strip())
    return 10.0 ** _EXPONENTS[match[1]]


def field_mT(unit: str) -> float | None:
    """One `unit` of magnetic field in mT, or None if it is no field."""
    match = re.fullmatch("([umk]?)(t|tesla|g|gauss)", _plain_spelling(unit))
    if not match:
        return None
    base_mT = 1e3 if match[2].startswith("t") else 0.1
    return base_mT * 10.0 ** _EXPONENTS[match[1]]


def duration_s(unit: str) -> float | None:
    """One `unit` of time in seconds, or None if it is no time."""
    spelling = _plain_spelling(unit)
    for pattern, seconds in _DURATIONS_S.items():
        if re.fullmatch(pattern, spelling):
            return seconds
    return None


def is_signal(unit: str) -> bool:
    """Whether values in `unit` can be turned into Δk."""
    return bool(gradient_aN_per_nm(unit) or frequency_Hz(unit))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as x_nm, X (µm), y [m], df/Hz or dk_aN_per_nm.

    Anything in brackets counts as a unit. Otherwise the unit is "" unless it is a known one.
    """
    heading = heading[:_LONGEST_HEADING].strip()
    bracketed = _UNIT_IN_BRACKETS.fullmatch(heading)
    if bracketed:
        return bracketed["name"], bracketed["unit"].strip()

    for gap in _GAP_BEFORE_UNIT.finditer(heading):
        unit = heading[gap.end() :]
        if length_nm(unit) or is_signal(unit):
            return heading[: gap.start()], unit
    return heading, ""


def split_duration(heading: str) -> tuple[str, str]:
    """The name and the unit of time in a heading such as time_s or t/ms. The unit may be "".

    `split_unit` leaves these whole, since the ends of x_s and df_min are no units.
    """
    heading = heading[:_LONGEST_HEADING].strip()
    for gap in _GAP_BEFORE_UNIT.finditer(heading):
        unit = heading[gap.end() :]
        if duration_s(unit):
            return heading[: gap.start()], unit
    return heading, ""


def words_of(heading: str) -> set[str]:
    """The words of a heading, in lower case and without its unit."""
    name, _ = split_unit(heading)
    return set(re.findall(r"[^\W_]+", name.lower()))


def axis_of(heading: str) -> str:
    """The coordinate that a heading such as "X position (nm)" names: "x", "y", "z" or ""."""
    words = words_of(heading) - _FILLERS
    match = re.fullmatch(r"(?:pos)?([xyz])(?:pos|coord)?", " ".join(words))
    return match[1] if match else ""


def _plain_spelling(unit: str) -> str:
    # NFKC turns superscripts into plain characters, and the micro sign into the Greek letter.
    text = unicodedata.normalize("NFKC", unit[:_LONGEST_UNIT])
    text = text.lower().replace("\N{MINUS SIGN}", "-")
    for pattern, replacement in _PLAIN_SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return text

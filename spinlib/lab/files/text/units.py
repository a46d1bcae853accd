"""Units as files spell them, and column names that end in one."""

import re
import unicodedata

NM_PER_ANGSTROM = 0.1
AN_PER_NM_PER_N_PER_M = 1e9
NM_PER_M = 1e9

_POWERS = {"z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3}
_PREFIX = "([zafpnumk]?)"
_WORDS = {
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
_FILLERS = {"pos", "position", "coord", "coordinate", "tip", "scan", "axis", "spin", "cartn"}
_FILLERS |= {"piezo", "stage", "scanner"}


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit[:80]).lower().replace("−", "-")
    for pattern, short in _WORDS.items():
        text = re.sub(pattern, short, text)
    return text


def length_nm(unit: str) -> float | None:
    """One `unit` of length in nm; None if it is no length."""
    text = _plain(unit)
    if text == "a":
        return NM_PER_ANGSTROM
    match = re.fullmatch("([pnum]?)m", text)
    return 10.0 ** (_POWERS[match[1]] + 9) if match else None


def gradient_aN_per_nm(unit: str) -> float | None:
    """One `unit` of force gradient in aN/nm; None if it is no force gradient."""
    match = re.fullmatch(f"{_PREFIX}n(?:/{_PREFIX}m|{_PREFIX}m-1)", _plain(unit))
    if not match:
        return None
    return 10.0 ** (_POWERS[match[1]] - _POWERS[match[2] or match[3] or ""] + 9)


def frequency_Hz(unit: str) -> float | None:
    """One `unit` of frequency in Hz; None if it is none, or if its case hides milli or mega."""
    match = re.fullmatch(f"{_PREFIX}hz", _plain(unit))
    if match and match[1] == "m":
        return {"mHz": 1e-3, "MHz": 1e6}.get(unit.strip())
    return 10.0 ** _POWERS[match[1]] if match else None


def is_signal(unit: str) -> bool:
    """Whether values in `unit` can be turned into Δk."""
    return bool(gradient_aN_per_nm(unit) or frequency_Hz(unit))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit, or "", in x_nm, X (µm), y [m], df/Hz or dk_aN_per_nm."""
    heading = heading[:200].strip()
    bracketed = re.fullmatch(r"(.*?)[\s_/]*[(\[](?:in )?([^()\[\]]*)[)\]]", heading)
    if bracketed:
        return bracketed[1], bracketed[2].strip()
    for gap in re.finditer(r"[\s_/,.-]+(in[\s_]+)?", heading, re.IGNORECASE):
        unit = heading[gap.end() :]
        if length_nm(unit) or is_signal(unit):
            return heading[: gap.start()], unit
    return heading, ""


def words_of(heading: str) -> set[str]:
    """In lower case, without the unit."""
    return set(re.findall(r"[^\W_]+", split_unit(heading)[0].lower()))


def axis_of(heading: str) -> str:
    """The coordinate that a heading such as "X position (nm)" names: "x", "y", "z" or ""."""
    match = re.fullmatch(r"(?:pos)?([xyz])(?:pos|coord)?", " ".join(words_of(heading) - _FILLERS))
    return match[1] if match else ""

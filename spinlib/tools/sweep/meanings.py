"""What a parameter or a result means, for a report: its words, its unit, and which way is better.

Words come from the comment beside a name in the notebook. Without one, the name itself is spelt
out, with the unit that it ends in.
"""

from collections.abc import Collection, Mapping

# Longer endings come first, since aN_per_nm ends in nm too.
_UNITS = {
    "aN_per_nm": "aN/nm",
    "nm_per_us": "nm/µs",
    "nm_per_h": "nm/h",
    "mT_per_nm": "mT/nm",
    "angstrom": "Å",
    "percent": "%",
    "hours": "h",
    "deg": "degrees",
    "uT": "µT",
    "us": "µs",
} | {unit: unit for unit in ("nm", "mT", "ms", "s", "K", "aN", "Hz", "kHz", "MHz", "GHz")}
_ABBREVIATIONS = {"snr": "SNR", "sd": "error bar", "rms": "RMS", "ess": "ESS", "n": "number of"}
_ERROR_BAR_WORDS = ("sd", "std", "err", "sigma")

# Words in a result's name that tell which way is better. The first set decides, if both do.
_LESS_IS_BETTER = {"error", "sd", "bound", "hours", "noise", "blur", "misfit", "bias", "spurious"}
_MORE_IS_BETTER = {"snr", "recall", "success", "contrast", "saving", "ess"}


def label(name: str, about: Mapping[str, str]) -> str:
    """A name in words, as in "Width of the ring (nm)"."""
    stem, ending = _stem_and_ending(name)
    unit = _UNITS.get(ending, "")

    words = about.get(name, "").strip()
    if not words:
        words = " ".join(_ABBREVIATIONS.get(word, word) for word in stem.split("_")).strip()
    if unit and words.endswith(f", {unit}"):
        words = words.removesuffix(f", {unit}")
    elif unit in words.replace(",", " ").replace("(", " ").replace(")", " ").split():
        unit = ""  # The comment gives it in its own way.

    # A symbol, as in "x of spin 1", keeps its case.
    first_word = words.partition(" ")[0].rstrip(",")
    if first_word.isalpha() and first_word.islower() and len(first_word) > 1:
        words = words[0].upper() + words[1:]
    return f"{words} ({unit})" if unit else words


def error_bar_of(name: str, results: Collection[str]) -> str | None:
    """The result that is this one's error bar, as `distance_sd_nm` is of `distance_nm`."""
    stem, ending = _stem_and_ending(name)
    stems = [stem]
    if stem.endswith("_distance"):  # The chapters pair clean_distance_nm with clean_sd_nm.
        stems.append(stem.removesuffix("_distance"))

    for word in _ERROR_BAR_WORDS:
        candidates = [f"{one}_{word}_{ending}".rstrip("_") for one in stems]
        for candidate in [*candidates, f"{name}_{word}", f"{word}_{name}"]:
            if candidate in results:
                return candidate
    return None


def best_ends(name: str) -> list[str]:
    """Whether a result is best where it is "lowest" or "highest"; both if its name does not say."""
    words = set(name.lower().split("_"))
    if "snr" in words or (words & _MORE_IS_BETTER and not words & _LESS_IS_BETTER):
        return ["highest"]
    if words & _LESS_IS_BETTER:
        return ["lowest"]
    return ["highest", "lowest"]


def _stem_and_ending(name: str) -> tuple[str, str]:
    """A name without the unit that it ends in, and that unit as the name spells it, if any."""
    for ending in _UNITS:
        if name.endswith(f"_{ending}"):
            return name.removesuffix(f"_{ending}"), ending
    return name, ""

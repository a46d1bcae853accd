"""What a report says first: the distance, and whether it can be trusted."""

from spinlib.checks.lists import plural
from spinlib.display.html import plus_minus
from spinlib.lab.doubts import GAVE_UP, NOT_NOISE
from spinlib.lab.result import Distance, Reconstruction

_MOST_LISTED_DISTANCES = 3
_NM = "\N{NO-BREAK SPACE}nm"


def headline(result: Reconstruction) -> str:
    """How many spins there are, and how far apart."""
    if result.n_spins == 0:
        return "No spins found."
    if result.n_spins == 1:
        return "1 spin, so there is no distance."

    pairs = sorted(result.distances, key=lambda pair: pair.distance_nm)
    if len(pairs) > _MOST_LISTED_DISTANCES:
        return f"{result.n_spins} spins, from {_size(pairs[0])} to {_size(pairs[-1])}{_NM} apart."

    *shorter, longest = map(_size, pairs)
    sizes = f"{', '.join(shorter)} and {longest}" if shorter else longest
    return f"{result.n_spins} spins, {sizes}{_NM} apart."


def _size(pair: Distance) -> str:
    return plus_minus(pair.distance_nm, pair.sd_nm)


def verdict(result: Reconstruction) -> str:
    """Whether the result can be trusted, and why, in words that need no statistics."""
    fault = _grave_fault(result)
    if fault:
        return f"Do not trust this result: {fault}."

    count = len(result.warnings) + len(result.reading_warnings)
    if count:
        warnings = "the warning" if count == 1 else f"the {count} warnings"
        return f"Read {warnings} below before you trust this result."
    if not result.n_spins:
        return "No spin stands out from the noise, though one too faint to see may be there."
    return (
        "This result can be trusted, if the settings describe your experiment: the fit passed "
        "every check, and gave no warning."
    )


def _grave_fault(result: Reconstruction) -> str:
    """The first reason for which the numbers may be far from the truth, or else nothing."""
    if any(GAVE_UP in warning for warning in result.warnings):
        return "the search gave up with much of the map unexplained"
    if any(NOT_NOISE in warning for warning in result.warnings):
        return "the fit leaves more than noise behind, so spins may be missing or false"
    if not result.converged:
        return "independent runs of the fit have not come to agree, so its error bars are unsure"

    weak = int((result.evidence < result.threshold).sum())
    if weak:
        return f"noise alone could have made {weak} {plural('spin', weak)} of the {result.n_spins}"
    return ""

"""Hold a value computed here against the one that the paper prints."""

import math

TOLERANCE = 0.05


def agrees(here: float, as_printed: str) -> bool:
    """Whether they agree within `TOLERANCE`, or to the last printed digit."""
    half_digit = 0.5 * 10 ** -len(as_printed.partition(".")[2])
    return math.isclose(here, float(as_printed), rel_tol=TOLERANCE, abs_tol=half_digit)


def verdict(here: float, as_printed: str) -> str:
    """`agrees` in words, with the size of any difference."""
    if agrees(here, as_printed):
        return "Holds."
    printed = float(as_printed)
    if not here * printed > 0:
        return "Differs."
    ratio = here / printed
    if 0.5 < ratio < 2:
        return f"Differs: {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'} here."
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"Differs: {factor:,g} times {'higher' if ratio > 1 else 'lower'} here."

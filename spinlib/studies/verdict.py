"""Hold a value computed here against the one that the paper prints."""

import math

TOLERANCE = 0.05


def verdict(here: float, as_printed: str) -> str:
    """Whether they agree within `TOLERANCE` or to the last printed digit, and if not, why."""
    printed, decimals = float(as_printed), len(as_printed.partition(".")[2])
    if math.isclose(here, printed, rel_tol=TOLERANCE, abs_tol=0.5 * 10**-decimals):
        return "Holds."
    if not here * printed > 0:
        return "Differs."
    ratio = here / printed
    if 0.5 < ratio < 2:
        return f"Differs: {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'} here."
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"Differs: {factor:,g} times {'higher' if ratio > 1 else 'lower'} here."

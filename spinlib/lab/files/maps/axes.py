"""Recognise an axis by its name or by its values, or make one from the size of an image."""

from collections.abc import Sequence

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import length_nm, words_of

# Rounding may make neighbours on an axis equal. This many of its steps must still be there.
_MIN_STEP_FRACTION = 0.25
_MIN_STEPS = 4


def axis_rank(name: str, unit: str) -> tuple[int, ...]:
    """A key that is highest for the likeliest axis, among arrays that are all called x or all y.

    A lock-in's outputs are called X and Y too. So a unit of length counts most, then having no
    unit at all, then a name in lower case, and last a name of few words.
    """
    return bool(length_nm(unit)), not unit, name[:1].islower(), -len(words_of(name))


def likeliest_axis(candidates: Sequence[tuple[str, str]]) -> int:
    """The index of the axis among `candidates`, each a name and a unit. A tie is an error."""
    ranks = [axis_rank(name, unit) for name, unit in candidates]
    best = max(ranks)
    if ranks.count(best) > 1:
        names = one_line(", ".join(name for name, _ in candidates), 200)
        raise InputError(f"Several of {names} could be the axis. Keep one, or rename the others.")
    return ranks.index(best)


def is_count(line: Array) -> bool:
    """Whether `line` counts up from 0 or 1, as pandas and R label the rows of a table."""
    return bool(line[0] in (0, 1) and (np.diff(line) == 1).all())


def is_steady(line: Array) -> bool:
    """Whether `line` only rises or only falls. Rounding may have made some neighbours equal."""
    steps = np.diff(line)
    one_way = (steps >= 0).all() or (steps <= 0).all()
    steps_needed = max(_MIN_STEP_FRACTION * steps.size, min(steps.size, _MIN_STEPS))
    return bool(one_way and np.count_nonzero(steps) >= steps_needed)


def centres(count: int, extent: float) -> Array:
    """The centres of `count` pixels that tile `extent`, measured from its middle."""
    return (np.arange(count) - (count - 1) / 2) * (extent / count)


def image_axes(
    shape: tuple[int, ...], width: float | None, height: float | None
) -> tuple[Array | None, Array | None]:
    """The x and y of an image stored from the top down. Both are None if a size is unknown."""
    if width is None or height is None:
        return None, None
    if not (0 < width < np.inf and 0 < height < np.inf):
        raise InputError(f"The header gives the scan's size as {width:g} × {height:g}. Mend it.")

    rows, columns = shape
    return centres(columns, width), -centres(rows, height)

"""The scan that calibrates the tip: two frames, with alternate lines at two heights.

The first frame runs from the lowest line to the highest, and starts at the lower height. The second
runs back down, and takes each line at the height that the first did not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, Scan, pixel_axes_nm


def blank_frames(e: Experiment) -> Scan:
    """The experiment's two frames as one table, with zeros for readings."""
    frame = Scan(np.zeros((e.pixels, e.pixels)), *pixel_axes_nm(e), e)
    return as_one_table([frame, frame], e)


def as_one_table(images: Sequence[Scan], e: Experiment) -> Scan:
    """From an instrument's images of the frames, which state no heights.

    Two images are the upward and the downward frame. Four are the upward frame's low and high
    lines, and then the downward frame's, as a scan with two passes at each line saves them.
    """
    if len(images) not in (2, 4) or len({image.lines_along for image in images}) > 1:
        raise InputError(
            f"With height_step_nm, give two images at each frequency and not {len(images)}: the "
            "upward frame and then the downward one, with their lines along the same axis. Or give "
            "four: the upward frame's low and high lines, and then the downward frame's."
        )

    upward = _lines_of(images[: len(images) // 2], first_is_high=False)
    downward = _lines_of(images[len(images) // 2 :], first_is_high=True)[::-1]
    x_nm, y_nm, dk_aN_per_nm, is_high = np.hstack([*upward, *downward])

    dwell_s = e.averaging_s / e.frames
    return replace(
        images[0],
        dk_aN_per_nm=dk_aN_per_nm,
        x_nm=x_nm,
        y_nm=y_nm,
        travel=None,
        height_nm=e.height_nm + (is_high - 1 / 2) * e.height_step_nm,
        time_s=dwell_s * (np.arange(x_nm.size) + 1 / 2),
        dwell_s=np.full(x_nm.size, dwell_s),
    )


def _lines_of(images: Sequence[Scan], first_is_high: bool) -> list[Array]:
    """One frame's lines, from the lowest. Each has rows of x, y, Δk, and 1 if it is high."""
    lines = []
    places_nm = []
    for number, image in enumerate(images):
        rows = np.array([*image.places_nm, image.dk_aN_per_nm])
        rows = rows if image.lines_along == "x" else rows.mT
        rows = rows[..., ::-1] if image.travel == "backward" else rows

        for index, line in enumerate(rows.swapaxes(0, 1)):
            is_high = number if len(images) > 1 else (index + first_is_high) % 2
            lines.append(np.vstack([line, np.full(line.shape[1], is_high)]))
            places_nm.append(line[1 if image.lines_along == "x" else 0, 0])
    return [lines[index] for index in np.argsort(places_nm, kind="stable")]

"""A channel as a format's reader hands it back, and the steps from that to a `Scan`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spinlib.errors import InputError, unknown_name, warn
from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.files.maps.axes import MERGED, evened, is_count, is_steady
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import (
    frequency_Hz,
    gradient_aN_per_nm,
    is_signal,
    length_nm,
    split_unit,
)

_MAX_LISTED = 40
ELSEWHERE = "in another file"  # in place of the unit of a channel that may be the signal
ANGLE = re.compile(
    r"(scan[ _:]*)?(angle|rotation|rotate ang\.)([ _]angle)?(_?(deg|rad)\w*| ?[(\[].*)?"
)
_UNIT_FLAG = "--unit aN/nm, N/m or Hz (unit= in Python)"
_MAX_ANGLE_DEG = 0.05
_USUAL_PITCH_NM = (1e-4, 1e4)


@dataclass(frozen=True)
class Hints:
    """The user's choices among what a file holds; see `load_scan`.

    With `points`, a list of readings is handed back as it is, and is not put on a grid.
    """

    channel: str | None = None
    trace: str | None = None
    layout: str | None = None
    points: bool = False


@dataclass(frozen=True)
class RawMap:
    """One channel in the file's own order and units; "" is a unit that the file does not give.

    `x` and `y` are the coordinates of the columns and of the rows, with y upward, or None where
    the file gives none. `first_row` is "top" or "bottom" where the format fixes that even so.
    """

    values: Array
    unit: str = ""
    title: str = ""
    x: Array | None = None
    y: Array | None = None
    xy_units: tuple[str, str] = ("", "")
    first_row: str | None = None
    angle_deg: float = 0.0
    f_c_Hz: float | None = None
    experiment: Experiment | None = None
    seed: int | None = None
    swing_deg: float | None = None
    lines_along: str = "x"
    travel: str | None = None


def centres(count: int, extent: float) -> Array:
    """The centres of `count` pixels that tile `extent`, measured from its middle."""
    return (np.arange(count) - (count - 1) / 2) * (extent / count)


def image_axes(
    shape: tuple[int, ...], width: float | None, height: float | None
) -> tuple[Array | None, Array | None]:
    """x and y for an image stored from the top down; None unless both sizes are known."""
    if width is None or height is None:
        return None, None
    if not (0 < width < np.inf and 0 < height < np.inf):
        raise InputError(f"The header gives the scan's size as {width:g} × {height:g}. Mend it.")
    return centres(shape[1], width), -centres(shape[0], height)


def angle_in(metadata: Mapping[str, object]) -> float:
    """The scan's rotation, where free-form metadata record one; else zero."""
    for key, value in metadata.items():
        name = re.split("::|>", key.lower())[-1]
        if name == "scanfield":  # Nanonis: the centre's x and y, width, height and angle
            value = "".join(str(value).split(";")[4:5])
        elif not ANGLE.fullmatch(name):
            continue
        angle = re.match(r"\s*[+-]?\d+(\.\d*)?(e[+-]?\d+)?", str(value).replace(",", ".").lower())
        if angle and float(angle[0]):
            return float(np.degrees(float(angle[0])) if "rad" in f"{name}{value}" else angle[0])
    return 0.0


def choose(channels: Sequence[tuple[str, str]], hints: Hints) -> int:
    """The index of the wanted one among `channels`, each a name and a unit."""
    if not channels:
        raise InputError("It holds no two-dimensional array of numbers. Is it the right file?")
    listing = ", ".join(
        f"{number}: {one_line(name)} ({one_line(unit) or 'no unit'})"
        for number, (name, unit) in enumerate(channels[:_MAX_LISTED], 1)
    )
    flag = "Choose one by name or number with --channel (channel= in Python)"
    if hints.channel is not None:
        matches = _named(hints.channel, [name for name, _ in channels])
    elif len(channels) == 1:
        matches = [0]
    else:
        units = [unit for _, unit in channels]
        matches = [i for i, unit in enumerate(units) if is_signal(unit) or unit == ELSEWHERE]
    suffix = f"({hints.trace or 'forward'})"  # as Gwyddion names the traces of a channel
    matches = [index for index in matches if channels[index][0].lower().endswith(suffix)] or matches
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"Several channels could be the signal. It holds {listing}. {flag}.")
    raise InputError(
        f"No channel is marked as a force gradient or a frequency shift. It holds {listing}. "
        f"{flag}, and give its unit with --unit."
    )


def _named(wanted: str, names: list[str]) -> list[int]:
    """Channels of exactly that name; else but for case, spacing, unit or group; else by number."""

    def loose(name: str) -> str:
        return re.sub(r"[\s_]+", " ", name.replace("_per_", "/")).strip(" /").casefold()

    bare, group = lambda n: loose(split_unit(n)[0]), lambda n: loose(n.rpartition("/")[0])
    for spell in (str, loose, bare, lambda n: loose(n.split("/")[-1]), group):
        typed = wanted if spell is str else loose(wanted)
        if matches := [index for index, name in enumerate(names) if spell(name) == typed]:
            return matches
    if wanted in map(str, range(1, len(names) + 1)):
        return [int(wanted) - 1]
    raise unknown_name("channel", wanted, map(one_line, names[:_MAX_LISTED]))


def check_described(raw: RawMap, unit: str | None, xy_unit: str | None, has_pitch: bool) -> None:
    """Say at once everything that neither the file nor the user has given."""
    lacks = []
    name = f"Channel {one_line(raw.title)!r}" if raw.title else "The map"
    if unit is not None and not is_signal(unit):
        lacks.append(f"{unit!r} is no force gradient or frequency: give {_UNIT_FLAG}.")
    elif unit is None and not raw.unit:
        lacks.append(f"{name} has no unit: give {_UNIT_FLAG}.")
    elif unit is None and not is_signal(raw.unit):
        lacks.append(
            f"{name} is in {one_line(raw.unit)}, which is not a force gradient or a frequency "
            f"shift. Export the right channel or, if the label is wrong, give {_UNIT_FLAG}."
        )
    if xy_unit is not None and not length_nm(xy_unit):
        lacks.append(f"{xy_unit!r} is no length: give --xy-unit nm, um, m or angstrom.")
    elif (raw.x is None or raw.y is None) and not has_pitch:
        rows, columns = raw.values.shape
        lacks.append(
            f"Its {columns} × {rows} pixels have no size: give --pixel-nm DX[,DY] "
            "(pixel_nm= in Python)."
        )
    elif not (has_pitch or xy_unit or all(map(length_nm, raw.xy_units))):
        found = " and ".join(repr(one_line(u)) for u in dict.fromkeys(raw.xy_units) if u)
        lacks.append(
            f"x and y have no unit of length{found and f' (found {found})'}: give --xy-unit nm, "
            "um, m or angstrom, or --pixel-nm DX[,DY] (xy_unit=, pixel_nm= in Python)."
        )
    if lacks:
        raise InputError(" ".join(lacks))


def scale_to_aN_per_nm(raw: RawMap, unit: str | None, experiment: Experiment | None) -> float:
    """What turns the values into Δk. A frequency shift converts by Δk = 2 k Δf / f_c."""
    stated = gradient_aN_per_nm(raw.unit), frequency_Hz(raw.unit)
    scale, hertz = stated if unit is None else (gradient_aN_per_nm(unit), frequency_Hz(unit))
    if raw.unit and (scale, hertz) != stated:
        warn(f"The file gives its values in {one_line(raw.unit)}; they are read as {unit}.")
    if scale is None:
        assert hertz is not None
        cantilever = experiment or raw.experiment or Experiment()
        if experiment is None and raw.experiment is None:
            warn(
                "The frequency shift is converted with the paper's cantilever, spring_aN_per_nm "
                f"= {cantilever.spring_aN_per_nm:g} and f_c_kHz = {cantilever.f_c_kHz:g}. Give "
                "yours with --set or --config (experiment= in Python)."
            )
        if raw.f_c_Hz and abs(raw.f_c_Hz / (1e3 * cantilever.f_c_kHz) - 1) > 0.02:
            warn(
                f"The file records a resonance at {raw.f_c_Hz / 1e3:g} kHz, but the conversion "
                f"uses f_c_kHz = {cantilever.f_c_kHz:g}."
            )
        scale = hertz * cantilever.dk_aN_per_nm_per_Hz
    return scale


def axes_nm(
    raw: RawMap, xy_unit: str | None, pixel_nm: tuple[float, float] | None, first_row: str | None
) -> tuple[Array, Array]:
    """The positions of the stored columns and rows."""
    if raw.y is not None and is_count(raw.y) and not length_nm(xy_unit or raw.xy_units[1]):
        raw = replace(raw, y=None)  # The rows' numbers do not say which way is up.
    stated_row = raw.first_row if raw.y is None else "bottom" if raw.y[0] < raw.y[-1] else "top"
    if first_row and stated_row not in (None, first_row):
        raise InputError("The file itself says which way y runs. Leave out --first-row.")
    axes = [_axis_nm(raw, index, xy_unit, pixel_nm and pixel_nm[index]) for index in (0, 1)]
    if raw.y is None and (first_row or raw.first_row) is None:
        warn(
            "A bare matrix does not say which way y runs; its first row is taken as the lowest y. "
            "Confirm with --first-row bottom, or give --first-row top for an image as displayed "
            "(first_row= in Python)."
        )
    downward = raw.y is None and (first_row or raw.first_row) == "top"
    return axes[0], -axes[1] if downward else axes[1]


def _axis_nm(raw: RawMap, index: int, xy_unit: str | None, pixel_nm: float | None) -> Array:
    name, stored, count = "xy"[index], (raw.x, raw.y)[index], raw.values.shape[1 - index]
    if stored is None:
        assert pixel_nm is not None, "check_described lets no such map through"
        return centres(count, count * pixel_nm)
    if not is_steady(stored):
        raise InputError(f"Its {name} coordinates must rise or fall steadily. Mend them.")
    if raw.experiment is None and np.diff(stored).all() and (even := evened(stored)) is not None:
        stored = even
    step, scale = (stored[-1] - stored[0]) / (count - 1), length_nm(raw.xy_units[index])
    if pixel_nm is not None:
        axis = np.sign(step) * centres(count, count * pixel_nm)
    elif np.diff(stored).all():
        axis = stored * (length_nm(xy_unit or "") or scale or np.nan)
    else:
        raise InputError(f"Some {name} coordinates repeat: {MERGED}, or give --pixel-nm.")
    pitch_nm = np.ptp(axis) / (count - 1)
    read_as = f"it is read as {pitch_nm:g} nm"
    if scale and abs(scale * abs(step) / pitch_nm - 1) > 1e-3:
        warn(f"The file spaces {name} by {scale * abs(step):g} nm; {read_as}.")
    elif not scale and abs(step) != 1 and 0.005 < np.log10(abs(step) / pitch_nm) % 1 < 0.995:
        warn(f"The file spaces {name} by {abs(step):g}, with no unit; {read_as}.")
    if not _USUAL_PITCH_NM[0] < pitch_nm < _USUAL_PITCH_NM[1]:
        warn(f"Pixels are {pitch_nm:g} nm apart along {name}. Check the unit (--xy-unit).")
    return axis


def check_swing_known(raw: RawMap, cantilever_axis: str | None, swing_deg: float | None) -> None:
    """Refuse a rotated scan until the user has said how the cantilever lies in it."""
    if cantilever_axis is not None and swing_deg is not None:
        raise InputError("--cantilever-axis and --swing-deg both say how it swings. Give one.")
    rotated = not abs((raw.angle_deg + 180) % 360 - 180) <= _MAX_ANGLE_DEG
    if rotated and cantilever_axis is None and swing_deg is None:
        raise InputError(
            f"The scan is rotated: its scan angle is {raw.angle_deg:g}°, and the rings blur along "
            "the cantilever's swing. Give the swing's angle in the image, anticlockwise from its "
            "rows, with --swing-deg; or, if it lies along the rows or the columns, give "
            "--cantilever-axis x or y (swing_deg=, cantilever_axis= in Python)."
        )


def ascending(values: Array, x_nm: Array, y_nm: Array) -> tuple[Array, Array, Array]:
    """The same map with both axes rising."""
    along_x, along_y = (1 if axis[0] < axis[-1] else -1 for axis in (x_nm, y_nm))
    return values[::along_y, ::along_x], x_nm[::along_x], y_nm[::along_y]


def quarter_turn(scan: Scan) -> Scan:
    """The scan with its y as x. A transposition alone would mirror the molecule."""
    reversed_ = {"forward": "backward", "backward": "forward"} if scan.lines_along == "x" else {}
    return replace(
        scan,
        dk_aN_per_nm=scan.dk_aN_per_nm.T[::-1],
        x_nm=scan.y_nm,
        y_nm=-scan.x_nm[::-1],
        swing_deg=None if scan.swing_deg is None else scan.swing_deg - 90,
        lines_along="y" if scan.lines_along == "x" else "x",
        travel=reversed_.get(scan.travel or "", scan.travel),
    )

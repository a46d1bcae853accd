"""Convert a `RawMap` from its file's units to Δk in aN/nm, on axes in nm.

`check_described` first makes sure that the file or the user has given every unit and size. Where
both have given one, the user's is taken, with a warning if the two differ.
"""

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array, Experiment
from spinlib.lab.files.maps.axes import centres, is_count, is_steady
from spinlib.lab.files.maps.raw import RawMap
from spinlib.lab.files.maps.rounding import MERGED_ADVICE, evened
from spinlib.lab.files.refusals import one_line
from spinlib.lab.files.text.units import frequency_Hz, gradient_aN_per_nm, is_signal, length_nm

_UNIT_FLAG = (
    "--unit aN/nm, N/m or Hz (unit= in Python), and --reading rms if the values are a lock-in's "
    "RMS and not the step between microwaves off and on"
)

# Relative differences between the file and the user that pass without a warning.
_RESONANCE_TOLERANCE = 0.02
_PITCH_TOLERANCE = 1e-3
_DECADE_TOLERANCE = 0.005  # in log10, from a whole power of ten

# Pixels that are closer or further apart than this suggest a wrong unit.
_MIN_USUAL_PITCH_NM = 1e-4
_MAX_USUAL_PITCH_NM = 1e4

# So does a list of readings that is narrower or wider than this.
_MIN_USUAL_WIDTH_NM = 1e-2
_MAX_USUAL_WIDTH_NM = 1e6


def check_described(raw: RawMap, unit: str | None, xy_unit: str | None, has_pitch: bool) -> None:
    """Ask, in one error, for everything that neither the file nor the user has given."""
    requests = [_request_for_values(raw, unit), _request_for_axes(raw, xy_unit, has_pitch)]
    if any(requests):
        raise InputError(" ".join(filter(None, requests)))


def _request_for_values(raw: RawMap, unit: str | None) -> str | None:
    """What to ask for if the values have no usable unit."""
    if is_signal(raw.unit if unit is None else unit):
        return None
    if unit is not None:
        return f"{unit!r} is no force gradient or frequency: give {_UNIT_FLAG}."

    subject = f"Channel {one_line(raw.title)!r}" if raw.title else "The map"
    if not raw.unit:
        return f"{subject} has no unit: give {_UNIT_FLAG}."
    return (
        f"{subject} is in {one_line(raw.unit)}, which is not a force gradient or a frequency "
        f"shift. Export the right channel or, if the label is wrong, give {_UNIT_FLAG}."
    )


def _request_for_axes(raw: RawMap, xy_unit: str | None, has_pitch: bool) -> str | None:
    """What to ask for if the size of a pixel is unknown."""
    if xy_unit is not None and not length_nm(xy_unit):
        return f"{xy_unit!r} is no length: give --xy-unit nm, um, m or angstrom."
    if has_pitch:
        return None
    if raw.x is None or raw.y is None:
        rows, columns = raw.values.shape
        return (
            f"Its {columns} × {rows} pixels have no size: give --pixel-nm DX[,DY] "
            "(pixel_nm= in Python)."
        )
    if xy_unit or all(map(length_nm, raw.xy_units)):
        return None

    stated = [repr(one_line(unit)) for unit in dict.fromkeys(raw.xy_units) if unit]
    found = f" (found {' and '.join(stated)})" if stated else ""
    if raw.is_list:
        return (
            f"x and y have no unit of length{found}: give --xy-unit nm, um, m or angstrom "
            "(xy_unit= in Python)."
        )
    return (
        f"x and y have no unit of length{found}: give --xy-unit nm, "
        "um, m or angstrom, or --pixel-nm DX[,DY] (xy_unit=, pixel_nm= in Python)."
    )


def scale_to_aN_per_nm(raw: RawMap, unit: str | None, experiment: Experiment | None) -> float:
    """The factor that turns the values into Δk. A frequency shift converts by Δk = 2 k Δf / f_c."""
    if unit is None:
        unit = raw.unit
    unit_aN_per_nm = gradient_aN_per_nm(unit)
    unit_Hz = frequency_Hz(unit)

    agrees = unit_aN_per_nm == gradient_aN_per_nm(raw.unit) and unit_Hz == frequency_Hz(raw.unit)
    if raw.unit and not agrees:
        warn(f"The file gives its values in {one_line(raw.unit)}; they are read as {unit}.")

    if unit_aN_per_nm is not None:
        return unit_aN_per_nm
    assert unit_Hz is not None, "check_described lets no other unit through"
    return unit_Hz * _cantilever(raw, experiment).dk_aN_per_nm_per_Hz


def _cantilever(raw: RawMap, experiment: Experiment | None) -> Experiment:
    """The settings that convert a frequency shift: the user's, the file's or else the paper's."""
    cantilever = experiment or raw.experiment
    if cantilever is None:
        cantilever = Experiment()
        warn(
            "The frequency shift is converted with the paper's cantilever, spring_aN_per_nm "
            f"= {cantilever.spring_aN_per_nm:g} and f_c_kHz = {cantilever.f_c_kHz:g}. Give "
            "yours with --set or --config (experiment= in Python)."
        )

    if raw.f_c_Hz and abs(raw.f_c_Hz / (1e3 * cantilever.f_c_kHz) - 1) > _RESONANCE_TOLERANCE:
        warn(
            f"The file records a resonance at {raw.f_c_Hz / 1e3:g} kHz, but the conversion "
            f"uses f_c_kHz = {cantilever.f_c_kHz:g}."
        )
    return cantilever


def places_nm(raw: RawMap, xy_unit: str | None) -> tuple[Array, Array]:
    """The x and the y of each reading in a list."""
    assert raw.x is not None and raw.y is not None, "a list has both"
    x_unit, y_unit = raw.xy_units
    return _coordinates_nm("x", raw.x, x_unit, xy_unit), _coordinates_nm(
        "y", raw.y, y_unit, xy_unit
    )


def _coordinates_nm(letter: str, coordinates: Array, file_unit: str, xy_unit: str | None) -> Array:
    unit_nm = length_nm(xy_unit or file_unit)
    assert unit_nm is not None, "check_described lets no such list through"
    if length_nm(file_unit) not in (None, unit_nm):
        warn(f"The file gives {letter} in {one_line(file_unit)}; it is read as {xy_unit}.")

    coordinates_nm = coordinates * unit_nm
    width_nm = np.ptp(coordinates_nm)
    if 0 < width_nm < _MIN_USUAL_WIDTH_NM or width_nm > _MAX_USUAL_WIDTH_NM:
        warn(f"The readings span {width_nm:g} nm along {letter}. Check the unit (--xy-unit).")
    return coordinates_nm


def axes_nm(
    raw: RawMap, xy_unit: str | None, pitch_nm: tuple[float, float] | None, first_row: str | None
) -> tuple[Array, Array]:
    """The x of each stored column and the y of each stored row. Either may fall."""
    y = raw.y
    if y is not None and is_count(y) and not length_nm(xy_unit or raw.xy_units[1]):
        y = None  # These only number the rows, and do not say which way is up.

    stated_first_row = raw.first_row
    if y is not None:
        stated_first_row = "bottom" if y[0] < y[-1] else "top"
    if first_row and stated_first_row not in (None, first_row):
        if y is None or not raw.is_y_assumed:
            raise InputError("The file itself says which way y runs. Leave out --first-row.")
        y = -y

    rows, columns = raw.values.shape
    x_pitch_nm, y_pitch_nm = pitch_nm or (None, None)
    x_nm = _axis_nm(raw, "x", raw.x, columns, xy_unit, x_pitch_nm)
    y_nm = _axis_nm(raw, "y", y, rows, xy_unit, y_pitch_nm)
    if y is not None:
        return x_nm, y_nm

    first_row = first_row or stated_first_row
    if first_row is None:
        warn(
            "A bare matrix does not say which way y runs; its first row is taken as the lowest y. "
            "Confirm with --first-row bottom, or give --first-row top for an image as displayed "
            "(first_row= in Python)."
        )
    if first_row == "top":
        y_nm = -y_nm
    return x_nm, y_nm


def _axis_nm(
    raw: RawMap,
    letter: str,
    coordinates: Array | None,
    count: int,
    xy_unit: str | None,
    pitch_nm: float | None,
) -> Array:
    """One axis of `count` pixels, from the file's `coordinates` and the user's unit or pitch."""
    if coordinates is None:
        assert pitch_nm is not None, "check_described lets no such map through"
        return centres(count, count * pitch_nm)
    if not is_steady(coordinates):
        raise InputError(f"Its {letter} coordinates must rise or fall steadily. Mend them.")

    if not raw.is_exact and np.diff(coordinates).all():
        even = evened(coordinates)
        if even is not None:
            coordinates = even

    file_step = (coordinates[-1] - coordinates[0]) / (count - 1)
    file_unit_nm = length_nm(raw.xy_units["xy".index(letter)])
    if pitch_nm is not None:
        axis_nm = np.sign(file_step) * centres(count, count * pitch_nm)
    elif np.diff(coordinates).all():
        unit_nm = length_nm(xy_unit) if xy_unit else file_unit_nm
        assert unit_nm is not None, "check_described lets no such map through"
        axis_nm = coordinates * unit_nm
    else:
        raise InputError(f"Some {letter} coordinates repeat: {MERGED_ADVICE}, or give --pixel-nm.")

    _warn_of_odd_pitch(letter, np.ptp(axis_nm) / (count - 1), abs(file_step), file_unit_nm)
    return axis_nm


def _warn_of_odd_pitch(
    letter: str, pitch_nm: float, file_pitch: float, file_unit_nm: float | None
) -> None:
    """Warn if the pitch that is used contradicts the file's, or is unlikely in any scan."""
    read_as = f"it is read as {pitch_nm:g} nm"
    if file_unit_nm:
        file_pitch_nm = file_unit_nm * file_pitch
        if abs(file_pitch_nm / pitch_nm - 1) > _PITCH_TOLERANCE:
            warn(f"The file spaces {letter} by {file_pitch_nm:g} nm; {read_as}.")
    elif file_pitch != 1:  # A step of 1 only counts the pixels.
        # Whatever the file's unit is, it differs from a nanometre by a power of ten.
        part_of_decade = np.log10(file_pitch / pitch_nm) % 1
        if _DECADE_TOLERANCE < part_of_decade < 1 - _DECADE_TOLERANCE:
            warn(f"The file spaces {letter} by {file_pitch:g}, with no unit; {read_as}.")

    if not _MIN_USUAL_PITCH_NM < pitch_nm < _MAX_USUAL_PITCH_NM:
        warn(f"Pixels are {pitch_nm:g} nm apart along {letter}. Check the unit (--xy-unit).")


def ascending(values: Array, x_nm: Array, y_nm: Array) -> Array:
    """The same map, as it lies once both its axes are sorted."""
    x_step = 1 if x_nm[0] < x_nm[-1] else -1
    y_step = 1 if y_nm[0] < y_nm[-1] else -1
    return values[::y_step, ::x_step]

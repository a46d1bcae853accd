"""From a file to a `Scan`.

The module for the file's format reads one channel as a `RawMap`, in the file's own order and
units. Every format then goes through the same steps, which `load_scan` lists. What the file leaves
open comes from the user's keywords, and an error names any keyword that is needed.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinlib.checks.lists import check_numbers
from spinlib.errors import InputError, noting_warnings, unknown_name, warn
from spinlib.experiment import Array, Experiment, Scan, as_experiment
from spinlib.lab.files.maps.calibrate import (
    ascending,
    axes_nm,
    check_described,
    places_nm,
    scale_to_aN_per_nm,
)
from spinlib.lab.files.maps.formats import format_module, format_of
from spinlib.lab.files.maps.raw import MAX_TITLE_LENGTH, Hints, RawMap
from spinlib.lab.files.maps.rotation import check_swing_known, quarter_turn
from spinlib.lab.files.refusals import check_shape, naming, one_line
from spinlib.lab.filled import mask_filled


def load_scan(
    path: str | Path,
    *,
    channel: str | int | None = None,
    trace: str | None = None,
    unit: str | None = None,
    xy_unit: str | None = None,
    pixel_nm: float | Sequence[float] | None = None,
    first_row: str | None = None,
    layout: str | None = None,
    cantilever_axis: str | None = None,
    swing_deg: float | None = None,
    lines_along: str | None = None,
    travel: str | None = None,
    experiment: Experiment | None = None,
) -> Scan:
    """Read a map from .nc, .sxm, .gwy, .gsf, .h5, .mat, .lvm, .npy, .npz or text, as Δk in aN/nm.

    A table of points may also have the columns `height_nm`, `time_s` and `dwell_s`. With a height
    or a time, it is read as a list of readings unless it is one raster at one height.

    The keywords supply what a file leaves open; the error says which one is needed.

    - `channel`: the channel, array or column, by name or by its number from 1.
    - `trace`: "forward" (the default), "backward" or "mean", of a Nanonis scan; the first two
      also where Gwyddion has saved it.
    - `unit`, `xy_unit`: of the values ("aN/nm", "N/m", "Hz") and of x and y ("nm", "um", "Å").
    - `pixel_nm`: the pixel spacing, or the spacings along x and y.
    - `first_row`: "bottom" (the default, with a warning) or "top", of a bare matrix.
    - `layout`: of nameless numbers, "columns" (x, y, value), "matrix" (all pixels, indexed [y, x]),
      "transposed" (indexed [x, y]) or "axes" (x in the first row and y in the first column).
    - `cantilever_axis`: "x" or "y", the image's axis along which the cantilever swings. With
      "y" the map is turned, so that the swing lies along its x.
    - `swing_deg`: or else the swing's angle in the image, anticlockwise from its rows with y
      upward, whatever scan angle the file records. The map is not turned.
    - `lines_along`: "x" (the default) or "y", the image's axis along which each line was scanned.
    - `travel`: "forward" if each line ran up that axis, "backward" if down it, or "both" for a
      mean of the two. By default it is that of the `trace`, where the file names one.
    - `experiment`: the cantilever that converts a frequency shift, by Δk = 2 k Δf / f_c. The
      scan's own `experiment` is only ever the one that the file recorded.
    """
    if trace == "both":
        raise InputError(
            "Both traces are two maps, which spinlib reconstruct and load_scans read. "
            "Here choose --trace forward, backward or mean."
        )
    _check_choice("trace", trace, ("forward", "backward", "mean"))
    _check_choice("first_row", first_row, ("top", "bottom"))
    _check_choice("layout", layout, ("columns", "matrix", "transposed", "axes"))
    _check_choice("cantilever_axis", cantilever_axis, ("x", "y"))
    pitch_nm = _pitch_nm(pixel_nm)
    if experiment is not None:
        experiment = as_experiment(experiment)
    unit = _as_text(unit)
    xy_unit = _as_text(xy_unit)
    hints = Hints(channel=_as_text(channel), trace=trace, layout=layout)

    # A file may hold NaN and infinities. They are masked, so NumPy need not warn of them.
    with naming(path), np.errstate(all="ignore"), noting_warnings() as noted:
        raw = _read_raw(path, hints)
        if raw.is_list:
            _refuse_for_a_list(pixel_nm, first_row)
        check_described(raw, unit, xy_unit, has_pitch=pitch_nm is not None)

        dk_aN_per_nm = _signal_aN_per_nm(raw, unit, experiment)
        arrays: dict[str, Any] = {"dk_aN_per_nm": dk_aN_per_nm, **raw.conditions}
        if raw.is_list:
            x_nm, y_nm = places_nm(raw, xy_unit)
        else:
            x_nm, y_nm = axes_nm(raw, xy_unit, pitch_nm, first_row)
            arrays = {name: ascending(values, x_nm, y_nm) for name, values in arrays.items()}
            x_nm = np.sort(x_nm)
            y_nm = np.sort(y_nm)

        check_swing_known(raw, cantilever_axis, swing_deg)
        scan = Scan(
            **arrays,
            x_nm=x_nm,
            y_nm=y_nm,
            experiment=raw.experiment,
            seed=raw.seed,
            title=one_line(raw.title, MAX_TITLE_LENGTH),
            swing_deg=raw.swing_deg if swing_deg is None else swing_deg,
            lines_along=lines_along or raw.lines_along,
            travel=travel or raw.travel or _travel_in_title(raw.title),
            simulated=raw.simulated,
        )
        if cantilever_axis == "y":
            scan = quarter_turn(scan)

        _report_missing_pixels(scan, path)
    return replace(scan, reading_warnings=tuple(noted)) if noted else scan


def load_scans(path: str | Path, *, trace: str | None = None, **reading: Any) -> list[Scan]:
    """The maps of one file, to reconstruct together. The keywords are those of `load_scan`.

    ``trace="both"`` gives the forward and then the backward trace. Anything else gives one map.
    """
    if trace != "both":
        return [load_scan(path, trace=trace, **reading)]

    scans = []
    for direction in ("forward", "backward"):
        scan = load_scan(path, trace=direction, **reading)
        scans.append(replace(scan, title=f"{scan.title}, {direction}"))
    return scans


def _check_choice(name: str, value: str | None, valid: Sequence[str]) -> None:
    if value is not None and value not in valid:
        raise unknown_name(name, str(value), valid)


def _as_text(value: object) -> str | None:
    return None if value is None else str(value)


def _pitch_nm(pixel_nm: float | Sequence[float] | None) -> tuple[float, float] | None:
    """The pixel spacings along x and y. A single number serves for both."""
    if pixel_nm is None:
        return None
    spacings_nm = check_numbers("pixel_nm", pixel_nm, (1, 2), 1e-9, 1e9)
    return spacings_nm[0], spacings_nm[-1]


def _read_raw(path: str | Path, hints: Hints) -> RawMap:
    """The wanted channel, as the module for the file's format reads it."""
    format_name = format_of(path)
    raw: RawMap = format_module(format_name).read(Path(path), hints)

    # Only a Nanonis file has traces. Gwyddion saves each as a channel, such as "df (Backward)".
    has_trace = format_name == "nanonis" or f"({hints.trace})" in raw.title.lower()
    if hints.trace not in (None, "forward") and not has_trace:
        raise InputError(
            f"It has no trace called {hints.trace}. Use --channel in place of --trace."
        )

    if not raw.is_list:
        check_shape(*raw.values.shape)
    return raw


def _refuse_for_a_list(pixel_nm: object, first_row: str | None) -> None:
    """Refuse the keywords that only a raster can take."""
    if pixel_nm is not None:
        raise InputError(
            "It is a list of readings, which has no pixels. Leave out --pixel-nm, and give the "
            "unit of x and y with --xy-unit."
        )
    if first_row is not None:
        raise InputError("It is a list of readings, each with its own y. Leave out --first-row.")


def _signal_aN_per_nm(raw: RawMap, unit: str | None, experiment: Experiment | None) -> Array:
    """The values as Δk, with NaN where the instrument filled in a pixel that it did not measure."""
    scale = scale_to_aN_per_nm(raw, unit, experiment)
    values = raw.values.astype(np.float64)

    if not raw.is_exact:
        for remark in _mask_filled_in_time(values, raw):
            warn(remark)

    values *= scale
    return values


def _mask_filled_in_time(values: Array, raw: RawMap) -> list[str]:
    """`mask_filled`, which must see a list in the order of its measurement."""
    if not (raw.is_list and "time_s" in raw.conditions):
        return mask_filled(values)

    order = np.argsort(raw.conditions["time_s"], kind="stable")
    in_order = values[order]
    remarks = mask_filled(in_order)
    values[order] = in_order
    return remarks


def _travel_in_title(title: str) -> str | None:
    """The direction in a channel's title, as in Gwyddion's "df (Backward)"."""
    match = re.search(r"\((forward|backward)\)$", title.lower())
    return match[1] if match else None


def _report_missing_pixels(scan: Scan, path: str | Path) -> None:
    """Warn if some pixels or readings are missing, and refuse the scan if all are."""
    kind = "pixel" if scan.is_raster else "reading"
    count = scan.dk_aN_per_nm.size
    missing = count - int(scan.measured.sum())
    if missing == count:
        raise InputError(f"Every {kind} is missing. Check the channel, and that the scan ran.")
    if missing:
        warn(f"{path}: {missing} of {count} {kind}s are missing, and are masked.")

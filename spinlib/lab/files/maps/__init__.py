"""Maps in and out. Each format has its own module in `spinlib.lab.files.maps.formats`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from spinlib.checks.lists import check_numbers
from spinlib.errors import InputError, unknown_name, warn
from spinlib.experiment import Experiment, Scan, as_experiment
from spinlib.lab.files.maps import calibrate
from spinlib.lab.files.maps.calibrate import Hints, RawMap
from spinlib.lab.files.maps.formats import format_of
from spinlib.lab.files.maps.missing import mask_filled
from spinlib.lab.files.refusals import check_shape, naming, one_line
from spinlib.lab.files.writing import atomic_path, check_output

_WRITERS = {".nc": "netcdf", ".csv": "text_map", ".gsf": "gsf", ".npz": "numpy_files"}
_GRID_PARAMETERS = ("pixels", "width_nm")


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
    for name, value, valid in (
        ("trace", trace, ("forward", "backward", "mean")),
        ("first_row", first_row, ("top", "bottom")),
        ("layout", layout, ("columns", "matrix", "transposed", "axes")),
        ("cantilever_axis", cantilever_axis, ("x", "y")),
    ):
        if value is not None and value not in valid:
            raise unknown_name(name, str(value), valid)
    sizes = None if pixel_nm is None else check_numbers("pixel_nm", pixel_nm, (1, 2), 1e-9, 1e9)
    pitch_nm = (sizes[0], sizes[-1]) if sizes else None
    experiment = None if experiment is None else as_experiment(experiment)
    unit, xy_unit, channel = (None if v is None else str(v) for v in (unit, xy_unit, channel))
    with naming(path), np.errstate(all="ignore"):
        module = format_of(path)
        reader = import_module(f"spinlib.lab.files.maps.formats.{module}")
        raw: RawMap = reader.read(Path(path), Hints(channel, trace, layout))
        named = module == "nanonis" or f"({trace})" in raw.title.lower()
        if trace not in (None, "forward") and not named:
            raise InputError(f"It has no trace called {trace}. Use --channel in place of --trace.")
        check_shape(*raw.values.shape)
        calibrate.check_described(raw, unit, xy_unit, pitch_nm is not None)
        scale = calibrate.scale_to_aN_per_nm(raw, unit, experiment)
        values = raw.values.astype(np.float64)
        if raw.experiment is None:
            mask_filled(values)
        values *= scale
        x_nm, y_nm = calibrate.axes_nm(raw, xy_unit, pitch_nm, first_row)
        calibrate.check_swing_known(raw, cantilever_axis, swing_deg)
        source = raw.experiment, raw.seed, one_line(raw.title, 200)
        lie = raw.swing_deg if swing_deg is None else swing_deg, lines_along or raw.lines_along
        in_title = re.search(r"\((forward|backward)\)$", raw.title.lower())  # as Gwyddion has it
        travel = travel or raw.travel or (in_title[1] if in_title else None)
        scan = Scan(*calibrate.ascending(values, x_nm, y_nm), *source, *lie, travel)
        if cantilever_axis == "y":
            scan = calibrate.quarter_turn(scan)
        missing = values.size - int(scan.measured.sum())
        if missing == values.size:
            raise InputError("Every pixel is missing. Check the channel, and that the scan ran.")
    if missing:
        warn(f"{path}: {missing} of {values.size} pixels are missing, and are masked.")
    return scan


def load_scans(path: str | Path, *, trace: str | None = None, **reading: Any) -> list[Scan]:
    """The maps of one file, to reconstruct together. The keywords are those of `load_scan`.

    ``trace="both"`` gives the forward and then the backward trace; anything else, one map.
    """
    if trace != "both":
        return [load_scan(path, trace=trace, **reading)]
    scans = {name: load_scan(path, trace=name, **reading) for name in ("forward", "backward")}
    return [replace(scan, title=f"{scan.title}, {name}") for name, scan in scans.items()]


def check_map_path(path: str | Path, overwrite: bool = False) -> None:
    """Refuse, before any long work, a path that `save_scan` would refuse."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name, such as map.nc.")
    if path.suffix.lower() not in _WRITERS:
        endings = ", ".join(_WRITERS)
        raise InputError(f"Cannot write a map as {path.name!r}. End the name in one of {endings}.")
    check_output(path, overwrite)


def save_scan(scan: Scan, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a map as .nc, .csv, .gsf or .npz. Only .nc keeps the experiment and the seed."""
    if not isinstance(scan, Scan):
        raise InputError(f"save_scan takes a Scan and then a path, not {type(scan).__name__}.")
    check_map_path(path, overwrite)
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as scratch:
        import_module(f"spinlib.lab.files.maps.formats.{_WRITERS[suffix]}").write(scan, scratch)
    changes = scan.experiment.changes() if scan.experiment else {}
    lost = [f"{name}={value}" for name, value in changes.items() if name not in _GRID_PARAMETERS]
    if scan.swing_deg is not None:
        lost.append(f"--swing-deg={scan.swing_deg:g}")
    if scan.lines_along != "x":
        lost.append("--lines-along y")
    if scan.travel not in (None, "forward"):
        lost.append(f"--travel {scan.travel}")
    if lost and suffix != ".nc":
        warn(
            f"A {suffix} file records only the map. Give {', '.join(lost)} again when "
            "you reconstruct it, or save the map as .nc."
        )

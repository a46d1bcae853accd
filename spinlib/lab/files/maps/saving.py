"""Save a `Scan` in the format that the file's suffix names, and warn of what that format drops."""

from pathlib import Path

from spinlib.errors import InputError, warn
from spinlib.experiment import GRID, Scan
from spinlib.lab.files.maps.formats import WRITERS, format_module
from spinlib.lab.files.maps.recorded import is_plain_map, needs_attributes
from spinlib.lab.files.writing import atomic_path, check_output


def check_map_path(path: str | Path, overwrite: bool = False) -> None:
    """Refuse, before any long work, a path that `save_scan` would refuse."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name, such as map.nc.")
    if path.suffix.lower() not in WRITERS:
        endings = ", ".join(WRITERS)
        raise InputError(f"Cannot write a map as {path.name!r}. End the name in one of {endings}.")
    check_output(path, overwrite)


def save_scan(scan: Scan, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a map as .nc, .csv, .gsf or .npz. Of a plain map, only .nc keeps the experiment.

    A list of readings, or a map with heights, times or dwells, is kept whole in all but .gsf.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"save_scan takes a Scan and then a path, not {type(scan).__name__}.")
    check_map_path(path, overwrite)

    suffix = Path(path).suffix.lower()
    if suffix == ".gsf" and not is_plain_map(scan):
        raise InputError(
            "A .gsf file holds only an image, with no list of readings and no heights, times or "
            "dwells. Save this scan as .nc, .csv or .npz."
        )
    with atomic_path(path) as scratch:
        format_module(WRITERS[suffix]).write(scan, scratch)

    settings = _settings_beyond_the_map(scan)
    keeps_settings = suffix == ".nc" or (suffix != ".gsf" and needs_attributes(scan))
    if settings and not keeps_settings:
        warn(
            f"A {suffix} file records only the map. Give {', '.join(settings)} again when "
            "you reconstruct it, or save the map as .nc."
        )


def _settings_beyond_the_map(scan: Scan) -> list[str]:
    """The scan's settings that are not the defaults, as the user would type them."""
    changes = scan.experiment.changes() if scan.experiment else {}
    settings = [f"{name}={value}" for name, value in changes.items() if name not in GRID]
    if scan.swing_deg is not None:
        settings.append(f"--swing-deg={scan.swing_deg:g}")
    if scan.lines_along != "x":
        settings.append("--lines-along y")
    if scan.travel not in (None, "forward"):
        settings.append(f"--travel {scan.travel}")
    return settings

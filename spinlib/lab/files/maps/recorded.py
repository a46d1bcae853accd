"""What a file of spinlib's records beside a scan's arrays: the format, and what made the scan.

A netCDF file always holds these attributes. A .csv or .npz file holds them if the scan
`needs_attributes`. They tell the reader to take the readings as they were saved.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any

from spinlib import __version__
from spinlib.errors import check_seed
from spinlib.experiment import COLUMNS, Array, Experiment, Scan
from spinlib.lab.files.maps.raw import MAX_TITLE_LENGTH
from spinlib.lab.files.refusals import check_format, one_line

FORMAT_VERSION = 5
_FIRST_FORMAT_WITH_LISTS = 4


def conditions_of(scan: Scan) -> dict[str, Array]:
    """Those of the heights, times and dwells that the scan states, by their names."""
    stated = {name: getattr(scan, name) for name in COLUMNS}
    return {name: values for name, values in stated.items() if values is not None}


def is_plain_map(scan: Scan) -> bool:
    """Whether the scan is a raster of values and nothing more, which any format can hold."""
    return scan.is_raster and not conditions_of(scan)


def needs_attributes(scan: Scan) -> bool:
    """Whether it could be misread without them: as a raster, or as RMS readings a second time."""
    return not is_plain_map(scan) or scan.rms_factor is not None


def attributes_of(scan: Scan) -> dict[str, Any]:
    """The file's attributes. What is not known is left out."""
    attributes = {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "experiment": json.dumps(scan.experiment.to_dict()) if scan.experiment else None,
        "seed": None if scan.seed is None else check_seed(scan.seed),
        "title": one_line(scan.title, MAX_TITLE_LENGTH) or None,
        "swing_deg": scan.swing_deg,
        "lines_along": scan.lines_along,
        "travel": scan.travel,
        "simulated": int(scan.simulated),
        "rms_factor": scan.rms_factor,
    }
    return {name: value for name, value in attributes.items() if value is not None}


def may_hold_readings(attributes: Mapping[str, Any]) -> bool:
    """Whether spinlib wrote the file, in a format that has lists, heights, times and dwells."""
    if "spinlib_version" not in attributes:
        return False
    return check_format(attributes, "map", FORMAT_VERSION) >= _FIRST_FORMAT_WITH_LISTS


def recorded_fields(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `RawMap` that a file of spinlib's own records. Older formats lack some."""
    if "spinlib_version" not in attributes:
        return {}
    check_format(attributes, "map", FORMAT_VERSION)

    parsers: dict[str, Callable[[Any], Any]] = {
        "experiment": lambda text: Experiment(**json.loads(text)),
        "seed": check_seed,
        "title": str,
        "swing_deg": float,
        "lines_along": str,
        "travel": str,
        "rms_factor": float,
    }
    found = {name: parse(attributes[name]) for name, parse in parsers.items() if name in attributes}

    # Before format 4, only its seed showed that a map was simulated.
    return found | {"simulated": bool(int(attributes.get("simulated", "seed" in found)))}

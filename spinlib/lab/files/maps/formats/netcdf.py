"""Read and write spinlib's own map format, and read any other netCDF or HDF5 file.

A map of spinlib's is a netCDF-4 file with the variable `dk_aN_per_nm`, and with attributes that
say how it was made. NetCDF-4 and MATLAB 7.3 are both kinds of HDF5, whose arrays `hdf5` lists.
SciPy lists those of the older, classic netCDF. `from_arrays` then finds the map among them.
"""

from dataclasses import replace
from io import BytesIO
from pathlib import Path

import h5py

from spinlib.errors import InputError, warn
from spinlib.experiment import Scan
from spinlib.lab.files.maps.containers import from_arrays
from spinlib.lab.files.maps.containers.stored import Stored, plain_attributes
from spinlib.lab.files.maps.dataset import to_group
from spinlib.lab.files.maps.formats.hdf5 import list_entries
from spinlib.lab.files.maps.raw import Hints, RawMap
from spinlib.lab.files.maps.recorded import attributes_of, may_hold_readings, recorded_fields
from spinlib.lab.files.netcdf_groups import write_groups
from spinlib.lab.files.refusals import MAX_CONTAINER_BYTES, check_file, damaged

_SIGNAL = "dk_aN_per_nm"

# These programs record axes in ways of their own. Each is known by an attribute that it writes.
_PROGRAMS_WITH_OWN_AXES = {
    "IGORWaveScaling": "Igor",
    "navigate": "HyperSpy",
    "pandas_type": "pandas",
    "pymodaq_version": "PyMoDAQ",
}


def write(scan: Scan, path: Path) -> None:
    """Write the scan's arrays, and what made it as attributes."""
    group = to_group(scan)
    group.attributes = attributes_of(scan)
    write_groups(path, {"/": group}, checksums=True)


def read(path: Path, hints: Hints) -> RawMap:
    """One variable, with anything that spinlib recorded beside it."""
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            with damaged("netCDF"):
                return _find_map(_list_classic_entries(path), hints)

        # Given a Python file, HDF5 takes no lock. So it can read a scan that is still held open.
        with damaged("HDF5"), h5py.File(file) as hdf5_file:
            return _find_map(list_entries(hdf5_file), hints)


def _list_classic_entries(path: Path) -> list[Stored]:
    """The attributes of a classic netCDF file, and then its variables."""
    from scipy.io import netcdf_file  # It is slow to load, and is seldom needed.

    check_file(path, MAX_CONTAINER_BYTES)
    # From a copy in memory, a damaged header cannot make SciPy take more bytes than there are.
    file = netcdf_file(BytesIO(path.read_bytes()))

    entries = [Stored("", attributes=plain_attributes(file._attributes))]
    for name, variable in file.variables.items():
        entry = Stored(
            name,
            variable.shape,
            variable.data.dtype,
            read=variable.data.view,
            attributes=plain_attributes(variable._attributes),
            dimensions=variable.dimensions,
        )
        entries.append(entry)

    names = file.variables.keys()
    if "rangex" in names and names & {"FloatField", "H"}:
        raise InputError(
            "It is a GXSM scan, with a calibration of its own. "
            "Open it in Gwyddion, and save it as .gwy."
        )
    return entries


def _find_map(entries: list[Stored], hints: Hints) -> RawMap:
    """The map among a file's entries, of which the first holds the file's own attributes."""
    root, *contents = entries

    # Attributes give away the programs whose files could be misread. A user who has given the
    # layout has said how to read the file, and is not told of those.
    attribute_names: set[str] = set()
    if not hints.layout:
        attribute_names = {name for entry in contents for name in entry.attributes}
    _refuse_misleading_layouts(attribute_names)

    has_own_signal = any(entry.path == _SIGNAL for entry in contents)
    own_attributes = root.attributes if has_own_signal else {}
    recorded = recorded_fields(own_attributes)
    raw = from_arrays(entries, replace(hints, as_saved=may_hold_readings(own_attributes)))
    _check_unread_axes(raw, attribute_names)

    default_title = "" if raw.title == _SIGNAL else raw.title
    recorded["title"] = str(root.attributes.get("title", default_title))
    return replace(raw, **recorded)


def _refuse_misleading_layouts(attribute_names: set[str]) -> None:
    if "OCTAVE_NEW_FORMAT" in attribute_names:
        raise InputError(
            "It is in Octave's HDF5 format, which stores columns first. "
            "Save it with save -v7, or give --layout transposed."
        )
    if "Position_Values" in attribute_names:
        raise InputError("It is a pyUSID file. Save its get_n_dim_form() as an array [y, x].")


def _check_unread_axes(raw: RawMap, attribute_names: set[str]) -> None:
    """Warn if another program recorded axes that were not found, and refuse guessed columns."""
    if raw.x is None:
        for name, program in _PROGRAMS_WITH_OWN_AXES.items():
            if name in attribute_names:
                warn(
                    f"The axes that {program} recorded are not read. Check that the map is not "
                    "mirrored or transposed, and confirm with --layout matrix or transposed."
                )
    elif "pandas_type" in attribute_names and "block" in raw.title:
        raise InputError(
            "It is a pandas table, whose columns' names are not read. "
            "Save it with to_csv, or give --layout columns if they are x, y and the signal."
        )

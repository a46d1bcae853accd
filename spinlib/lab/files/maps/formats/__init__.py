"""Recognise a map's format by the file's first bytes, and give the module for that format.

Each such module has ``read(path, hints)``, which returns a `RawMap`. Those in `WRITERS` also have
``write(scan, path)``. A file that no signature fits is read as text, by `text_map`. The other
modules are parts of these: `hdf5` and `hdf5_dimensions` of `netcdf`, and `gwyddion_text` and
`csv_notes` of `text_map`.
"""

import re
import tomllib
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from spinlib.errors import InputError
from spinlib.lab.files.refusals import check_file
from spinlib.lab.files.text.encoding import decode_file

WRITERS = {".nc": "netcdf", ".csv": "text_map", ".gsf": "gsf", ".npz": "numpy_files"}
"""The module that writes a map, by the file's suffix."""

_HDF5_SIGNATURE = b"\x89HDF"
_SIGNATURES = {  # each module, and the bytes with which its files may start
    "netcdf": (_HDF5_SIGNATURE, b"CDF\x01", b"CDF\x02"),
    "matlab": (b"MATLAB 5.0",),
    "lvm": (b"LabVIEW Measurement",),
    "nanonis": (b":NANONIS_VERSION:",),
    "gwy": (b"GWYP",),
    "gsf": (b"Gwyddion Simple Field",),
    "numpy_files": (b"\x93NUMPY", b"PK\x03\x04"),
}
_SUFFIXES_WITH_A_SIGNATURE = (".nc", ".h5", ".hdf5", ".sxm", ".gwy", ".gsf", ".npy", ".npz")

_START_BYTES = 4096  # enough for any pattern in foreign.toml
_SIGNATURE_BYTES = 64  # enough for any signature above in UTF-16
_OCTAVE_TEXT = re.compile(rb"(# Created by Octave.*\s+)?# name:")


def format_module(name: str) -> ModuleType:
    """The module for a format. It is imported only when needed, since some are slow to load."""
    return import_module(f"spinlib.lab.files.maps.formats.{name}")


def format_of(path: str | Path) -> str:
    """The name of the module that reads this file."""
    size = check_file(path)
    if size == 0:
        raise InputError(f"{path} is empty. Copy or save it again.")

    with open(path, "rb") as file:
        start = file.read(_START_BYTES)
        if _is_hdf5_after_a_user_block(file, size):
            return "netcdf"
        if _OCTAVE_TEXT.match(start):
            _check_one_octave_variable(file)

    # An .lvm file may be in any encoding.
    as_utf8 = decode_file(start[:_SIGNATURE_BYTES]).encode()
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures) or as_utf8.startswith(signatures):
            return name

    suffix = Path(path).suffix.lower()
    _refuse_foreign_format(start, suffix)
    if suffix == ".mat" and b"\0" in start:  # Version 4 has no signature; save -ascii writes text.
        return "matlab"
    if suffix in _SUFFIXES_WITH_A_SIGNATURE:
        raise InputError(
            f"It does not begin as a {suffix} file does. If it is of another format, correct its "
            "name; otherwise copy or save it again."
        )
    return "text_map"


def _is_hdf5_after_a_user_block(file: BinaryIO, size: int) -> bool:
    """HDF5 may start after 512, 1024, 2048, … bytes of other data, such as MATLAB's header."""
    offset = 512
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            return True
        offset *= 2
    return False


def _check_one_octave_variable(file: BinaryIO) -> None:
    """Octave's text reads as a plain matrix if it holds one variable, but not if it holds more."""
    file.seek(0)
    if sum(line.startswith(b"# name:") for line in file) > 1:
        raise InputError("It is in Octave's text format. Save it with save -v7.")


def _refuse_foreign_format(start: bytes, suffix: str) -> None:
    """If foreign.toml knows the format, name it and say what to export."""
    foreign = tomllib.loads(Path(__file__).with_name("foreign.toml").read_text(encoding="utf-8"))
    start_and_suffix = start + suffix.encode(errors="replace")
    for advice, patterns in foreign.items():
        for description, pattern in patterns.items():
            if re.match(pattern.encode(), start_and_suffix, re.DOTALL):
                raise InputError(f"It is {description}. spinlib does not read that. {advice}")

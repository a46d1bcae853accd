"""One module a map format, with ``read(path, hints)``, which returns a `RawMap`."""

import re
import tomllib
from pathlib import Path

from spinlib.errors import InputError
from spinlib.lab.files.refusals import check_file
from spinlib.lab.files.text.encoding import decode

_FORMATS = {  # module: its suffixes, and the bytes that its files start with
    "netcdf": ((".nc", ".h5", ".hdf5"), (b"\x89HDF", b"CDF\x01", b"CDF\x02")),
    "matlab": ((), (b"MATLAB 5.0",)),
    "lvm": ((), (b"LabVIEW Measurement",)),
    "nanonis": ((".sxm",), (b":NANONIS_VERSION:",)),
    "gwy": ((".gwy",), (b"GWYP",)),
    "gsf": ((".gsf",), (b"Gwyddion Simple Field",)),
    "numpy_files": ((".npy", ".npz"), (b"\x93NUMPY", b"PK\x03\x04")),
}


def format_of(path: str | Path) -> str:
    """The module that reads this file, by its first bytes."""
    if not (size := check_file(path)):
        raise InputError(f"{path} is empty. Copy or save it again.")
    with open(path, "rb") as file:
        start, user_blocks = file.read(4096), range(9, size.bit_length())  # as MATLAB's header is
        if any(file.seek(2**n) and file.read(4) == b"\x89HDF" for n in user_blocks):
            return "netcdf"
        octave = re.match(rb"(# Created by Octave.*\s+)?# name:", start) and not file.seek(0)
        if octave and sum(line.startswith(b"# name:") for line in file) > 1:
            raise InputError("It is in Octave's text format. Save it with save -v7.")
    suffix = Path(path).suffix.lower()
    as_text = decode(start[:64]).encode()  # An .lvm file may be saved in any encoding.
    for module, (_, marks) in _FORMATS.items():
        if start.startswith(marks) or as_text.startswith(marks):
            return module
    foreign = tomllib.loads(Path(__file__).with_name("foreign.toml").read_text(encoding="utf-8"))
    for advice, signatures in foreign.items():
        for name, signature in signatures.items():
            if re.match(signature.encode(), start + suffix.encode(errors="replace"), re.DOTALL):
                raise InputError(f"It is {name}. spinlib does not read that. {advice}")
    if suffix == ".mat" and b"\0" in start:  # Version 4 has no signature; save -ascii is text.
        return "matlab"
    if any(suffix in suffixes for suffixes, _ in _FORMATS.values()):
        raise InputError(
            f"It does not begin as a {suffix} file does. If it is of another format, correct its "
            "name; otherwise copy or save it again."
        )
    return "text_map"

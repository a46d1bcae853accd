"""Refuse a file that is too large, damaged or too new.

The limits on every kind of file are here, with the checks that readers make before they take any
memory. `naming` and `damaged` turn a failure into one message that names the file.
"""

import math
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spinlib import __version__
from spinlib.errors import InputError, SpinlibWarning, check_integer
from spinlib.experiment import MAX_PIXELS_A_SIDE

MB = 2**20

MAX_HEADER_BYTES = 1 * MB  # of an instrument's header, or of a file of parameters
MAX_TEXT_BYTES = 64 * MB
MAX_TABLE_BYTES = 1536 * MB  # A table is read in blocks, so it may be larger than other text.
MAX_CONTAINER_BYTES = 512 * MB
MAX_STRUCTURE_BYTES = 128 * MB

MAX_MAP_PIXELS = MAX_PIXELS_A_SIDE**2
MAX_TABLE_CELLS = 4 * MAX_MAP_PIXELS  # x, y and two channels of the largest map
MAX_NAMED_COLUMNS = 200  # A wider table is taken for a matrix.
MAX_POINTS = MAX_MAP_PIXELS // 4  # in a list of readings, or in a container's table of points
MAX_ELEMENTS = 5000  # in one of MATLAB's cell arrays
MAX_LISTED_SPINS = 100_000

_MAP_UNPACKED_BYTES = 16 * MAX_MAP_PIXELS  # the largest map, as two arrays of 64-bit floats
_BEST_COMPRESSION = 64  # Measured values never pack by a larger factor.
_SMALLEST_VALUE_BYTES = 4


def check_file(path: str | Path, max_bytes: float = math.inf) -> int:
    """The size of the readable, regular file at `path`, which holds at most `max_bytes`."""
    try:
        status = Path(path).stat()
        is_regular = stat.S_ISREG(status.st_mode)
        if is_regular:  # Opening a pipe could wait for ever.
            Path(path).open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}.") from None

    if not is_regular:
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
        raise InputError(f"{path} is {kind}. Give the path of a saved file.")
    if status.st_size > max_bytes:
        raise InputError(
            f"{path} holds {status.st_size / MB:.0f} MB, and the limit for this kind of file is "
            f"{max_bytes / MB:.0f} MB. Check that it is the right file, or save a part of it."
        )
    return status.st_size


def check_shape(rows: int, columns: int) -> None:
    """Refuse a shape that is too narrow to be a map, or too large to read."""
    if min(rows, columns) < 2:
        raise InputError(f"A map needs at least 2 × 2 pixels, and this has {columns} × {rows}.")
    if rows * columns > MAX_MAP_PIXELS:
        raise InputError(
            f"The map reaches {columns} × {rows} pixels, and the limit is {MAX_PIXELS_A_SIDE} × "
            f"{MAX_PIXELS_A_SIDE} or as many in another shape. Crop or bin it."
        )


def check_list_size(count: int) -> None:
    """Refuse a list of readings that is too long."""
    if count > MAX_POINTS:
        raise InputError(
            f"It lists {count} readings, and the limit is {MAX_POINTS}. Keep a part of them, or "
            "average those of one place and height."
        )


def check_table_size(rows: int, width: int) -> None:
    """Refuse a table as soon as the rows read so far make it too large."""
    is_matrix = width > MAX_NAMED_COLUMNS and rows > 2
    if is_matrix:
        check_shape(rows - 1, width - 1)  # Its first row and column may be its axes.
    if rows * width > MAX_TABLE_CELLS:
        raise InputError(f"The table has more than {MAX_TABLE_CELLS} cells. Crop or bin the map.")


def check_unpacked(unpacked_bytes: int, file_bytes: int) -> None:
    """Refuse to unpack more than the largest map and a file of this size can account for."""
    if unpacked_bytes > _MAP_UNPACKED_BYTES + _BEST_COMPRESSION * file_bytes:
        raise InputError(
            f"Reading it would take {unpacked_bytes / MB:.0f} MB, over the limit for a file of its "
            "size. Save the map alone, as a plain array."
        )


def check_data_size(promised_bytes: int, held_bytes: int) -> None:
    """Refuse a file that holds less data than its header promises, or a whole value more."""
    if not promised_bytes <= held_bytes < promised_bytes + _SMALLEST_VALUE_BYTES:
        cause = "it is truncated" if held_bytes < promised_bytes else "one of them is damaged"
        raise InputError(
            f"The header promises {promised_bytes} bytes of data but the file holds "
            f"{max(held_bytes, 0)}: {cause}. Copy or save it again."
        )


def one_line(text: object, length: int = 80) -> str:
    """Text from a file, made short and free of control characters, to be quoted."""
    start = str(text)[: 4 * length]  # more than is shown, since it may begin with spaces
    shown = "".join(character if character.isprintable() else " " for character in start).strip()
    if len(shown) <= length:
        return shown
    return shown[: length - 1] + "…"


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put `path` before the message of any `InputError` that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path} ", f"{path}:", f"Cannot read {path}")):
            raise
        raise InputError(f"{path}: {error}") from None


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn whatever another package's reader raises on a bad file into an `InputError`."""
    try:
        yield
    except (InputError, ImportError, MemoryError, SpinlibWarning):
        raise
    except Exception as error:
        cause = one_line(error, 160) or type(error).__name__
        raise InputError(
            f"This is not a readable {kind} file ({cause}). It may be truncated or damaged: "
            "copy or save it again."
        ) from None


def check_format(attributes: Mapping[Any, Any], kind: str, newest: int) -> int:
    """The format version of a `kind` of file that spinlib wrote. One after `newest` is refused."""
    version = check_integer("format_version", attributes.get("format_version"), 1)
    if version > newest:
        written_by = one_line(attributes.get("spinlib_version"))
        raise InputError(
            f"It has {kind} format {version}, from a newer spinlib ({written_by}); "
            f"spinlib {__version__} reads formats up to {newest}. Upgrade spinlib."
        )
    return version

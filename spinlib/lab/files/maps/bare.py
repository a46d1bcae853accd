"""Find the map in a block of numbers that has no names.

The block is either a list of points, with columns x, y and values, or a matrix of pixels. Unless
the user gives the layout, it is a list if two neighbouring columns repeat as a grid does. The
first of those is x, unless the layout is "columns-yx".
"""

import numpy as np

from spinlib.errors import InputError, warn
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.channels import choose_channel
from spinlib.lab.files.maps.columns import from_columns
from spinlib.lab.files.maps.edges import LAYOUT_ADVICE, split_off_axes
from spinlib.lab.files.maps.grid import looks_gridded, to_grid
from spinlib.lab.files.maps.raw import Column, Hints, RawMap
from spinlib.lab.files.refusals import check_shape

# A block of this shape is more likely a list of points than an image.
_MAX_LIST_COLUMNS = 12
_MAX_LIST_ROWS = 4  # if it is stored with a row for each channel
_MAX_IMAGE_ASPECT = 12

COLUMN_LAYOUTS = ("columns", "columns-yx")


def from_block(block: Array, hints: Hints) -> RawMap:
    """The map that `block` holds, with no units."""
    if hints.points and min(block.shape) <= 3:
        return _as_readings(block, hints)

    rows, columns = block.shape
    has_a_row_for_each_channel = rows <= _MAX_LIST_ROWS and columns > _MAX_IMAGE_ASPECT * rows
    if has_a_row_for_each_channel and not hints.layout:
        block = block.T
    if hints.layout != "matrix" and states_size(block[0], block[1:].shape):
        block = block[1:]

    x_index = x_column(block, hints)
    if x_index is None:
        return _as_matrix(block, hints)
    return _as_points(block, x_index, hints)


def states_size(line: Array, shape: tuple[int, ...]) -> bool:
    """Whether `line` holds only the size of the data below it, whose shape is `shape`."""
    if line.size < 2 or np.nan_to_num(line[2:]).any():
        return False

    rows, columns = shape
    is_list_of_that_size = line[0] * line[1] == rows
    # The size of a matrix may leave out a row of x or a column of y.
    sizes = [(rows, columns), (rows - 1, columns), (rows, columns - 1), (rows - 1, columns - 1)]
    return is_list_of_that_size or any(sorted(line[:2]) == sorted(size) for size in sizes)


def x_column(block: Array, hints: Hints) -> int | None:
    """The index of the column of x, which y follows; or None if the block is a matrix of pixels."""
    rows, columns = block.shape
    if hints.layout in COLUMN_LAYOUTS:
        if columns < 3:
            raise InputError("It has fewer than three columns, so they are not x, y and a value.")
        return _first_gridded_column(block) or 0
    if hints.layout or not 2 <= columns < rows:
        return None

    index = _first_gridded_column(block)
    if index is None and columns <= _MAX_LIST_COLUMNS and rows > _MAX_IMAGE_ASPECT * columns:
        raise InputError(
            f"Its {rows} lines of {columns} numbers make a very narrow image, yet no two columns "
            f"form a grid. {LAYOUT_ADVICE}"
        )
    return index


def _first_gridded_column(block: Array) -> int | None:
    """The first column that forms a grid with the next, and leaves a column of values after it."""
    for index in range(block.shape[1] - 2):
        if looks_gridded(block[:, index], block[:, index + 1]):
            return index
        if not is_steady(block[:, index]):  # Only a count or a time may come before x.
            break
    return None


def _as_readings(block: Array, hints: Hints) -> RawMap:
    """A list of up to three columns or rows, left as a list. Three are x, y and the value."""
    lines = block if len(block) <= 3 else block.T
    names = ["x", "y", "value"] if len(lines) == 3 else ["column 1", "column 2"]
    columns = [Column(name, "", line.view) for name, line in zip(names, lines, strict=False)]
    return from_columns(columns, hints)


def _as_points(block: Array, x_index: int, hints: Hints) -> RawMap:
    """A list of points, put on its grid. Each column after x and y is a channel."""
    value_indices = range(x_index + 2, block.shape[1])
    channels = [(f"column {index + 1}", "") for index in value_indices]
    value_index = value_indices[choose_channel(channels, hints)]

    y_index = x_index + 1
    if hints.layout == "columns-yx":
        x_index, y_index = y_index, x_index
    values, x, y = to_grid(block[:, x_index], block[:, y_index], block[:, value_index])

    first_y = block[0, y_index]
    if abs(first_y - y[-1]) < abs(first_y - y[0]):
        values = values[::-1]
        y = y[::-1]
    return RawMap(values, x=x, y=y, nameless_columns=(x_index + 1, y_index + 1), is_y_assumed=True)


def check_nameless_columns(raw: RawMap, layout: str | None, first_row: str | None) -> None:
    """Say how nameless columns were read, unless the user has said that."""
    if raw.nameless_columns is None:
        if layout == "columns-yx":
            raise InputError("The file itself says which is x. Leave out --layout columns-yx.")
        return
    if layout is not None:
        return

    x_number, y_number = raw.nameless_columns
    message = (
        f"No column is named x or y, so column {x_number} is taken for x and column {y_number} for "
        "y. The wrong choice mirrors the molecule. Confirm with --layout columns, or swap them "
        "with --layout columns-yx (layout= in Python)."
    )
    if first_row is None:
        message += " If y grows downward, also say where the first line lies, with --first-row."
    warn(message)


def _as_matrix(block: Array, hints: Hints) -> RawMap:
    """A matrix of pixels, perhaps with x and y along its edges."""
    check_shape(*block.shape)
    if hints.channel is not None:
        raise InputError("It holds one matrix, which has no name. Leave out --channel.")

    if hints.layout == "matrix":
        return RawMap(block)
    if hints.layout == "axes":
        return RawMap(block[1:, 1:], x=block[0, 1:], y=block[1:, 0])
    if hints.layout == "transposed":
        block = block.T
    return split_off_axes(block)

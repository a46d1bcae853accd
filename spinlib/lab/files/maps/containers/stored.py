"""`Stored` describes one entry of a container: an array, a setting, or a group's attributes.

A file may hold far more than its map, so an entry's values are read only when they are needed.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.missing import PACKING_ATTRIBUTES, unpacked
from spinlib.lab.files.maps.raw import Column
from spinlib.lab.files.refusals import MAX_POINTS, check_shape, one_line
from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, split_unit, words_of

OPAQUE = np.dtype(object)
"""The type of an entry that has a name, but no array of numbers."""

_SEPARATOR = re.compile(r"/(?![^(\[]*[)\]])")  # any slash but one in brackets, as in "dk (aN/nm)"
_NAMELESS_ENDING = re.compile(r"(/\d+|/value)+$")
_BEFORE_FINAL_X_OR_Y = re.compile("(?<=[a-z])(?=[XY]$)")  # as in "PiezoX"


@dataclass(frozen=True, eq=False)
class Stored:
    """An entry as its container lists it."""

    path: str
    """It has a slash after each group. So the path of a group's own attributes ends in one."""
    stored_shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(float)
    read: Callable[..., Array] = np.zeros(()).view
    """Returns the values as stored. For a table of records, it takes the name of a field."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str] = ()
    """For each index, the path that the file states for its axis, or ""."""
    source: object = field(default_factory=object)
    """This is equal for all the names that links give to one array."""
    elsewhere: str = ""
    """The other file in which the values lie, if they do. Such an entry has no shape."""
    is_order_disputed: bool = False
    """Whether the file also states its `dimensions` in another order."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without its axes of length one."""
        return tuple(size for size in self.stored_shape if size != 1)

    @property
    def ndim(self) -> int:
        """This is 0 for a setting, 1 for a vector, 2 for an image, and more for a stack."""
        return len(self.shape)

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "SU"

    @cached_property
    def group(self) -> tuple[str, ...]:
        """The names of the groups that hold it, from the top."""
        return tuple(_SEPARATOR.split(self.path)[:-1])

    @cached_property
    def name(self) -> str:
        """The path without its groups, its number in a cell, or the "value" that Octave adds."""
        return _SEPARATOR.split(_NAMELESS_ENDING.sub("", self.path))[-1]

    @cached_property
    def unit(self) -> str:
        """The unit that an attribute gives, or else the one in the name, or ""."""
        for key, value in self.attributes.items():
            if key.lower() in ("units", "unit"):
                return str(value)
        return split_unit(self.name)[1]

    @cached_property
    def axis(self) -> str:
        """Either "x" or "y" if its name or its `axis` attribute plainly says so, or else ""."""
        letter = axis_of(self.path.split("/")[-1]) or axis_of(str(self.attributes.get("axis", "")))
        if letter not in ("x", "y") or self.ndim > 2:
            return ""

        # An image called X may be a lock-in's output. A mesh of positions steps steadily.
        if self.ndim == 2 and not length_nm(self.unit):
            is_mesh = is_steady(self.positions[0]) or is_steady(self.positions[:, 0])
            return letter if is_mesh else ""
        return letter

    @property
    def suggested_axis(self) -> str:
        """`axis`, or else the letter that a name such as x_fine, x2, xs or PiezoX suggests."""
        return self.axis or _axis_suggested_by(self.name)

    @cached_property
    def positions(self) -> Array:
        """The values of a possible axis, as rows. They are zeros if it cannot be an axis."""
        if self.dtype.kind not in "fiu" or math.prod(self.shape) > MAX_POINTS:
            return np.zeros((2, 2))
        with warnings.catch_warnings(action="ignore"):  # It may belong to another scan.
            return np.atleast_2d(self.load())

    @property
    def is_mask(self) -> bool:
        """Whether its name or its type marks it as a mask, however the container spells that."""
        types = [self.dtype, self.attributes.get("dtype"), self.attributes.get("MATLAB_class")]
        words = {*map(str, types), *words_of(self.name)}
        return bool(words & {"bool", "logical", "mask"}) and not is_signal(self.unit)

    @property
    def as_column(self) -> Column:
        """The entry as a column of the table that its group is."""
        return Column(self.name, self.unit, self.load)

    def with_values(self, load: Callable[[], Array]) -> "Stored":
        """The same entry, but with these values, which are unpacked already."""
        kept = {key: one for key, one in self.attributes.items() if key not in PACKING_ATTRIBUTES}
        return replace(self, dtype=np.dtype(float), read=load, attributes=kept)

    def text(self) -> str:
        """A setting as text: its characters, or else its largest number and its unit."""
        if self.dtype.hasobject or math.prod(self.shape) > MAX_POINTS:
            return ""
        values = np.ravel(self.read())[:MAX_POINTS].tolist()
        if not self.is_text:
            return f"{max(values, key=abs, default=0)} {self.unit}"

        # MATLAB stores each character as its number.
        return "".join(chr(part) if type(part) is int else str(_plain(part)) for part in values)

    def load(self) -> Array:
        """The values as floats, once they are known to be real numbers, and not too many."""
        if self.elsewhere:
            raise InputError(
                f"{one_line(self.path)!r} only links to {one_line(self.elsewhere)}, which is not "
                "followed. Read the array where it lies, or copy its values here."
            )
        # Only the upper limit on size applies here, since a vector may be an axis.
        check_shape(max(self.shape[0], 2), max(math.prod(self.shape[1:]), 2))
        if self.dtype.kind not in "fiu":
            pickled = "pickled Python objects, which are never loaded"
            content = pickled if self.dtype.hasobject else one_line(self.dtype)
            raise InputError(f"Its array holds {content}. Save an array of real numbers.")

        return unpacked(np.asarray(self.read()), self.attributes).reshape(self.shape)


def _axis_suggested_by(name: str) -> str:
    """The letters x and y that start a name or are words in it."""
    words = words_of(_BEFORE_FINAL_X_OR_Y.sub(" ", name))
    initial = name[:1].lower()
    return "".join(letter for letter in "xy" if letter in words or letter == initial)


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as plain values. HDF5's list of the arrays that use an axis is left unread."""
    names = [name for name in attributes if type(name) is str and name != "REFERENCE_LIST"]
    return {name: _plain(attributes[name]) for name in names}


def _plain(value: Any) -> Any:
    """An array of one value as that value, and bytes as text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    return decode(value) if isinstance(value, bytes) else value


def element_paths(path: str, shape: Sequence[int]) -> Iterator[str]:
    """The paths of the elements of a MATLAB cell or struct array, such as "scans/2".

    They are numbered from 1, and come in their stored order, in which the first index runs fastest.
    """
    sizes = [size for size in shape if size != 1]
    for reversed_index in np.ndindex(*sizes[::-1]):
        numbers = [str(index + 1) for index in reversed_index[::-1]]
        yield "/".join([path, *numbers])

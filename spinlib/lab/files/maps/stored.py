"""An array as a container lists it, before it is read. `containers` picks the map from these."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array
from spinlib.lab.files.maps.axes import is_steady
from spinlib.lab.files.maps.missing import unpacked
from spinlib.lab.files.refusals import MAX_POINTS, check_shape, one_line
from spinlib.lab.files.text.encoding import decode
from spinlib.lab.files.text.units import axis_of, is_signal, length_nm, split_unit, words_of

OPAQUE = np.dtype(object)
"""The type of what has a name, but no array of numbers."""
_SEPARATOR = re.compile(r"/(?![^(\[]*[)\]])")  # and not the slash in "dk (aN/nm)"


@dataclass(frozen=True, eq=False)
class Stored:
    """`path` has a / after each group, and so ends in one if this is only a group's attributes.

    `read` takes the name of a field, if the array holds records. `dimensions` are the paths that
    the file states for its axes, or "". All links to one array have one `source`. An array that
    lies `elsewhere` has the name of that file, and no shape.
    """

    path: str
    stored_shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(float)
    read: Callable[..., Array] = np.zeros(()).view
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: Sequence[str] = ()
    source: object = field(default_factory=object)
    elsewhere: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the axes of length one."""
        return tuple(size for size in self.stored_shape if size != 1)

    @cached_property
    def group(self) -> tuple[str, ...]:
        """The names of the groups that hold it, from the top."""
        return tuple(_SEPARATOR.split(self.path)[:-1])

    @cached_property
    def name(self) -> str:
        """Without its groups, its number in a cell, or the "value" that Octave adds."""
        return _SEPARATOR.split(re.sub(r"(/\d+|/value)+$", "", self.path))[-1]

    @cached_property
    def unit(self) -> str:
        """From an attribute, or else from the name."""
        stated = (v for k, v in self.attributes.items() if k.lower() in ("units", "unit"))
        return str(next(stated, split_unit(self.name)[1]))

    @cached_property
    def axis(self) -> str:
        """Whether it is "x" or "y". An image called X may be a lock-in's output."""
        letter = axis_of(self.path.split("/")[-1]) or axis_of(str(self.attributes.get("axis", "")))
        if letter in ("x", "y") and len(self.shape) == 2 and not length_nm(self.unit):
            letter *= is_steady(self.places[0]) or is_steady(self.places[:, 0])
        return letter.strip("z") if len(self.shape) < 3 else ""

    @cached_property
    def places(self) -> Array:
        """The values of what may be an axis, as rows; or zeros, if they could be none."""
        if self.dtype.kind not in "fiu" or math.prod(self.shape) > MAX_POINTS:
            return np.zeros((2, 2))
        with warnings.catch_warnings(action="ignore"):  # it may be another scan's
            return np.atleast_2d(self.load())

    @property
    def letter(self) -> str:
        """`axis`, or the one that a longer name suggests: x_fine, x2, xs or PiezoX."""
        words = words_of(re.sub("(?<=[a-z])(?=[XY]$)", " ", self.name)) | {self.name[:1].lower()}
        return self.axis or "".join(words & {"x", "y"})

    @property
    def is_mask(self) -> bool:
        """By its name or its type, however the container spells that."""
        kinds = {str(self.attributes.get(key)) for key in ("dtype", "MATLAB_class")}
        words = {str(self.dtype), *kinds, *words_of(self.name)}
        return bool(words & {"bool", "logical", "mask"}) and not is_signal(self.unit)

    def text(self) -> str:
        """A setting: its characters, or its largest number and its unit."""
        if self.dtype.hasobject or math.prod(self.shape) > MAX_POINTS:
            return ""
        values = np.ravel(self.read())[:MAX_POINTS].tolist()
        if self.dtype.kind in "SU":  # MATLAB stores the characters' numbers
            return "".join(chr(v) if type(v) is int else str(plain({"": v})[""]) for v in values)
        return f"{max(values, key=abs, default=0)} {self.unit}"

    def load(self) -> Array:
        """The values as floats, once they are known to be real numbers, and not too many."""
        if self.elsewhere:
            raise InputError(
                f"{one_line(self.path)!r} only links to {one_line(self.elsewhere)}, which is not "
                "followed. Read the array where it lies, or copy its values here."
            )
        check_shape(max(self.shape[0], 2), max(math.prod(self.shape[1:]), 2))
        if self.dtype.kind not in "fiu":
            pickled = "pickled Python objects, which are never loaded"
            kind = pickled if self.dtype.hasobject else one_line(self.dtype)
            raise InputError(f"Its array holds {kind}. Save an array of real numbers.")
        return unpacked(np.asarray(self.read()), self.attributes).reshape(self.shape)


def plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes with bytes as text, and an array of one value as that value."""
    found = {}
    for name in (key for key in attributes if type(key) is str and key != "REFERENCE_LIST"):
        value = attributes[name]
        value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
        found[name] = decode(value) if isinstance(value, bytes) else value
    return found


def element_paths(path: str, shape: Sequence[int]) -> Iterator[str]:
    """Of a MATLAB cell's or struct array's elements, in their stored order: columns first."""
    for index in np.ndindex(*(size for size in shape[::-1] if size != 1)):
        yield "/".join([path, *(str(i + 1) for i in index[::-1])])

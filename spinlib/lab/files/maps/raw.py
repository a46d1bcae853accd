"""What a format's reader is given, `Hints`, and what it returns, a `RawMap`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from spinlib.experiment import Array, Experiment

MAX_TITLE_LENGTH = 200


@dataclass(frozen=True)
class Hints:
    """The user's choices among what a file holds. `load_scan` describes the first four."""

    channel: str | None = None
    trace: str | None = None
    layout: str | None = None
    first_row: str | None = None
    points: bool = False
    """Whether a list of readings is to be returned as a list, and not put on a grid."""
    as_saved: bool = False
    """Whether spinlib wrote the file, so that its lists and conditions are taken as they stand."""


@dataclass(frozen=True)
class Column:
    """A column that is loaded only if it is needed, since the others may hold anything."""

    name: str
    unit: str
    load: Callable[[], Array]


@dataclass(frozen=True)
class RawMap:
    """One channel, in the file's own order and units. A unit that the file lacks is ""."""

    values: Array
    """Indexed [row, column]; or a list of readings, with an x and a y for each."""
    unit: str = ""
    title: str = ""
    x: Array | None = None
    """The coordinate of each column, or None if the file gives none."""
    y: Array | None = None
    """The coordinate of each row, with y upward, or None if the file gives none."""
    xy_units: tuple[str, str] = ("", "")
    first_row: str | None = None
    """Either "top" or "bottom", if that is known even without `y`."""
    nameless_columns: tuple[int, int] | None = None
    """The numbers, from 1, of the columns that were taken for x and y for want of names."""
    is_y_assumed: bool = False
    """Whether `y` may as well run downward. The file's first line is then in the first row."""
    angle_deg: float = 0.0
    """The angle by which the instrument rotated the scan."""
    f_c_Hz: float | None = None
    """The cantilever's resonance, if the instrument recorded it."""
    conditions: Mapping[str, Array] = field(default_factory=dict)
    """Any of `height_nm`, `time_s` and `dwell_s`, in those units and in the shape of `values`."""
    is_verbatim: bool = False
    """Whether these are readings that spinlib saved with their conditions, or as a list."""

    # These pass to the fields of `Scan` that have the same names.
    experiment: Experiment | None = None
    seed: int | None = None
    swing_deg: float | None = None
    lines_along: str = "x"
    travel: str | None = None
    simulated: bool = False
    rms_factor: float | None = None

    @property
    def is_list(self) -> bool:
        return self.values.ndim == 1

    @property
    def is_exact(self) -> bool:
        """Whether it is spinlib's own, in which nothing is rounded and only NaN is missing."""
        return self.is_verbatim or self.experiment is not None

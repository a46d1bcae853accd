"""Where the tip was at each reading, and when."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from spinlib.experiment import Array, Values

NEIGHBOURS = 8
_AROUND_THE_MIDDLE = np.pad([[False]], 1, constant_values=True)
_NM_A_HEIGHT_NM = 4  # A ring's radius changes about so many times as fast as the height.
_ARRAYS = ("x_nm", "y_nm", "raised_nm", "time", "batch", "frame", "extra_mT")


@dataclass(frozen=True, eq=False)
class Tips:
    """Arrays [line, pixel], which have a length of 1 along an axis that they do not depend on.

    In a raster all lines have the same pixels, along the axis `lines_along`. Its lines come in
    frames, each at one height and scanned at a steady pace. Readings in no such pattern are kept
    in a single row, and `lines_along` is None.
    """

    x_nm: Array
    y_nm: Array
    raised_nm: Array
    """The tip's height, over the experiment's."""
    time: Array
    """From -1/2 at the start of a scan to 1/2 at its end. Later batches go on from there."""
    batch: Array
    """A number for each stretch of readings. The sample may jump between two of them."""
    frame: Array
    """A number for each stretch that has an offset of its own."""
    extra_mT: Array
    """The external field, over the experiment's."""
    lines_along: str | None

    @classmethod
    def raster(cls, x_nm: Array, y_nm: Array, lines_along: str = "x", batch: int = 0) -> "Tips":
        """One frame, whose lines were taken from the lowest to the highest."""
        x_nm = np.array(x_nm, float)
        y_nm = np.array(y_nm, float)
        if lines_along == "x":
            x_nm, y_nm = x_nm[None], y_nm[:, None]
            across_nm = y_nm
        else:
            x_nm, y_nm = x_nm[:, None], y_nm[None]
            across_nm = x_nm

        time = (across_nm - across_nm.min()) / (np.ptp(across_nm) or 1) - 1 / 2
        zero = np.zeros(across_nm.shape)
        batches = np.full(across_nm.shape, batch)
        return cls(x_nm, y_nm, zero, time, batches, batches, zero, lines_along)

    @classmethod
    def scattered(
        cls,
        x_nm: Array,
        y_nm: Array,
        raised_nm: Values = 0.0,
        time: Values = 0.0,
        batch: int | Array = 0,
        extra_mT: Values = 0.0,
    ) -> "Tips":
        """Readings anywhere. Each argument has a value for each reading, or one for all."""
        columns = np.broadcast_arrays(x_nm, y_nm, raised_nm, time, batch, extra_mT)
        x_nm, y_nm, raised_nm, time, batch, extra_mT = (np.array([one], float) for one in columns)
        return cls(x_nm, y_nm, raised_nm, time, batch, batch, extra_mT, None)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Lines, and pixels in each."""
        return np.broadcast_shapes(self.x_nm.shape, self.y_nm.shape)

    @property
    def size(self) -> int:
        """How many readings there are."""
        return self.shape[0] * self.shape[1]

    @property
    def along_nm(self) -> Array:
        """A raster's pixels."""
        return (self.y_nm if self.lines_along == "y" else self.x_nm).ravel()

    @property
    def across_nm(self) -> Array:
        """A raster's lines."""
        return (self.x_nm if self.lines_along == "y" else self.y_nm).ravel()

    @cached_property
    def corners_nm(self) -> Array:
        """The lowest x and y, and the highest: (2, 2)."""
        return np.array([[self.x_nm.min(), self.y_nm.min()], [self.x_nm.max(), self.y_nm.max()]])

    @cached_property
    def spans_nm(self) -> Array:
        """The widths along x and y."""
        return np.ptp(self.corners_nm, axis=0)

    @cached_property
    def pitch_nm(self) -> Array:
        """The spacing along x and y; for scattered readings, that of an even spread."""
        if not self.lines_along:
            return np.full(2, np.sqrt(self.spans_nm.prod() / self.size))
        counts = [np.unique(self.x_nm).size, np.unique(self.y_nm).size]
        return self.spans_nm / np.maximum(np.subtract(counts, 1), 1)

    def lines(self, chosen: slice) -> "Tips":
        """Some of the lines."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        by_line = {name: array[chosen] for name, array in arrays.items() if len(array) > 1}
        return dataclasses.replace(self, **by_line)

    def as_batch(self, number: int) -> "Tips":
        """The same tips, as the batch of this number."""
        return dataclasses.replace(self, batch=np.full(self.batch.shape, number))

    def magnified(self, scale: float) -> "Tips":
        """As a scanner would place them, whose x and y are so many times the stated ones."""
        return dataclasses.replace(self, x_nm=scale * self.x_nm, y_nm=scale * self.y_nm)

    def neighbouring(self, values: Array) -> dict[str, tuple[Array, Array]]:
        """For each way in which two readings can be neighbours, the values of all such pairs."""
        if self.lines_along:
            return {"along": (values[:, 1:], values[:, :-1]), "across": (values[1:], values[:-1])}

        nearest = self._nearest[:, 0]
        own = np.arange(self.size)
        once = (own < nearest) | (nearest[nearest] != own)
        return {"nearby": (values[0, own[once]], values[0, nearest[once]])}

    def around(self, values: Array) -> Array:
        """The values of each reading's neighbours, [line, pixel, neighbour]."""
        if not self.lines_along:
            return values[:, self._nearest]
        squares = sliding_window_view(np.pad(values, 1, "reflect"), (3, 3))
        return squares[:, :, _AROUND_THE_MIDDLE]

    @cached_property
    def _nearest(self) -> Array:
        """The indices of each scattered reading's neighbours, the nearest first."""
        places_nm = np.vstack([self.x_nm, self.y_nm, _NM_A_HEIGHT_NM * self.raised_nm]).T
        _, nearest = KDTree(places_nm).query(places_nm, NEIGHBOURS + 1)

        # A place that was visited again may come before the reading itself.
        is_itself = nearest == np.arange(self.size)[:, None]
        itself_last = np.argsort(is_itself, axis=1, kind="stable")
        nearest = np.take_along_axis(nearest, itself_last, axis=1)[:, :NEIGHBOURS]

        # The tree marks a lack of neighbours by its size.
        return np.minimum(nearest, self.size - 1)

"""Readings as the fit takes them, whether from a raster, a table or a campaign's batches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.filled import mask_filled
from spinlib.lab.measurement.lines import as_lines
from spinlib.lab.measurement.tips import Tips


class Clock(NamedTuple):
    """The times, in seconds, at which `Tips.time` is -1/2 and 1/2."""

    start_s: float
    end_s: float

    def time(self, time_s: Array) -> Array:
        """From seconds to `Tips.time`."""
        return (time_s - self.start_s) / ((self.end_s - self.start_s) or 1) - 1 / 2


@dataclass(frozen=True, eq=False)
class Readings:
    """Values [line, pixel] at some `tips`, with NaN where one is missing or was only filled in."""

    tips: Tips
    dk_aN_per_nm: Array
    source: Array
    """Where each is in the scans that it came from, taken flat and end to end; or -1."""
    sureness: Array | None = None
    """The typical noise over each reading's own, if they differ."""
    travel: str | None = None
    """As a `Scan`'s, but for the lines that are `turned`."""
    turned: Array | bool = False
    """The lines that ran backward, if only some did, as in a serpentine scan."""
    remarks: tuple[str, ...] = ()
    """A sentence about each kind of value that was only filled in."""

    def arranged(self, values: Array) -> Array:
        """Values in the scan's own order, as [line, pixel]."""
        return _arranged(values, self.source)

    def as_in(self, scan: Scan, values: Array) -> Array:
        """The inverse of `arranged`, for readings that came from this one scan."""
        there = self.source >= 0
        own = np.empty(scan.dk_aN_per_nm.shape)
        own.flat[self.source[there]] = values.reshape(there.shape)[there]
        return own

    def aligned(self, values: Array) -> Array:
        """Values [line, pixel] with the `turned` lines reversed. Done twice, it changes nothing."""
        if not np.any(self.turned):
            return values
        return np.where(self.turned, values[:, ::-1], values)

    def less(self, background_aN_per_nm: Array) -> "Readings":
        """With a known background [line, pixel] taken away."""
        return replace(self, dk_aN_per_nm=self.dk_aN_per_nm - background_aN_per_nm)

    def with_noises(self, noises_aN_per_nm: Array, typical_aN_per_nm: float) -> "Readings":
        """With each reading's stated noise, in the scan's own order, in place of its dwell's."""
        return replace(self, sureness=typical_aN_per_nm / self.arranged(noises_aN_per_nm))


def readings_of(
    scan: Scan, experiment: Experiment, batch: int = 0, clock: Clock | None = None
) -> Readings:
    """One scan's readings, as a raster if they make one. By default it keeps its own time."""
    if scan.is_raster and scan.height_nm is None and scan.time_s is None:
        return _plain_raster(scan, batch)

    columns = _Columns.of(scan, experiment, batch, clock)
    in_order = np.argsort(columns.time, kind="stable")
    lines = as_lines(
        columns.x_nm[in_order],
        columns.y_nm[in_order],
        columns.raised_nm[in_order],
        columns.time[in_order],
    )
    if lines is None:
        return scattered_readings([scan], experiment, [batch], clock)

    first = in_order[lines.first, None]
    tips = Tips(
        x_nm=lines.along_nm[None] if lines.lines_along == "x" else columns.x_nm[first],
        y_nm=lines.along_nm[None] if lines.lines_along == "y" else columns.y_nm[first],
        raised_nm=columns.raised_nm[first],
        time=lines.time[:, None],
        batch=columns.batch[first],
        frame=lines.frame[:, None],
        extra_mT=np.zeros(first.shape),
        lines_along=lines.lines_along,
    )
    source = np.where(lines.source < 0, -1, in_order[lines.source])
    all_backward = lines.backward.all()
    travel = "backward" if all_backward else "forward"
    if scan.time_s is None and scan.is_raster:
        travel = scan.travel or travel

    values, remarks = _measured(scan)
    sureness = _sureness([scan], source)
    turned = lines.backward[:, None] & ~all_backward
    return Readings(tips, _arranged(values, source), source, sureness, travel, turned, remarks)


def scattered_readings(
    scans: Sequence[Scan], experiment: Experiment, batches: Sequence[int], clock: Clock | None
) -> Readings:
    """Several scans at one frequency, as a single row. Each has its number in `batches`."""
    each = [
        _Columns.of(scan, experiment, batch, clock)
        for scan, batch in zip(scans, batches, strict=True)
    ]
    columns = _Columns(*map(np.concatenate, zip(*each, strict=True)))

    # The engine is quickest where neighbours in the row have much the same height.
    source = np.lexsort((columns.raised_nm, columns.batch))
    tips = Tips.scattered(*(column[source] for column in columns))
    source = source[None]

    each_values, remarks = zip(*map(_measured, scans), strict=True)
    values = _arranged(np.concatenate(each_values, axis=None), source)
    return Readings(tips, values, source, _sureness(scans, source), remarks=sum(remarks, ()))


class _Columns(NamedTuple):
    """The arguments of `Tips.scattered`, with a value for each reading in the scan's own order."""

    x_nm: Array
    y_nm: Array
    raised_nm: Array
    time: Array
    batch: Array
    extra_mT: Array

    @classmethod
    def of(cls, scan: Scan, experiment: Experiment, batch: int, clock: Clock | None) -> "_Columns":
        x_nm, y_nm = (places_nm.ravel() for places_nm in scan.places_nm)
        zero = np.zeros(x_nm.size)

        raised_nm = zero
        if scan.height_nm is not None:
            raised_nm = scan.height_nm.ravel() - experiment.height_nm

        # Scans that share a clock are one run, in which the field may change from batch to batch.
        extra_mT = zero
        if clock and scan.experiment:
            extra_mT = zero + scan.experiment.b_ext_mT - experiment.b_ext_mT

        time_s = _times_s(scan).ravel()
        clock = clock or Clock(time_s.min(), time_s.max())
        return cls(x_nm, y_nm, raised_nm, clock.time(time_s), zero + batch, extra_mT)


def _times_s(scan: Scan) -> Array:
    """The stated times, or else those of readings that were taken one after another."""
    if scan.time_s is not None:
        return scan.time_s
    dwell_s = np.ones(scan.dk_aN_per_nm.shape) if scan.dwell_s is None else scan.dwell_s
    if scan.is_raster and scan.lines_along == "y":
        return dwell_s.T.cumsum().reshape(dwell_s.T.shape).T
    return dwell_s.cumsum().reshape(dwell_s.shape)


def _plain_raster(scan: Scan, batch: int) -> Readings:
    source = np.arange(scan.dk_aN_per_nm.size).reshape(scan.dk_aN_per_nm.shape)
    if scan.lines_along == "y":
        source = np.ascontiguousarray(source.T)

    tips = Tips.raster(scan.x_nm, scan.y_nm, scan.lines_along, batch)
    values, remarks = _measured(scan)
    sureness = _sureness([scan], source)
    return Readings(tips, _arranged(values, source), source, sureness, scan.travel, remarks=remarks)


def _measured(scan: Scan) -> tuple[Array, tuple[str, ...]]:
    """The scan's values with NaN for those that were filled in, and the remarks about them."""
    values = scan.dk_aN_per_nm.copy()
    if scan.is_raster:
        return values, tuple(mask_filled(values))

    order = np.argsort(_times_s(scan), kind="stable")
    in_order = values[order]
    remarks = mask_filled(in_order)
    values[order] = in_order
    return values, tuple(remarks)


def _sureness(scans: Sequence[Scan], source: Array) -> Array | None:
    """Noise falls as the root of the dwell. The typical reading is one of the mean dwell."""
    dwells_s = [scan.dwell_s.ravel() for scan in scans if scan.dwell_s is not None]
    if not dwells_s:
        return None
    dwell_s = np.concatenate(dwells_s)
    if not np.ptp(dwell_s):
        return None
    return np.sqrt(_arranged(dwell_s, source) / dwell_s.mean())


def _arranged(values: Array, source: Array) -> Array:
    return np.where(source < 0, np.nan, values.ravel()[source])

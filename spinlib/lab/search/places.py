"""Where spins are sought: which depths draw a visible ring, and how finely to look."""

import math
from functools import cached_property

import numpy as np

from spinlib import magnet
from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import evenly_split, largest_radii_nm, offset_range_mT, offsets_of
from spinlib.lab.search import tuning

WING_LINEWIDTHS = 4  # Beyond this, a Lorentzian has fallen to 6% of its height.
_RADII = 25  # that are tabulated. Between them the slice is a parabola.
_LEVELS = 625  # depths at which the field is tabulated, to turn a line's shift into one of depth
_ASIDE = 61  # places along x and along y, among which the slice's deepest point is sought


def _deeper_aside_nm(slice_nm: float, e: Experiment) -> float:
    """How much deeper a lopsided tip's slice reaches beside the axis than it does on it."""
    if magnet.is_even(e):
        return 0.0
    aside_nm = (e.height_nm + slice_nm) * np.linspace(-1, 1, _ASIDE)
    excess_mT = magnet.offset_mT(aside_nm, aside_nm[:, None], slice_nm, e).max()
    _, _, gradient_mT_per_nm = magnet.gradients_mT_per_nm(0.0, 0.0, slice_nm, e)
    return float(excess_mT / abs(gradient_mT_per_nm))


class Places:
    """The given range of depth, or every depth up to half-way to the tip whose ring can be seen.

    A ring is known by its *apparent* depth: that of the ideal spin which would draw it, by the
    model `one_line`.
    """

    def __init__(self, model: ForwardModel, z_range_nm: tuple[float, float] | None = None) -> None:
        e = model.experiment
        slice_nm = model.slice_z_nm()
        if math.isnan(slice_nm):
            raise InputError(
                "No resonant slice lies below the tip at these settings, so no spin can draw a "
                "ring. Check f_mw_GHz and b_ext_mT."
            )
        magnet.check_reach(np.array([[0, 0, slice_nm]]), e)
        self.model = model
        self.one_line = model.of(e.replace(spin_label="ideal")) if model.label.angles else model

        gap_nm = e.height_nm + slice_nm
        spans_nm = model.tips.spans_nm
        self.diagonal_nm = math.hypot(*spans_nm)
        self.cell_nm = max(gap_nm / tuning.CELLS_A_GAP, max(spans_nm) / tuning.MOST_CELLS)

        sides_nm = np.maximum([*spans_nm, self.diagonal_nm / 2], gap_nm / 2)
        self.cells = np.prod(sides_nm / self.cell_nm)
        """How many places are searched: centres within the map, times radii."""

        # A label lies deeper than it seems, by an amount that depends on its line.
        deeper_nm = [magnet.slice_z_nm(e, line_mT) - slice_nm for line_mT in offset_range_mT(e)]
        least_deeper_nm, most_deeper_nm = np.nan_to_num(deeper_nm)
        deepest_nm = slice_nm + most_deeper_nm + _deeper_aside_nm(slice_nm, e)

        # A spin just beyond the slice still leaves a faint spot.
        beyond_nm = deepest_nm + max(self.cell_nm / 2, WING_LINEWIDTHS * model.sharpness_nm[2])
        low_nm, high_nm = z_range_nm or (gap_nm / 2 - e.height_nm, beyond_nm)
        if not -e.height_nm < low_nm < deepest_nm:
            raise InputError(
                f"z_range_nm must start between the tip (z = {-e.height_nm:g} nm) and the end of "
                f"the resonant slice (z = {deepest_nm:.2f} nm), not at {low_nm:g}."
            )

        nearest_nm = max(low_nm - most_deeper_nm, (low_nm - e.height_nm) / 2)
        self._z_nm = slice_nm - (slice_nm - nearest_nm) * np.linspace(0, 1, _RADII) ** 2
        self._radii_nm = np.maximum.accumulate(largest_radii_nm(self._z_nm, e))

        self.widest_nm = float(self._radii_nm[-1])
        """The radius of a ring from the nearest depth."""
        typical_nm = np.array(magnet.ring_radii_nm(self._z_nm[_RADII // 3], e))
        self.radius_shares = np.nan_to_num(typical_nm / typical_nm.max(), nan=1.0)
        """A ring's radius along the swing and across it, over the larger of the two."""
        self.usual_nm = max(self.diagonal_nm, max(spans_nm) / self.radius_shares.min()) / 2
        """The radius up to which a ring about the map's middle shows on two sides or more."""
        self.smallest_nm = float(self.radius_nm(high_nm - least_deeper_nm))
        self.largest_nm = self.widest_nm if z_range_nm else min(self.widest_nm, 2 * self.usual_nm)
        """With `smallest_nm`, the range of radii that are searched."""

        sideways_nm = model.tips.corners_nm + [[-self.largest_nm], [self.largest_nm]]
        depths_nm = max(float(self.depth_nm(self.largest_nm)), low_nm), min(high_nm, beyond_nm)
        self.box_nm = np.column_stack([sideways_nm, depths_nm])
        """(2, 3): the bounds of the true coordinates, which are their prior."""

    def depth_nm(self, radius_nm: Array | float) -> Array:
        """The apparent z of a ring of this radius."""
        return np.asarray(np.interp(radius_nm**2, self._radii_nm**2, self._z_nm))

    def radius_nm(self, z_nm: Array | float) -> Array:
        """The larger of the two radii of a ring at this apparent depth."""
        return np.sqrt(np.interp(-z_nm, -self._z_nm, self._radii_nm**2))

    def shows_one_arc(self, rings_nm: Array, swing_deg: float) -> Array:
        """Whether each ring (n, 3) leaves the map at both its ends, and has one side beyond it.

        Such an arc says little of its ring's size, or of the tip's warp.
        """
        # A ring is nearly an ellipse, which turns with the swing. These are its x and y extents.
        along, across = self.radius_shares
        cosine = math.cos(math.radians(swing_deg))
        sine = math.sin(math.radians(swing_deg))
        x_share = math.hypot(along * cosine, across * sine)
        y_share = math.hypot(along * sine, across * cosine)

        tips = self.model.tips
        radii_nm = np.outer(self.radius_nm(rings_nm[:, 2]), [x_share, y_share])
        aside_nm = np.abs(rings_nm[:, :2] - tips.corners_nm.mean(axis=0))
        has_far_side_out = radii_nm + aside_nm > tips.spans_nm / 2
        has_near_side_out = radii_nm - aside_nm > tips.spans_nm / 2
        return has_far_side_out.all(axis=1) & (has_near_side_out.sum(axis=1) == 1)

    @cached_property
    def splittings_nm(self) -> Array:
        """How much deeper than its middle ring each of a label's rings seems: (splitting, line)."""
        model = self.model
        lines_mT = offsets_of(evenly_split(model.experiment, tuning.SPLITTINGS), model.experiment)
        middle_mT = lines_mT[:, model.label.lines // 2, None]
        return (middle_mT - lines_mT) * model.sharpness_nm[2] / model.linewidth_mT

    def rings_of(self, spin: Array, gain: float = 1.0) -> Array:
        """The apparent place (lines, 3) of each of a label's rings. See `Fit.gain`."""
        (lines_mT,) = offsets_of(spin[None, 3:], self.model.experiment) / gain
        z_nm = [self.same_ring_z_nm(spin[2], line_mT, np.zeros(1))[0] for line_mT in lines_mT]
        return np.column_stack([np.tile(spin[:2], (len(z_nm), 1)), z_nm])

    def same_ring_z_nm(self, z_nm: float, line_mT: float, lines_mT: Array) -> Array:
        """The depths at which each of `lines_mT` draws the ring that `line_mT` does at `z_nm`."""
        e = self.model.experiment
        depths_nm = z_nm + (e.height_nm + z_nm) / 2 * np.linspace(1, -1, _LEVELS)

        def rises_mT(radius_nm: float) -> Array:
            across_nm = radius_nm / math.sqrt(2)
            offsets_mT = magnet.offset_mT(across_nm, across_nm, np.append(z_nm, depths_nm), e)
            return offsets_mT[1:] - offsets_mT[0]

        # The field on the axis gives the ring's radius, and the field on the ring the depths.
        apparent_nm = np.interp(line_mT, rises_mT(0.0), depths_nm)
        on_ring_mT = rises_mT(float(self.radius_nm(apparent_nm)))
        return np.interp(line_mT - lines_mT, on_ring_mT, depths_nm)

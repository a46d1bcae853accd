"""A tip from a table of its field, as a magnetostatics program exports it."""

import numpy as np
from numpy.typing import ArrayLike

from spinlib import charges
from spinlib.errors import InputError, warn
from spinlib.experiment import Array, TipTable

_FEWEST_POINTS = {"x_nm": 9, "y_nm": 9, "gap_nm": 3}
_WIDEST_NM = 1e6
_SAME_MT = 1e-6  # as in `magnet.is_even`

# The misfit at one gap: its root mean square, over the greatest field there.
_DOUBTFUL_MISFIT = 0.002
_WORST_MISFIT = 0.03


def tip_from_table(
    x_nm: ArrayLike, y_nm: ArrayLike, gap_nm: ArrayLike, field_mT: ArrayLike
) -> TipTable:
    """Make a tip for ``Experiment(tip=...)``, from its Bz on a grid.

    x runs along the swing and y across it, both from the tip's axis. The gap is the distance
    below its surface. Each ascends, in steps that need not be equal. `field_mT` is indexed
    [x, y, gap], and leaves out the external field.

    The table must hold each ring, with the amplitude added on both sides along x. It is smoothed
    by a fit of magnetic charges, with a warning if they miss it by over 0.2%.
    """
    axes_nm = [_as_axis("x_nm", x_nm), _as_axis("y_nm", y_nm), _as_axis("gap_nm", gap_nm)]
    table_mT = _as_numbers("field_mT", field_mT)
    _check_table(axes_nm, table_mT)

    places_nm = np.stack(np.meshgrid(*axes_nm, indexing="ij"), axis=-1).reshape(-1, 3)
    peaks_mT = np.broadcast_to(np.abs(table_mT).max(axis=(0, 1)), table_mT.shape)
    is_even = _is_even(axes_nm, table_mT)
    fitted = charges.fit_charges(places_nm, table_mT.ravel(), peaks_mT.ravel(), is_even)

    fitted_mT = charges.field_mT(places_nm, fitted).reshape(table_mT.shape)
    misfits = np.sqrt(np.square((fitted_mT - table_mT) / peaks_mT).mean(axis=(0, 1)))
    _check_misfits(misfits, axes_nm[2])

    corners = [(*places_nm[0], 0), (*places_nm[-1], 0)]
    return TipTable.parse([*corners, *fitted])


def _as_numbers(name: str, given: ArrayLike) -> Array:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"The table's {name} must be an array of numbers.") from None

    if not np.isfinite(values).all():
        raise InputError(
            f"The table's {name} has a gap, a NaN or an infinity. Give a number at every place, "
            "and keep the grid outside the magnet."
        )
    return values


def _as_axis(name: str, given: ArrayLike) -> Array:
    axis_nm = _as_numbers(name, given)
    fewest = _FEWEST_POINTS[name]
    if axis_nm.ndim != 1 or axis_nm.size < fewest or not (np.diff(axis_nm) > 0).all():
        raise InputError(f"The table's {name} must list {fewest} or more values, ascending.")
    if not 1 <= np.abs(axis_nm).max() <= _WIDEST_NM:
        raise InputError(f"The table's {name} ends at {axis_nm[-1]:g} nm. Check its unit.")
    return axis_nm


def _check_table(axes_nm: list[Array], table_mT: Array) -> None:
    x_nm, y_nm, gap_nm = axes_nm
    shape = (x_nm.size, y_nm.size, gap_nm.size)
    if table_mT.shape != shape:
        raise InputError(
            f"The table's field_mT has shape {table_mT.shape}, but its axes need {shape}: "
            "it is indexed [x, y, gap]."
        )
    if gap_nm[0] < 0:
        raise InputError(
            f"The table starts at a gap of {gap_nm[0]:g} nm, inside the tip. The gap is 0 at the "
            "tip's surface, and grows towards the sample."
        )
    if not (x_nm[0] < 0 < x_nm[-1] and y_nm[0] < 0 < y_nm[-1]):
        raise InputError(
            "The table must lie on both sides of the tip's axis, where x = y = 0. Move its origin "
            "there; or if it is a half or a quarter of an even tip's, add the mirror images."
        )

    peaks_mT = table_mT.max(axis=(0, 1))
    if (peaks_mT <= -table_mT.min(axis=(0, 1))).any():
        raise InputError(
            "The table's field must be positive under the tip, where it adds to the external "
            "field. Check that it is Bz, or change its sign."
        )
    if peaks_mT[-1] >= peaks_mT[0]:
        raise InputError(
            "The table's field does not fall as the gap grows. The gap is 0 at the tip's surface, "
            "and grows towards the sample."
        )


def _is_even(axes_nm: list[Array], table_mT: Array) -> bool:
    """Whether the table is its own mirror image, in x and in y. Nearly so does not count."""
    for axis in (0, 1):
        is_centred = np.allclose(axes_nm[axis], -axes_nm[axis][::-1], rtol=0, atol=1e-9)
        mirrored_mT = np.flip(table_mT, axis)
        if not is_centred or np.abs(table_mT - mirrored_mT).max() > _SAME_MT:
            return False
    return True


def _check_misfits(misfits: Array, gap_nm: Array) -> None:
    """Refuse, or doubt, a table that the charges do not follow at some gap."""
    worst = misfits.argmax()
    sentences = (
        f"At a gap of {gap_nm[worst]:g} nm, the smooth field that is fitted to the tip's table "
        f"misses it by {misfits[worst]:.1%} of its peak. Leave out gaps that are much nearer than "
        "you will use, or refine the mesh; and check that x, y and the gap have the right units."
    )
    if misfits[worst] > _WORST_MISFIT:
        raise InputError(sentences)
    if misfits[worst] > _DOUBTFUL_MISFIT:
        warn(sentences)

"""Make a smooth field from a table of Bz. Chapters 0 to 6 do not need this.

In free space, any magnet's field is that of some magnetic charges behind its surface:

    Bz = Σ q w / r³,

for a charge q at a distance r, of which w is along z. So a few such charges are fitted to the
table. Unlike a spline's, their field is smooth at every order, averages a mesh's noise away, and
falls to zero far off. Geophysicists call this the method of equivalent sources.

A place is a row of x, y and the gap, in nm. A charge is a place and q, in mT nm².
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from spinlib.experiment import Array

_MIRRORS = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
_PAIRS_AT_ONCE = 2**14  # of a place and a charge, which then fit the processor's cache

# The places that a charge may take: square layers, each farther back and coarser than the last.
_LAYER_RATIO = 1.4
_NEAREST_LAYER = 1 / 6  # of the table's half-width, behind its nearest gap
_FARTHEST_LAYER = 12
_LAYER_WIDTH = 1.25  # of the table's
_MOST_STEPS = 7  # from a layer's middle to its edge

# The fit. Fields are measured as shares of the greatest at the same gap.
_MOST_SAMPLES = 5000
_FINEST_MISFIT = 2e-6  # which moves the paper's slice by 0.0001 nm
_USUAL_CHARGE = 3.0  # the field that one charge may make alone
_USUAL_OUTSIDE = 0.1  # and that all may make, well beyond the table
_OUTSIDE_SAMPLES = 600
_NEARLY_BEST = 1.15  # times the sum of squares with every charge, at which no more are added
_HARMLESS_MISFIT = 5e-6  # that may be added to that sum, for the sake of fewer charges
_MOST_CHARGES = 500


def field_mT(places_nm: Array, charges: Array) -> Array:
    """Bz at each of some places (n, 3)."""
    sums = _sums_over_charges(places_nm, charges, power=3)
    q, _, q_gap, _ = sums.T
    return places_nm[:, 2] * q - q_gap


def gradient_mT_per_nm(places_nm: Array, charges: Array) -> Array:
    """Gx = -3 Σ q u w / r⁵, where u is the part of r along x."""
    x_nm, _, gap_nm = places_nm.T
    sums = _sums_over_charges(places_nm, charges, power=5)
    q, q_x, q_gap, q_x_gap = sums.T
    return -3 * (x_nm * gap_nm * q - gap_nm * q_x - x_nm * q_gap + q_x_gap)


def _sums_over_charges(places_nm: Array, charges: Array, power: int) -> Array:
    """For each place, Σ q / r^power times each charge's own 1, x, gap and x · gap: (n, 4)."""
    x_nm, _, gap_nm, q_mT_nm2 = charges.T
    factors = q_mT_nm2[:, None] * np.column_stack([np.ones_like(x_nm), x_nm, gap_nm, x_nm * gap_nm])

    sums = np.empty((len(places_nm), 4))
    at_once = max(_PAIRS_AT_ONCE // len(charges), 1)
    for first in range(0, len(places_nm), at_once):
        some = slice(first, first + at_once)
        squares_nm2 = cdist(places_nm[some], charges[:, :3], "sqeuclidean")
        powers = np.sqrt(squares_nm2)
        for _ in range(power // 2):  # np.power would take several times as long
            powers *= squares_nm2
        sums[some] = np.reciprocal(powers) @ factors
    return sums


def fit_charges(places_nm: Array, table_mT: Array, peaks_mT: Array, is_even: bool) -> Array:
    """Charges (n, 4) whose field is the table's, at its places. Each has its gap's `peaks_mT`.

    If the table `is_even` in x and in y, so are they.
    """
    mirrors = _MIRRORS if is_even else _MIRRORS[:1]
    allowed_nm = _allowed_places_nm(places_nm, is_even)

    # Each charge is measured by the field that it makes straight ahead, at the nearest gap.
    nearest = places_nm[:, 2].argmin()
    ahead_nm = places_nm[nearest, 2] - allowed_nm[:, 2]
    units_mT_nm2 = peaks_mT[nearest] * ahead_nm**2

    def unit_fields_mT(at_nm: Array) -> Array:
        """[place, charge], with each charge's mirror images."""
        w_nm = at_nm[:, 2, None] - allowed_nm[:, 2]
        per_nm3 = sum(cdist(at_nm, allowed_nm * mirror) ** -3 for mirror in mirrors)
        return units_mT_nm2 * w_nm * per_nm3

    # A large table is sampled. The seed is fixed, so that one table always gives one tip.
    rng = np.random.default_rng(0)
    sample = rng.permutation(len(places_nm))[:_MOST_SAMPLES]
    equations = np.column_stack([unit_fields_mT(places_nm[sample]), table_mT[sample]])
    equations /= peaks_mT[sample, None]
    outside = unit_fields_mT(_outside_nm(places_nm, rng)) / peaks_mT[nearest]

    equations = _with_priors(equations, outside)
    best_squares = equations[-1, -1] ** 2
    enough_squares = _NEARLY_BEST * best_squares + sample.size * _HARMLESS_MISFIT**2
    chosen = _fewest_columns(equations, enough_squares, _MOST_CHARGES // len(mirrors))
    sizes = np.linalg.lstsq(equations[:, chosen], equations[:, -1])[0]

    q_mT_nm2 = sizes * units_mT_nm2[chosen]
    images = [np.column_stack([allowed_nm[chosen] * mirror, q_mT_nm2]) for mirror in mirrors]
    return np.vstack(images)


def _allowed_places_nm(table_nm: Array, one_quarter: bool) -> Array:
    """Where charges may lie, for a table at these places. All are behind the tip's surface."""
    half_width_nm = np.abs(table_nm[:, :2]).max()
    nearest_nm = table_nm[:, 2].min()

    places_nm = []
    first_nm = max(1.1 * nearest_nm, _NEAREST_LAYER * half_width_nm)
    behind_nm = first_nm
    while behind_nm < _FARTHEST_LAYER * max(half_width_nm, first_nm):
        step_nm = behind_nm / 2
        steps = min(math.ceil(_LAYER_WIDTH * half_width_nm / step_nm), _MOST_STEPS)
        axis_nm = step_nm * np.arange(0 if one_quarter else -steps, steps + 1)
        places_nm += [(x_nm, y_nm, nearest_nm - behind_nm) for x_nm in axis_nm for y_nm in axis_nm]
        behind_nm *= _LAYER_RATIO
    return np.round(places_nm, 3)


def _outside_nm(table_nm: Array, rng: np.random.Generator) -> Array:
    """Places in every direction below the nearest gap, well beyond the table's corners."""
    middle_nm = np.array([0, 0, table_nm[:, 2].min()])
    corner_nm = np.linalg.norm(table_nm - middle_nm, axis=1).max()

    directions = rng.normal(size=(_OUTSIDE_SAMPLES, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distances_nm = corner_nm * np.geomspace(1.5, 15, _OUTSIDE_SAMPLES)
    return middle_nm + distances_nm[:, None] * directions


def _with_priors(equations: Array, outside: Array) -> Array:
    """Add weak equations that keep the charges, and their field `outside` the table, small.

    The last column of the equations is their right-hand side. They come back as a triangle that
    has the same least squares, and far fewer rows.
    """
    count = outside.shape[1]
    triangle = _triangle(equations)
    least_misfit = np.linalg.norm(triangle[count:, -1])
    misfit = max(float(least_misfit), _FINEST_MISFIT * math.sqrt(len(equations)))

    small_charges = np.eye(count) / _USUAL_CHARGE
    small_outside = outside / (_USUAL_OUTSIDE * math.sqrt(len(outside)))
    priors = misfit * np.vstack([small_charges, small_outside])
    equal_to_zero = np.pad(priors, [(0, 0), (0, 1)])
    return _triangle(np.vstack([triangle, equal_to_zero]))


def _triangle(equations: Array) -> Array:
    """R of their QR decomposition."""
    return np.asarray(np.linalg.qr(equations, mode="r"))


def _fewest_columns(triangle: Array, enough_squares: float, most: int) -> list[int]:
    """Forward selection: add the column that helps most, until the misfit is small enough."""
    columns = triangle[:, :-1].copy()
    residual = triangle[:, -1].copy()

    chosen: list[int] = []
    while not chosen or (len(chosen) < most and residual @ residual > enough_squares):
        lengths = np.linalg.norm(columns, axis=0)
        lengths[chosen] = np.inf
        best = int(np.argmax(np.abs(residual @ columns) / lengths))
        chosen.append(best)

        # Take that column's direction out of all that is left.
        direction = columns[:, best] / lengths[best]
        residual -= direction * (direction @ residual)
        columns -= np.outer(direction, direction @ columns)
    return chosen

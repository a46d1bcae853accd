"""What a real label's unknown orientation costs a distance, over many orientations."""

import numpy as np

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.inference.bounds import cramer_rao_nm
from spinlib.physics import geometry
from spinlib.physics.labels import offsets_of, random_orientations_deg, squared_cosines


def one_ring_errors_nm(
    pair_nm: Array, experiment: Experiment, seed: int, count: int = 2000
) -> tuple[Array, Array]:
    """The error in a pair's distance if one ring of each label is taken for an ideal spin.

    There is no noise. For each of `count` random orientations of the two labels, the first array
    takes the mean of each label's lines, and the second one line at random.
    """
    angles = squared_cosines(random_orientations_deg(2 * count, seed))
    lines_mT = offsets_of(angles, experiment).reshape(count, 2, -1)
    any_line_mT = np.random.default_rng(seed).permuted(lines_mT, axis=2)[..., 0]
    on_axis_mT = geometry.offset_mT(0.0, 0.0, pair_nm[:, 2], experiment)
    apart_nm = pair_nm[0] - pair_nm[1]

    def errors_nm(line_mT: Array) -> Array:
        z_nm = geometry.depths_at_nm(np.zeros(line_mT.shape), on_axis_mT + line_mT, experiment)
        seen_nm = np.hypot(np.hypot(*apart_nm[:2]), z_nm[:, 0] - z_nm[:, 1])
        return seen_nm - np.linalg.norm(apart_nm)

    return errors_nm(lines_mT.mean(axis=2)), errors_nm(any_line_mT)


def typical_bound_nm(
    pair_nm: Array, experiment: Experiment, second_GHz: float | None = None, count: int = 6
) -> float:
    """The bound on a pair's distance, as its RMS over `count` random orientations of both labels.

    `second_GHz` adds a map of the same length at that frequency.
    """
    maps = [experiment, geometry.at_frequency(experiment, second_GHz)] if second_GHz else experiment
    bounds_nm = [
        cramer_rao_nm(pair_nm, maps, nuisance=True, seed=seed, distances=True)
        for seed in range(count)
    ]
    return float(np.sqrt(np.mean(np.square(bounds_nm))))

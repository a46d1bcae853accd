"""The scans that the user gives `reconstruct`, checked before any work is done."""

from dataclasses import replace
from itertools import combinations, groupby
from typing import Any, NamedTuple

import numpy as np

from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment, Scan, as_experiment
from spinlib.lab.engine.labels import label_of
from spinlib.lab.measurement.frames import as_one_table

MAX_PIXELS = 1024**2
MIN_PIXELS = 64
MAX_MAPS = 8
_MAX_AN_PER_NM = 1e12


class Given(NamedTuple):
    """Scans of one molecule, each with its experiment."""

    scans: list[Scan]
    experiments: list[Experiment]
    pixel_noises: dict[Scan, Array]
    """Each reading's standard deviation, if the noise was given so."""
    reading_warnings: tuple[str, ...]


def checked_maps(scan: Any, experiment: Any, noise: Any) -> Given:
    """From one scan or several. The images of two frames are joined, and so are their noises."""
    images = list(scan) if isinstance(scan, list | tuple) and scan else [scan]
    for image in images:
        _check_scan(image)
    stated = _experiments_of(images, experiment)
    _check_one_molecule(stated)
    _check_distinct(images)

    scans, experiments = _with_frames_joined(images, stated)
    warnings = _reading_warnings(images)
    noises = _pixel_noises(images, noise)
    if not noises:
        return Given(scans, experiments, {}, warnings)

    pairs = zip(images, noises, strict=True)
    noise_images = [replace(image, dk_aN_per_nm=own) for image, own in pairs]
    noise_scans, _ = _with_frames_joined(noise_images, stated)
    joined = [one.dk_aN_per_nm for one in noise_scans]
    return Given(scans, experiments, dict(zip(scans, joined, strict=True)), warnings)


def _reading_warnings(images: list[Scan]) -> tuple[str, ...]:
    """Of several images, each warning says which it is about."""
    if len(images) == 1:
        return tuple(images[0].reading_warnings)
    return tuple(
        f"Scan {number}: {warning}"
        for number, image in enumerate(images, 1)
        for warning in image.reading_warnings
    )


def _experiments_of(scans: list[Scan], experiment: Any) -> list[Experiment]:
    """The one that was given for each, or else the scan's own."""
    given = list(experiment) if isinstance(experiment, list | tuple) else [experiment] * len(scans)
    if len(given) != len(scans) or len(scans) > MAX_MAPS:
        raise InputError(f"Give up to {MAX_MAPS} scans, with one experiment for all or one each.")
    return [
        as_experiment(one.experiment if stated is None else stated)
        for one, stated in zip(scans, given, strict=True)
    ]


def _check_distinct(scans: list[Scan]) -> None:
    for (a, first), (b, second) in combinations(enumerate(scans, 1), 2):
        if np.array_equal(first.dk_aN_per_nm, second.dk_aN_per_nm, equal_nan=True):
            raise InputError(
                f"Maps {a} and {b} hold the same values, and counting them twice would shrink the "
                "error bars for nothing. Give each map once."
            )


def _with_frames_joined(
    scans: list[Scan], experiments: list[Experiment]
) -> tuple[list[Scan], list[Experiment]]:
    """Images that follow each other, at one setting with a `height_step_nm`, become one table."""
    joined = []
    for e, pairs in groupby(zip(scans, experiments, strict=True), key=lambda pair: pair[1]):
        own = [scan for scan, _ in pairs]
        if e.height_step_nm and all(scan.is_raster and scan.height_nm is None for scan in own):
            own = [as_one_table(own, e)]
        joined += [(scan, scan.at_own_height(e)) for scan in own]
    return [scan for scan, _ in joined], [e for _, e in joined]


def _pixel_noises(scans: list[Scan], noise: Any) -> list[Array]:
    """For each scan, with NaN at its missing pixels; none if the noise is not given as arrays."""
    if not isinstance(noise, list | tuple | np.ndarray):
        return []
    try:
        arrays = [np.asarray(one, float) for one in noise]
        if arrays and arrays[0].ndim < scans[0].measured.ndim:  # It is the array of a single scan.
            arrays = [np.array(arrays)]
    except (TypeError, ValueError):
        arrays = []

    shapes = [scan.measured.shape for scan in scans]
    if [array.shape for array in arrays] != shapes:
        raise InputError(
            "noise_aN_per_nm must be a number, or an array [y, x] for each map, with a standard "
            f"deviation for each pixel: here of shape {' and '.join(map(str, shapes))}."
        )

    noises = []
    for scan, array in zip(scans, arrays, strict=True):
        own = array[scan.measured]
        if not ((own > 1e-12) & (own < 1e12)).all():
            raise InputError(
                "Each measured pixel needs a positive, finite error. Mend the errors, or mark the "
                "pixel as missing with NaN in the map."
            )
        noises.append(np.where(scan.measured, array, np.nan))
    return noises


def _check_one_molecule(experiments: list[Experiment]) -> None:
    if any(e.b1_mT == 0 for e in experiments):
        raise InputError("With b1_mT = 0 no spin gives a signal. Give the field that was used.")

    labels = dict.fromkeys(e.spin_label for e in experiments)
    if len(labels) > 1:
        raise InputError(
            f"The maps state different values of spin_label ({', '.join(labels)}), so they are not "
            "of one molecule. Set one spin_label for all, or reconstruct them one by one."
        )
    if len(set(map(label_of, experiments))) > 1:
        raise InputError("The maps state different values of g or A. Set the same ones for all.")


def _check_scan(scan: Any) -> None:
    if not isinstance(scan, Scan):
        raise InputError(
            f"scan must be a spinlib.Scan, or a list of them, not {type(scan).__name__}. Read one "
            "with load_scan(path), or wrap an array with Scan(dk_aN_per_nm, x_nm, y_nm)."
        )
    if scan.dk_aN_per_nm.size > MAX_PIXELS:
        raise InputError(
            f"The map has {scan.dk_aN_per_nm.size} pixels, over the limit of {MAX_PIXELS} "
            "(1024 × 1024) for a reconstruction. Crop it, or average neighbouring pixels."
        )
    if scan.measured.sum() < MIN_PIXELS:
        raise InputError(
            f"The map has {scan.measured.sum()} measured pixels; a reconstruction needs at least "
            f"{MIN_PIXELS}. Scan more of them."
        )
    if not (np.ptp(scan.x_nm) and np.ptp(scan.y_nm)):
        raise InputError("The readings lie on one line, which cannot show a ring. Scan an area.")
    if np.nanmax(np.abs(scan.dk_aN_per_nm)) > _MAX_AN_PER_NM:
        raise InputError(
            f"The map holds values over {_MAX_AN_PER_NM:g} aN/nm. Check its unit, and mark missing "
            "pixels as NaN."
        )

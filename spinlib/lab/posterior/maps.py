"""Each map's fit and corrections, in the order of its own scan."""

import numpy as np

from spinlib.experiment import Array, Experiment, Scan
from spinlib.lab.engine.pose import SWING
from spinlib.lab.fit.held import Lag
from spinlib.lab.fit.observed import Observed
from spinlib.lab.fit.options import POSE_FAULTS, Options
from spinlib.lab.fit.posed import Posed
from spinlib.lab.posterior.drawn import Drawn
from spinlib.lab.result import MEANINGS, Correction, MapResult

_NO_SHARE = 0.05  # A scan's middle is within about a line of its mean time.


def map_result(
    drawn: Drawn, m: int, scan: Scan, experiment: Experiment, options: Options
) -> MapResult:
    """For map `m`, which came from this scan."""
    fit = drawn.fit
    data = fit.problem.maps[m]
    readings = data.readings
    rings = data.sign * fit.rings(m).astype(float)
    residual = data.sign * data.as_map(data.unweighted(fit.residuals[m]))
    smooth = data.background.smooth((data.unlagged - rings.ravel()) * data.weights)

    # Where the scan has a reading, the fit is whatever leaves the residual, lag and all.
    is_missing = np.isnan(readings.arranged(scan.dk_aN_per_nm))
    best = np.where(is_missing, rings + smooth, readings.dk_aN_per_nm - residual)
    best += (options.plane @ data.plane).reshape(best.shape)

    corrections = _corrections(drawn, m, smooth, options)
    is_corrected = corrections.keys() - {"broadening_mT"}
    return MapResult(
        scan=scan,
        experiment=experiment,
        amplitude_draws=drawn.linear[:, :, m, 0],
        noise_draws_aN_per_nm=drawn.linear[:, :, m, 1],
        background_draws=options.plane + drawn.linear[:, :, m, 2:],
        fit_aN_per_nm=readings.as_in(scan, best),
        corrected_aN_per_nm=readings.as_in(scan, rings + residual) if is_corrected else None,
        corrections=corrections,
        pixel_noise_aN_per_nm=options.pixel_noises.get(scan),
    )


def _corrections(drawn: Drawn, m: int, smooth: Array, options: Options) -> dict[str, Correction]:
    """Those that were given, and then each unknown that was fitted."""
    data = drawn.fit.problem.maps[m]
    found = {}
    for name in (*POSE_FAULTS, "broadening_mT"):
        size = options.size_of(name)
        if size is not None:
            found[name] = Correction(_upright(name, size), given=True)

    treatment = data.treatment
    if treatment.ar1:
        given = options.size_of("lag_pixels") is not None
        lag_pixels = Lag((m,)).values(drawn.fit, 0.0)
        found["lag_pixels"] = Correction(float(lag_pixels), given=given)
    if treatment.spikes:
        found["spikes"] = Correction(len(treatment.spikes))
    found |= _unevenness(data, smooth)

    draws = _of_motion(drawn, m) if len(drawn.fit) else {}
    for one, values in drawn.held_values():
        if m in one.maps and (not isinstance(one, Posed) or _is_shown(one, values)):
            draws[one.name] = values
    for name, values in draws.items():
        found[name] = Correction(_upright(name, float(values.mean())), float(values.std()))
    return {name: found[name] for name in MEANINGS if name in found}


def _is_shown(unknown: Posed, values: Array) -> bool:
    """Whether the map has measured a motion, which the tip cannot explain, and found one."""
    return bool(values.std() < unknown.sd / 3 and abs(values.mean()) > 3 * values.std())


def _upright(name: str, value: float) -> float:
    """A swing is the same after half a turn."""
    return (value + 90) % 180 - 90 if name == SWING else value


def _of_motion(drawn: Drawn, m: int) -> dict[str, Array]:
    """Draws of the swing, of the sample's shift in the middle of one map, and of its drift across
    the map. In a long run, several unknowns add to each.
    """
    fit = drawn.fit
    model = fit.problem.maps[m].model
    draws: dict[str, Array] = {}
    for index, key in enumerate(model.keys):
        if key not in fit.problem.free_keys:
            continue
        values = drawn.states[..., fit.index_of(key)]
        if key.name == SWING or key.name.startswith("jump"):
            draws[key.name] = values
            continue

        term, axis = divmod(index, 3)
        shares = model.shares[term]
        for kind, weight in (
            ("shift", (shares.min() + shares.max()) / 2),
            ("drift", np.ptp(shares)),
        ):
            if abs(weight) > _NO_SHARE:
                name = f"{kind}_{'xyz'[axis]}_nm"
                draws[name] = draws.get(name, 0) + weight * values
    return draws


def _unevenness(data: Observed, smooth: Array) -> dict[str, Correction]:
    """The sizes of the line offsets and of the smooth background, beyond a plane."""
    treatment = data.treatment
    if not treatment.line_offsets and treatment.degree <= 1:
        return {}
    plane, *_ = np.linalg.lstsq(data.plane.T[data.measured], smooth.ravel()[data.measured])
    level = np.ma.masked_invalid(data.as_map(smooth.ravel() - plane @ data.plane))

    found = {}
    if treatment.line_offsets:
        offsets = level.mean(axis=1, keepdims=True)
        found["line_offsets_aN_per_nm"] = Correction(float(offsets.std()))
        level = level - offsets
    if treatment.degree > 1:
        found["patches_aN_per_nm"] = Correction(float(level.std()))
    return found

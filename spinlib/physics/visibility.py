"""Say, in words, why a spin will not show in a map or why a model is out of its depth."""

import math

from spinlib.arrays import Array
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.bloch import exact_response
from spinlib.physics.spin import burst_line

_LISTED = 5


def _naming(indices: list[int]) -> str:
    listed = ", ".join(str(i + 1) for i in indices[:_LISTED])
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"spin{'s' if len(indices) > 1 else ''} {listed}{more}"


def _model_doubts(experiment: Experiment) -> list[str]:
    if experiment.b1_mT == 0:
        return ["With b1_mT = 0 there are no microwaves, and so no signal."]
    if experiment.t1_us < experiment.period_us:
        return [
            f"T1 (t1_ms = {experiment.t1_ms:g}) is shorter than a cantilever cycle. Every model "
            "takes the magnetisation as steady through a cycle, so this map is only a rough guide."
        ]
    if experiment.model == "paper":
        closed, exact = burst_line(experiment)[0], float(exact_response(0.0, experiment))
        if abs(closed - exact) > 0.05 * abs(exact):
            return [
                f"Torrey's formula, which model 'paper' uses, gives R = {closed:.3g} on resonance "
                f"where the Bloch equations give {exact:.3g}. Raise b1_mT or use model 'bloch'."
            ]
    return []


def doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """A sentence for each reason that a map of these spins would mislead. Spins count from 1."""
    found = _model_doubts(experiment)
    if not len(spins_nm):
        return found
    deepest_nm = float(spins_nm[:, 2].max())
    retuned = geometry.tuned(experiment, deepest_nm + 0.02 * experiment.height_nm)
    fix = f"f_mw_GHz = {retuned.f_mw_GHz:.2f} puts the slice just beyond the deepest spin"
    slice_nm = geometry.slice_z_nm(experiment)
    if math.isnan(slice_nm):
        return [*found, f"No resonant slice lies below the tip at this frequency; {fix}."]
    beyond, cut, need_nm = [], [], 0.0
    for i, (x, y, z) in enumerate(spins_nm):
        radius_x_nm, radius_y_nm = geometry.ring_radii_nm(z, experiment)
        width_nm = 2 * max(abs(x) + radius_x_nm, abs(y) + radius_y_nm)
        if z >= slice_nm:
            beyond.append(i)
        elif width_nm > experiment.width_nm:
            cut.append(i)
            need_nm = max(need_nm, width_nm + 2 * geometry.half_sweep_nm(experiment))
    if beyond:
        found.append(
            f"There is no ring for {_naming(beyond)}, beyond the resonant slice, which ends at "
            f"z = {slice_nm:.2f} nm; {fix}."
        )
    if cut:
        far = slice_nm - deepest_nm > 0.05 * experiment.height_nm
        found.append(
            f"For {_naming(cut)}, the ring leaves the scan; width_nm = {math.ceil(need_nm)} would "
            "hold it" + (f", or {fix}." if far else ".")
        )
    return found

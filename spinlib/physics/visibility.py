"""Say, in words, why a spin will not show in a map or why a model is out of its depth."""

import math

import numpy as np
from scipy.spatial import KDTree

from spinlib.arrays import Array
from spinlib.errors import listed
from spinlib.experiment import Experiment
from spinlib.physics import geometry
from spinlib.physics.bloch import exact_response
from spinlib.physics.labels import offsets_of, oriented
from spinlib.physics.spin import burst_line

DIPOLAR_NM = 1.5


def _naming(indices: list[int]) -> str:
    return f"spin{'s' if len(indices) > 1 else ''} {listed([i + 1 for i in indices])}"


def dipolar_doubts(spins_nm: Array, experiment: Experiment) -> list[str]:
    """A sentence about real labels so close that they split each other's lines."""
    close = sorted(KDTree(spins_nm[:, :3]).query_pairs(DIPOLAR_NM))
    if experiment.spin_label == "ideal" or not close:
        return []
    return [
        f"Labels {listed([f'{a + 1} and {b + 1}' for a, b in close])} are closer than "
        f"{DIPOLAR_NM} nm. Their dipolar coupling splits each line by 0.5 mT or more, which no "
        "model here includes, so treat their positions and distance as rough."
    ]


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
    found += dipolar_doubts(spins_nm, experiment)
    spins = spins_nm if spins_nm.shape[1] > 3 else oriented(spins_nm, None, experiment)
    lines_mT, deepest_nm = offsets_of(spins[:, 3:], experiment), float(spins[:, 2].max())
    retuned = geometry.tuned(experiment, deepest_nm + 0.02 * experiment.height_nm)
    fix = f"f_mw_GHz = {retuned.f_mw_GHz:.2f} puts the slice just beyond the deepest spin"
    slice_nm = geometry.slice_z_nm(experiment, float(np.max(lines_mT)))
    if math.isnan(slice_nm):
        return [*found, f"No resonant slice lies below the tip at this frequency; {fix}."]
    beyond, cut, need_nm = [], [], 0.0
    for i, (x, y, z) in enumerate(spins[:, :3]):
        # Of a label's rings, the smallest must lie within the scan, and the largest must exist.
        radius_x_nm, radius_y_nm = geometry.ring_radii_nm(z, experiment, lines_mT[i].min())
        width_nm = 2 * max(abs(x) + radius_x_nm, abs(y) + radius_y_nm)
        if z >= (
            geometry.slice_z_nm(experiment, lines_mT[i].max()) if lines_mT.any() else slice_nm
        ):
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

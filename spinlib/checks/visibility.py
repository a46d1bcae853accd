"""Whether a spin shows in a map; and in words why not, or why a model is out of its depth."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib import magnet, spin
from spinlib.checks.lists import listed
from spinlib.experiment import Array, Experiment, as_spins
from spinlib.protocol import half_sweep_nm
from spinlib.rings import ring_snr

VISIBLE_SNR = 1.0


def _model_doubts(experiment: Experiment) -> list[str]:
    if experiment.b1_mT == 0:
        return ["With b1_mT = 0 there are no microwaves, and so no signal."]
    if experiment.t1_us < experiment.period_us:
        return [
            f"T1 (t1_ms = {experiment.t1_ms:g}) is shorter than a cantilever cycle. Every model "
            "takes the magnetisation as steady through a cycle, so this map is only a rough guide."
        ]
    if experiment.model == "paper":
        closed, exact = spin.burst_line(experiment)[0], float(spin.exact_response(0.0, experiment))
        if abs(closed - exact) > 0.05 * abs(exact):
            return [
                f"Torrey's formula, which model 'paper' uses, gives R = {closed:.3g} on resonance "
                f"where the Bloch equations give {exact:.3g}. Raise b1_mT or use model 'bloch'."
            ]
    return []


def doubts(spins_nm: Array, experiment: Experiment, lines_mT: Array | None = None) -> list[str]:
    """A sentence for each reason that a map of these spins would mislead. Spins count from 1.

    For real labels, `lines_mT` (n, lines) is how far below an ideal spin's field each line lies.
    """
    e, found = experiment, _model_doubts(experiment)
    if not len(spins_nm):
        return found
    lines_mT = np.zeros((len(spins_nm), 1)) if lines_mT is None else lines_mT
    deepest_nm, slice_nm = spins_nm[:, 2].max(), magnet.slice_z_nm(e, lines_mT.max())
    retuned = magnet.tuned(e, deepest_nm + 0.02 * e.height_nm)
    fix = f"f_mw_GHz = {retuned.f_mw_GHz:.2f} puts the slice just beyond the deepest spin"
    if math.isnan(slice_nm):
        return [*found, f"No resonant slice lies below the tip at this frequency; {fix}."]
    beyond, cut, need_nm = [], [], 0.0
    for number, ((x, y, z), own_mT) in enumerate(zip(spins_nm, lines_mT, strict=True), 1):
        # Of a label's rings, the smallest must lie within the scan, and the largest must exist.
        radius_x_nm, radius_y_nm = magnet.ring_radii_nm(z, e, own_mT.min())
        width_nm = 2 * max(abs(x) + radius_x_nm, abs(y) + radius_y_nm)
        if z >= (magnet.slice_z_nm(e, own_mT.max()) if lines_mT.any() else slice_nm):
            beyond.append(number)
        elif width_nm > e.width_nm:
            cut.append(number)
            need_nm = max(need_nm, width_nm + 2 * half_sweep_nm(e))
    if beyond:
        found.append(
            f"There is no ring for spin{'s' * (len(beyond) > 1)} {listed(beyond)}, beyond the "
            f"resonant slice, which ends at z = {slice_nm:.2f} nm; {fix}."
        )
    if cut:
        far = slice_nm - deepest_nm > 0.05 * e.height_nm
        found.append(
            f"For spin{'s' * (len(cut) > 1)} {listed(cut)}, the ring leaves the scan; width_nm = "
            f"{math.ceil(need_nm)} would hold it" + (f", or {fix}." if far else ".")
        )
    return found


def all_visible(spins_nm: ArrayLike, experiment: Experiment) -> bool:
    """Whether each spin draws a ring, of which enough lies in the scan to rise above the noise."""
    slice_nm = magnet.slice_z_nm(experiment)
    spins = as_spins(spins_nm)
    return all(s[2] < slice_nm and ring_snr(s, experiment) > VISIBLE_SNR for s in spins)

"""Say whether spins show in a map, and give in words the reasons why a map would mislead.

A spin draws a ring only if the resonant slice reaches its depth, and the ring is of use only if it
lies within the scan. The model of the spin's response must also hold at the experiment's settings.
Each doubt is a sentence for the user, which names the setting to change.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from spinlib import magnet, spin
from spinlib.checks.lists import listed, plural
from spinlib.experiment import Array, Experiment, as_spins
from spinlib.protocol import half_sweep_nm
from spinlib.rings import ring_snr

# A ring is visible if its signal-to-noise ratio is above this.
VISIBLE_SNR = 1.0

# Torrey's formula is doubted where it is off by more than this fraction of the exact response.
_TORREY_TOLERANCE = 0.05

# These two are distances from the deepest spin to the end of the slice, as fractions of the tip's
# height. The advised setting leaves the first. Beyond the second, the rings are wider than they
# need be, and retuning is offered as a way to shrink them.
_ADVISED_OVERSHOOT = 0.02
_LARGE_OVERSHOOT = 0.05


def all_visible(spins_nm: ArrayLike, experiment: Experiment) -> bool:
    """Whether each spin draws a ring, of which enough lies in the scan to rise above the noise."""
    slice_z_nm = magnet.slice_z_nm(experiment)
    return all(
        spin_nm[2] < slice_z_nm and ring_snr(spin_nm, experiment) > VISIBLE_SNR
        for spin_nm in as_spins(spins_nm)
    )


def doubts(spins_nm: Array, experiment: Experiment, lines_mT: Array | None = None) -> list[str]:
    """A sentence for each reason that a map of these spins would mislead. Spins count from 1.

    For real labels, `lines_mT` (n, lines) is how far below an ideal spin's field each line lies.
    """
    sentences = _model_doubts(experiment)
    if len(spins_nm) == 0:
        return sentences

    if lines_mT is None:
        lines_mT = np.zeros((len(spins_nm), 1))
    return sentences + _ring_doubts(spins_nm, experiment, lines_mT)


def _model_doubts(experiment: Experiment) -> list[str]:
    """The first reason, if there is any, to doubt the response that the model gives a spin."""
    if experiment.b1_mT == 0:
        return ["With b1_mT = 0 there are no microwaves, and so no signal."]

    if experiment.t1_us < experiment.period_us:
        return [
            f"T1 (t1_ms = {experiment.t1_ms:g}) is shorter than a cantilever cycle. Every model "
            "takes the magnetisation as steady through a cycle, so this map is only a rough guide."
        ]

    if experiment.model == "paper":
        torrey = spin.burst_line(experiment)[0]
        exact = float(spin.exact_response(0.0, experiment))
        if abs(torrey - exact) > _TORREY_TOLERANCE * abs(exact):
            return [
                f"Torrey's formula, which model 'paper' uses, gives R = {torrey:.3g} on resonance "
                f"where the Bloch equations give {exact:.3g}. Raise b1_mT or use model 'bloch'."
            ]
    return []


def _ring_doubts(spins_nm: Array, experiment: Experiment, lines_mT: Array) -> list[str]:
    """A sentence on the spins that draw no ring, and one on those whose ring leaves the scan."""
    deepest_z_nm = spins_nm[:, 2].max()
    slice_z_nm = magnet.slice_z_nm(experiment, lines_mT.max())
    retuning = _retuning_advice(experiment, deepest_z_nm)
    if math.isnan(slice_z_nm):
        return [f"No resonant slice lies below the tip at these settings; {retuning}."]

    # The largest of a label's rings must exist, and the smallest must lie within the scan.
    ringless = []
    cut_off = []
    widest_nm = np.zeros(2)
    for number, (spin_nm, own_lines_mT) in enumerate(zip(spins_nm, lines_mT, strict=True), 1):
        own_slice_z_nm = slice_z_nm
        if lines_mT.any():
            own_slice_z_nm = magnet.slice_z_nm(experiment, own_lines_mT.max())
        widths_nm = _widths_to_hold_ring_nm(spin_nm, experiment, own_lines_mT.min())

        if spin_nm[2] >= own_slice_z_nm:
            ringless.append(number)
        elif (widths_nm > experiment.widths_nm).any():
            cut_off.append(number)
            widest_nm = np.maximum(widest_nm, widths_nm)

    sentences = []
    if ringless:
        sentences.append(
            f"There is no ring for {_name_spins(ringless)}, beyond the resonant slice, "
            f"which ends at z = {slice_z_nm:.2f} nm; {retuning}."
        )
    if cut_off:
        advice = _widening_advice(experiment, widest_nm + 2 * half_sweep_nm(experiment))
        if slice_z_nm - deepest_z_nm > _LARGE_OVERSHOOT * experiment.height_nm:
            advice += f", or {retuning}"
        sentences.append(f"For {_name_spins(cut_off)}, the ring leaves the scan; {advice}.")
    return sentences


def _widths_to_hold_ring_nm(spin_nm: Array, experiment: Experiment, line_mT: float) -> Array:
    """Along x and y, of the smallest scan about the origin that holds the ring of one line."""
    radii_nm = magnet.ring_radii_nm(spin_nm[2], experiment, line_mT)
    return 2 * (np.abs(spin_nm[:2]) + radii_nm)


def _widening_advice(experiment: Experiment, widths_nm: Array) -> str:
    """A clause that gives the scan's size. A sphere's scan stays square, if it is."""
    if experiment.tip == "sphere" and not experiment.width_y_nm:
        return f"width_nm = {math.ceil(widths_nm.max())} would hold it"
    x_nm, y_nm = map(math.ceil, widths_nm)
    return f"width_nm = {x_nm} and width_y_nm = {y_nm} would hold it"


def _retuning_advice(experiment: Experiment, deepest_z_nm: float) -> str:
    """A clause that gives the field at which the slice just takes in the deepest spin.

    It gives the frequency instead if that is what the experiment tunes, or if no field would do.
    """
    slice_z_nm = deepest_z_nm + _ADVISED_OVERSHOOT * experiment.height_nm
    b_ext_mT = experiment.b_ext_mT - float(magnet.offset_mT(0.0, 0.0, slice_z_nm, experiment))
    setting = f"b_ext_mT = {b_ext_mT:.1f}"
    if experiment.tune == "frequency" or b_ext_mT < 0:
        setting = f"f_mw_GHz = {magnet.tuned(experiment, slice_z_nm).f_mw_GHz:.2f}"
    return f"{setting} puts the slice just beyond the deepest spin"


def _name_spins(numbers: list[int]) -> str:
    """Spins by their numbers, as in "spin 2" or "spins 1, 3"."""
    return f"{plural('spin', len(numbers))} {listed(numbers)}"

"""The time to predict Moore's ten field sweeps, and each model's misfit.

    python benchmarks/film.py [MEASURED_FILE]

The misfit is over the whole curves if the file is given, and otherwise over their landmarks.
"""

import sys
import time

import numpy as np

from spinlib.lab.files.field_sweeps import load_field_sweeps
from spinlib.lab.studies import moore
from spinlib.lab.studies.film import field_sweep_Hz


def main() -> None:
    """Print a row for each model and label."""
    measured = load_field_sweeps(sys.argv[1]) if sys.argv[1:] else moore.LANDMARKS
    field_mT = np.arange(590, 840, 0.1)
    for model in ("bloch", "paper", "saturation"):
        e = moore.EXPERIMENT.replace(model=model)
        field_sweep_Hz(field_mT, e, **moore.FILM)  # at another gap, to load the compiled code
        for label in ("nitroxide", "ideal"):  # the second reuses the sum over the film
            start = time.process_time()
            settings = [e.replace(spin_label=label, height_nm=s.gap_nm) for s in measured]
            predicted_Hz = np.array([field_sweep_Hz(field_mT, s, **moore.FILM) for s in settings])
            seconds = time.process_time() - start
            fixed = moore.misfit(measured, field_mT, predicted_Hz)
            free = moore.misfit(measured, field_mT, predicted_Hz, free_scale=True)
            print(
                f"{model:11}{label:10}{seconds:5.1f} CPU s; misfit {fixed.rms:.3f} at "
                f"{fixed.shift_mT:+.2f} mT; {free.rms:.3f} with a scale of {free.scale:.2f}"
            )


if __name__ == "__main__":
    main()

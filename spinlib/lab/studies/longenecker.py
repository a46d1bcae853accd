"""Where J. G. Longenecker's protons stopped resonating, under the rod that is our "nanorod".

The measurement is from Longenecker and others (2012), as the Marohn group publishes it at
https://github.com/Marohn-Group/mrfmsim-examples. Its data carry no licence, so only one landmark of
each curve is quoted here.
"""

import numpy as np

from spinlib.experiment import Array, Experiment
from spinlib.magnet import Nanorod

B_EXT_MT = 2630.5
PROTON_MHZ_PER_MT = 0.042577

EDGES_MHZ = {13.5: 122.5, 19.4: 122.0, 25.4: 120.7, 31.3: 119.8, 43.1: 118.7}
"""For each gap in nm, the radio frequency at which the signal ends, as read off a plot."""


def predicted_edges_MHz(gaps_nm: Array, dead_nm: float = 0.0) -> Array:
    """The frequency of the protons right under the rod, if so much of its end is not magnetic."""
    rod = Nanorod(Experiment(tip="nanorod", dead_layer_nm=dead_nm))
    rod_mT = rod.field_mT(0.0, 0.0, np.asarray(gaps_nm))
    return PROTON_MHZ_PER_MT * (B_EXT_MT + rod_mT)

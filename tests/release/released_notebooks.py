"""Small settings for the releases' notebooks, and a way to run one."""

from _release import environment
from notebook_runner import execute

SMALL = {"pixels": 56, "width_nm": 44, "averaging_s": 8}
PAIR = SMALL | {"x1_nm": 2, "z1_nm": -1.1, "y2_nm": -2.5, "z2_nm": -2.2}
SETTINGS = {
    "00_background": {"temperature_K": 0.3},
    "01_protocol": PAIR,
    "02_bloch": {"b1_mT": 0.03},
    "03_signal_maps": PAIR,
    "04_reverse_monte_carlo": PAIR | {"iterations": 1500, "chains": 2, "step_nm": 0.002},
    "05_tikhonov": PAIR | {"planes": 30, "z_min_nm": -3, "lambda_aN2_nm2": 0.3, "iterations": 500},
    "06_spin_noise": SMALL | {"n_spins": 5},
    "beyond/faulty_scans": PAIR | {"drift_x_nm": 0, "drift_y_nm": 0, "swing_deg": 0, "spikes": 5},
    "beyond/measured_signal": {"curves": 1, "spin_label": "trityl", "thickness_nm": 80},
    "beyond/real_labels": PAIR | {"spin_label": "nitroxide_15N", "b1_mT": 0.03, "draws": 100},
    "guide/analyse": {"lag_pixels": 1, "faults": "swing=off", "uncertain": "scanner_scale=0.02"},
    "beyond/many_spins": SMALL | {"n_spins": 5, "z_min_nm": -2.5, "draws": 100},
    "beyond/moving_tip": PAIR | {"b1_mT": 0.03, "maps": 1},
    "beyond/planning": PAIR | {"model": "paper", "max_b1_mT": 0.02, "maps": 2},
    "scorecard": {"maps": 2, "chains": 1},
}


def recorded(name, source, tree, folder):
    """The results that a notebook, given as bytes, records with the spinlib in `tree`."""
    (folder / "in.ipynb").write_bytes(source)
    return execute("in.ipynb", SETTINGS[name], folder, variables=environment(tree)).results

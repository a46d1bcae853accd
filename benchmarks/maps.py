"""The cost of a two-spin map, in NumPy, by the compiled engine, and by other means.

    python benchmarks/maps.py

The contenders take turns, at fresh positions every call, and each ratio is of median times.
"""

import re
import sys
import time
from collections.abc import Callable
from importlib import import_module

import numpy as np
from _release import RELEASE, released
from mrfmsim.component import SphereMagnet
from mrfmsim.formula import xtrapz_field_gradient

from spinlib import PAPER_SPINS_NM, Experiment, protocol, signal_map, spin
from spinlib.experiment import pixel_centres_nm
from spinlib.lab.engine.forward import ForwardModel
from spinlib.maps import ideal_rings

PAPER, BLOCH = Experiment(), Experiment(model="bloch")
NITROXIDE = Experiment(spin_label="nitroxide", broadening_mT=0.25)
REAL, ANGLES_DEG = NITROXIDE.replace(model="bloch"), np.array([[70.0, 20.0], [40.0, 60.0]])
AXIS_NM, HALF_SWEEP_NM = pixel_centres_nm(PAPER), protocol.half_sweep_nm(PAPER)
BIAS_MT = PAPER.b_ext_mT - spin.resonance_field_mT(PAPER)
MOMENT, LINE = spin.moment_aN_nm_per_mT(PAPER), spin.burst_line(PAPER)
CENTRE_NM = PAPER.tip_radius_nm + PAPER.height_nm
MAGNET = SphereMagnet(PAPER.tip_radius_nm, [0, 0, 0], PAPER.magnetisation_mT)


def response(field_mT: Callable, x_nm: np.ndarray, y_nm: np.ndarray, d_nm: float) -> np.ndarray:
    """The Lorentzian at the smallest offset of the sweep."""
    high = BIAS_MT + field_mT(np.maximum(np.abs(x_nm) - HALF_SWEEP_NM, 0), y_nm, d_nm)
    low = BIAS_MT + field_mT(np.abs(x_nm) + HALF_SWEEP_NM, y_nm, d_nm)
    return spin.lorentzian(np.maximum(np.maximum(low, -high), 0), *LINE)


def numpy_map(spins_nm: np.ndarray) -> np.ndarray:
    """Whole-array operations over 64 phases."""
    scale = PAPER.magnetisation_mT * PAPER.tip_radius_nm**3

    def field_mT(x: np.ndarray, y: np.ndarray, d: float) -> np.ndarray:
        return scale / 3 * (2 * d * d - x * x - y * y) / (x * x + y * y + d * d) ** 2.5

    total, sines = 0.0, np.sin(2 * np.pi * np.arange(64) / 64)[:, None, None]
    for spin_x, spin_y, z in spins_nm:
        x, y, d = spin_x - AXIS_NM, spin_y - AXIS_NM[:, None], CENTRE_NM + z
        swung = x - PAPER.amplitude_nm * sines
        rho2 = swung**2 + y**2
        gradient = scale * swung * (rho2 - 4 * d * d) / (rho2 + d * d) ** 3.5
        weight = 2 / PAPER.amplitude_nm * (gradient * sines).mean(axis=0)
        total = total + MOMENT * weight * response(field_mT, x, y, d)
    return total


def mrfmsim_map(spins_nm: np.ndarray) -> np.ndarray:
    """mrfmsim's compiled field and its phase integral, on 32 points a cycle."""
    total = 0.0
    for spin_x, spin_y, z in spins_nm:
        grid = np.ix_(spin_x - AXIS_NM, spin_y - AXIS_NM, [-CENTRE_NM - z])
        weight = xtrapz_field_gradient(MAGNET.Bzx_method, grid, [0, 0, 0], 32, PAPER.amplitude_nm)
        total = total + MOMENT * weight * response(MAGNET.Bz_method, *grid)
    return total[:, :, 0].T


def in_turns(contenders: dict[str, tuple[Callable, int]]) -> dict[str, float]:
    """The median seconds of each way to draw, which is called so many times a turn."""
    rng, seconds = np.random.default_rng(0), {name: list[float]() for name in contenders}
    for _ in range(20):
        for name, (draw, calls) in contenders.items():
            for fresh_nm in PAPER_SPINS_NM + rng.uniform(-1, 1, (calls, 2, 3)):
                start = time.perf_counter()
                draw(fresh_nm)
                seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(times)) for name, times in seconds.items()}


def beside_the_release() -> None:
    """The engine against the last release's, which is renamed so that one process holds both."""
    with released() as tree:
        for path in (tree / "spinlib").rename(tree / "then").rglob("*.py"):
            path.write_text(re.sub(r"\bspinlib\b", "then", path.read_text("utf-8")), "utf-8")
        sys.path.append(str(tree))
        then = import_module("then.lab.engine.forward")
        for changes in ({}, {"model": "bloch"}, {"pixels": 64}, {"pixels": 512}):
            now = ForwardModel(Experiment(**changes))
            before = then.ForwardModel(then.Experiment(**changes))
            seconds = in_turns({"now": (now.map, 50), "before": (before.map, 50)})
            ratio = seconds["now"] / seconds["before"]
            print(f"{changes or 'Table I'}: {ratio:.2f} times the time at {RELEASE}")


def main() -> None:
    """Print the times, the ratios and the errors."""
    rng, spins_nm = np.random.default_rng(0), np.array(PAPER_SPINS_NM)
    signal_map(spins_nm, BLOCH.replace(b1_mT=0.011))  # compile, or load the compiled code
    start = time.perf_counter()
    signal_map(spins_nm, BLOCH)
    print(f"Set-up of model bloch: {time.perf_counter() - start:.1f} s")
    engine = ForwardModel(PAPER)
    contenders: dict[str, tuple[Callable, int]] = {
        "signal_map": (lambda s: signal_map(s, PAPER), 50),
        "the engine": (engine.map, 50),
        "model bloch": (lambda s: signal_map(s, BLOCH), 50),
        "nitroxide": (lambda s: signal_map(s, NITROXIDE, orientations_deg=ANGLES_DEG), 50),
        "nitroxide, bloch": (lambda s: signal_map(s, REAL, orientations_deg=ANGLES_DEG), 50),
        "model bloch in NumPy": (lambda s: ideal_rings(s, AXIS_NM, AXIS_NM, BLOCH).sum(axis=0), 1),
        "a sum over phases": (numpy_map, 2),
        "mrfmsim": (mrfmsim_map, 2),
    }
    seconds = in_turns(contenders)
    for name, median_s in seconds.items():
        ratio = median_s / seconds["signal_map"]
        print(f"{name:26}{1e3 * median_s:9.3f} ms {ratio:8.2f} times signal_map")
    for name in ("signal_map", "the engine", "mrfmsim"):
        places_nm = spins_nm + rng.uniform(-1, 1, (10, 2, 3))
        pairs = [(contenders[name][0](s), numpy_map(s)) for s in places_nm]
        worst = max(np.abs(fast - exact).max() / np.abs(exact).max() for fast, exact in pairs)
        print(f"Worst error of {name} against the sum: {worst:.4%} of the peak")
    beside_the_release()


if __name__ == "__main__":
    main()

"""Simulate magnetic resonance force microscopy maps, and locate the spins in them.

The files beside this one are the paper, and need neither lab/ nor tools/. Names load on first use,
and the three functions here turn to the laboratory only for an argument that calls for it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from spinlib.experiment import Array, Experiment, Scan
    from spinlib.lab.engine.faults import Faults

__version__ = "0.2.0"
_FOLDER = Path(__file__).parent
_MISSING = {part for part in ("lab", "tools") if not (_FOLDER / part / "__init__.py").exists()}
ALONE = "lab" in _MISSING
"""Whether this is a copy of the paper alone."""

_PUBLIC = {
    "errors": "InputError SpinlibWarning",
    "experiment": "Experiment PAPER_SPINS_NM Scan",
    "lab.engine.faults": "Faults",
    "lab.reconstruct": "reconstruct",
    "lab.result": "Reconstruction",
    "lab.planning": "plan_experiment",
    "lab.campaign.run": "Campaign",
    "lab.files.maps": "load_scan load_scans save_scan",
    "lab.files.structures.spins": "load_spins load_orientations",
    "lab.files.campaign_folder": "load_campaign save_campaign",
    "lab.export": "load_reconstruction save_reconstruction",
    "tools.sweep.driver": "run_sweep",
    "tools.sweep.folder": "load_sweep",
}
_HOMES = {name: home for home, names in _PUBLIC.items() for name in names.split()}
__all__ = ["cramer_rao_nm", "signal_map", "simulate"]
__all__ += [name for name, home in _HOMES.items() if not (ALONE and "." in home)]
_HOMES |= {"TIPS": "magnet", "MODELS": "spin", "LABELS": "lab.engine.labels", "main": "tools.cli"}
_HOMES |= {"ForwardModel": "lab.engine.forward", "Scanner": "lab.engine.faults"}
_HOMES |= dict.fromkeys(["oriented", "label_doubts", "label_of"], "lab.engine.labels")


class MissingPart(ImportError):
    """What was asked for is not in this copy."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]  # all that a notebook shows


def require(part: str, feature: str) -> None:
    """Stop, with a sentence about `feature`, if this copy lacks the folder `part`."""
    if part in _MISSING:
        raise MissingPart(
            f"{feature} needs spinlib/{part}/, which this copy of the paper alone leaves out: "
            f"install the whole of spinlib, and use it in place of {_FOLDER}."
        )


def module(home: str, feature: str) -> Any:
    """One of the package's modules, which `feature` needs."""
    require(home.partition(".")[0], feature)
    return import_module(f"spinlib.{home}".rstrip("."))


def load(name: str, feature: str) -> Any:
    """One of the package's names, which `feature` needs."""
    return getattr(module(_HOMES[name], feature), name)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinlib' has no attribute {name!r}")
    return globals().setdefault(name, load(name, f"spinlib.{name}"))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


@lru_cache(maxsize=8)
def _drawer(e: Experiment) -> Callable[[Array], Array]:
    from spinlib import experiment, maps

    tip_nm = experiment.pixel_centres_nm(e)
    return maps.drawer(e, tip_nm, tip_nm, many=True)


def _oriented(spins_nm: ArrayLike, angles_deg: ArrayLike | None, e: Experiment, seed: int) -> Array:
    from spinlib.experiment import as_spins

    if e.spin_label == "ideal":
        return as_spins(spins_nm)
    return load("oriented", "A real label")(as_spins(spins_nm), angles_deg, e, seed)


def signal_map(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    *,
    orientations_deg: ArrayLike | None = None,
    seed: int = 0,
) -> Array:
    """The noise-free map Δk[y, x] in aN/nm, for spins (n, 3) in nm.

    Δk = p µe Σ R·W over the spins. It is negative on the rings. For real labels,
    `orientations_deg` (n, 2) holds θ and φ, the field's direction in each label's frame. Those
    not given, or NaN, are drawn from `seed`.
    """
    from spinlib.experiment import as_experiment

    e = as_experiment(experiment)
    return _drawer(e)(_oriented(spins_nm, orientations_deg, e, seed)).astype(float, copy=False)


def simulate(
    spins_nm: ArrayLike,
    experiment: Experiment | None = None,
    seed: int = 0,
    *,
    noise: bool = True,
    progress: bool = False,
    orientations_deg: ArrayLike | None = None,
    faults: Faults | Mapping[str, float] | None = None,
) -> Scan:
    """A scan of the spins, with the cantilever's thermal noise drawn from `seed`.

    Warns about a spin that lies beyond the resonant slice or whose ring leaves the scan. With
    `progress`, long work shows a bar. `orientations_deg` is as in `signal_map`. The scan keeps no
    record of its `faults`.
    """
    from spinlib import errors
    from spinlib.checks.visibility import doubts
    from spinlib.experiment import Scan, as_experiment, pixel_centres_nm
    from spinlib.noise import with_noise

    e, seed = as_experiment(experiment), errors.check_seed(seed)
    spins = _oriented(spins_nm, orientations_deg, e, seed)
    scanner = None if faults is None else load("Scanner", "A scan with faults")(e, faults, seed)
    draw = scanner.rings if scanner and scanner.moves else _drawer(e)
    pairs: Any = [spins[first : first + 2] for first in range(0, len(spins), 2)]
    if progress and not ALONE:
        pairs = module("lab.running", "").progress_bar(True, "Simulating", "pairs", pairs, delay=2)
    tip_nm, dk = pixel_centres_nm(e), sum(map(draw, pairs), signal_map([], e))
    dk = with_noise(dk, e, seed) if noise else dk
    dk = scanner.read(dk) if scanner else dk
    doubted = doubts if e.spin_label == "ideal" else load("label_doubts", "A real label")
    for doubt in doubted(spins, e):
        errors.warn(doubt)
    return Scan(dk, tip_nm, tip_nm, e, seed if noise else None)


def cramer_rao_nm(
    spins_nm: ArrayLike,
    experiment: Experiment | Sequence[Experiment] | None = None,
    *,
    nuisance: bool = False,
    orientations_deg: ArrayLike | None = None,
    seed: int = 0,
    lock_in: bool = False,
    distances: bool = False,
) -> Array:
    """The bound on the standard deviation of each coordinate (n, 3), σ sqrt(diag (JᵀJ)⁻¹).

    J holds the map's derivatives by the unknowns. A spin that leaves no trace gets a huge bound.

    Args:
        spins_nm: The spins, (n, 3).
        experiment: One, or a list of them for maps that are fitted together.
        nuisance: Whether the amplitude and a background plane count as unknown too.
        orientations_deg: θ and φ (n, 2) of real labels. By default they are drawn from `seed`.
        seed: See above.
        lock_in: Whether to count the lock-in's share of the signal and the cost of switching the
            bursts on and off, as the planner does. The paper's noise, and `simulate`'s, do not.
        distances: Return the bound on each pair's distance instead, as 1-2, 1-3, ..., 2-3, ...
    """
    from spinlib.experiment import as_experiment
    from spinlib.metropolis import covariance_nm2

    listed = experiment if isinstance(experiment, list | tuple) and experiment else [experiment]
    e, *others = map(as_experiment, listed)
    spins = _oriented(spins_nm, orientations_deg, e, seed)
    if others or nuisance or lock_in or distances or e.spin_label != "ideal" or e.broadening_mT:
        in_the_lab = module("lab.bounds", "This kind of bound").joint_bound_nm
        return in_the_lab(spins, [e, *others], nuisance, lock_in, distances)
    return covariance_nm2(spins, e).diagonal().reshape(-1, 3) ** 0.5


import_module("spinlib.released")  # which serves the import paths of earlier releases

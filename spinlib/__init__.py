"""Simulate magnetic resonance force microscopy maps, and locate the spins in them.

The files beside this one are the paper, and can be copied without lab/ and tools/. They reach lab/
through one door, `laboratory`, and only for a setting that the paper does not have.

Nothing numerical is imported until it is used, so that a command starts quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from spinlib.experiment import Array, Experiment, Scan
    from spinlib.lab.engine.faults import Faults

__version__ = "0.6.0"

# The module that holds each name which is loaded on first use.
_HOMES = {
    "InputError": "errors",
    "SpinlibWarning": "errors",
    "Experiment": "experiment",
    "PAPER_SPINS_NM": "experiment",
    "Scan": "experiment",
    "MODELS": "spin",
    "TIPS": "magnet",
    "add_tip": "magnet",
    "tuned": "magnet",
    "tip_from_table": "tip_table",
    "Faults": "lab.engine.faults",
    "reconstruct": "lab.reconstruct",
    "Reconstruction": "lab.result",
    "plan_experiment": "lab.planning",
    "compare_structures": "lab.comparison",
    "feasibility": "lab.feasibility",
    "Campaign": "lab.campaign.run",
    "load_scan": "lab.files.maps",
    "load_scans": "lab.files.maps",
    "save_scan": "lab.files.maps",
    "read_settings": "lab.files.config",
    "load_noise_spectrum": "lab.files.spectrum",
    "load_tip_table": "lab.files.tip_table",
    "load_spins": "lab.files.structures.spins",
    "load_orientations": "lab.files.structures.spins",
    "load_campaign": "lab.files.campaign_folder",
    "save_campaign": "lab.files.campaign_folder",
    "load_reconstruction": "lab.export",
    "save_reconstruction": "lab.export",
    "save_figure": "lab.files.figures",
    "run_sweep": "tools.sweep.driver",
    "load_sweep": "tools.sweep.folder",
}

_FOLDER = Path(__file__).parent
_LEFT_OUT = {part for part in ("lab", "tools") if not (_FOLDER / part / "__init__.py").exists()}
HAS_LABORATORY = "lab" not in _LEFT_OUT
"""False in a copy of the paper alone."""


class MissingPart(ImportError):
    """What was asked for is not in this copy."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [str(self)]


def require(part: str, feature: str) -> None:
    """Stop, with a sentence about `feature`, if this copy lacks the folder `part`."""
    if part in _LEFT_OUT:
        raise MissingPart(
            f"{feature} needs spinlib/{part}/, which this copy of the paper alone leaves out: "
            f"copy {part}/ into {_FOLDER}, and install the packages that pyproject.toml lists."
        )


def laboratory(feature: str) -> ModuleType:
    """The one door from the paper to lab/. `feature` says what is wanted, in case it is shut."""
    require("lab", feature)
    from spinlib.lab import for_the_paper

    return for_the_paper


def _part_of(name: str) -> str:
    """The file or folder at the top of spinlib/ that holds a name."""
    return _HOMES[name].partition(".")[0]


__all__ = ["cramer_rao_nm", "signal_map", "simulate"]
__all__ += [name for name in _HOMES if _part_of(name) not in _LEFT_OUT]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinlib' has no attribute {name!r}")
    require(_part_of(name), f"spinlib.{name}")
    return getattr(import_module(f"spinlib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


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

    experiment = as_experiment(experiment)
    spins = _with_angles(spins_nm, orientations_deg, experiment, seed)
    draw = _drawer(experiment)
    return draw(spins).astype(float, copy=False)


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
    """A scan of the spins, with the experiment's noise drawn from `seed`.

    Warns about a spin that lies beyond the resonant slice or whose ring leaves the scan. With
    `progress`, long work shows a bar. `orientations_deg` is as in `signal_map`. The scan keeps no
    record of its `faults`. With a `height_step_nm` it is a table of two frames' readings.
    """
    from spinlib.errors import check_seed, warn
    from spinlib.experiment import Scan, as_experiment, pixel_axes_nm
    from spinlib.noise import with_noise

    experiment = as_experiment(experiment)
    seed = check_seed(seed)
    spins = _with_angles(spins_nm, orientations_deg, experiment, seed)
    scanner = None
    if faults is not None or experiment.height_step_nm:
        lab = laboratory("A scan with faults, or with two frames,")
        scanner = lab.Scanner(experiment, {} if faults is None else faults, seed)

    draw = scanner.rings if scanner and scanner.draws_rings else _drawer(experiment)
    dk_aN_per_nm = draw(spins[:0]).astype(float)
    for pair in _in_pairs(spins, progress):
        dk_aN_per_nm += draw(pair)

    if noise:
        one_frame = experiment.replace(averaging_s=experiment.averaging_s / experiment.frames)
        dk_aN_per_nm = with_noise(dk_aN_per_nm, one_frame, seed)
    if scanner:
        dk_aN_per_nm = scanner.read(dk_aN_per_nm)

    for doubt in _doubts(spins, experiment):
        warn(doubt)
    if scanner and experiment.frames > 1:
        scan = scanner.as_table(dk_aN_per_nm)
    else:
        scan = Scan(dk_aN_per_nm, *pixel_axes_nm(experiment), experiment)
    return replace(scan, seed=seed if noise else None, simulated=True)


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
        experiment: One, or a list of them for maps that are fitted together. With a
            `height_step_nm`, the tip's warp and the drift count as unknown.
        nuisance: Whether the amplitude and a background plane count as unknown too.
        orientations_deg: θ and φ (n, 2) of real labels. By default they are drawn from `seed`.
        seed: See above.
        lock_in: Whether to count the lock-in's share of the signal and the cost of switching the
            bursts on and off, as the planner does. The paper's noise, and `simulate`'s, do not.
        distances: Return the bound on each pair's distance instead, as 1-2, 1-3, ..., 2-3, ...
    """
    from spinlib.experiment import as_experiment
    from spinlib.metropolis import covariance_nm2

    if isinstance(experiment, list | tuple) and experiment:
        experiments = [as_experiment(one) for one in experiment]
    else:
        experiments = [as_experiment(experiment)]
    first = experiments[0]
    spins = _with_angles(spins_nm, orientations_deg, first, seed)

    is_the_papers = len(experiments) == first.frames == 1 and first.has_ideal_spins
    if nuisance or lock_in or distances or not is_the_papers:
        lab = laboratory("This kind of bound")
        return lab.joint_bound_nm(spins, experiments, nuisance, lock_in, distances)

    variances_nm2 = covariance_nm2(spins, first).diagonal()
    return variances_nm2.reshape(-1, 3) ** 0.5


@lru_cache(maxsize=8)
def _drawer(experiment: Experiment) -> Callable[[Array], Array]:
    """The function that draws spins on the experiment's own pixels, kept with its tables."""
    from spinlib.experiment import pixel_axes_nm
    from spinlib.maps import drawer

    return drawer(experiment, *pixel_axes_nm(experiment), many=True)


def _with_angles(
    spins_nm: ArrayLike, orientations_deg: ArrayLike | None, experiment: Experiment, seed: int
) -> Array:
    """A checked row for each spin: x, y and z, and then its angles if it is a real label."""
    from spinlib.experiment import as_spins
    from spinlib.magnet import check_reach

    spins_nm = as_spins(spins_nm)
    check_reach(spins_nm, experiment)
    if experiment.spin_label == "ideal":
        return spins_nm
    return laboratory("A real label").oriented(spins_nm, orientations_deg, experiment, seed)


def _in_pairs(spins: Array, progress: bool) -> Iterable[Array]:
    """The spins two at a time, under a progress bar if that is wanted and this copy has one."""
    pairs = [spins[first : first + 2] for first in range(0, len(spins), 2)]
    if not (progress and HAS_LABORATORY):
        return pairs
    from spinlib.lab.running import progress_bar  # which, unlike the door, loads no compiler

    return progress_bar(True, "Simulating", "pairs", pairs, delay=2)


def _doubts(spins: Array, experiment: Experiment) -> list[str]:
    """A sentence for each reason that a map of these spins would mislead."""
    from spinlib.checks.visibility import doubts

    if experiment.spin_label == "ideal":
        return doubts(spins, experiment)
    return laboratory("A real label").label_doubts(spins, experiment)

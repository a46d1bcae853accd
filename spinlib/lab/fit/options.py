"""What the user tells `reconstruct`, checked before any work is done."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from spinlib.checks.lists import check_numbers
from spinlib.errors import InputError, check_integer, check_number, unknown_name
from spinlib.experiment import PARAMETERS, Array, Experiment, Scan, as_experiment
from spinlib.lab.engine.faults import FAULTS
from spinlib.lab.engine.labels import label_of
from spinlib.lab.engine.ring import POSE

MAX_PIXELS, MIN_PIXELS, MAX_SPINS, MAX_MAPS = 1024**2, 64, 300, 8
_MAX_AN_PER_NM = 1e12
_OF_SCANS = (*POSE[3:], "lag_pixels", "line_offsets_aN_per_nm", "patches_aN_per_nm", "spikes")
CORRECTED = (*_OF_SCANS, "broadening_mT")
SCANNER_SCALE = "scanner_scale"
_WORDS = {"auto": None, "on": True, "off": False}

Choice = bool | float | None
"""True fits a fault, False forbids that, a number gives its size, and None lets the map decide."""


class Options:
    """`reconstruct`'s optional arguments, checked; None where the map is to decide."""

    def __init__(self, scans: Sequence[Scan], **given: Any) -> None:
        def optional(name: str, check: Callable[..., Any], *limits: Any) -> Any:
            return None if given.get(name) is None else check(name, given[name], *limits)

        most = min(MAX_SPINS, *(scan.measured.sum() // 8 for scan in scans))
        self.n_spins = optional("n_spins", check_integer, 0, most)
        self.pixel_noises = _pixel_noises(scans, given.get("noise_aN_per_nm"))
        if self.pixel_noises:  # the one noise that would give the first map as much weight
            given["noise_aN_per_nm"] = np.nanmean(self.pixel_noises[scans[0]] ** -2) ** -0.5
        self.noise_aN_per_nm = optional("noise_aN_per_nm", check_number, 1e-12, 1e12)
        self.amplitude = optional("amplitude", check_number, -1e12, 1e12)
        self.sign = optional("sign", check_integer, -1, 1)
        self.background = optional("background", check_numbers, (1, 3))
        self.z_range_nm = optional("z_range_nm", lambda k, v: tuple(check_numbers(k, v, [2])))
        self.draws = optional("draws", check_integer, 8, 10**6)
        self.faults, self.uncertain = _choices(given["faults"]), _doubts(given.get("uncertain"))
        signs = {int(np.sign(value)) for value in (self.sign, self.amplitude) if value is not None}
        if 0 in signs or len(signs) > 1:
            raise InputError("sign must be 1 or -1, amplitude must not be 0, and they must agree.")
        if self.z_range_nm and self.z_range_nm[0] >= self.z_range_nm[1]:
            raise InputError("z_range_nm must be two depths, the lower first, such as (-5, 0).")

    @property
    def known_sign(self) -> int | None:
        """From `sign` or `amplitude`."""
        return int(np.sign(self.amplitude)) if self.amplitude else self.sign

    @property
    def plane(self) -> Array:
        """The background that was given: its offset and its slopes along x and y."""
        return np.array([*(self.background or []), 0.0, 0.0, 0.0][:3])

    def stated(self, experiment: Experiment) -> Experiment:
        """With the broadening that `faults` gives, if it does."""
        given = type(width_mT := self.faults["broadening_mT"]) is float
        return experiment.replace(broadening_mT=width_mT) if given else experiment

    def may_fit_broadening(self, experiment: Experiment) -> bool:
        """By default it may for a real label, unless `uncertain` already says how sure it is."""
        if (choice := self.faults["broadening_mT"]) is None:
            return experiment.spin_label != "ideal" and "broadening_mT" not in self.uncertain
        return choice is True

    def given(self) -> dict[str, object]:
        """Those that the user gave, by name."""
        values = vars(self) | {"faults": {k: v for k, v in self.faults.items() if v is not None}}
        del values["pixel_noises"]
        return {name: value for name, value in values.items() if value not in (None, {})}


def _pixel_noises(scans: Sequence[Scan], noise: Any) -> dict[Scan, Array]:
    """For each scan, with NaN at its missing pixels; none if the noise is not given as maps."""
    if not isinstance(noise, list | tuple | np.ndarray):
        return {}
    try:
        maps = [np.asarray(one, float) for one in noise]
        maps = [np.array(maps)] if maps and maps[0].ndim == 1 else maps
    except (TypeError, ValueError):
        maps = []
    if [one.shape for one in maps] != (shapes := [scan.measured.shape for scan in scans]):
        raise InputError(
            "noise_aN_per_nm must be a number, or an array [y, x] for each map, with a standard "
            f"deviation for each pixel: here of shape {' and '.join(map(str, shapes))}."
        )
    noises = {s: np.where(s.measured, one, np.nan) for s, one in zip(scans, maps, strict=True)}
    if not all(((one > 1e-12) & (one < 1e12))[s.measured].all() for s, one in noises.items()):
        raise InputError(
            "Each measured pixel needs a positive, finite error. Mend the errors, or mark the "
            "pixel as missing with NaN in the map."
        )
    return noises


def _choices(faults: Any) -> dict[str, Choice]:
    if faults is None or isinstance(faults, bool):
        return dict.fromkeys(_OF_SCANS, faults) | {"broadening_mT": None if faults else faults}
    if dataclasses.is_dataclass(faults):
        faults = {name: getattr(faults, name) for name in _OF_SCANS}
    if not isinstance(faults, Mapping):
        raise InputError("faults must be True, False, or a dict such as {'lag_pixels': False}.")
    choices: dict[str, Choice] = dict.fromkeys(CORRECTED)
    for name, choice in faults.items():
        meant = [full for full in CORRECTED if f"{full}_".startswith(f"{name}_")]
        if not meant:
            raise unknown_name("fault to correct", str(name), CORRECTED)
        if isinstance(choice, str) and choice not in _WORDS:
            raise InputError(f"{name} must be auto, on, off or a number, not {choice!r}.")
        choice = _WORDS[choice] if isinstance(choice, str) else choice
        if choice is not None and not isinstance(choice, bool):
            if len(meant) > 1 and choice:
                raise InputError(f"Give the size of {' and of '.join(meant)} separately.")
            choice = check_number(name, choice, *(FAULTS | PARAMETERS)[meant[0]].metadata["limits"])
        choices |= dict.fromkeys(meant, choice)
    return choices


def _doubts(uncertain: Any) -> dict[str, float]:
    if not isinstance(uncertain, Mapping | None):
        raise InputError("uncertain must be a dict such as {'tip_radius_nm': 7.5}.")
    names = [name for name, field in PARAMETERS.items() if field.type is float]
    sds = {}
    for name, sd in (uncertain or {}).items():
        if name == "width_nm":
            raise InputError(f"For the map's size give {SCANNER_SCALE} as a fraction, like 0.02.")
        if name in PARAMETERS and name not in names:
            raise InputError(f"{name} is a count or a choice, so it has no standard deviation.")
        if name not in (*names, SCANNER_SCALE):
            raise unknown_name("uncertain parameter", str(name), [*names, SCANNER_SCALE])
        most = 0.3 if name == SCANNER_SCALE else 1e12
        sds[name] = check_number(f"The uncertainty of {name}", sd, 0, most)
    return sds


def checked_maps(scan: Any, experiment: Any) -> tuple[list[Scan], list[Experiment]]:
    """One or several scans, each with its experiment, once they are known to belong together."""
    scans = list(scan) if isinstance(scan, list | tuple) and scan else [scan]
    for one in scans:
        _check_scan(one)
    given = list(experiment) if isinstance(experiment, list | tuple) else [experiment] * len(scans)
    if len(given) != len(scans) or len(scans) > MAX_MAPS:
        raise InputError(f"Give up to {MAX_MAPS} scans, with one experiment for all or one each.")
    stated = [one.experiment if e is None else e for one, e in zip(scans, given, strict=True)]
    experiments = list(map(as_experiment, stated))
    if any(e.b1_mT == 0 for e in experiments):
        raise InputError("With b1_mT = 0 no spin gives a signal. Give the field that was used.")
    if len(labels := dict.fromkeys(e.spin_label for e in experiments)) > 1:
        raise InputError(
            f"The maps state different values of spin_label ({', '.join(labels)}), so they are not "
            "of one molecule. Set one spin_label for all, or reconstruct them one by one."
        )
    if len(set(map(label_of, experiments))) > 1:
        raise InputError("The maps state different values of g or A. Set the same ones for all.")
    for (a, first), (b, second) in combinations(enumerate(scans, 1), 2):
        if np.array_equal(first.dk_aN_per_nm, second.dk_aN_per_nm, equal_nan=True):
            raise InputError(
                f"Maps {a} and {b} hold the same values, and counting them twice would shrink the "
                "error bars for nothing. Give each map once."
            )
    return scans, experiments


def _check_scan(scan: Any) -> None:
    if not isinstance(scan, Scan):
        raise InputError(
            f"scan must be a spinlib.Scan, or a list of them, not {type(scan).__name__}. Read one "
            "with load_scan(path), or wrap an array with Scan(dk_aN_per_nm, x_nm, y_nm)."
        )
    if scan.dk_aN_per_nm.size > MAX_PIXELS:
        raise InputError(
            f"The map has {scan.dk_aN_per_nm.size} pixels, over the limit of {MAX_PIXELS} "
            "(1024 × 1024) for a reconstruction. Crop it, or average neighbouring pixels."
        )
    if scan.measured.sum() < MIN_PIXELS:
        raise InputError(
            f"The map has {scan.measured.sum()} measured pixels; a reconstruction needs at least "
            f"{MIN_PIXELS}. Scan more of them."
        )
    if np.nanmax(np.abs(scan.dk_aN_per_nm)) > _MAX_AN_PER_NM:
        raise InputError(
            f"The map holds values over {_MAX_AN_PER_NM:g} aN/nm. Check its unit, and mark missing "
            "pixels as NaN."
        )

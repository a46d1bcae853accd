"""The options that the user gives `reconstruct`, checked before any work is done."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spinlib.checks.lists import check_numbers
from spinlib.errors import InputError, check_integer, check_number, unknown_name
from spinlib.experiment import PARAMETERS, Array, Experiment, Scan
from spinlib.lab.engine.faults import FAULTS
from spinlib.lab.fit.given import Given
from spinlib.lab.fit.roughness import MOST, SCANNER_SCALE, Roughness

MAX_SPINS = 300

POSE_FAULTS = ("drift_x_nm", "drift_y_nm", "swing_deg")
_SCAN_FAULTS = (*POSE_FAULTS, "lag_pixels", "line_offsets_aN_per_nm", "patches_aN_per_nm", "spikes")
CORRECTED = (*_SCAN_FAULTS, "jump_nm", "broadening_mT")
_DERIVED = ("roughness", "warped_axis", "pixel_noises")
_WORDS = {"auto": None, "on": True, "off": False}

Choice = bool | float | None
"""True fits a fault, False forbids that, a number gives its size, and None lets the map decide."""


@dataclass(frozen=True)
class Options:
    """`reconstruct`'s optional arguments. Each is None where the map is to decide."""

    n_spins: int | None = None
    noise_aN_per_nm: float | None = None
    amplitude: float | None = None
    sign: int | None = None
    background: list[float] | None = None
    z_range_nm: tuple[float, float] | None = None
    draws: int | None = None
    faults: Mapping[str, Choice] = field(default_factory=lambda: dict.fromkeys(CORRECTED))
    uncertain: Mapping[str, float] = field(default_factory=dict)
    exact_apparatus: bool | None = None
    roughness: Roughness = Roughness()
    """What follows from the last two, for these scans."""
    warped_axis: int = 1
    """0 for x and 1 for y: the one across the first map's lines, which drift also stretches."""
    pixel_noises: Mapping[Scan, Array] = field(default_factory=dict)
    """Each reading's noise, if that was given. `noise_aN_per_nm` is then the typical one."""

    @classmethod
    def checked(cls, maps: Given, **given: Any) -> "Options":
        """From the arguments as the user gave them."""

        def optional(name: str, check: Callable[..., Any], *limits: Any) -> Any:
            return None if given.get(name) is None else check(name, given[name], *limits)

        scans, experiments, pixel_noises, _ = maps
        if pixel_noises:  # the one noise that would give the first map as much weight
            given["noise_aN_per_nm"] = np.nanmean(pixel_noises[scans[0]] ** -2) ** -0.5

        uncertain = check_uncertain(given.get("uncertain"))
        exact = check_exact(given.get("exact_apparatus"))
        is_exact = all(scan.simulated for scan in scans) if exact is None else exact

        most_spins = min(MAX_SPINS, *(scan.measured.sum() // 8 for scan in scans))
        options = cls(
            n_spins=optional("n_spins", check_integer, 0, most_spins),
            noise_aN_per_nm=optional("noise_aN_per_nm", check_number, 1e-12, 1e12),
            amplitude=optional("amplitude", check_number, -1e12, 1e12),
            sign=optional("sign", check_integer, -1, 1),
            background=optional("background", check_numbers, (1, 3)),
            z_range_nm=optional("z_range_nm", _check_depths),
            draws=optional("draws", check_integer, 8, 10**6),
            faults=check_faults(given.get("faults")),
            uncertain=uncertain,
            exact_apparatus=exact,
            roughness=Roughness.of(experiments[0], uncertain, is_exact),
            warped_axis=int(scans[0].lines_along == "x"),
            pixel_noises=pixel_noises,
        )

        signs = {np.sign(one) for one in (options.sign, options.amplitude) if one is not None}
        if 0 in signs or len(signs) > 1:
            raise InputError("sign must be 1 or -1, amplitude must not be 0, and they must agree.")
        return options

    @property
    def known_sign(self) -> int | None:
        """From `sign` or `amplitude`."""
        return int(np.sign(self.amplitude)) if self.amplitude else self.sign

    @property
    def plane(self) -> Array:
        """The background that was given: its offset, and its slopes along x and y."""
        given = self.background or []
        return np.pad(np.array(given, float), (0, 3 - len(given)))

    def size_of(self, fault: str) -> float | None:
        """A fault's size, if that was given."""
        choice = self.faults.get(fault)
        return None if choice is None or isinstance(choice, bool) else choice

    def settles(self, name: str) -> bool:
        """Whether `faults` says what to do about a number of the pose, so that it needs no doubt.

        A user who forbids drift along both x and y is taken to mean that the sample held still.
        """
        is_still = self.faults["drift_x_nm"] is False and self.faults["drift_y_nm"] is False
        if is_still and name.startswith(("drift", "creep")):
            return True
        return self.faults.get(name) is not None

    def stated(self, experiment: Experiment) -> Experiment:
        """With the broadening that `faults` gives, if it does."""
        broadening_mT = self.size_of("broadening_mT")
        if broadening_mT is None:
            return experiment
        return experiment.replace(broadening_mT=broadening_mT)

    def may_fit_broadening(self, experiment: Experiment) -> bool:
        """By default it may for a real label, unless `uncertain` already says how sure it is."""
        choice = self.faults["broadening_mT"]
        if choice is None:
            return experiment.spin_label != "ideal" and "broadening_mT" not in self.uncertain
        return choice is True

    def given(self) -> dict[str, object]:
        """Those that the user gave, by name."""
        chosen = {name: choice for name, choice in self.faults.items() if choice is not None}
        values = vars(self) | {"faults": chosen} | dict.fromkeys(_DERIVED)
        return {name: value for name, value in values.items() if value not in (None, {})}


def _check_depths(name: str, given: Any) -> tuple[float, float]:
    low_nm, high_nm = check_numbers(name, given, [2])
    if low_nm >= high_nm:
        raise InputError(f"{name} must be two depths, the lower first, such as (-5, 0).")
    return low_nm, high_nm


def check_faults(faults: Any) -> dict[str, Choice]:
    """A `Choice` for each of `CORRECTED`."""
    if faults is None or isinstance(faults, bool):
        others = dict.fromkeys(CORRECTED, False if faults is False else None)
        return others | dict.fromkeys(_SCAN_FAULTS, faults)
    if dataclasses.is_dataclass(faults):
        faults = {name: getattr(faults, name) for name in _SCAN_FAULTS}
    if not isinstance(faults, Mapping):
        raise InputError("faults must be True, False, or a dict such as {'lag_pixels': False}.")

    choices: dict[str, Choice] = dict.fromkeys(CORRECTED)
    for name, given in faults.items():
        meant = [full for full in CORRECTED if f"{full}_".startswith(f"{name}_")]
        if not meant:
            raise unknown_name("fault to correct", str(name), CORRECTED)
        choices |= dict.fromkeys(meant, _check_choice(name, given, meant))
    return choices


def _check_choice(name: str, given: Any, meant: list[str]) -> Choice:
    if isinstance(given, str):
        if given not in _WORDS:
            raise InputError(f"{name} must be auto, on, off or a number, not {given!r}.")
        return _WORDS[given]
    if given is None or isinstance(given, bool):
        return given

    if meant == ["jump_nm"] and given:
        raise InputError("A jump is found where it shows. Give jump_nm as auto or off.")
    if len(meant) > 1 and given:
        raise InputError(f"Give the size of {' and of '.join(meant)} separately.")
    limits = (FAULTS | PARAMETERS)[meant[0]].metadata["limits"]
    return check_number(name, given, *limits)


def check_exact(exact_apparatus: Any) -> bool | None:
    """None leaves it to the scans: only simulated ones have an exact apparatus."""
    if exact_apparatus not in (None, True, False):
        raise InputError(f"exact_apparatus must be True or False, not {exact_apparatus!r}.")
    return None if exact_apparatus is None else bool(exact_apparatus)


def check_uncertain(uncertain: Any) -> dict[str, float]:
    """Standard deviations, by the name of the parameter that is in doubt."""
    if not isinstance(uncertain, Mapping | None):
        raise InputError("uncertain must be a dict such as {'tip_radius_nm': 7.5}.")

    numbers = [name for name, parameter in PARAMETERS.items() if parameter.type is float]
    names = [*numbers, *MOST]
    sds = {}
    for name, sd in (uncertain or {}).items():
        if name in ("width_nm", "width_y_nm"):
            raise InputError(f"For the map's size give {SCANNER_SCALE} as a fraction, like 0.02.")
        if name in PARAMETERS and name not in names:
            raise InputError(f"{name} is a count or a choice, so it has no standard deviation.")
        if name not in names:
            raise unknown_name("uncertain parameter", str(name), names)
        sds[name] = check_number(f"The uncertainty of {name}", sd, 0, MOST.get(name, 1e12))
    return sds

"""The apparatus and its settings. Every default is from Table I of the paper."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from spinlib.errors import InputError, check_integer, check_number, unknown_name
from spinlib.spin_labels import LABELS

MAX_PIXELS_A_SIDE = 4096


def _number(default: float, about: str, low: float, high: float) -> Any:
    """A numeric parameter. The limits are far outside practice: they catch slips of unit."""
    return dataclasses.field(default=default, metadata={"about": about, "limits": (low, high)})


def _choice(default: str, about: str, folder: str) -> Any:
    """A parameter that names a module of ``spinlib/physics/<folder>``, or a row of its labels."""
    return dataclasses.field(default=default, metadata={"about": about, "folder": folder})


@cache
def _choices(folder: str) -> list[str]:
    if folder == "labels":
        return list(LABELS)
    path = Path(__file__).parent / "physics" / folder
    return sorted(m.name for m in pkgutil.iter_modules([str(path)]) if m.name[0] != "_")


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Frozen, validated parameters of one scan; each name ends in its unit.

    >>> Experiment(b1_mT=0.05).replace(pixels=64).b1_mT
    0.05
    """

    t1_ms: float = _number(1.3, "spin-lattice relaxation time T1, ms", 1e-6, 1e7)
    t2_us: float = _number(0.45, "spin dephasing time T2, µs", 1e-4, 1e7)
    temperature_K: float = _number(2.1, "temperature of sample and cantilever, K", 1e-4, 1e4)
    b_ext_mT: float = _number(1200.0, "static external field, mT", 0, 1e5)
    b1_mT: float = _number(0.01, "microwave field in the rotating frame, mT", 0, 100)
    f_mw_GHz: float = _number(39.4, "microwave frequency, GHz", 1e-3, 3e3)
    burst_us: float = _number(0.8, "length of a microwave burst, µs", 1e-4, 1e7)
    cycles_per_burst: int = _number(1, "cantilever cycles from one burst to the next", 1, 10**6)
    modulation_ms: float = _number(9.8, "length of the on and of the off period, ms", 1e-3, 1e5)
    f_c_kHz: float = _number(6.5, "cantilever resonance frequency, kHz", 1e-3, 1e5)
    spring_aN_per_nm: float = _number(1e6, "cantilever spring constant, aN/nm", 1, 1e15)
    ringdown_s: float = _number(3.0, "cantilever ringdown time, s", 1e-7, 1e6)
    amplitude_nm: float = _number(63.5, "zero-to-peak cantilever amplitude, nm", 0, 1e4)
    tip: str = _choice("sphere", "shape of the magnet", "tips")
    magnetisation_mT: float = _number(1800.0, "tip magnetisation µ0 Ms, mT", 1e-3, 1e4)
    tip_radius_nm: float = _number(75.0, "radius of the sphere, nm", 0.1, 1e5)
    rod_x_nm: float = _number(79.0, "nanorod's size along the oscillation, nm", 0.1, 1e5)
    rod_y_nm: float = _number(225.0, "nanorod's size across the oscillation, nm", 0.1, 1e5)
    rod_z_nm: float = _number(1494.0, "nanorod's length, nm", 0.1, 1e6)
    height_nm: float = _number(60.0, "gap from the tip's surface to z of zero, nm", 0.1, 1e5)
    averaging_s: float = _number(3.0, "averaging time a pixel, s", 1e-9, 1e12)
    pixels: int = _number(128, "pixels along each side of the map", 2, MAX_PIXELS_A_SIDE)
    width_nm: float = _number(50.0, "first to last pixel centre, nm", 1e-2, 1e5)
    model: str = _choice("paper", "how a spin responds to a burst", "responses")
    spin_label: str = _choice("ideal", "the kind of spin, which sets its lines", "labels")
    broadening_mT: float = _number(0.0, "standard deviation of each line's offset, mT", 0, 10)

    def __new__(cls, *args: object, **parameters: object) -> Self:
        if args:
            raise InputError("Give parameters by name, as in Experiment(b1_mT=0.05).")
        if "seed" in parameters:
            raise InputError("seed is no part of an Experiment: give it to simulate().")
        for name in parameters:
            if name not in PARAMETERS:
                raise unknown_name("parameter", name, PARAMETERS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in PARAMETERS:
            object.__setattr__(self, name, check_parameter(name, getattr(self, name)))
        if self.burst_us > self.period_us:
            raise InputError(
                f"burst_us = {self.burst_us:g} is longer than a cantilever cycle "
                f"({self.period_us:.4g} µs). Shorten burst_us or lower f_c_kHz."
            )
        if self.t2_us > 2 * self.t1_us:
            raise InputError(
                f"t2_us = {self.t2_us:g} is more than twice T1 (t1_ms = {self.t1_ms:g}), "
                "which no spin can do. Check both units."
            )

    @classmethod
    def from_namespace(cls, namespace: Mapping[str, Any]) -> Self:
        """Collect the parameters that a notebook defines: ``from_namespace(globals())``."""
        return cls(**{name: namespace[name] for name in PARAMETERS if name in namespace})

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed."""
        return type(self)(**{**self.to_dict(), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by name."""
        return {name: getattr(self, name) for name in PARAMETERS}

    def changes(self) -> dict[str, Any]:
        """The parameters that differ from the paper's."""
        return {k: v for k, v in self.to_dict().items() if v != PARAMETERS[k].default}

    @property
    def t1_us(self) -> float:
        """T1 in the unit of the burst."""
        return 1e3 * self.t1_ms

    @property
    def period_us(self) -> float:
        """One cantilever cycle."""
        return 1e3 / self.f_c_kHz

    @property
    def repeat_us(self) -> float:
        """The time from one burst to the next, τ."""
        return self.cycles_per_burst * self.period_us

    @property
    def dk_aN_per_nm_per_Hz(self) -> float:
        """The force gradient that shifts the cantilever by one hertz: Δk = 2 k Δf / f_c."""
        return 2 * self.spring_aN_per_nm / (1e3 * self.f_c_kHz)

    @property
    def scan_hours(self) -> float:
        """The time to acquire the whole map."""
        return self.pixels**2 * self.averaging_s / 3600


PARAMETERS = {field.name: field for field in dataclasses.fields(Experiment)}


def check_parameter(name: str, value: object) -> Any:
    """`value` as the type that parameter `name` has, or an error that says what is wrong."""
    if name not in PARAMETERS:
        raise unknown_name("parameter", name, PARAMETERS)
    field = PARAMETERS[name]
    if "folder" in field.metadata:
        choices = _choices(field.metadata["folder"])
        if not isinstance(value, str) or value not in choices:
            raise unknown_name(name, str(value), choices)
        return str(value)
    check = check_integer if field.type is int else check_number
    return check(name, value, *field.metadata["limits"])


_TABLE_I = Experiment()


def as_experiment(experiment: object) -> Experiment:
    """The argument of a public function as an Experiment; None stands for the paper's."""
    if experiment is None:
        return _TABLE_I
    if not isinstance(experiment, Experiment):
        raise InputError(
            f"experiment must be a spinlib.Experiment, not {type(experiment).__name__}. "
            "Build one with Experiment(name=value, ...)."
        )
    return experiment

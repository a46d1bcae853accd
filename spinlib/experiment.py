"""The apparatus, the sample and a scan of it. Every default is from Table I of the paper."""

import dataclasses
from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import spinlib
from spinlib.errors import Checked, InputError, check_number, choice, quantity, tabled, unknown_name
from spinlib.rows import Rows

Array = NDArray[Any]
Values = float | Array
MAX_PIXELS_A_SIDE = 4096
G_AND_A = ("g_xx", "g_yy", "g_zz", "a_xx_MHz", "a_yy_MHz", "a_zz_MHz")
GRID = ("pixels", "width_nm", "width_y_nm")
"""The parameters that a scan's own axes replace."""
COLUMNS = ("height_nm", "time_s", "dwell_s")
"""What a `Scan` may state for each reading, beside its place and its value."""
TUNED = {"neither": None, "field": "b_ext_mT", "frequency": "f_mw_GHz"}
"""Each value of `tune`, and the parameter that it sets."""
_AXES = ("x", "y")
_TRAVELS = ("forward", "backward", "both")

PAPER_SPINS_NM = ((0.150, 0.659, -1.814), (-1.505, 1.313, -3.013))
"""The two nitroxide oxygens of T4 lysozyme K65V1/R76V1 (PDB 3K2R), as the paper places them."""


def _lab() -> ModuleType:
    """Real labels are not in the paper, so the laboratory names them and checks their values."""
    return spinlib.laboratory("A real label")


def _as_spectrum(given: Any) -> Rows:
    """Rows of a frequency and a density, in order of frequency; from such rows, or their file."""
    refusal = (
        "surface_spectrum must be a file's name, or rows of a frequency in Hz and a noise in "
        "mHz/√Hz, as in [[10, 0.5], [100, 0.2]] or 10:0.5/100:0.2."
    )
    rows = Rows.of(given, 2, lambda path: spinlib.load_noise_spectrum(path), refusal)

    for f_Hz, density in rows:
        check_number("A frequency of surface_spectrum", f_Hz, 1e-9)
        check_number("A noise of surface_spectrum", density, 1e-12)
    frequencies_Hz = {f_Hz for f_Hz, _ in rows}
    if len(rows) == 1 or len(frequencies_Hz) < len(rows):
        raise InputError("surface_spectrum needs two or more frequencies, each given once.")
    return Rows(sorted(rows))


class TipTable(Rows):
    """What is kept of a table of a tip's field: see `spinlib.tip_from_table`.

    Each row is x, y and a gap in nm, and a magnetic charge there in mT nm². The first two have no
    charge, and are opposite corners of the table.
    """

    @classmethod
    def parse(cls, given: Any) -> Self:
        """From such rows, from their text, or from the file of the field."""
        refusal = "tip must be a shape's name, a file's name, or what spinlib.tip_from_table gives."
        rows = cls.of(given, 4, lambda path: spinlib.load_tip_table(path), refusal)

        has_corners = len(rows) > 2 and rows[0][3] == rows[1][3] == 0
        if not has_corners or any(gap_nm >= 0 for _, _, gap_nm, _ in rows[2:]):
            raise InputError(refusal)
        return rows

    def __str__(self) -> str:
        return "(a table of the field)"


def _as_tip(given: Any) -> str | TipTable:
    """One of `TIPS`, or a table. A file's name is told from a shape's by its dot."""
    if isinstance(given, TipTable):
        return given
    if not isinstance(given, str) or "." in given:
        return TipTable.parse(given)

    if given == "sphere" or given in spinlib.TIPS:  # The default must not need `magnet` yet.
        return str(given)
    if given.startswith("own_"):
        raise InputError(
            f"The tip {given!r} was made from a function. In Python, call spinlib.add_tip with "
            "that function first. A tip from a table needs no such step, and suits the commands."
        )
    raise unknown_name("tip", given, spinlib.TIPS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment(Checked):
    """Frozen, validated parameters of one scan; each name ends in its unit.

    >>> Experiment(b1_mT=0.05).replace(pixels=64).b1_mT
    0.05
    """

    t1_ms: float = quantity(1.3, "spin-lattice relaxation time T1, ms", 1e-6, 1e7)
    t2_us: float = quantity(0.45, "spin dephasing time T2, µs", 1e-4, 1e7)
    temperature_K: float = quantity(2.1, "temperature of sample and cantilever, K", 1e-4, 1e4)
    b_ext_mT: float = quantity(1200.0, "static external field, mT", 0, 1e5)
    b1_mT: float = quantity(0.01, "microwave field in the rotating frame, mT", 0, 100)
    f_mw_GHz: float = quantity(39.4, "microwave frequency, GHz", 1e-3, 3e3)
    tune: str = choice(
        "neither", "field or frequency, set to put the slice at z of zero", TUNED.keys
    )
    burst_us: float = quantity(0.8, "length of a microwave burst, µs", 1e-4, 1e7)
    cycles_per_burst: int = quantity(1, "cantilever cycles from one burst to the next", 1, 10**6)
    modulation_ms: float = quantity(9.8, "length of the on and of the off period, ms", 1e-3, 1e5)
    f_c_kHz: float = quantity(6.5, "cantilever resonance frequency, kHz", 1e-3, 1e5)
    spring_aN_per_nm: float = quantity(1e6, "cantilever spring constant, aN/nm", 1, 1e15)
    ringdown_s: float = quantity(3.0, "cantilever ringdown time, s", 1e-7, 1e6)
    amplitude_nm: float = quantity(63.5, "zero-to-peak cantilever amplitude, nm", 0, 1e4)
    tip: str | TipTable = tabled("sphere", "shape of the magnet, or a table of its field", _as_tip)
    magnetisation_mT: float = quantity(1800.0, "tip magnetisation µ0 Ms, mT", 1e-3, 1e4)
    tip_radius_nm: float = quantity(75.0, "radius of the sphere, nm", 0.1, 1e5)
    rod_x_nm: float = quantity(79.0, "nanorod's size along the oscillation, nm", 0.1, 1e5)
    rod_y_nm: float = quantity(225.0, "nanorod's size across the oscillation, nm", 0.1, 1e5)
    rod_z_nm: float = quantity(1494.0, "nanorod's length, nm", 0.1, 1e6)
    dead_layer_nm: float = quantity(
        0.0, "unmagnetised shell of the sphere, or end of the rod, nm", 0, 1e5
    )
    height_nm: float = quantity(60.0, "gap from the tip's surface to z of zero, nm", 0.1, 1e5)
    height_step_nm: float = quantity(0.0, "between lines of two frames, nm; 0 for one", 0, 1e3)
    averaging_s: float = quantity(3.0, "averaging time a pixel, s", 1e-9, 1e12)
    pixels: int = quantity(128, "pixels along each side of the map", 2, MAX_PIXELS_A_SIDE)
    width_nm: float = quantity(50.0, "first to last pixel centre, nm", 1e-2, 1e5)
    width_y_nm: float = quantity(0.0, "the same along y, nm; 0 for a square", 0, 1e5)
    detector_noise_pm_per_rtHz: float = quantity(
        0.0, "the detector's position noise, pm/√Hz", 0, 1e6
    )
    surface_noise_mHz_per_rtHz: float = quantity(
        0.0, "frequency noise from the surface, mHz/√Hz", 0, 1e9
    )
    surface_frequency_Hz: float = quantity(
        50.0, "the frequency at which it has that size, Hz", 1e-6, 1e9
    )
    surface_frequency_power: float = quantity(
        1.0, "its square falls as this power of frequency", 0, 4
    )
    surface_spectrum: Rows = tabled(
        Rows(), "in place of those three, a table of Hz and mHz/√Hz", _as_spectrum
    )
    surface_gap_nm: float = quantity(60.0, "the gap at which it has that size, nm", 0.1, 1e5)
    surface_gap_power: float = quantity(1.2, "its square falls as this power of the gap", 0, 10)
    model: str = choice("paper", "how a spin responds to a burst", lambda: spinlib.MODELS)
    spin_label: str = choice(
        "ideal", "the kind of spin, which sets its lines", lambda: _lab().LABELS
    )
    broadening_mT: float = quantity(0.0, "standard deviation of each line's offset, mT", 0, 10)
    g_xx: float = quantity(0.0, "a real label's own g along its x; 0 keeps spin_label's", 0, 3)
    g_yy: float = quantity(0.0, "a real label's own g along its y; 0 keeps spin_label's", 0, 3)
    g_zz: float = quantity(0.0, "a real label's own g along its z; 0 keeps spin_label's", 0, 3)
    a_xx_MHz: float = quantity(0.0, "its own hyperfine coupling along x, MHz; 0 likewise", 0, 1e3)
    a_yy_MHz: float = quantity(0.0, "its own hyperfine coupling along y, MHz; 0 likewise", 0, 1e3)
    a_zz_MHz: float = quantity(0.0, "its own hyperfine coupling along z, MHz; 0 likewise", 0, 1e3)

    def __post_init__(self) -> None:
        super().__post_init__()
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
        if self.height_step_nm > self.height_nm:
            raise InputError(
                f"height_step_nm = {self.height_step_nm:g} is more than the gap (height_nm = "
                f"{self.height_nm:g}). About a fortieth of the gap serves well."
            )
        if self.dead_layer_nm and self.tip not in ("sphere", "nanorod"):
            raise InputError("A tip of your own has no dead_layer_nm. Put that in its field.")
        size = "tip_radius_nm" if self.tip == "sphere" else "rod_z_nm"
        if self.dead_layer_nm >= getattr(self, size):
            raise InputError(f"dead_layer_nm = {self.dead_layer_nm:g} must be less than {size}.")
        if self.surface_spectrum and self.surface_noise_mHz_per_rtHz:
            raise InputError("Give surface_spectrum or surface_noise_mHz_per_rtHz, and not both.")
        if any(getattr(self, name) for name in G_AND_A):
            _lab().label_of(self)  # which refuses a g or an A that this label cannot have

        name = TUNED[self.tune]
        if name:
            in_tune = spinlib.tuned(self.settled(), by=self.tune, of_label=True)
            object.__setattr__(self, name, getattr(in_tune, name))

    def settled(self) -> Self:
        """With the field and the frequency as they now are, whatever else then changes."""
        return self if self.tune == "neither" else self.replace(tune="neither")

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed.

        Another `spin_label` drops this one's g and A. A value for what `tune` sets ends the tuning.
        """
        if TUNED[self.tune] in changes:
            changes = {"tune": "neither"} | changes
        if changes.get("spin_label", self.spin_label) != self.spin_label:
            changes = dict.fromkeys(G_AND_A, 0.0) | changes
        return super().replace(**changes)

    def thermal_only(self) -> Self:
        """Without the noise of the detector and of the surface."""
        return self.replace(
            detector_noise_pm_per_rtHz=0, surface_noise_mHz_per_rtHz=0, surface_spectrum=()
        )

    @property
    def has_ideal_spins(self) -> bool:
        """Whether the spins are the paper's, with one sharp line each."""
        return self.spin_label == "ideal" and self.broadening_mT == 0

    @property
    def frames(self) -> int:
        """How many times each pixel is read. They share its `averaging_s`."""
        return 2 if self.height_step_nm else 1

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
    def modulation_Hz(self) -> float:
        """The rate of switching the bursts on and off, at which the lock-in meets the noise."""
        return 1e3 / (2 * self.modulation_ms)

    @property
    def widths_nm(self) -> tuple[float, float]:
        """Of the scan, along x and along y."""
        return self.width_nm, self.width_y_nm or self.width_nm

    @property
    def dk_aN_per_nm_per_Hz(self) -> float:
        """The force gradient that shifts the cantilever by one hertz: Δk = 2 k Δf / f_c."""
        return 2 * self.spring_aN_per_nm / (1e3 * self.f_c_kHz)

    @property
    def scan_hours(self) -> float:
        """The whole map's averaging time, without what a lock-in costs."""
        return self.pixels**2 * self.averaging_s / 3600


PARAMETERS = {field.name: field for field in dataclasses.fields(Experiment)}
_TABLE_I = Experiment()


def as_experiment(experiment: object) -> Experiment:
    """The argument of a public function as a `settled` Experiment. None is the paper's."""
    if experiment is None:
        return _TABLE_I
    if not isinstance(experiment, Experiment):
        kind = type(experiment).__name__
        raise InputError(f"experiment must be a spinlib.Experiment(name=value, ...), not {kind}.")
    return experiment.settled()


def as_spins(spins_nm: ArrayLike) -> Array:
    """Coordinates as a finite (n, 3) float array. One (x, y, z), or none, will do."""
    try:
        spins = np.asarray(spins_nm, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("spins_nm must be rows of three numbers: [[x, y, z], ...].") from None

    if spins.size == 0 or spins.shape == (3,):
        spins = spins.reshape(-1, 3)
    if spins.ndim != 2 or spins.shape[1] != 3:
        raise InputError(f"spins_nm must have shape (n, 3), a row a spin, not {spins.shape}.")
    if not np.isfinite(spins).all():
        raise InputError("spins_nm holds a NaN or an infinity; every coordinate must be finite.")
    return spins


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """Readings of Δk, each at a place of the tip. NaN marks a missing one.

    A raster is a map, indexed [y, x], on ascending pixel centres `x_nm` and `y_nm`. Any other
    readings are a flat list, with one `x_nm` and one `y_nm` for each, in which a place may come
    more than once.

    `height_nm`, `time_s` and `dwell_s` are optional, and have a value for each reading. A height
    replaces the experiment's. Without times, a list is taken to be in the order of measurement.

    `experiment` and `seed` are None unless the source recorded them; `title` is its name for the
    map. A scan never holds the spins that it was simulated from, so inference cannot see them.
    `simulated` says that `simulate` made it, and so that its apparatus is known exactly.
    `reading_warnings` are those that `load_scan` gave, which a result keeps for its report.

    `swing_deg` is the stated angle of the cantilever's swing, from +x towards +y, kept within
    (-90, 90]. Where it is None the swing is taken to lie along x, unless a fit finds otherwise.
    `lines_along` is the axis, "x" or "y", along which each scan line was measured. `travel` is
    "forward" if the tip moved up that axis, "backward" if down it, or "both" in a mean of the two.
    """

    dk_aN_per_nm: Array
    x_nm: Array
    y_nm: Array
    experiment: Experiment | None = None
    seed: int | None = None
    title: str = ""
    swing_deg: float | None = None
    lines_along: str = "x"
    travel: str | None = None
    height_nm: Array | None = None
    time_s: Array | None = None
    dwell_s: Array | None = None
    simulated: bool = False
    reading_warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.lines_along not in _AXES:
            raise unknown_name("lines_along", str(self.lines_along), _AXES)
        if self.travel is not None and self.travel not in _TRAVELS:
            raise unknown_name("travel", str(self.travel), _TRAVELS)

        if self.swing_deg is not None:
            swing_deg = check_number("swing_deg", self.swing_deg, -360, 360)
            half_turns = (90 - swing_deg) // 180  # A swing is the same after half a turn.
            object.__setattr__(self, "swing_deg", swing_deg + 180 * half_turns)

        for name in ("dk_aN_per_nm", "x_nm", "y_nm"):
            object.__setattr__(self, name, _read_only_copy(name, getattr(self, name)))

        if self.dk_aN_per_nm.ndim == 1:
            self._keep_column("x_nm")
            self._keep_column("y_nm")
        else:
            self._check_raster()

        for name in COLUMNS:
            if getattr(self, name) is not None:
                self._keep_column(name)

    def _check_raster(self) -> None:
        _check_axis("x_nm", self.x_nm)
        _check_axis("y_nm", self.y_nm)
        shape = (self.y_nm.size, self.x_nm.size)
        if self.dk_aN_per_nm.shape != shape:
            raise InputError(
                f"The map has shape {self.dk_aN_per_nm.shape} but its axes need {shape}: "
                "rows are y and columns are x."
            )

    def _keep_column(self, name: str) -> None:
        """Check a field that has a value for each reading, and keep a copy of it."""
        values = _read_only_copy(name, getattr(self, name))
        if values.shape != self.dk_aN_per_nm.shape:
            raise InputError(
                f"{name} has shape {values.shape}, but the readings have shape "
                f"{self.dk_aN_per_nm.shape}. Give one value for each reading."
            )
        if np.isnan(values).any():
            raise InputError(f"{name} is missing for some readings. Give it, or leave those out.")
        if name in ("height_nm", "dwell_s") and (values <= 0).any():
            raise InputError(f"{name} must be positive, not {values.min():g}.")
        object.__setattr__(self, name, values)

    @property
    def is_raster(self) -> bool:
        """Whether the readings are a map [y, x], and not a list."""
        return self.dk_aN_per_nm.ndim == 2

    @property
    def places_nm(self) -> tuple[Array, Array]:
        """x and y of each reading, in the shape of `dk_aN_per_nm`."""
        if not self.is_raster:
            return self.x_nm, self.y_nm
        x_nm, y_nm = np.meshgrid(self.x_nm, self.y_nm, copy=False)
        return x_nm, y_nm

    @property
    def measured(self) -> Array:
        """True at the readings that hold a value."""
        return ~np.isnan(self.dk_aN_per_nm)

    @property
    def pitch_nm(self) -> tuple[float, float]:
        """The mean pixel spacing along x and along y. For a list, that of an even spread."""
        if not self.is_raster:
            places = np.unique(self.x_nm + 1j * self.y_nm).size
            even_nm = float(np.sqrt(np.ptp(self.x_nm) * np.ptp(self.y_nm) / places))
            return even_nm, even_nm
        return float(np.diff(self.x_nm).mean()), float(np.diff(self.y_nm).mean())

    def at_own_height(self, experiment: Experiment) -> Experiment:
        """The experiment at the lowest height that the scan states, if it states any."""
        if self.height_nm is None:
            return experiment
        return experiment.settled().replace(height_nm=float(self.height_nm.min()))

    def require_raster(self, purpose: str) -> None:
        """Refuse readings that are not one map at one height. `purpose` says what needs that."""
        has_heights = self.height_nm is not None and np.ptp(self.height_nm) > 0
        if has_heights or not self.is_raster:
            raise InputError(
                f"{purpose} needs one raster at one height, and these readings are not. Fit them "
                "with spinlib.reconstruct."
            )


def _read_only_copy(name: str, given: ArrayLike) -> Array:
    """An array of floats that nobody can change, in which an infinity counts as missing."""
    try:
        values = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None

    values[np.isinf(values)] = np.nan
    values.flags.writeable = False
    return values


def _check_axis(name: str, centres_nm: Array) -> None:
    if centres_nm.ndim != 1 or centres_nm.size < 2 or not (np.diff(centres_nm) > 0).all():
        raise InputError(f"{name} must list two or more pixel centres in ascending order.")


def pixel_centres_nm(experiment: Experiment) -> Array:
    """The tip positions along x, which in a square map are those along y too."""
    return pixel_axes_nm(experiment)[0]


def pixel_axes_nm(experiment: Experiment) -> tuple[Array, Array]:
    """The tip positions along x and along y."""
    x_nm, y_nm = (np.linspace(-nm / 2, nm / 2, experiment.pixels) for nm in experiment.widths_nm)
    return x_nm, y_nm

"""What a reconstruction returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spinlib.checks.convergence import MIN_ESS
from spinlib.checks.lists import plural
from spinlib.errors import unknown_name
from spinlib.experiment import G_AND_A, Array, Experiment, Scan
from spinlib.lab.fit.roughness import COUPLING, DRIFT, SCANNER_SCALE, TIP_WARP
from spinlib.lab.fit.unknowns import KINDS
from spinlib.lab.sampling.diagnosis import MAX_R_HAT, Diagnosis

MEANINGS = {
    name: (kind.meaning, kind.unit, kind.assumption)
    for name, kind in KINDS.items()
    if kind.assumption
}
"""For each correction: its plain name, its unit, and what it assumes."""

TIP_MEANINGS = {
    "aspect": "rings' aspect, y over x",
    "shear": "rings' shear",
    "depth_scale": "scale of depth",
    "lean_x": "lean along x",
    "lean_y": "lean along y",
    "gain": "field's steepness",
    "curve_per_nm": "field's curve in depth, per nm",
}
"""For each of `Reconstruction.tip`. The stated tip has 1 for each ratio, and 0 for the others."""

_TWO_FRAMES = "scan two frames at two heights (height_step_nm)"
_REMEDIES = {
    "label": "add a map at a second frequency",
    "faults": "mend the faults that were corrected",
    "rivals": "average for longer",
    COUPLING: "choose sites that are farther apart",
    TIP_WARP: _TWO_FRAMES,
    DRIFT: f"{_TWO_FRAMES}, or state a smaller drift with --uncertain",
    SCANNER_SCALE: "calibrate the scanner, and state how well with --uncertain",
}

_MOST_SPINS_WITH_DISTANCES = 4  # in the summary
_LEAST_SHOWN_NM = 5e-4  # of an error, which three decimals can show
_WORTH_SAYING = 0.01  # the probability of another count
_SIDES = ("tip", "sample")
INTERVAL = (0.025, 0.975)


class Correction(NamedTuple):
    """A fault's size and standard deviation; the latter is 0 if it was given or is a summary."""

    value: float
    sd: float = 0.0
    given: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class MapResult:
    """One map's share in a `Reconstruction`. Arrays of draws are shaped (chain, draw, ...)."""

    scan: Scan
    experiment: Experiment
    amplitude_draws: Array
    noise_draws_aN_per_nm: Array
    background_draws: Array
    fit_aN_per_nm: Array
    """The best rings with their background and faults; NaN at pixels that were left out."""
    corrected_aN_per_nm: Array | None = None
    """The map less its background, lag and spikes; None if nothing was corrected."""
    corrections: dict[str, Correction] = field(default_factory=dict)
    """By the names of `Faults`; a later map also has the sample's `shift_x_nm` and so on."""
    pixel_noise_aN_per_nm: Array | None = None
    """Each pixel's standard deviation, if those were given."""

    @property
    def residual_aN_per_nm(self) -> Array:
        """The scan less the fit."""
        return self.scan.dk_aN_per_nm - self.fit_aN_per_nm

    def summary(self) -> str:
        """The corrections in one line."""
        parts = []
        for name, (value, sd, given) in self.corrections.items():
            meaning, unit, _ = MEANINGS[name]
            size = f"{value:.3g} ± {sd:.2g}" if sd > 0 else f"{value:.3g}"
            parts.append(
                f"{meaning} {size} {unit} (given)" if given else f"{meaning} {size} {unit}"
            )
        return "; ".join(parts)


class Rival(NamedTuple):
    """Another answer than the one reported: its best coordinates (n, 3), and its probability."""

    spins_nm: Array
    probability: float


class TipFinding(NamedTuple):
    """One way in which the tip may differ from the stated one, by the maps and before them."""

    value: float
    sd: float
    prior_sd: float

    @property
    def is_measured(self) -> bool:
        """Whether the maps have at least halved the doubt."""
        return self.sd < self.prior_sd / 2


class Distance(NamedTuple):
    """Between two spins, counted from 1, with its 95% interval."""

    spin_a: int
    spin_b: int
    distance_nm: float
    sd_nm: float
    low_nm: float
    high_nm: float


class Log(NamedTuple):
    """Why a campaign ended, and two tables by column: of its batches, and of all its readings."""

    ending: str
    batches: dict[str, Array]
    readings: dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(MapResult):
    """The posterior of the spins found in a scan, deepest spin first.

    Arrays of draws are shaped (chain, draw, ...). `settings` holds the arguments that were given
    to `reconstruct`, and `warnings` every doubt that it raised. With several maps, coordinates are
    in the frame of the first, and `scan`, `amplitude` and the like are the first's.
    """

    seed: int
    settings: dict[str, object]
    draws_nm: Array
    best_nm: Array
    """The coordinates that fit best, from which the chains started."""
    evidence: Array
    """For each spin, the rise in χ² if it were removed and the rest fitted again."""
    threshold: float
    """The least evidence for which the search reports a spin."""
    z_range_nm: tuple[float, float]
    """The depths that were searched."""
    acceptance: float
    warnings: tuple[str, ...] = ()
    reading_warnings: tuple[str, ...] = ()
    """Those that were given as the scans were read from their files."""
    other_maps: tuple[MapResult, ...] = ()
    rivals: tuple[Rival, ...] = ()
    """Other answers that the readings allow, the likeliest first. Those with as many spins have
    their share of the draws, so the error bars cover them."""
    orientation_draws_deg: Array | None = None
    """θ and φ of each label, from 0 to 90°; θ alone for trityl, and None for ideal spins."""
    budget_nm: dict[str, Array] = field(default_factory=dict)
    """The standard deviation that each source gives each of `distances`. The sources are
    "noise", "label", "faults", any "rivals", and each name in `uncertain`. They add in squares
    to the whole."""
    apparatus: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each name in `uncertain`, the change that the maps made to it, and its spread."""
    roughness: dict[str, float] = field(default_factory=dict)
    """The doubts "tip_warp", "scanner_scale" and "drift_nm" that the search allowed for, whether
    stated or by default. Each has its part in `budget_nm`."""
    tip: dict[str, TipFinding] = field(default_factory=dict)
    """The tip's warp, if that was in doubt. See `TIP_MEANINGS`."""
    widening: float = 1.0
    """The factor on the noise in the error bars, for a residual that is not white."""
    diagnosis: Diagnosis
    campaign: Log | None = None
    """If a `Campaign` gave this result. Its surveys are then the `maps`."""

    @property
    def maps(self) -> tuple[MapResult, ...]:
        """Each map's fit, amplitude, noise and corrections."""
        return self, *self.other_maps

    @property
    def n_spins(self) -> int:
        """How many spins were found."""
        return self.draws_nm.shape[2]

    @property
    def count_probabilities(self) -> dict[int, float]:
        """The probability of each plausible number of spins, that of `n_spins` first."""
        others: dict[int, float] = {}
        for spins_nm, probability in self.rivals:
            if len(spins_nm) != self.n_spins:
                others[len(spins_nm)] = others.get(len(spins_nm), 0) + probability
        return {self.n_spins: 1 - sum(others.values())} | others

    @cached_property
    def spins_nm(self) -> Array:
        """The posterior mean of each spin's x, y and z, (n, 3)."""
        return self.draws_nm.mean(axis=(0, 1))

    @cached_property
    def sd_nm(self) -> Array:
        """The posterior standard deviations, (n, 3)."""
        return self.draws_nm.std(axis=(0, 1), ddof=1)

    @cached_property
    def orientations_deg(self) -> Array:
        """The posterior mean of θ and φ, (n, 2); NaN where the label has no such angle."""
        return self._angle_draws_deg.mean(axis=(0, 1))

    @cached_property
    def orientation_sd_deg(self) -> Array:
        """Their standard deviations. About 26° for φ means that the maps say nothing of it."""
        return self._angle_draws_deg.std(axis=(0, 1), ddof=1)

    @property
    def _angle_draws_deg(self) -> Array:
        both = np.full((*self.draws_nm.shape[:3], 2), np.nan)
        if self.orientation_draws_deg is not None:
            both[..., : self.orientation_draws_deg.shape[-1]] = self.orientation_draws_deg
        return both

    @cached_property
    def intervals_nm(self) -> Array:
        """The ends of each coordinate's central 95% interval, (n, 3, 2)."""
        return np.moveaxis(np.quantile(self._pooled_nm, INTERVAL, axis=0), 0, -1)

    @cached_property
    def distances(self) -> list[Distance]:
        """Every pair's distance. Errors that two spins share cancel in it."""
        found = []
        for a in range(self.n_spins - 1):
            apart_nm = self._pooled_nm[:, a + 1 :] - self._pooled_nm[:, a, None]
            drawn_nm = np.linalg.norm(apart_nm, axis=2).T
            ends_nm = np.quantile(drawn_nm, INTERVAL, axis=1)
            rows = np.column_stack([drawn_nm.mean(axis=1), drawn_nm.std(axis=1, ddof=1), *ends_nm])
            found += [Distance(a + 1, b, *row) for b, row in enumerate(rows.tolist(), a + 2)]
        return found

    @property
    def _pooled_nm(self) -> Array:
        return self.draws_nm.reshape(self.amplitude_draws.size, self.n_spins, 3)

    @property
    def amplitude(self) -> float:
        """The signal over the prediction, with its sign. NaN if there are no spins."""
        return float(self.amplitude_draws.mean())

    @property
    def amplitude_sd(self) -> float:
        """The standard deviation of `amplitude`."""
        return float(self.amplitude_draws.std())

    @property
    def noise_aN_per_nm(self) -> float:
        """The standard deviation of one pixel."""
        return float(self.noise_draws_aN_per_nm.mean())

    @property
    def background(self) -> Array:
        """The plane's value at the origin (aN/nm), and its slopes along x and y (aN/nm²)."""
        return self.background_draws.mean(axis=(0, 1))

    @property
    def r_hat(self) -> Array:
        """R-hat for each coordinate, (n, 3)."""
        return self.diagnosis.r_hat

    @property
    def ess(self) -> Array:
        """The effective sample size for each coordinate, (n, 3)."""
        return self.diagnosis.ess

    @property
    def converged(self) -> bool:
        """Whether every coordinate's chains agree, and hold enough independent draws."""
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.ess >= MIN_ESS).all())

    @property
    def assumptions(self) -> str:
        """The label, the model and the apparatus that the error bars assume, in one sentence."""
        apparatus = "the apparatus was taken as exact"
        stated_doubts = self.settings.get("uncertain")
        doubts = self.roughness | (stated_doubts if isinstance(stated_doubts, dict) else {})
        if doubts:
            stated = ", ".join(f"{name} ± {sd:g}" for name, sd in doubts.items())
            apparatus = f"they include {stated}, and take the rest of the apparatus as exact"
        if self.tip:
            apparatus += ". All depths take the slice to lie where the stated tip has it"
        return (
            f"The error bars assume {self._label} (spin_label) under model "
            f"'{self.experiment.model}'; {apparatus}."
        )

    @property
    def advice(self) -> str:
        """The worst distance's error, its noise, and how to shrink its largest other part."""
        if not (self.distances and self.budget_nm):
            return ""
        worst = int(np.argmax([pair.sd_nm for pair in self.distances]))
        parts_nm = {source: sds_nm[worst] for source, sds_nm in self.budget_nm.items()}
        noise_nm = parts_nm.pop("noise")
        largest = max(parts_nm, key=lambda source: parts_nm[source])
        if parts_nm[largest] < _LEAST_SHOWN_NM:
            return "The error is all noise: to shrink it, average for longer."

        remedy = _REMEDIES.get(largest, "know that parameter better")
        has_heights = np.ptp(self.scan.height_nm) > 0 if self.scan.height_nm is not None else False
        if (has_heights or self.campaign) and largest in (TIP_WARP, DRIFT):
            remedy = "average for longer, since this scan measures it"
        which = "the error" if len(self.distances) == 1 else "the largest error"
        return (
            f"Of {which}, {self.distances[worst].sd_nm:.3f} nm, noise gives {noise_nm:.3f}. The "
            f"largest other part is {largest}, {parts_nm[largest]:.3f}: to shrink it, {remedy}."
        )

    @property
    def _label(self) -> str:
        e = self.experiment
        label = "ideal spins" if e.spin_label == "ideal" else f"{e.spin_label} labels"

        widths = [one.corrections.get("broadening_mT", Correction(0)) for one in self.maps]
        broadened = ""
        if any(width.sd for width in widths):
            broadened = " broadened as fitted"
        elif e.broadening_mT:
            broadened = f" broadened by {e.broadening_mT:g} mT"

        own = [f"{name} = {getattr(e, name):g}" for name in G_AND_A if getattr(e, name)]
        if own:
            label += f" with {', '.join(own)}" + ("," if broadened else "")
        return label + broadened

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        noise = f"noise {self.noise_aN_per_nm:.3g} aN/nm"
        if self.n_spins:
            yield (
                f"{self.n_spins} {plural('spin', self.n_spins)}; amplitude {self.amplitude:.3f} ± "
                f"{self.amplitude_sd:.3f} of the prediction; {noise}."
            )
        else:
            yield f"No spins found; {noise}."
        yield from map(self._spin_line, range(self.n_spins))
        if self.n_spins <= _MOST_SPINS_WITH_DISTANCES:
            yield from map(self._distance_line, range(len(self.distances)))

        if self.roughness and self.distances:
            yield self.advice
        measured = [
            f"{TIP_MEANINGS[name]} {one.value:.3g} ± {one.sd:.2g}"
            for name, one in self.tip.items()
            if one.is_measured
        ]
        if measured:
            yield f"The tip, against the stated one: {'; '.join(measured)}."

        counts = self.count_probabilities
        if counts[self.n_spins] < 1 - _WORTH_SAYING:
            each = [
                f"{n} {plural('spin', n)}, {chance:.0%}" for n, chance in sorted(counts.items())
            ]
            yield f"Probability of each count: {'; '.join(each)}."

        for number, one in enumerate(self.maps, 1):
            if one.corrections:
                where = f" in map {number}" if self.other_maps else ""
                yield f"Corrected{where}: {one.summary()}."
        if self.campaign:
            yield self.campaign.ending
        if self.n_spins:
            yield self.assumptions
        if not self.converged:
            yield "The chains have not converged: do not trust these error bars."

    def _spin_line(self, n: int) -> str:
        coordinates = map("{} = {:7.3f} ± {:.3f}".format, "xyz", self.spins_nm[n], self.sd_nm[n])
        line = f"{n + 1:3}  {'  '.join(coordinates)} nm"
        if self.orientation_draws_deg is None:
            return line
        return (
            f"{line}  tilt {self.orientations_deg[n, 0]:.1f} ± {self.orientation_sd_deg[n, 0]:.1f}°"
        )

    def _distance_line(self, index: int) -> str:
        pair = self.distances[index]
        line = f"Distance {pair.spin_a}-{pair.spin_b}: {pair.distance_nm:.3f} ± {pair.sd_nm:.3f} nm"

        shares_nm = {source: sds_nm[index] for source, sds_nm in self.budget_nm.items()}
        parts = [f"{source} {nm:.3f}" for source, nm in shares_nm.items() if nm >= _LEAST_SHOWN_NM]
        return f"{line} ({', '.join(parts)})" if len(parts) > 1 else line


def is_seen_from_the_tip(result: Reconstruction, seen_from: str | None) -> bool:
    """If so, the scan's frame is left-handed, since its z points away from the viewer."""
    if seen_from is None:
        return not result.scan.simulated
    if seen_from not in _SIDES:
        raise unknown_name("seen_from", str(seen_from), _SIDES)
    return seen_from == "tip"

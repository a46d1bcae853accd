"""Which of some candidate structures a result shows, and how precise it must be to tell.

Nobody knows how the molecule lay, or which spin is which label. So a candidate's evidence is the
result's Gaussian, summed over every numbering of its labels and integrated over every rigid
placement. Each label may also stray from its place in the structure, by a Gaussian *spread*.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import helmert
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import chdtrc, logsumexp, ndtri, softmax

from spinlib.checks.lists import plural
from spinlib.errors import InputError, check_number
from spinlib.experiment import Array, as_spins
from spinlib.lab.result import Reconstruction, is_seen_from_the_tip

SPREAD_NM = 0.2
"""By default, along each axis. It is a guess at how well a model places a flexible label."""
MOST_LABELS = 8

_FITS_ABOVE = 1e-3  # the chance of so large a misfit, for the true structure
_NUMBERINGS = 24  # the closest, of which the evidence is summed
_WHOLE_TURN = 1 / (2 * math.pi)  # the curvature at which a Gaussian's integral is one turn
_TELLING_ODDS = 10
_TELLING_SHARE = 0.9  # of experiments that reach those odds


class Candidate(NamedTuple):
    """How one structure fares, after its best rigid placement."""

    name: str
    """As it was given."""
    probability: float
    """Among the candidates, if one of them is right and all were as likely beforehand."""
    rms_nm: float
    """The distance of a label from its spin."""
    chi2: float
    """The misfit, against the result's error bars and the labels' spread."""
    chance: float
    """Of a χ² at least so large, if this is the structure."""
    remark: str = ""
    """Why it may not fit, such as another count of labels."""

    @property
    def fits(self) -> bool:
        """Whether the noise and the spread can explain its misfit."""
        return self.chance > _FITS_ABOVE


@dataclass(frozen=True, repr=False)
class Comparison:
    """The `candidates`, the likeliest first."""

    candidates: list[Candidate]
    spread_nm: float

    @property
    def odds(self) -> float:
        """For the likeliest against the next; infinite if there is no other."""
        first, second, *_ = [one.probability for one in self.candidates] + [0.0]
        return first / second if second else math.inf

    @property
    def verdict(self) -> str:
        """In one sentence."""
        best, *others = self.candidates
        if not any(one.fits for one in self.candidates):
            return "None of these structures fits, so their odds mean nothing."
        if not others:
            return f"{best.name} fits."

        odds = "over a million" if self.odds > 1e6 else f"{float(f'{self.odds:.2g}'):,g}"
        runner_up = others[0].name
        if self.odds < _TELLING_ODDS:
            return f"It could be {best.name} or {runner_up}: the odds are only {odds} to 1."
        return f"{best.name} is likelier than {runner_up}, by {odds} to 1."

    def __repr__(self) -> str:
        lines = [self.verdict]
        for one in self.candidates:
            fit = f"{'fits' if one.fits else 'does not fit'}, probability {one.probability:.3f}"
            if math.isfinite(one.chi2):
                fit += f"; {one.rms_nm:.3f} nm RMS, χ² {one.chi2:.1f}"
            lines.append(f"  {one.name}: {fit}. {one.remark}".rstrip())
        lines.append(f"Each label may stray by {self.spread_nm:g} nm along each axis.")
        return "\n".join(lines)


def compare_structures(
    result: Reconstruction,
    candidates: Mapping[str, ArrayLike],
    spread_nm: float = SPREAD_NM,
    seen_from: str | None = None,
) -> Comparison:
    """Weigh some structures against the spins that were found.

    Args:
        result: Of `reconstruct`, or of a campaign.
        candidates: By name, each structure's labels (n, 3) in nm, in any order and any placement.
        spread_nm: The standard deviation of a label about its place, along each axis.
        seen_from: As in `save_reconstruction`. It matters for four labels or more.
    """
    if not isinstance(result, Reconstruction) or not isinstance(candidates, Mapping):
        raise InputError("Give a result, and then a dict from each candidate's name to its labels.")
    check_number("spread_nm", spread_nm, 0, 10)
    _check_count("The result", result.n_spins)
    if not candidates:
        raise InputError("Give at least one candidate structure.")

    draws_nm = np.concatenate(result.draws_nm)
    if is_seen_from_the_tip(result, seen_from):
        draws_nm = draws_nm * [1, 1, -1]
    covariance = np.cov(draws_nm.reshape(len(draws_nm), -1).T)
    found = Found(draws_nm.mean(axis=0), covariance, spread_nm)

    weighed = [found.weigh(str(name), as_spins(labels)) for name, labels in candidates.items()]
    logs = np.array([log_evidence for _, log_evidence in weighed])
    probabilities = softmax(logs) if np.isfinite(logs).any() else np.zeros(logs.size)

    rows = [
        one._replace(probability=probability)
        for (one, _), probability in zip(weighed, probabilities.tolist(), strict=True)
    ]
    return Comparison([rows[k] for k in np.argsort(-logs, kind="stable")], spread_nm)


class _Placement(NamedTuple):
    """The best one for one numbering of the labels."""

    chi2: float
    log_evidence: float
    rms_nm: float


class Found:
    """Spins (n, 3) with the covariance of their coordinates, and the labels' spread."""

    def __init__(self, spins_nm: Array, covariance: Array, spread_nm: float) -> None:
        count = len(spins_nm)
        self.spins_nm = spins_nm - spins_nm.mean(axis=0)
        self.freedom = max(3 * count - 6, 1)

        # Only the spins' differences count, which leaves out where the molecule lay.
        differences = np.kron(helmert(count), np.eye(3))
        whole = covariance + (spread_nm**2 + 1e-12) * np.eye(3 * count)
        root = np.linalg.cholesky(differences @ whole @ differences.T)
        self._whiten = np.linalg.solve(root, differences)

    def weigh(self, name: str, labels_nm: Array) -> tuple[Candidate, float]:
        """A candidate, as yet with no probability; and the log of its evidence."""
        if len(labels_nm) != len(self.spins_nm):
            count = f"{len(labels_nm)} {plural('label', len(labels_nm))}"
            remark = f"It has {count}, but {len(self.spins_nm)} spins were found."
            return Candidate(name, 0.0, math.nan, math.inf, 0.0, remark), -math.inf

        placements = self._placements(labels_nm)
        best = min(placements)
        one = Candidate(name, 0.0, best.rms_nm, best.chi2, self._chance(best))
        if not one.fits and self._chance(min(self._placements(-labels_nm))) > _FITS_ABOVE:
            one = one._replace(remark="Its mirror image would fit: check --seen-from.")
        return one, float(logsumexp([own.log_evidence for own in placements]))

    def _chance(self, placement: _Placement) -> float:
        return float(chdtrc(self.freedom, placement.chi2))

    def _placements(self, labels_nm: Array) -> list[_Placement]:
        return [self._placed(start_nm) for start_nm in _superposed(labels_nm, self.spins_nm)]

    def _placed(self, start_nm: Array) -> _Placement:
        """Turned further, to suit the errors. The integral over turns is by Laplace's method."""

        def sigmas(turn: Array) -> Array:
            misses_nm = Rotation.from_rotvec(turn).apply(start_nm) - self.spins_nm
            return self._whiten @ misses_nm.ravel()

        best = least_squares(sigmas, np.zeros(3))
        placed_nm = Rotation.from_rotvec(best.x).apply(start_nm)
        chi2 = float(best.fun @ best.fun)

        curvatures = np.maximum(
            np.linalg.eigvalsh(self._curvature(placed_nm, best.fun)), _WHOLE_TURN
        )
        log_evidence = -(chi2 + np.log(curvatures).sum()) / 2
        return _Placement(chi2, log_evidence, _rms_nm(placed_nm - self.spins_nm))

    def _curvature(self, placed_nm: Array, sigmas: Array) -> Array:
        """Of χ²/2, by a small turn ω, which moves a place p by ω × p + ω × (ω × p) / 2."""
        moves_nm = np.cross(np.eye(3)[:, None], placed_nm).reshape(3, -1)
        slopes = moves_nm @ self._whiten.T

        pulls = (sigmas @ self._whiten).reshape(-1, 3)
        moments = pulls.T @ placed_nm
        return slopes @ slopes.T + (moments + moments.T) / 2 - np.trace(moments) * np.eye(3)


def _superposed(labels_nm: Array, spins_nm: Array) -> Iterator[Array]:
    """The labels turned on to some centred spins by Kabsch's method, the best numbering first."""
    centred_nm = labels_nm - labels_nm.mean(axis=0)
    numbered_nm = centred_nm[list(permutations(range(len(labels_nm))))]

    left, _, right = np.linalg.svd(numbered_nm.mT @ spins_nm)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]  # so that none is a reflection
    turned_nm = numbered_nm @ left @ right

    squares_nm2 = np.square(turned_nm - spins_nm).sum(axis=(1, 2))
    yield from turned_nm[np.argsort(squares_nm2)[:_NUMBERINGS]]


def _rms_nm(misses_nm: Array) -> float:
    return float(np.linalg.norm(misses_nm) / math.sqrt(len(misses_nm)))


def _check_count(whose: str, count: int) -> None:
    if not 2 <= count <= MOST_LABELS:
        raise InputError(
            f"{whose} has {count} {plural('spin', count)}. Structures are compared by 2 to "
            f"{MOST_LABELS} of them."
        )


def precision_to_tell_nm(
    one_nm: ArrayLike, other_nm: ArrayLike, spread_nm: float = SPREAD_NM
) -> float:
    """The error of a distance at which nine results in ten favour the right one by 10 to 1.

    It takes each coordinate of each spin to have that error over √2.
    """
    one, other = as_spins(one_nm), as_spins(other_nm)
    check_number("spread_nm", spread_nm, 0, 10)
    _check_count("The structure", len(one))
    if len(one) != len(other):
        raise InputError(
            f"One structure has {len(one)} labels and the other {len(other)}, so any plan that "
            "counts them tells them apart. Plan for the one with more, by itself."
        )

    # If they are Δ error bars apart, the log of the odds is Gaussian, with mean Δ²/2 and width Δ.
    margin = float(ndtri(_TELLING_SHARE))
    needed_sigmas = margin + math.sqrt(margin**2 + 2 * math.log(_TELLING_ODDS))

    centred_nm = one - one.mean(axis=0)
    apart_nm = float(np.linalg.norm(next(_superposed(other, centred_nm)) - centred_nm))
    allowed_nm = apart_nm / needed_sigmas
    if allowed_nm <= max(spread_nm, 1e-4):
        raise InputError(
            f"No time tells these structures apart while each label may stray by {spread_nm:g} nm. "
            f"That must be under {allowed_nm:.2g} nm (--spread-nm), or choose other sites."
        )
    return math.sqrt(2 * (allowed_nm**2 - spread_nm**2))

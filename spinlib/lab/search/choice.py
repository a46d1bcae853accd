"""Whether another kind of label, or the moving tip's model, explains a map decisively better."""

from collections.abc import Mapping

import numpy as np

from spinlib.experiment import Experiment
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.labels import WORKING_BROADENING_MT, label_of
from spinlib.lab.engine.pose import SHAPE, Motion
from spinlib.lab.fit.held import Broadening
from spinlib.lab.fit.joint import at_best
from spinlib.lab.fit.least_squares import Fit, downhill, fit_at
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.climb import Climb
from spinlib.lab.search.moves import add, drop, relabel
from spinlib.lab.search.places import Places
from spinlib.lab.search.score import misfits, price, relative_amplitude

# By these words, a report knows the warnings of a wrong label.
CONCENTRIC = "The rings come in concentric sets"
SINGLE_RINGS = "The map is better fitted by single rings"

_NEARLY_AS_WELL = 0.02  # of what a fit explains, that another model may lose before its own refit
_EDGE_ON = 0.05  # cos²θ, under which a label's lines nearly merge, and can pass for a single one


def better_settings(search: Search, fit: Fit, with_model: bool) -> dict[str, str]:
    """A `spin_label`, or else perhaps a `model`; or nothing, if the stated ones serve."""
    if not 0 < len(fit) <= 3 * tuning.MANY_SPINS:
        return {}

    label = _better_label(search, fit)
    if label:
        return {"spin_label": label}
    if with_model and _calls_for_bloch(search, fit):
        return {"model": "bloch"}
    return {}


def _is_usual(fit: Fit) -> bool:
    return tuning.WEAKEST < relative_amplitude(fit) < 1 / tuning.WEAKEST and not misfits(fit)


def _better_label(search: Search, fit: Fit) -> str | None:
    lines = fit.data.model.label.lines
    # Under a tip that is in doubt, sets of rings can also be made to pass for single ones.
    may_be_one_line = lines > 1 and (fit.data.rough or (fit.spins[:, 3] < _EDGE_ON).all())
    if _is_usual(fit) and not may_be_one_line:
        return None

    labels = ["ideal"] if lines > 1 else ["nitroxide"]
    if lines == 1 and round(1 / max(relative_amplitude(fit), 1e-9)) == 2:
        labels.append("nitroxide_15N")
    best = min(fit, *(_under_label(search, fit, label) for label in labels), key=search.score)
    return None if best is fit or not len(best) else best.data.model.experiment.spin_label


def _under_label(search: Search, fit: Fit, label: str) -> Fit:
    """The best fit of another label, in the same pose and with the same faults.

    A given amplitude or range of depth holds for the stated label only.
    """
    e = search.score.stated[0].model.experiment.replace(spin_label=label)
    if label != "ideal":
        e = e.replace(broadening_mT=e.broadening_mT or WORKING_BROADENING_MT)
    data = fit.data.but(model=fit.data.model.of(e), amplitude=None)

    places = Places(data.model)
    problem = fit.problem.but(maps=(data,), box_nm=places.box_nm, free=())
    empty = fit_at(problem, np.zeros((0, problem.per_spin)), _as_stated_in_shape(fit))

    other = Climb(Search(places, search.score, search.rng), empty).run([add, relabel, drop]).best
    other = other.freeing(fit.problem.free_keys)
    if len(other):
        other = at_best(downhill(other) if data.rough else other, [Broadening()]).fit
    return other


def _as_stated_in_shape(fit: Fit) -> Motion:
    """Its motion, less the changes of shape that may have helped a wrong label or model."""
    return {key: value for key, value in fit.motion.items() if key.name not in SHAPE}


def _calls_for_bloch(search: Search, fit: Fit) -> bool:
    """A moving tip weakens and softens the rings, which a gentler tip can only partly mimic."""
    model = fit.data.model
    if model.experiment.model == "bloch":
        return False

    def under(other: ForwardModel) -> Fit:
        return fit.but(motion=_as_stated_in_shape(fit), maps=(fit.data.but(model=other),))

    # A few rings are drawn more quickly without a table, and often settle the matter.
    moving = model.of(model.experiment.replace(model="bloch"))
    if _is_usual(fit):
        rough = under(moving.but(tabulate=False))
        if rough.excess(fit) > _NEARLY_AS_WELL * fit.explained:
            return False

    moving = moving.for_fitting(fit.noises[0])
    if moving.kit_for(fit.spins[:, :3], fit.poses[0]).response.slow:
        return False
    other = Climb(search, downhill(under(moving))).run([drop]).best
    return search.score(other) + price() < search.score(fit)


def of_wrong_label(stated: Experiment, better: str) -> str:
    """The warning, where the stated label is kept."""
    lines = label_of(stated).lines
    if lines == 1:
        return (
            f"{CONCENTRIC}, as a nitroxide's do, but spin_label is "
            f"{stated.spin_label!r}. Each ring was counted as a spin, so the count and distances "
            f"are probably wrong. Try spin_label = {better!r}."
        )
    return (
        f"{SINGLE_RINGS} than by the {lines} of spin_label "
        f"{stated.spin_label!r}. Try spin_label = 'ideal' or 'trityl'. A nitroxide whose "
        "nucleus never flips also draws one ring, but at a wrong depth, by up to a nanometre."
    )


def of_choice(stated: Experiment, better: Mapping[str, str]) -> str:
    """The warning, where the better setting is taken."""
    ((name, value),) = better.items()
    return (
        f"The map fits {name} = {value!r} decisively better than {getattr(stated, name)!r}, so "
        "that was used. State it, or keep your own with --exact-apparatus."
    )

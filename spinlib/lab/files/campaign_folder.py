"""A campaign kept in a folder.

One JSON file holds all of the campaign, and is only ever replaced whole. Beside it, a CSV file
lists the points that are to be measured next.

Format 2 adds the doubts about the apparatus, which format 1 took as exact; missing readings; and a
belief's `near_rivals` and `warp`. And its jumps are the sample's own, where format 1 counted a
change of the tip's height in them. Format 4 adds the batches as they were `asked`, where that is
not as they were measured; those that were `withdrawn`; and the count of `rehearsed` ones, in place
of `simulated`.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.experiment import Array, Experiment
from spinlib.lab.campaign.measured import SETTINGS
from spinlib.lab.campaign.record import Batch, Withdrawn
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.engine.labels import label_of
from spinlib.lab.files.refusals import check_format, damaged, naming
from spinlib.lab.files.writing import atomic_paths, csv_text
from spinlib.lab.fit.observed import Treatment
from spinlib.lab.fit.series import Belief

FORMAT_VERSION = 4
STATE = "campaign.json"
POINTS = "points.csv"
WITHDRAWN = "withdrawn"


def save_campaign(run: Campaign, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a campaign, and the points that it awaits as a table.

    It replaces an earlier state of the same campaign. If the folder holds readings that this
    campaign lacks, it is refused unless `overwrite` is true.
    """
    if not isinstance(run, Campaign):
        raise InputError("save_campaign takes a Campaign, and then a folder.")
    folder = Path(folder)
    if (folder / STATE).exists() and not overwrite:
        _check_no_readings_lost(run, folder)
    state_json = json.dumps(_state_of(run), default=lambda array: array.tolist())

    texts = {STATE: state_json}
    if run.pending:
        texts[POINTS] = _table_of(run.pending)
    for number, (batch, readings) in enumerate(run.record.withdrawn, 1):
        if not (folder / withdrawn_name(number, batch)).exists():
            texts[withdrawn_name(number, batch)] = _table_of(batch, readings)

    with atomic_paths(folder, texts) as scratch:
        for name, text in texts.items():
            scratch[name].write_text(text, encoding="utf-8", newline="")
    if not run.pending:
        (folder / POINTS).unlink(missing_ok=True)


def withdrawn_name(number: int, batch: Batch) -> str:
    """Where in the folder the readings lie that were the `number`th to be taken back."""
    return f"{WITHDRAWN}/{number}_batch_{batch.number}.csv"


def load_campaign(folder: str | Path) -> Campaign:
    """The campaign as it was saved, ready to go on."""
    path = check_started(folder)
    with naming(path), damaged("campaign"):
        state = json.loads(path.read_bytes())
        check_format(state, "campaign", FORMAT_VERSION)
        return _campaign_from(state)


def check_started(folder: str | Path) -> Path:
    """The file that holds a folder's campaign, which must exist."""
    path = Path(folder, STATE)
    if not path.is_file():
        raise InputError(f"{folder} holds no campaign. Start one with spinlib campaign start.")
    return path


def _check_no_readings_lost(run: Campaign, folder: Path) -> None:
    """Refuse to save `run` unless it has all the readings that the folder holds."""
    saved = _all_readings(load_campaign(folder))
    current = _all_readings(run)
    is_same = partial(np.array_equal, equal_nan=True)
    if not all(any(is_same(one, other) for other in current) for one in saved):
        raise InputError(
            f"{folder} holds readings that this campaign lacks. Go on from load_campaign, or "
            "choose another folder, or lose them with overwrite=True."
        )


def _all_readings(run: Campaign) -> list[Array]:
    return [*run.record.readings, *(one.readings for one in run.record.withdrawn)]


def _state_of(run: Campaign) -> dict[str, Any]:
    """What the JSON file holds. JSON has no NaN, so that is stored as null."""
    record = run.record
    return {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "experiment": record.experiment.to_dict(),
        "aims": record.aims.to_dict(),
        "uncertain": record.uncertain,
        "exact_apparatus": record.exact_apparatus,
        "rehearsed": record.rehearsed,
        "seed": run.seed,
        "batches": [asdict(batch) for batch in record.batches],
        "dk_aN_per_nm": [_with_nulls(readings) for readings in record.readings],
        "asked": [
            None if asked.same_points(batch) else asdict(asked)
            for asked, batch in zip(record.asked, record.batches, strict=True)
        ],
        "withdrawn": [[asdict(batch), _with_nulls(values)] for batch, values in record.withdrawn],
        "pending": asdict(run.pending) if run.pending else None,
        "belief": asdict(run.belief) if run.belief else None,
        "progress": [_with_nulls(row) for row in run.progress],
        "stopped_by": run.stopped_by,
    }


def _with_nulls(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def _table_of(batch: Batch, readings: Array | None = None) -> str:
    """Its points and settings. With its readings, it is a table that `tell` takes."""
    columns = {"x_nm": batch.x_nm, "y_nm": batch.y_nm, "dwell_s": batch.dwell_s.round(4)}
    for name in SETTINGS:
        columns[name] = np.full(batch.x_nm.size, getattr(batch.experiment, name))
    columns["batch"] = np.full(batch.x_nm.size, batch.number)
    if readings is not None:
        columns["dk_aN_per_nm"] = readings
    return csv_text(list(columns), zip(*(one.tolist() for one in columns.values()), strict=True))


def _campaign_from(state: dict[str, Any]) -> Campaign:
    experiment = Experiment(**state["experiment"])
    doubts = {
        "uncertain": state.get("uncertain"),
        "exact_apparatus": state.get("exact_apparatus", True),
    }
    run = Campaign(experiment, seed=state["seed"], **doubts, **state["aims"])
    count = len(state["batches"])
    run.record.rehearsed = state.get("rehearsed", count if state.get("simulated") else 0)

    # The readings bypass `tell`, whose checks may be stricter than when they were saved.
    run.record.batches = [_batch_from(fields) for fields in state["batches"]]
    for batch, stored in zip(run.record.batches, state["dk_aN_per_nm"], strict=True):
        readings = np.array(stored, float)  # which turns null into NaN
        run.record.readings.append(readings.reshape(batch.x_nm.size))

    asked = zip(state.get("asked", [None] * count), run.record.batches, strict=True)
    run.record.asked = [_batch_from(fields) if fields else batch for fields, batch in asked]
    for fields, stored in state.get("withdrawn", []):
        run.record.withdrawn.append(Withdrawn(_batch_from(fields), np.array(stored, float)))

    if state["pending"]:
        run.pending = _batch_from(state["pending"])
    if state["belief"]:
        run.belief = _belief_from(state["belief"], run.record.experiment)
        if state["format_version"] == 1:
            run.belief = _without_heights(run.belief, run.record.batches)
    run.progress = np.array(state["progress"], float).tolist()
    run.stopped_by = state["stopped_by"]
    return run


def _batch_from(fields: dict[str, Any]) -> Batch:
    experiment = Experiment(**fields["experiment"])
    return Batch(**(fields | {"experiment": experiment}))


def _belief_from(fields: dict[str, Any], experiment: Experiment) -> Belief:
    """The belief, with the arrays and records that JSON holds as lists and dictionaries."""
    belief = Belief(**fields)
    unknowns_per_spin = 3 + label_of(experiment).angles
    return replace(
        belief,
        treatments=[_treatment_from(treatment) for treatment in fields["treatments"]],
        spins=np.reshape(belief.spins, (-1, unknowns_per_spin)),
        moves=np.array(belief.moves),
        rivals=[np.array(rival) for rival in belief.rivals],
        near_rivals=[np.array(rival) for rival in belief.near_rivals],
    )


def _without_heights(belief: Belief, batches: list[Batch]) -> Belief:
    """From format 1's jumps to the sample's own."""
    heights_nm = [batches[index].experiment.height_nm for index in belief.used]
    moves = belief.moves.copy()
    moves[1:, 2] -= np.diff(heights_nm)
    return replace(belief, moves=moves)


def _treatment_from(fields: dict[str, Any]) -> Treatment:
    spikes = tuple(fields["spikes"])
    return Treatment(**(fields | {"spikes": spikes}))

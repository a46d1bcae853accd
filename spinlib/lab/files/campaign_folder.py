"""A campaign kept in a folder. One file holds all of it, and is only ever replaced whole."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinlib import __version__
from spinlib.errors import InputError
from spinlib.experiment import Experiment
from spinlib.lab.campaign.belief import Belief
from spinlib.lab.campaign.record import Batch
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.engine.labels import label_of
from spinlib.lab.files.refusals import check_format, damaged, naming
from spinlib.lab.files.writing import csv_text, write_text
from spinlib.lab.fit.observed import Treatment

FORMAT_VERSION = 1
STATE, POINTS = "campaign.json", "points.csv"
_SETTINGS = ("f_mw_GHz", "b_ext_mT", "height_nm")  # all that differ from batch to batch


def _points_csv(batch: Batch) -> str:
    settings = [getattr(batch.experiment, name) for name in _SETTINGS]
    points = np.c_[batch.x_nm, batch.y_nm, batch.dwell_s.round(4)].tolist()
    rows = ([*point, *settings, batch.number] for point in points)
    return csv_text(["x_nm", "y_nm", "dwell_s", *_SETTINGS, "batch"], rows)


def save_campaign(run: Campaign, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a campaign, and the points that it awaits as a table.

    It replaces an earlier state of itself. Readings that it lacks are lost only with `overwrite`.
    """
    if not isinstance(run, Campaign):
        raise InputError("save_campaign takes a Campaign, and then a folder.")
    record, folder = run.record, Path(folder)
    if (folder / STATE).exists() and not overwrite:
        kept = load_campaign(folder).record.readings
        if len(kept) > len(record.readings) or not all(map(np.array_equal, kept, record.readings)):
            raise InputError(
                f"{folder} holds readings that this campaign lacks. Go on from load_campaign, or "
                "choose another folder, or lose them with overwrite=True."
            )
    state = {
        "format_version": FORMAT_VERSION,
        "spinlib_version": __version__,
        "experiment": record.experiment.to_dict(),
        "aims": record.aims.to_dict(),
        "seed": run.seed,
        "batches": [asdict(batch) for batch in record.batches],
        "dk_aN_per_nm": record.readings,
        "pending": run.pending and asdict(run.pending),
        "belief": run.belief and asdict(run.belief),
        "progress": [[count, None if np.isnan(sd) else sd] for count, sd in run.progress],
        "stopped_by": run.stopped_by,
    }
    if not run.pending:  # first, so that points which were told are never left to be measured
        (folder / POINTS).unlink(missing_ok=True)
    write_text(folder / STATE, json.dumps(state, default=lambda array: array.tolist()))
    if run.pending:
        write_text(folder / POINTS, _points_csv(run.pending))


def _batch(fields: dict[str, Any]) -> Batch:
    return Batch(**fields | {"experiment": Experiment(**fields["experiment"])})


def _belief(fields: dict[str, Any], per_spin: int) -> Belief:
    belief = Belief(**fields)
    return replace(
        belief,
        treatments=[Treatment(**t | {"spikes": tuple(t["spikes"])}) for t in fields["treatments"]],
        spins=np.reshape(belief.spins, (-1, per_spin)),
        moves=np.array(belief.moves),
        rivals=list(map(np.array, belief.rivals)),
    )


def check_started(folder: str | Path) -> Path:
    """The file that holds a folder's campaign."""
    if not (path := Path(folder, STATE)).is_file():
        raise InputError(f"{folder} holds no campaign. Start one with spinlib campaign start.")
    return path


def load_campaign(folder: str | Path) -> Campaign:
    """The campaign as it was saved, ready to go on."""
    with naming(path := check_started(folder)), damaged("campaign"):
        state = json.loads(path.read_bytes())
        check_format(state, "campaign", FORMAT_VERSION)
        run = Campaign(Experiment(**state["experiment"]), seed=state["seed"], **state["aims"])
        # Not by `tell`, whose guards may be stricter than those of the version that saved it.
        run.record.batches = list(map(_batch, state["batches"]))
        for batch, readings in zip(run.record.batches, state["dk_aN_per_nm"], strict=True):
            finite = np.asarray_chkfinite(readings, float)
            run.record.readings.append(finite.reshape(batch.x_nm.size))
        run.pending = state["pending"] and _batch(state["pending"])
        per_spin = 3 + label_of(run.record.experiment).angles
        run.belief = state["belief"] and _belief(state["belief"], per_spin)
        run.progress = np.array(state["progress"], float).tolist()
        run.stopped_by = state["stopped_by"]
    return run

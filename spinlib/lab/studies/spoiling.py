"""The ways in which a night at the instrument spoils a batch, for trials of campaigns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from spinlib.errors import InputError
from spinlib.lab.bounds import lock_in_cost
from spinlib.lab.campaign.record import Batch, Rehearsed
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.studies.instrument import Instrument

Table = dict[str, Any]
"""The arguments of `Campaign.tell`, by name."""


def _table(instrument: Instrument, batch: Batch) -> Table:
    readings = np.array(instrument.read(batch))
    return {"dk_aN_per_nm": readings, "x_nm": batch.x_nm, "y_nm": batch.y_nm}


def _wild(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    table = _table(instrument, batch)
    table["dk_aN_per_nm"][rng.integers(batch.x_nm.size, size=3)] = [-99, 4, -3]
    return table


def _padded(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    table = _table(instrument, batch)
    table["dk_aN_per_nm"][int(rng.uniform(0.5, 0.9) * batch.x_nm.size) :] = 0
    return table


def _frozen(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    table = _table(instrument, batch)
    start, end = (np.array([0, 0.2]) + rng.uniform(0.1, 0.7)) * batch.x_nm.size
    table["dk_aN_per_nm"][int(start) : int(end)] = table["dk_aN_per_nm"][int(start)]
    return table


def _incomplete_and_shuffled(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    rows = rng.permutation(batch.x_nm.size)[: int(0.9 * batch.x_nm.size)]
    return {name: values[rows] for name, values in _table(instrument, batch).items()}


def _read_back(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    x_nm, y_nm = rng.normal([batch.x_nm, batch.y_nm], 0.01)
    return _table(instrument, replace(batch, x_nm=x_nm, y_nm=y_nm))


def _other_settings(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    b_ext_mT = batch.experiment.b_ext_mT + rng.uniform(-1, 1)
    e = batch.experiment.replace(b_ext_mT=b_ext_mT)
    batch = replace(batch, experiment=e, dwell_s=0.7 * batch.dwell_s)
    return _table(instrument, batch) | {"b_ext_mT": b_ext_mT, "dwell_s": batch.dwell_s}


def _wrong_gain(instrument: Instrument, batch: Batch, rng: Generator) -> Table:
    table = _table(instrument, batch)
    gain = rng.choice([0.1, 1 / lock_in_cost(batch.experiment), 10])
    return table | {"gain": gain}


SPOILERS: dict[str, Callable[[Instrument, Batch, Generator], Table]] = {
    "wild readings": _wild,
    "stopped, and padded with zeros": _padded,
    "a frozen meter": _frozen,
    "rows lacking, and out of order": _incomplete_and_shuffled,
    "places read back": _read_back,
    "another field and dwell": _other_settings,
    "a wrong gain": _wrong_gain,
}


def tell_spoilt(
    run: Campaign, batch: Batch, instrument: Instrument, way: str, rng: Generator
) -> None:
    """Measure a batch and spoil it. The operator mends a wrong gain only if it is questioned."""
    table = SPOILERS[way](instrument, batch, rng)
    readings = table.pop("dk_aN_per_nm").view(Rehearsed)
    gain = table.pop("gain", 1)
    try:
        run.tell(batch, gain * readings, **table)
    except InputError:
        if gain == 1:
            raise
        run.tell(batch, readings, **table)

"""Store a release's example files, and the values that it reads from them.

    python tests/release/store_examples.py COMMIT

Run it once, with that commit's spinlib. Never change what it wrote to make a test pass.
The examples lie away from the defaults: an oblong map with gaps, fixed settings, warnings and
failed runs.
"""

import dataclasses
import json
import shutil
import sys
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import numpy as np
import stored_files as stored
from nbformat.v4 import new_code_cell, new_notebook

import spinlib
from spinlib.lab.result import Log
from spinlib.lab.studies.instrument import Instrument

NITROXIDES = {"spin_label": "nitroxide", "broadening_mT": 0.25}
NOT_PINNED = ("maps", "diagnosis", "assumptions", "advice")  # which repeat or reword other values
RECORDING = """from spinlib.display import record

record(inverse=1 / x, status="=1+1", pair=[x, seed], name=f"{x} µs", absent=float("nan"))"""


def store_posterior(result, path):
    with TemporaryDirectory() as scratch:
        spinlib.save_reconstruction(result, scratch, overwrite=True)
        shutil.copyfile(Path(scratch, "posterior.nc"), path)


def store_ideal_spins(files):
    experiment = spinlib.Experiment(pixels=28, width_nm=30, averaging_s=90, b1_mT=0.02)
    made = spinlib.simulate([[1, 0, -1], [-2, 1, -1.5], [0, -2, -2]], experiment, seed=3)
    values = made.dk_aN_per_nm[2:].copy()
    values[3, 4:7] = np.nan
    scan = spinlib.Scan(values, made.x_nm, made.y_nm[2:], experiment, 2**40 + 3, "Δk, run 7")

    corner = values[:6, :8], scan.x_nm[:8], scan.y_nm[:6]
    rod = spinlib.Experiment(tip="nanorod", model="bloch", f_mw_GHz=41.7)
    spinlib.save_scan(spinlib.Scan(*corner, rod, scan.seed, scan.title), files / "map.nc")
    for name in ("bare_map.nc", "map.csv", "map.npz", "map.gsf"):
        spinlib.save_scan(spinlib.Scan(*corner), files / name)

    believed = experiment.replace(temperature_K=2.2)
    three = spinlib.reconstruct(scan, believed, 3, 5, z_range_nm=(-4, 0), chains=2, draws=20)
    store_posterior(three, files / "three_spins.nc")

    noise = np.random.default_rng(0).normal(0, 0.01, values.shape)
    empty = spinlib.Scan(noise, scan.x_nm, scan.y_nm)
    none = spinlib.reconstruct(empty, experiment, chains=2, draws=20)
    assert none.n_spins == 0
    store_posterior(none, files / "no_spins.nc")


def store_labels(files):
    """With a second map, the swing, corrections and a budget."""
    first = spinlib.Experiment(pixels=40, width_nm=44, averaging_s=200, **NITROXIDES)
    second = first.replace(f_mw_GHz=67, b_ext_mT=2183)
    truth = {"orientations_deg": [[70, 20], [40, 60]], "faults": {"line_offsets_aN_per_nm": 0.02}}
    scans = [
        spinlib.simulate([[2, 0, -1.5], [-1, 1, -2]], experiment, seed, **truth)
        for seed, experiment in enumerate([first, second])
    ]
    result = spinlib.reconstruct(scans, chains=2, draws=20, uncertain={"tip_radius_nm": 2})
    assert result.n_spins == 2 and result.corrections and result.other_maps
    store_posterior(result, files / stored.LABELS_POSTERIOR)

    corner = scans[0].dk_aN_per_nm[:6, :8], scans[0].x_nm[:8], scans[0].y_nm[:6]
    oblique = spinlib.Scan(*corner, first, swing_deg=-20, lines_along="y", travel="backward")
    spinlib.save_scan(oblique, files / "oblique_map.nc")


def store_two_frames(files):
    """A table with heights and times, and its fit with an ordinary laboratory's doubts."""
    experiment = spinlib.Experiment(pixels=36, width_nm=40, averaging_s=90, height_step_nm=1.4)
    table = spinlib.simulate([[2, 0, -1.5], [-1, 1, -2.5]], experiment, seed=2)
    spinlib.save_scan(table, files / "table.nc")

    result = spinlib.reconstruct(table, chains=2, draws=20, exact_apparatus=False)
    assert result.n_spins == 2 and result.tip
    store_posterior(result, files / "rough.nc")


def campaign_after(batches, experiment, **aims):
    """A campaign on the paper's pair that has been told so many batches, or has ended."""
    run = spinlib.Campaign(experiment, seed=4, **aims)
    instrument = Instrument(spinlib.PAPER_SPINS_NM, seed=4)
    while run.ask() and run.ask().number <= batches:
        run.tell(run.ask(), instrument.read(run.ask()))
    return run


def store_campaigns(files):
    """One that awaits its survey, two that await a later batch, and one that has ended."""
    ideal = spinlib.Experiment(b1_mT=0.02, width_nm=40)
    begun = campaign_after(0, ideal, max_hours=90)
    of_labels = campaign_after(3, ideal.replace(**NITROXIDES), second_GHz=67, overhead_s=0.5)
    ended = campaign_after(100, ideal, precision_nm=0.04)
    with_doubts = campaign_after(2, ideal, exact_apparatus=False, uncertain={"scanner_scale": 0.01})
    assert of_labels.pending.number == 4 and ended.stopped_by == "precision"

    for name, run in zip(stored.CAMPAIGNS, (begun, of_labels, ended, with_doubts), strict=True):
        spinlib.save_campaign(run, files / name)
        (files / name / "points.csv").unlink(missing_ok=True)  # which nothing reads back
    store_posterior(ended.result, files / "campaign_result.nc")


def store_sweep(files, scratch):
    cells = [new_code_cell("x = 1  # a length, nm\nseed = 0"), new_code_cell(RECORDING)]
    cells[0].metadata.tags = ["parameters"]
    notebook = scratch / "inverse.ipynb"
    nbformat.write(new_notebook(cells=cells), notebook)

    folder = scratch / "sweep"
    spinlib.run_sweep(notebook, folder, grid={"x": [1]}, jobs=1)
    spinlib.run_sweep(notebook, folder, grid={"x": [0, 2, 4]}, repeats=1, jobs=1, restart=True)
    shutil.copytree(folder, files / "sweep", ignore=shutil.ignore_patterns("*.html", ".*"))

    for path in files.rglob("*.ipynb"):  # Outputs and metadata name the folders of one machine.
        code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        cells = [new_code_cell(cell.source.strip()) for cell in code]
        nbformat.write(new_notebook(cells=cells), path)


def attributes(thing):
    """The dotted name of each field and property, and of those of a scan or a map within."""
    names = {field.name for field in dataclasses.fields(thing)}
    for name in dir(thing):
        if isinstance(getattr(type(thing), name, None), property | cached_property):
            names.add(name)
    if isinstance(thing, spinlib.Scan):  # Its warnings are not stored, and name the file's path.
        names = set(names) - {"reading_warnings"}

    for name in sorted(name for name in names if not name.startswith("_")):
        value = getattr(thing, name)
        if name == "other_maps":
            for index, one in enumerate(value):
                yield from (f"{name}.{index}.{inner}" for inner in attributes(one))
        elif isinstance(value, spinlib.Scan | spinlib.Experiment):
            yield from (f"{name}.{inner}" for inner in attributes(value))
        elif isinstance(value, Log):
            yield f"{name}.ending"
            yield from (f"{name}.batches.{column}" for column in value.batches)
            yield from (f"{name}.readings.{column}" for column in value.readings)
        elif name not in NOT_PINNED:
            yield name


def campaign_attributes(run):
    yield from ("seed", "hours", "stopped_by", "progress")
    yield from (f"record.aims.{name}" for name in run.record.aims.to_dict())
    yield from (f"record.experiment.{name}" for name in run.record.experiment.to_dict())
    for index, batch in enumerate(run.record.batches):
        yield from (f"record.batches.{index}.{name}" for name in attributes(batch))
        yield f"record.readings.{index}"
    if run.pending:
        yield from (f"pending.{name}" for name in attributes(run.pending))


def values_of(release, name):
    thing = stored.load(release, name)
    names = campaign_attributes(thing) if name in stored.CAMPAIGNS else attributes(thing)
    return {attribute: stored.read(thing, attribute) for attribute in names}


def as_json(value, indent=""):
    """JSON with a line for each innermost entry, so that it can be read and searched."""
    line = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict) or len(line) < 100:
        return line
    inner = indent + " "
    entries = (f"{inner}{json.dumps(key)}: {as_json(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def main(release):
    files = stored.folder_of(release)
    files.mkdir(parents=True)
    store_ideal_spins(files)
    store_labels(files)
    store_two_frames(files)
    store_campaigns(files)
    with TemporaryDirectory() as scratch:
        store_sweep(files, Path(scratch))

    with TemporaryDirectory() as scratch:
        columns = stored.csv_columns(release, Path(scratch))
    names = (*stored.MAPS, *stored.POSTERIORS, *stored.CAMPAIGNS)
    pinned = {
        "values": {name: values_of(release, name) for name in names},
        "sweeps": {name: stored.sweep_table(release, name) for name in stored.SWEEPS},
        "columns": columns,
    }
    files.with_suffix(".json").write_text(as_json(pinned) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])

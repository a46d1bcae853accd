"""Open the files that a release stored, and turn what they hold into JSON's types."""

import hashlib
import json
import math
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import spinlib
from spinlib.tools.cli import main

SNAPSHOT = Path(__file__).with_name("snapshot")
MAPS = ("map.nc", "bare_map.nc", "map.csv", "map.npz", "map.gsf", "oblique_map.nc", "table.nc")
LABELS_POSTERIOR = "two_maps_of_labels.nc"
POSTERIORS = ("three_spins.nc", "no_spins.nc", LABELS_POSTERIOR, "campaign_result.nc", "rough.nc")
CAMPAIGNS = ("campaign_begun", "campaign_of_labels", "campaign_ended", "campaign_with_doubts")
SWEEPS = ("sweep", "sweep/stale/1")
ATOM = "ATOM      1  CA  ALA A   1       1.000   2.000   3.000  1.00  0.00           C\n"


def folder_of(release):
    return SNAPSHOT / release / "files"


def load(release, name):
    path = folder_of(release) / name
    if name in MAPS:
        return spinlib.load_scan(path)
    if name in CAMPAIGNS:
        return spinlib.load_campaign(path)
    return spinlib.load_reconstruction(path)


def read(thing, attribute):
    """The value at a dotted name, such as ``maps.1.scan.x_nm``.

    A large array is given as its shape and a hash of every bit.
    """
    if attribute == "hours":  # What was pinned is the dwells. `hours` has since gained the moves.
        return math.fsum(batch.hours for batch in thing.record.batches)

    value = thing
    for name in attribute.split("."):
        if isinstance(value, dict):
            value = value[name]
        elif name.isdigit():
            value = value[int(name)]
        else:
            value = getattr(value, name)

    if isinstance(value, np.ndarray) and value.size > 50:
        numbers = np.where(np.isnan(value), np.nan, value).astype("<f8")  # one kind of NaN
        return f"{value.shape} {hashlib.sha256(numbers.tobytes()).hexdigest()[:20]}"
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def sweep_table(release, name):
    table = spinlib.load_sweep(folder_of(release) / name)
    cells = table.astype(object).where(table.notna(), None)
    return {"columns": cells.to_dict("list"), "attrs": table.attrs}


def csv_columns(release, scratch):
    """The header of each kind of CSV file, bar a sweep's, whose columns are its notebook's."""
    spinlib.save_reconstruction(load(release, "three_spins.nc"), scratch, overwrite=True)
    spinlib.save_scan(load(release, "bare_map.nc"), scratch / "map.csv")
    if (folder_of(release) / LABELS_POSTERIOR).exists():
        spinlib.save_reconstruction(load(release, LABELS_POSTERIOR), scratch / "labels")
    if (folder_of(release) / "campaign_begun").exists():
        spinlib.save_campaign(load(release, "campaign_begun"), scratch / "campaign")
    texts = {
        path.relative_to(scratch).as_posix(): path.read_text("utf-8")
        for path in sorted(scratch.rglob("*.csv"))
    }

    (scratch / "atom.pdb").write_text(ATOM)
    with redirect_stdout(StringIO()) as printed:
        assert main(["labels", str(scratch / "atom.pdb"), "--atoms", "CA"]) == 0
    texts["spinlib labels"] = printed.getvalue()
    return {name: text.splitlines()[0].split(",") for name, text in texts.items()}

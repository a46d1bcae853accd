"""Example files for the release to write, and what a spinlib reads from them and exports."""

import hashlib
import json
import shutil
from contextlib import redirect_stdout
from io import StringIO

import nbformat
import numpy as np
from public_interface import SNAPSHOT, members
from spinlib.cli import main

import spinlib

MAPS = ("map.nc", "bare_map.nc", "map.csv", "map.npz", "map.gsf")
POSTERIORS = ("three_spins.nc", "no_spins.nc")
OBLIQUE_MAP, LABELS_POSTERIOR = "oblique_map.nc", "two_maps_of_labels.nc"  # from format 2 on
SWEEPS = ("sweep", "sweep/stale/1")
ATOM = "ATOM      1  CA  ALA A   1       1.000   2.000   3.000  1.00  0.00           C\n"
WORK = """from spinlib.display import record
record(inverse=1 / x, status="=1+1", pair=[x, seed], name=f"{x} µs", absent=float("nan"))"""


def folder_of(release):
    return SNAPSHOT / release / "files"


def examples(release):
    names = (*MAPS, *POSTERIORS, OBLIQUE_MAP, LABELS_POSTERIOR)
    return [name for name in names if (folder_of(release) / name).exists()]


def write_format_2(files, scratch):
    """All that format 2 added: labels, a second map, the swing, corrections and a budget."""
    first = spinlib.Experiment(
        pixels=40, width_nm=44, averaging_s=200, spin_label="nitroxide", broadening_mT=0.25
    )
    truth = {"orientations_deg": [[70, 20], [40, 60]], "faults": {"line_offsets_aN_per_nm": 0.02}}
    scans = [
        spinlib.simulate([[2, 0, -1.5], [-1, 1, -2]], experiment, seed, **truth)
        for seed, experiment in enumerate([first, first.replace(f_mw_GHz=67, b_ext_mT=2183)])
    ]
    result = spinlib.reconstruct(scans, chains=2, draws=20, uncertain={"tip_radius_nm": 2})
    assert result.n_spins == 2 and result.corrections and result.other_maps
    spinlib.save_reconstruction(result, scratch, overwrite=True)
    shutil.copyfile(scratch / "posterior.nc", files / LABELS_POSTERIOR)
    corner = scans[0].dk_aN_per_nm[:6, :8], scans[0].x_nm[:8], scans[0].y_nm[:6]
    oblique = spinlib.Scan(*corner, first, swing_deg=-20, lines_along="y")
    spinlib.save_scan(oblique, files / OBLIQUE_MAP)


def write_examples(release, scratch):
    """Away from the defaults: an oblong map with gaps, fixed settings, warnings, failed runs."""
    shutil.rmtree(files := folder_of(release), ignore_errors=True)
    files.mkdir()
    if hasattr(spinlib, "Faults"):
        write_format_2(files, scratch)
    experiment = spinlib.Experiment(pixels=28, width_nm=30, averaging_s=90, b1_mT=0.02)
    made = spinlib.simulate([[1, 0, -1], [-2, 1, -1.5], [0, -2, -2]], experiment, seed=3)
    values = made.dk_aN_per_nm[2:].copy()
    values[3, 4:7] = np.nan
    grid = made.x_nm, made.y_nm[2:]
    scan = spinlib.Scan(values, *grid, experiment, 2**40 + 3, "Δk, run 7")
    corner = values[:6, :8], grid[0][:8], grid[1][:6]
    rod = spinlib.Experiment(tip="nanorod", model="bloch", f_mw_GHz=41.7)
    spinlib.save_scan(spinlib.Scan(*corner, rod, scan.seed, scan.title), files / MAPS[0])
    for name in MAPS[1:]:
        spinlib.save_scan(spinlib.Scan(*corner), files / name)

    noise = spinlib.Scan(np.random.default_rng(0).normal(0, 0.01, values.shape), *grid)
    believed = experiment.replace(temperature_K=2.2)
    results = (
        spinlib.reconstruct(scan, believed, 3, 5, z_range_nm=(-4, 0), chains=2, draws=20),
        spinlib.reconstruct(noise, experiment, chains=2, draws=20),
    )
    assert [result.n_spins for result in results] == [3, 0]
    for name, result in zip(POSTERIORS, results, strict=True):
        spinlib.save_reconstruction(result, scratch, overwrite=True)
        shutil.copyfile(scratch / "posterior.nc", files / name)

    cells = [nbformat.v4.new_code_cell(code) for code in ("x = 1  # a length, nm\nseed = 0", WORK)]
    cells[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), notebook := scratch / "inverse.ipynb")
    folder = scratch / "sweep"
    spinlib.run_sweep(notebook, folder, grid={"x": [1]}, jobs=1)
    spinlib.run_sweep(notebook, folder, grid={"x": [0, 2, 4]}, repeats=1, jobs=1, restart=True)
    left_out = shutil.ignore_patterns("*.html", ".*")
    shutil.copytree(folder, files / "sweep", ignore=left_out)
    for path in files.rglob("*.ipynb"):  # outputs and metadata name the folders of one machine
        executed = nbformat.read(path, 4)
        cells = [nbformat.v4.new_code_cell(c.source) for c in executed.cells if "outputs" in c]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


def load(release, name):
    reader = spinlib.load_scan if name in (*MAPS, OBLIQUE_MAP) else spinlib.load_reconstruction
    return reader(folder_of(release) / name)


def attributes(thing):
    """The dotted name of each field and property, and of those of a scan or a map within."""
    for name, arguments in members(type(thing)).items():
        value = getattr(thing, name)
        if isinstance(value, spinlib.Scan | spinlib.Experiment):
            yield from (f"{name}.{inner}" for inner in attributes(value))
        elif name in ("maps", "other_maps"):
            for index, one in enumerate(value):
                yield from (f"{name}.{index}.{inner}" for inner in attributes(one))
        elif arguments is None:
            yield name


def read(thing, attribute):
    """A value in JSON's types. A large array is its shape and a hash of every bit."""
    value = thing
    for name in attribute.split("."):
        value = value[int(name)] if name.isdigit() else getattr(value, name)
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
    spinlib.save_reconstruction(load(release, POSTERIORS[0]), scratch, overwrite=True)
    spinlib.save_scan(load(release, "bare_map.nc"), scratch / "map.csv")
    texts = {path.name: path.read_text("utf-8") for path in sorted(scratch.glob("*.csv"))}
    if LABELS_POSTERIOR in examples(release):
        spinlib.save_reconstruction(load(release, LABELS_POSTERIOR), scratch / "labels")
        texts |= {f"labels/{p.name}": p.read_text("utf-8") for p in scratch.glob("labels/*.csv")}
    (scratch / "atom.pdb").write_text(ATOM)
    with redirect_stdout(StringIO()) as printed:
        assert main(["labels", str(scratch / "atom.pdb"), "--atoms", "CA"]) == 0
    texts["spinlib labels"] = printed.getvalue()
    return {name: text.splitlines()[0].split(",") for name, text in texts.items()}

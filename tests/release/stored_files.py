"""Example files for the release to write, and what a spinlib reads from them and exports."""

import hashlib
import json
import shutil
from contextlib import redirect_stdout
from io import StringIO
from operator import attrgetter

import nbformat
import numpy as np
from public_interface import SNAPSHOT, members

import spinlib
from spinlib.cli import main

FILES = SNAPSHOT / "files"
MAPS = ("map.nc", "bare_map.nc", "map.csv", "map.npz", "map.gsf")
POSTERIORS = ("three_spins.nc", "no_spins.nc")
SWEEPS = ("sweep", "sweep/stale/1")
ATOM = "ATOM      1  CA  ALA A   1       1.000   2.000   3.000  1.00  0.00           C\n"
WORK = """from spinlib.display import record
record(inverse=1 / x, status="=1+1", pair=[x, seed], name=f"{x} µs", absent=float("nan"))"""


def write_examples(scratch):
    """Away from the defaults: an oblong map with gaps, fixed settings, warnings, failed runs."""
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    experiment = spinlib.Experiment(pixels=28, width_nm=30, averaging_s=90, b1_mT=0.02)
    made = spinlib.simulate([[1, 0, -1], [-2, 1, -1.5], [0, -2, -2]], experiment, seed=3)
    values = made.dk_aN_per_nm[2:].copy()
    values[3, 4:7] = np.nan
    grid = made.x_nm, made.y_nm[2:]
    scan = spinlib.Scan(values, *grid, experiment, 2**40 + 3, "Δk, run 7")
    corner = values[:6, :8], grid[0][:8], grid[1][:6]
    rod = spinlib.Experiment(tip="nanorod", model="bloch", f_mw_GHz=41.7)
    spinlib.save_scan(spinlib.Scan(*corner, rod, scan.seed, scan.title), FILES / MAPS[0])
    for name in MAPS[1:]:
        spinlib.save_scan(spinlib.Scan(*corner), FILES / name)

    noise = spinlib.Scan(np.random.default_rng(0).normal(0, 0.01, values.shape), *grid)
    believed = experiment.replace(temperature_K=2.2)
    results = (
        spinlib.reconstruct(scan, believed, 3, 5, z_range_nm=(-4, 0), chains=2, draws=20),
        spinlib.reconstruct(noise, experiment, chains=2, draws=20),
    )
    assert [result.n_spins for result in results] == [3, 0]
    for name, result in zip(POSTERIORS, results, strict=True):
        spinlib.save_reconstruction(result, scratch, overwrite=True)
        shutil.copyfile(scratch / "posterior.nc", FILES / name)

    cells = [nbformat.v4.new_code_cell(code) for code in ("x = 1  # a length, nm\nseed = 0", WORK)]
    cells[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), notebook := scratch / "inverse.ipynb")
    folder = scratch / "sweep"
    spinlib.run_sweep(notebook, folder, grid={"x": [1]}, jobs=1)
    spinlib.run_sweep(notebook, folder, grid={"x": [0, 2, 4]}, repeats=1, jobs=1, restart=True)
    left_out = shutil.ignore_patterns("*.html", ".*")
    shutil.copytree(folder, FILES / "sweep", ignore=left_out)
    for path in FILES.rglob("*.ipynb"):  # outputs and metadata name the folders of one machine
        executed = nbformat.read(path, 4)
        cells = [nbformat.v4.new_code_cell(c.source) for c in executed.cells if "outputs" in c]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path)


def load(name):
    return (spinlib.load_scan if name in MAPS else spinlib.load_reconstruction)(FILES / name)


def attributes(thing):
    """The dotted name of each field and property, and of those of a scan or experiment within."""
    for name, arguments in members(type(thing)).items():
        if isinstance(value := getattr(thing, name), spinlib.Scan | spinlib.Experiment):
            yield from (f"{name}.{inner}" for inner in attributes(value))
        elif arguments is None:
            yield name


def read(thing, attribute):
    """A value in JSON's types. A large array is its shape and a hash of every bit."""
    value = attrgetter(attribute)(thing)
    if isinstance(value, np.ndarray) and value.size > 50:
        numbers = np.where(np.isnan(value), np.nan, value).astype("<f8")  # one kind of NaN
        return f"{value.shape} {hashlib.sha256(numbers.tobytes()).hexdigest()[:20]}"
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def sweep_table(name):
    table = spinlib.load_sweep(FILES / name)
    cells = table.astype(object).where(table.notna(), None)
    return {"columns": cells.to_dict("list"), "attrs": table.attrs}


def csv_columns(scratch):
    """The header of each kind of CSV file, bar a sweep's, whose columns are its notebook's."""
    spinlib.save_reconstruction(load(POSTERIORS[0]), scratch, overwrite=True)
    spinlib.save_scan(load("bare_map.nc"), scratch / "map.csv")
    texts = {path.name: path.read_text("utf-8") for path in sorted(scratch.glob("*.csv"))}
    (scratch / "atom.pdb").write_text(ATOM)
    with redirect_stdout(StringIO()) as printed:
        assert main(["labels", str(scratch / "atom.pdb"), "--atoms", "CA"]) == 0
    texts["spinlib labels"] = printed.getvalue()
    return {name: text.splitlines()[0].split(",") for name, text in texts.items()}

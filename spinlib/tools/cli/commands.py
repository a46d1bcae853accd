"""What each command does, but for ``plan`` and ``campaign``. Each returns the exit status.

A command checks its output's path before any long work, calls the library, and says what it wrote.
Structures, the fit, sweeps and the book's builder are slow to import, so each is imported only by
the command that needs it.
"""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import spinlib
from spinlib.checks.lists import plural
from spinlib.errors import InputError, noting_warnings, warn
from spinlib.experiment import Array, Experiment, Scan, as_experiment
from spinlib.lab.files.config import assignments, read_settings, split_assignments
from spinlib.lab.files.maps import check_map_path, load_scan, load_scans, save_scan
from spinlib.lab.files.maps.recorded import is_plain_map
from spinlib.lab.files.writing import csv_text
from spinlib.tools import copy_book
from spinlib.tools.cli.arguments import (
    orientations_from,
    reading_options,
    selection_from,
    settings_from,
    spins_from,
    spread_from,
)

_MOST_WARNINGS_PRINTED = 20  # by a sweep, whose report has them all

# `spinlib labels` prints these attributes of each label, after its coordinates.
_LABEL_COLUMNS = (
    "chain",
    "residue",
    "number",
    "atom",
    "altloc",
    "model",
    "occupancy",
    "conformers",
    "spread_nm",
    "theta_deg",
    "phi_deg",
)


def simulate(args: Namespace) -> int:
    """Simulate a map and write it."""
    check_map_path(args.output, args.force)
    settings, seed = settings_from(args)
    faults = assignments("--fault", args.fault)
    spins_nm = spins_from(args)
    experiment = Experiment(**settings)

    notes = []
    orientations_deg = None
    if experiment.spin_label != "ideal" and len(spins_nm) > 0:
        orientations_deg, origin = orientations_from(args, len(spins_nm), seed)
        notes.append(origin)

    fault_sizes = spinlib.Faults(**faults).changes() if faults else {}
    if fault_sizes:
        listing = ", ".join(f"{name} = {size:g}" for name, size in fault_sizes.items())
        notes.append(f"Faults: {listing}.")

    scan = spinlib.simulate(
        spins_nm,
        experiment,
        seed,
        noise=not args.no_noise,
        progress=True,
        orientations_deg=orientations_deg,
        faults=faults or None,
    )
    save_scan(scan, args.output, overwrite=args.force)

    if is_plain_map(scan) and Path(args.output).suffix.lower() != ".nc":
        notes.append(
            "This format does not record that the map is simulated. To reconstruct it as such, "
            "give --exact-apparatus --seen-from sample."
        )

    summary = _describe_simulation(experiment, len(spins_nm), seed, has_noise=not args.no_noise)
    print(f"Wrote {args.output}: {summary}.")
    for note in notes:
        print(note)
    return 0


def _describe_simulation(experiment: Experiment, n_spins: int, seed: int, has_noise: bool) -> str:
    """A phrase that gives a simulated map's spins, its grid and its noise."""
    kind = "spin" if experiment.spin_label == "ideal" else f"{experiment.spin_label} label"
    spins = f"{n_spins} {plural(kind, n_spins)}"
    widths = " x ".join(f"{width_nm:g}" for width_nm in dict.fromkeys(experiment.widths_nm))
    grid = f"{experiment.pixels} x {experiment.pixels} pixels over {widths} nm"
    if experiment.frames > 1:
        grid += f" in two frames, at heights {experiment.height_step_nm:g} nm apart"
    if not has_noise:
        return f"{spins}, {grid}, no noise"
    hours = f"{experiment.scan_hours:.3g} h of averaging, not counting a lock-in"
    return f"{spins}, {grid}, {hours}, seed {seed}"


def reconstruct(args: Namespace) -> int:
    """Find the spins in the maps, write the result's folder, and print the spins."""
    from spinlib.lab.export import FILES
    from spinlib.lab.files.writing import check_outputs

    check_outputs(args.output, FILES, args.force)
    settings, seed = settings_from(args)
    faults = _faults_to_correct(args)
    uncertain = assignments("--uncertain", args.uncertain)
    scans, experiments, noise_maps = _load_maps(args, settings)

    result = spinlib.reconstruct(
        scans,
        experiments,
        n_spins=args.n_spins,
        seed=seed,
        noise_aN_per_nm=noise_maps or args.noise,
        amplitude=args.amplitude,
        sign=args.sign,
        background=args.background,
        z_range_nm=args.z_range_nm,
        chains=args.chains,
        draws=args.draws,
        progress=True,
        faults=faults,
        uncertain=uncertain,
        exact_apparatus=args.exact_apparatus,
    )

    file_names = ", ".join(Path(path).name for path in args.map)
    spinlib.save_reconstruction(
        result, args.output, overwrite=args.force, source=file_names, seen_from=args.seen_from
    )
    print(result)
    print(f"Open {Path(args.output, 'report.html')} for the fit and its diagnostics.")
    return 0


def _faults_to_correct(args: Namespace) -> dict[str, Any]:
    """The choices of ``--fault``. With ``--no-faults``, every other fault is switched off."""
    from spinlib.lab.fit.options import CORRECTED

    chosen = assignments("--fault", args.fault)
    if args.no_faults:
        return dict.fromkeys(CORRECTED, False) | chosen
    return chosen


def _load_maps(
    args: Namespace, shared_settings: dict[str, Any]
) -> tuple[list[Scan], list[Experiment], list[Array]]:
    """Every map to fit, the experiment of each, and its pixels' noise if a channel holds that.

    A file gives two maps under ``--trace both``. The experiment that a file records is overridden
    by the `shared_settings`, and those by the file's own ``--set-for``.
    """
    scans = []
    experiments = []
    noise_maps = []
    for path, own_assignments in zip(args.map, _assignments_by_file(args), strict=True):
        settings = shared_settings | read_settings(None, own_assignments)
        options = reading_options(args, settings)
        with noting_warnings() as noted:
            traces = load_scans(path, **options)
            if args.noise_channel:
                noise_options = options | {"channel": args.noise_channel}
                noise_maps += [scan.dk_aN_per_nm for scan in load_scans(path, **noise_options)]

        for remark in _remarks_on_settings(path, traces[0], settings):
            print(remark)
            noted.append(remark)

        # The report gives all that was said of this file, once.
        first, *others = (dataclasses.replace(scan, reading_warnings=()) for scan in traces)
        scans += [dataclasses.replace(first, reading_warnings=tuple(dict.fromkeys(noted))), *others]
        experiments += [as_experiment(scan.experiment).replace(**settings) for scan in traces]
    return scans, experiments, noise_maps


def _remarks_on_settings(path: str, scan: Scan, settings: dict[str, Any]) -> Iterator[str]:
    """Where the settings in use may not be those that the user expects."""
    if scan.height_nm is not None and "height_nm" in settings:
        yield f"{path} gives each reading's height, which is used in place of height_nm."
    if scan.experiment is None and not settings:
        yield f"{path} records no experiment, so the paper's is assumed; see --config and --set."


def _assignments_by_file(args: Namespace) -> list[list[str]]:
    """For each file of maps in turn, the NAME=VALUE texts that ``--set-for`` gives it."""
    n_files = len(args.map)
    by_number: dict[str, list[str]] = {str(number): [] for number in range(1, n_files + 1)}
    for number, assignment in args.set_for or []:
        if number not in by_number:
            raise InputError(f"--set-for takes a file's number, 1 to {n_files}, not {number!r}.")
        by_number[number].append(assignment)
    return list(by_number.values())


def compare(args: Namespace) -> int:
    """Print how each candidate structure fits a result."""
    result = spinlib.load_reconstruction(args.result)
    candidates = {
        path: spinlib.load_spins(path, **selection_from(args)) for path in args.candidates
    }
    for doubt in result.warnings:
        warn(f"Of the result: {doubt}")

    print(spinlib.compare_structures(result, candidates, spread_from(args), args.seen_from))
    return 0


def labels(args: Namespace) -> int:
    """Print a structure's spin labels as CSV, with a line for each."""
    from spinlib.lab.files.structures.labels import find_labels

    rows = []
    for label in find_labels(args.structure, **selection_from(args)):
        details = [getattr(label, name) for name in _LABEL_COLUMNS]
        rows.append([*label.position_nm, *details])

    header = ("x_nm", "y_nm", "z_nm", *_LABEL_COLUMNS)
    sys.stdout.write(csv_text(header, rows))
    return 0


def convert(args: Namespace) -> int:
    """Read a map, and write it in another format together with any parameters that were given."""
    check_map_path(args.output, args.force)
    settings, _ = settings_from(args)

    scan = load_scan(args.map, **reading_options(args, settings))
    if settings:
        experiment = as_experiment(scan.experiment).replace(**settings)
        scan = dataclasses.replace(scan, experiment=experiment)
    save_scan(scan, args.output, overwrite=args.force)

    span = f"from {np.nanmin(scan.dk_aN_per_nm):.4g} to {np.nanmax(scan.dk_aN_per_nm):.4g} aN/nm"
    print(f"Wrote {args.output}: {_describe_scan(scan)}, {span}.")
    return 0


def _describe_scan(scan: Scan) -> str:
    """A phrase that gives a scan's size, and its heights if it states them."""
    if scan.is_raster:
        pitch_x_nm, pitch_y_nm = scan.pitch_nm
        pixels = f"{scan.x_nm.size} x {scan.y_nm.size} pixels"
        size = f"{pixels} of {pitch_x_nm:.4g} x {pitch_y_nm:.4g} nm"
    else:
        readings = scan.dk_aN_per_nm.size
        places = np.unique(scan.x_nm + 1j * scan.y_nm).size
        area = f"{np.ptp(scan.x_nm):.4g} x {np.ptp(scan.y_nm):.4g} nm"
        size = f"{readings} readings at {places} {plural('place', places)} over {area}"

    if scan.height_nm is None:
        return size
    heights_nm = np.unique(scan.height_nm)
    if heights_nm.size == 1:
        return f"{size}, at a height of {heights_nm[0]:g} nm"
    return f"{size}, at {heights_nm.size} heights of {heights_nm[0]:g} to {heights_nm[-1]:g} nm"


def sweep(args: Namespace) -> int:
    """Run a notebook over a grid of parameters. The status is 1 if any run failed or timed out."""
    from spinlib.tools.sweep.driver import run_plan
    from spinlib.tools.sweep.folder import REPORT, TABLE
    from spinlib.tools.sweep.plan import plan_sweep
    from spinlib.tools.sweep.report import warning_text
    from spinlib.tools.sweep.values import one_value, show_point

    grid = dict(split_assignments("--grid", args.grid, once=True))
    fixed_texts = split_assignments("--set", args.set, once=True)
    fixed = {name: one_value(text, name) for name, text in fixed_texts}
    plan = plan_sweep(
        args.notebook,
        config=args.config,
        grid=grid,
        fixed=fixed,
        repeats=args.repeats,
        seed=args.seed,
        timeout_s=args.timeout,
        max_runs=args.max_runs,
        figures=args.figures,
    )

    if args.dry_run:
        print("\n".join(show_point(run["parameters"]) for run in plan.runs))
        print(f"{len(plan.runs)} runs of {plan.notebook.path}")
        return 0

    if args.output is None:
        raise InputError("Give a folder for the results with -o DIR.")
    folder = Path(args.output).expanduser()
    table = run_plan(
        plan,
        folder,
        jobs=args.jobs,
        threads=args.threads,
        scheduler=args.scheduler,
        restart=args.restart,
        quiet=args.quiet,
    )

    for text, runs in list(table.runs_by_warning().items())[:_MOST_WARNINGS_PRINTED]:
        warn(warning_text(text, runs, table))
    print(f"{table.summary}. See {folder / TABLE} and {folder / REPORT}")
    return 1 if table.counts["ok"] < table.counts.total() else 0


def redraw(args: Namespace) -> int:
    """Make one of a sweep's runs again, with all its figures."""
    from spinlib.tools.sweep.redraw import redraw as make_again

    print(f"Wrote {make_again(Path(args.run).expanduser())}.")
    return 0


def book(args: Namespace) -> int:
    """Copy the book unless the folder holds a copy already, and then build its website."""
    folder = Path(args.folder)
    parameter_file = None if args.config is None else Path(args.config).expanduser()
    if parameter_file is not None:
        if args.no_build:
            raise InputError("--config acts only on a build. Drop it, or drop --no-build.")
        _check_instrument(parameter_file)

    was_copied = copy_book(folder)
    if was_copied:
        print(f"Copied the book to {folder}.")
    else:
        print(f"Using the book in {folder.absolute()}, as it stands.")
    if args.no_build:
        return 0

    from spinlib.tools.publishing.website import build_site

    print("Building, which runs every chapter and takes some minutes.", flush=True)
    succeeded = build_site(folder, parameter_file)
    if not succeeded:
        raise InputError("The build failed. Mend the page named above, and build it again.")
    print(f"Open {folder / '_build' / 'html' / 'index.html'}.")
    return 0


def _check_instrument(parameter_file: Path) -> None:
    """Refuse a bad file now, and not after minutes of building."""
    settings = read_settings(parameter_file)
    settings.pop("seed", None)
    Experiment(**settings)


ACTIONS = {
    "simulate": simulate,
    "reconstruct": reconstruct,
    "compare": compare,
    "labels": labels,
    "convert": convert,
    "sweep": sweep,
    "redraw": redraw,
    "book": book,
}

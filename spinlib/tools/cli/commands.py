"""What each command does. One that returns a number gives the exit status.

A command loads structures, the fit, the sweep or the book's builder only if it needs them.
"""

import dataclasses
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import spinlib
from spinlib.checks.lists import check_numbers, listed
from spinlib.errors import Checked, InputError, check_seed
from spinlib.experiment import PAPER_SPINS_NM, Array, Experiment, as_experiment
from spinlib.lab.files.config import assignments, read_settings, split_assignments, typed_value
from spinlib.lab.files.maps import check_map_path, load_scan, load_scans, save_scan
from spinlib.lab.files.writing import csv_text
from spinlib.tools import copy_book

_READING = "channel trace unit xy_unit first_row layout"
_READING += " cantilever_axis swing_deg lines_along travel"
_DETAILS = "chain residue number atom altloc model occupancy conformers spread_nm theta_deg phi_deg"


def _flags(args: Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _numbers(flag: str, text: str | None, *counts: int) -> list[Any] | None:
    if text is None:
        return None
    numbers = [typed_value(flag, word) for word in text.strip("()[] ").replace(",", " ").split()]
    if str in map(type, numbers):
        raise InputError(f"{flag} takes numbers with decimal points, parted by commas: {text!r}.")
    return check_numbers(flag, numbers, counts)


def settings_from(args: Namespace, *others: type[Checked]) -> tuple[dict[str, Any], int]:
    """The parameters given on the command line or in its file, and the seed."""
    settings = read_settings(args.config, args.set, *others)
    seed = settings.pop("seed", 0)
    return settings, seed if vars(args).get("seed") is None else check_seed(args.seed)


def reading_options(args: Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `load_scan`. The `settings` serve only to convert a frequency shift."""
    reading = _flags(args, _READING) | {"pixel_nm": _numbers("--pixel-nm", args.pixel_nm, 1, 2)}
    if settings.keys() & {"spring_aN_per_nm", "f_c_kHz"}:
        reading["experiment"] = Experiment(**settings)
    return reading


def _selection(args: Namespace) -> dict[str, Any]:
    if args.model is not None and not (args.model.isdecimal() and len(args.model) < 10):
        raise InputError(
            f"--model takes the number of a model in the structure, not {args.model!r}. "
            "The spin's response model is chosen with --set model=NAME."
        )
    return _flags(args, "chain atoms") | {"model": args.model and int(args.model)}


def spins_from(args: Namespace) -> Array:
    """The coordinates (n, 3) in the file `args.spins`, or else the paper's two."""
    centre_nm, selection = _numbers("--centre-nm", args.centre_nm, 3), _selection(args)
    if args.spins is not None:
        return spinlib.load_spins(args.spins, centre_nm=centre_nm, **selection)
    if any(choice is not None for choice in selection.values()):
        raise InputError("--model, --chain and --atoms choose within a structure: name its file.")
    from spinlib.lab.files.structures.spins import place

    return place(PAPER_SPINS_NM, centre_nm)


def orientations_from(args: Namespace, count: int, seed: int) -> tuple[Array, str]:
    """Each label's θ and φ, and a sentence on where they came from."""
    from spinlib.lab.engine.labels import random_orientations_deg

    seed = seed if args.orientation_seed is None else args.orientation_seed
    angles_deg, source = random_orientations_deg(count, seed), f"drawn at random from seed {seed}"
    given_deg = args.spins and spinlib.load_orientations(args.spins, **_selection(args))
    if given_deg is None:
        source = f"are {source}"
    else:
        lacking = f", and those that it lacks are {source}" if np.isnan(given_deg).any() else ""
        angles_deg = np.where(np.isnan(given_deg), angles_deg, given_deg)
        source = f"come from {args.spins}{lacking}"
    angles = listed([f"({theta:.0f}, {phi:.0f})" for theta, phi in angles_deg])
    return angles_deg, f"The labels' orientations {source}: theta and phi of {angles} degrees."


def simulate(args: Namespace) -> None:
    """Simulate, write, and say what was written."""
    check_map_path(args.output, args.force)
    (settings, seed), faults = settings_from(args), assignments("--fault", args.fault)
    spins_nm, e, notes = spins_from(args), Experiment(**settings), []
    how: dict[str, Any] = {"noise": not args.no_noise, "progress": True, "faults": faults or None}
    if e.spin_label != "ideal" and len(spins_nm):
        how["orientations_deg"], source = orientations_from(args, len(spins_nm), seed)
        notes.append(source)
    if sizes := faults and spinlib.Faults(**faults).changes():
        notes.append(f"Faults: {', '.join(f'{name} = {size:g}' for name, size in sizes.items())}.")
    save_scan(spinlib.simulate(spins_nm, e, seed, **how), args.output, overwrite=args.force)
    noise = "no noise" if args.no_noise else f"{e.scan_hours:.3g} h of averaging, seed {seed}"
    kind = "spin" if e.spin_label == "ideal" else f"{e.spin_label} label"
    spins = f"{len(spins_nm)} {kind}{'s' * (len(spins_nm) != 1)}"
    grid = f"{e.pixels} x {e.pixels} pixels over {e.width_nm:g} nm"
    print(f"Wrote {args.output}: {spins}, {grid}, {noise}.", *notes, sep="\n")


def reconstruct(args: Namespace) -> None:
    """Reconstruct, write the folder, and print the spins."""
    from spinlib.lab.export import check_folder
    from spinlib.lab.fit.options import CORRECTED

    check_folder(args.output, args.force)
    settings, seed = settings_from(args)
    options = _flags(args, "n_spins amplitude sign background z_range_nm chains draws")
    options["faults"] = dict.fromkeys(CORRECTED if args.no_faults else [], False)
    options["faults"] |= assignments("--fault", args.fault)
    options["uncertain"] = assignments("--uncertain", args.uncertain)
    own: dict[str, list[str]] = {str(number): [] for number in range(1, len(args.map) + 1)}
    for number, assignment in args.set_for or []:
        if number not in own:
            raise InputError(f"--set-for takes a file's number, 1 to {len(own)}, not {number!r}.")
        own[number].append(assignment)
    scans, experiments, errors = [], [], []
    for path, texts in zip(args.map, own.values(), strict=True):
        given = settings | read_settings(None, texts)
        scans += (traces := load_scans(path, **(reading := reading_options(args, given))))
        if args.noise_channel:
            errors += load_scans(path, **reading | {"channel": args.noise_channel})
        experiments += [as_experiment(scan.experiment).replace(**given) for scan in traces]
        if traces[0].experiment is None and not given:
            hint = "see --config and --set"
            print(f"{path} records no experiment, so the paper's is assumed; {hint}.")
    noise = [one.dk_aN_per_nm for one in errors] or args.noise
    options |= {"seed": seed, "noise_aN_per_nm": noise, "progress": True}
    result = spinlib.reconstruct(scans, experiments, **options)
    source = ", ".join(Path(path).name for path in args.map)
    spinlib.save_reconstruction(result, args.output, overwrite=args.force, source=source)
    print(f"{result}\nOpen {Path(args.output, 'report.html')} for the fit and its diagnostics.")


def labels(args: Namespace) -> None:
    """Print a line a spin."""
    from spinlib.lab.files.structures.labels import find_labels

    found, details = find_labels(args.structure, **_selection(args)), _DETAILS.split()
    rows = ([*site.position_nm, *(getattr(site, name) for name in details)] for site in found)
    sys.stdout.write(csv_text(("x_nm", "y_nm", "z_nm", *details), rows))


def convert(args: Namespace) -> None:
    """Read, record the parameters that were given, write, and say what was read."""
    check_map_path(args.output, args.force)
    settings, _ = settings_from(args)
    scan = load_scan(args.map, **reading_options(args, settings))
    if settings:
        experiment = as_experiment(scan.experiment).replace(**settings)
        scan = dataclasses.replace(scan, experiment=experiment)
    save_scan(scan, args.output, overwrite=args.force)
    dk, (dx_nm, dy_nm) = scan.dk_aN_per_nm, scan.pitch_nm
    print(
        f"Wrote {args.output}: {scan.x_nm.size} x {scan.y_nm.size} pixels of {dx_nm:.4g} x "
        f"{dy_nm:.4g} nm, from {np.nanmin(dk):.4g} to {np.nanmax(dk):.4g} aN/nm."
    )


def sweep(args: Namespace) -> int:
    """Exit with status 1 if any run failed or timed out."""
    # Where JupyterLab has installed it, nbformat spends two seconds loading this checker of web
    # addresses, which is optional and which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from spinlib.tools.sweep import driver, folder, plan, values

    grid = dict(split_assignments("--grid", args.grid, once=True))
    pairs = split_assignments("--set", args.set, once=True)
    fixed = {name: values.one_value(text, name) for name, text in pairs}
    limits = _flags(args, "config repeats seed max_runs") | {"timeout_s": args.timeout}
    planned = plan.plan_sweep(args.notebook, grid=grid, fixed=fixed, **limits)
    if args.dry_run:
        print("\n".join(values.show_point(run["parameters"]) for run in planned.runs))
        print(f"{len(planned.runs)} runs of {planned.notebook.path}")
        return 0
    if args.output is None:
        raise InputError("Give a folder for the results with -o DIR.")
    out = Path(args.output).expanduser()
    table = driver.run_plan(planned, out, **_flags(args, "jobs threads scheduler restart quiet"))
    print(f"{table.summary}. See {out / folder.TABLE} and {out / folder.REPORT}")
    return int(table.counts["ok"] < len(planned.runs))


def book(args: Namespace) -> None:
    """Copy unless the folder holds a copy already, then build."""
    if copy_book(folder := Path(args.folder)):
        print(f"Copied the book to {folder}.")
    else:
        print(f"Using the book in {folder.absolute()}, as it stands.")
    if not args.no_build:
        from spinlib.tools.publishing.website import build_site

        print("Building, which runs every chapter and takes some minutes.", flush=True)
        if not build_site(folder):
            raise InputError("The build failed. Mend the page named above, and build it again.")
        print(f"Open {folder / '_build' / 'html' / 'index.html'}.")

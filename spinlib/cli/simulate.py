"""Simulate the map of some spins, or of a structure's nitroxide labels."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from spinlib.cli import options
from spinlib.errors import listed

if TYPE_CHECKING:
    from spinlib.arrays import Array


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib simulate``."""
    add = parser.add_argument
    add("spins", metavar="SPINS", nargs="?", help="CSV, PDB or mmCIF (default: the paper's two)")
    add("-o", "--output", metavar="MAP", required=True, help=".nc, .csv, .gsf or .npz to write")
    add("--no-noise", action="store_true", help="leave out the cantilever's thermal noise")
    add(
        "--fault",
        metavar="NAME=SIZE",
        action="append",
        help="add a fault: drift_x_nm, drift_y_nm, swing_deg, lag_pixels, line_offsets_aN_per_nm, "
        "patches_aN_per_nm, spikes, curved_drift_nm or jump_nm; repeatable",
    )
    add(
        "--orientation-seed",
        metavar="N",
        type=int,
        help="seed of the orientations that the file does not give (default: --seed); keep it the "
        "same for several maps of one molecule",
    )
    options.add_force_option(parser)
    options.add_placement_option(parser)
    options.add_settings_options(parser)
    options.add_structure_options(parser)


def _orientations_deg(args: Namespace, count: int, seed: int) -> "tuple[Array, str]":
    """Each label's θ and φ, and a sentence on where they came from."""
    import numpy as np

    from spinlib.physics.labels import random_orientations_deg

    seed = seed if args.orientation_seed is None else args.orientation_seed
    angles_deg, given_deg = random_orientations_deg(count, seed), options.orientations_from(args)
    source = f"are drawn at random from seed {seed}"
    if given_deg is not None:
        missing = np.isnan(given_deg)
        angles_deg = np.where(missing, angles_deg, given_deg)
        source = f"come from {args.spins}" + f", and those that it lacks {source}" * int(
            missing.any()
        )
    angles = listed([f"({theta:.0f}, {phi:.0f})" for theta, phi in angles_deg])
    return angles_deg, f"The labels' orientations {source}: theta and phi of {angles} degrees."


def run(args: Namespace) -> int:
    """Simulate, write, and say what was written."""
    from spinlib.experiment import Experiment
    from spinlib.io.maps import check_map_path, save_scan
    from spinlib.physics.faults import Faults
    from spinlib.physics.signal import simulate

    check_map_path(args.output, args.force)
    settings = options.settings_from(args)
    faults = Faults(**options.assignments("--fault", args.fault))
    seed, spins_nm = settings.pop("seed", 0), options.spins_from(args)
    e, angles_deg, notes = Experiment(**settings), None, []
    if e.spin_label != "ideal" and len(spins_nm):
        angles_deg, source = _orientations_deg(args, len(spins_nm), seed)
        notes.append(source)
    if faults.changes():
        notes.append(f"Faults: {', '.join(f'{k} = {v:g}' for k, v in faults.changes().items())}.")
    scan = simulate(
        spins_nm,
        e,
        seed,
        noise=not args.no_noise,
        progress=True,
        orientations_deg=angles_deg,
        faults=faults,
    )
    save_scan(scan, args.output, overwrite=args.force)
    noise = "no noise" if args.no_noise else f"{e.scan_hours:.3g} h of averaging, seed {seed}"
    kind = "spin" if e.spin_label == "ideal" else f"{e.spin_label} label"
    print(
        f"Wrote {args.output}: {len(spins_nm)} {kind}{'s' * (len(spins_nm) != 1)}, "
        f"{e.pixels} x {e.pixels} pixels over {e.width_nm:g} nm, {noise}.",
        *notes,
        sep="\n",
    )
    return 0

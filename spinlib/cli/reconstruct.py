"""Find the spins in one or more maps: coordinates and distances with error bars, and a report."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spinlib.cli import options
from spinlib.errors import InputError

if TYPE_CHECKING:
    from spinlib.experiment import Experiment
    from spinlib.scan import Scan


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib reconstruct``."""
    add = parser.add_argument
    add(
        "map",
        metavar="MAP",
        nargs="+",
        help=".nc, .sxm, .gwy, .gsf, .h5, .mat, .lvm, .npy, .npz or text; several maps of one "
        "molecule are fitted together",
    )
    add("-o", "--output", metavar="DIR", required=True, help="the folder to write")
    options.add_force_option(parser)
    add = parser.add_argument_group("what you know (each is estimated, unless given)").add_argument
    add("--n-spins", metavar="N", type=int, help="the number of spins")
    add("--noise", metavar="AN_PER_NM", type=float, help="the standard deviation of a pixel")
    add("--amplitude", metavar="A", type=float, help="the signal over the prediction, signed")
    add("--sign", type=int, choices=(1, -1), help="1 if the rings are negative, as predicted")
    add(
        "--background",
        metavar="B",
        type=float,
        nargs="+",
        help="an offset in aN/nm, and optionally its slopes along x and y in aN/nm^2",
    )
    add("--z-range-nm", metavar=("LOW", "HIGH"), type=float, nargs=2, help="depths to search")
    add = parser.add_argument_group(
        "faults of the scan, and doubts about the apparatus"
    ).add_argument
    add(
        "--fault",
        metavar="NAME=HOW",
        action="append",
        help="on, off or a size, for drift (drift_x_nm, drift_y_nm), swing_deg, lag_pixels, "
        "line_offsets, patches or spikes; repeatable (default: as the map supports)",
    )
    add("--no-faults", action="store_true", help="correct none but those named with --fault")
    add(
        "--uncertain",
        metavar="NAME=SD",
        action="append",
        help="a parameter's standard deviation, or that of scanner_scale as a fraction; repeatable",
    )
    add = parser.add_argument_group("sampling").add_argument
    add("--chains", metavar="N", type=int, default=4, help="the number of chains (4)")
    add("--draws", metavar="N", type=int, help="the length of each (until converged)")
    options.add_settings_options(parser)
    parser.add_argument(
        "--set-for",
        metavar=("N", "NAME=VALUE"),
        nargs=2,
        action="append",
        help="a parameter of the Nth file alone, as in --set-for 2 f_mw_GHz=67",
    )
    options.add_map_options(parser)


def _maps(args: Namespace, settings: dict[str, Any]) -> "list[tuple[Scan, Experiment]]":
    """Each file's traces, with the experiment that it records as changed by the options."""
    from spinlib.experiment import as_experiment
    from spinlib.io.config import read_settings

    own: dict[str, list[str]] = {str(number): [] for number in range(1, len(args.map) + 1)}
    for number, assignment in args.set_for or []:
        if number not in own:
            raise InputError(f"--set-for takes a file's number, 1 to {len(own)}, not {number!r}.")
        own[number].append(assignment)
    maps = []
    for path, texts in zip(args.map, own.values(), strict=True):
        given = settings | read_settings(None, texts)
        scans = options.scans_from(args, given, path)
        if scans[0].experiment is None and not given:
            print(
                f"{path} records no experiment, so the paper's is assumed; see --config and --set."
            )
        maps += [(scan, as_experiment(scan.experiment).replace(**given)) for scan in scans]
    return maps


def run(args: Namespace) -> int:
    """Reconstruct, write the folder, and print the spins."""
    from spinlib.export import check_folder, save_reconstruction
    from spinlib.inference.options import CORRECTED
    from spinlib.inference.reconstruct import reconstruct

    check_folder(args.output, args.force)
    settings = options.settings_from(args)
    seed = settings.pop("seed", 0)
    faults = dict.fromkeys(CORRECTED if args.no_faults else [], False)
    faults |= options.assignments("--fault", args.fault)
    scans, experiments = zip(*_maps(args, settings), strict=True)
    result = reconstruct(
        scans,
        experiments,
        args.n_spins,
        seed,
        noise_aN_per_nm=args.noise,
        amplitude=args.amplitude,
        sign=args.sign,
        background=args.background,
        z_range_nm=args.z_range_nm,
        chains=args.chains,
        draws=args.draws,
        progress=True,
        faults=faults,
        uncertain=options.assignments("--uncertain", args.uncertain),
    )
    source = ", ".join(Path(path).name for path in args.map)
    save_reconstruction(result, args.output, overwrite=args.force, source=source)
    print(f"{result}\nOpen {Path(args.output, 'report.html')} for the fit and its diagnostics.")
    return 0

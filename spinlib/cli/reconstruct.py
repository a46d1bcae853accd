"""Find the spins in a map: coordinates and distances with error bars, and a report."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from spinlib.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib reconstruct``."""
    add = parser.add_argument
    add("map", metavar="MAP", help=".nc, .sxm, .gwy, .gsf, .npy, .npz or text")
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
    add = parser.add_argument_group("sampling").add_argument
    add("--chains", metavar="N", type=int, default=4, help="the number of chains (4)")
    add("--draws", metavar="N", type=int, help="the length of each (until converged)")
    options.add_settings_options(parser)
    options.add_map_options(parser)


def run(args: Namespace) -> int:
    """Reconstruct, write the folder, and print the spins."""
    from spinlib.experiment import as_experiment
    from spinlib.export import check_folder, save_reconstruction
    from spinlib.inference.reconstruct import reconstruct

    check_folder(args.output, args.force)
    settings = options.settings_from(args)
    seed = settings.pop("seed", 0)
    scan = options.scan_from(args, settings)
    if scan.experiment is None and not settings:
        print("The file records no experiment, so the paper's is assumed; see --config and --set.")
    result = reconstruct(
        scan,
        as_experiment(scan.experiment).replace(**settings),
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
    )
    save_reconstruction(result, args.output, overwrite=args.force, source=Path(args.map).name)
    print(f"{result}\nOpen {Path(args.output, 'report.html')} for the fit and its diagnostics.")
    return 0

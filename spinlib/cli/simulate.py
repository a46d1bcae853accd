"""Simulate the map of some spins, or of a structure's nitroxide labels."""

from argparse import ArgumentParser, Namespace

from spinlib.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib simulate``."""
    add = parser.add_argument
    add("spins", metavar="SPINS", nargs="?", help="CSV, PDB or mmCIF (default: the paper's two)")
    add("-o", "--output", metavar="MAP", required=True, help=".nc, .csv, .gsf or .npz to write")
    add("--no-noise", action="store_true", help="leave out the cantilever's thermal noise")
    options.add_force_option(parser)
    options.add_placement_option(parser)
    options.add_settings_options(parser)
    options.add_structure_options(parser)


def run(args: Namespace) -> int:
    """Simulate, write, and say what was written."""
    from spinlib.experiment import Experiment
    from spinlib.io.maps import check_map_path, save_scan
    from spinlib.physics.signal import simulate

    check_map_path(args.output, args.force)
    settings = options.settings_from(args)
    seed, spins_nm = settings.pop("seed", 0), options.spins_from(args)
    e = Experiment(**settings)
    scan = simulate(spins_nm, e, seed, noise=not args.no_noise, progress=True)
    save_scan(scan, args.output, overwrite=args.force)
    noise = "no noise" if args.no_noise else f"{e.scan_hours:.3g} h of averaging, seed {seed}"
    print(
        f"Wrote {args.output}: {len(spins_nm)} spin{'s' * (len(spins_nm) != 1)}, "
        f"{e.pixels} x {e.pixels} pixels over {e.width_nm:g} nm, {noise}."
    )
    return 0

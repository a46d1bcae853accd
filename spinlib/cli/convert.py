"""Convert an instrument's map to aN/nm on axes in nm, as .nc, .csv, .gsf or .npz."""

from argparse import ArgumentParser, Namespace

from spinlib.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib convert``."""
    parser.add_argument(
        "map", metavar="MAP", help=".sxm, .gwy, .gsf, .nc, .h5, .mat, .lvm, .npy, .npz or text"
    )
    parser.add_argument("-o", "--output", metavar="MAP", required=True, help="the file to write")
    options.add_force_option(parser)
    options.add_map_options(parser)
    options.add_settings_options(parser, seed=False)


def run(args: Namespace) -> int:
    """Read, record the parameters that were given, write, and say what was read."""
    from dataclasses import replace

    import numpy as np

    from spinlib.experiment import as_experiment
    from spinlib.io.maps import check_map_path, save_scan

    check_map_path(args.output, args.force)
    settings = options.settings_from(args)
    settings.pop("seed", None)
    scan = options.scan_from(args, settings)
    if settings:
        scan = replace(scan, experiment=as_experiment(scan.experiment).replace(**settings))
    save_scan(scan, args.output, overwrite=args.force)
    dk, (dx_nm, dy_nm) = scan.dk_aN_per_nm, scan.pitch_nm
    print(
        f"Wrote {args.output}: {scan.x_nm.size} x {scan.y_nm.size} pixels of {dx_nm:.4g} x "
        f"{dy_nm:.4g} nm, from {np.nanmin(dk):.4g} to {np.nanmax(dk):.4g} aN/nm."
    )
    return 0

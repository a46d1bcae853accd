"""Each command's flags. Nothing numerical is imported here, so that help is instant."""

from argparse import ArgumentParser
from collections.abc import Callable

from spinlib import __version__
from spinlib.tools.sweep import MAX_RUNS

_MAPS = ".nc, .sxm, .gwy, .gsf, .h5, .mat, .lvm, .npy, .npz or text"


def _output(parser: ArgumentParser, metavar: str, about: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=True, help=about)
    parser.add_argument("--force", action="store_true", help="replace output that exists")


def _settings(parser: ArgumentParser, seed: bool = True) -> None:
    add = parser.add_argument_group("parameters (the paper's, unless given)").add_argument
    add("--config", metavar="FILE", help="a TOML file of lines such as b1_mT = 0.05")
    add("--set", metavar="NAME=VALUE", action="append", help="one parameter; overrides --config")
    if seed:
        add("--seed", metavar="N", type=int, help="seed of the random numbers")


def _signal(add: Callable[..., object]) -> None:
    add("--channel", metavar="NAME", help="the channel, array or column that holds the signal")
    add("--unit", metavar="UNIT", help="unit of the values, such as aN/nm, N/m or Hz")
    add("--xy-unit", metavar="UNIT", help="unit of x and y, such as nm, um, m or angstrom")


def _reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the map (where the file leaves it open)").add_argument
    _signal(add)
    add(
        "--trace",
        choices=("forward", "backward", "mean", "both"),
        help="of an .sxm or .gwy file (forward); both are fitted together as two maps",
    )
    add("--pixel-nm", metavar="DX[,DY]", help="pixel spacing of a bare matrix")
    add("--first-row", choices=("top", "bottom"), help="where a bare matrix's first row lies")
    add(
        "--layout",
        choices=("columns", "matrix", "transposed", "axes"),
        help="of nameless numbers: x, y, value lines; all pixels, as [y, x]; pixels as [x, y]; "
        "or pixels below a row of x and beside a column of y",
    )
    add(
        "--cantilever-axis",
        choices=("x", "y"),
        help="the image's axis along which the cantilever swings (x); y turns the map",
    )
    add(
        "--swing-deg",
        metavar="ANGLE",
        type=float,
        help="or the swing's angle in the image, anticlockwise from its rows with y upward, "
        "whatever the scan angle; a rotated scan needs this or --cantilever-axis",
    )
    add("--lines-along", choices=("x", "y"), help="the image's fast scan axis (x, its rows)")
    add(
        "--travel",
        choices=("forward", "backward", "both"),
        help="whether each line ran up that axis, down it, or both ways (as the trace says)",
    )


def _structure(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("choosing spins in a PDB or mmCIF structure").add_argument
    add("--model", metavar="N", help="one model of an ensemble (each site's most occupied)")
    add("--chain", metavar="A[,B]", help="only these chains")
    add(
        "--atoms",
        metavar="[CHAIN:][RESIDUE:]ATOM,...",
        help="these atoms instead of nitroxide oxygens, as in A:28:CB,A:48:CB or CYS:SG",
    )


def _sample(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("spins", metavar="SPINS", nargs="?", help="CSV, PDB or mmCIF (default: the paper's two)")
    add(
        "--orientation-seed",
        metavar="N",
        type=int,
        help="seed of the orientations that the file does not give (default: --seed); keep it the "
        "same for several maps of one molecule",
    )
    add(
        "--centre-nm",
        "--center-nm",
        metavar="X,Y,Z",
        help="move the spins' mean position here; write --centre-nm=-1,0,-2 if X is negative "
        "(default: 0,0,-2.5 for a structure; a list of spins is not moved)",
    )
    _structure(parser)


def simulate(parser: ArgumentParser) -> None:
    """Simulate the map of some spins, or of a structure's nitroxide labels."""
    add = parser.add_argument
    _output(parser, "MAP", ".nc, .csv, .gsf or .npz to write")
    add("--no-noise", action="store_true", help="leave out the cantilever's thermal noise")
    add(
        "--fault",
        metavar="NAME=SIZE",
        action="append",
        help="add a fault: drift_x_nm, drift_y_nm, swing_deg, lag_pixels, line_offsets_aN_per_nm, "
        "patches_aN_per_nm, spikes, curved_drift_nm or jump_nm; repeatable",
    )
    _settings(parser)
    _sample(parser)


def reconstruct(parser: ArgumentParser) -> None:
    """Find the spins in one or more maps: coordinates, distances, error bars and a report."""
    add = parser.add_argument
    add("map", metavar="MAP", nargs="+", help=f"{_MAPS}; several of one molecule are fitted as one")
    _output(parser, "DIR", "the folder to write")
    add(
        "--set-for",
        metavar=("N", "NAME=VALUE"),
        nargs=2,
        action="append",
        help="a parameter of the Nth file alone, as in --set-for 2 f_mw_GHz=67",
    )
    known = parser.add_argument_group("what you know (each is estimated, unless given)")
    add, either = known.add_argument, known.add_mutually_exclusive_group().add_argument
    add("--n-spins", metavar="N", type=int, help="the number of spins")
    either("--noise", metavar="AN_PER_NM", type=float, help="the standard deviation of a pixel")
    either("--noise-channel", metavar="NAME", help="or the channel that holds each pixel's own")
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
    add = parser.add_argument_group("faults of the scan, and doubts of the apparatus").add_argument
    add(
        "--fault",
        metavar="NAME=HOW",
        action="append",
        help="on, off or a size, for drift (drift_x_nm, drift_y_nm), swing_deg, lag_pixels, "
        "line_offsets, patches, spikes or broadening_mT; repeatable (default: as the map "
        "supports)",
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
    _settings(parser)
    _reading(parser)


def labels(parser: ArgumentParser) -> None:
    """List the spin labels of a PDB or mmCIF structure as CSV, in the structure's own frame."""
    parser.add_argument("structure", metavar="STRUCTURE", help="a .pdb or .cif file, or its .gz")
    _structure(parser)


def convert(parser: ArgumentParser) -> None:
    """Convert an instrument's map to aN/nm on axes in nm, as .nc, .csv, .gsf or .npz."""
    parser.add_argument("map", metavar="MAP", help=_MAPS)
    _output(parser, "MAP", "the file to write")
    _reading(parser)
    _settings(parser, seed=False)


def campaign(parser: ArgumentParser) -> None:
    """Measure only where it matters: get a batch of points, hand back its readings, and repeat."""
    steps = parser.add_subparsers(title="steps", metavar="STEP", dest="step", required=True)

    def step(name: str, about: str) -> ArgumentParser:
        own = steps.add_parser(name, help=about, description=about)
        own.add_argument("folder", metavar="DIR", help="the campaign's folder")
        return own

    start = step("start", "Make the folder, and write the first points to DIR/points.csv.")
    start.epilog = (
        "Beside the experiment's parameters, --set and --config take precision_nm, second_GHz, "
        "max_hours, survey_hours, shortest_dwell_s, overhead_s, jump_nm and drift_nm_per_h."
    )
    _settings(start)
    add = step(
        "tell", "Keep a batch's readings; write the next points, or DIR/result."
    ).add_argument
    add("readings", metavar="TABLE", help="a reading for each point, with its x and y or in order")
    _signal(add)
    add = step("ask", "Go on after an interruption, or with a new precision or limit.").add_argument
    add("--set", metavar="NAME=VALUE", action="append", help="precision_nm or max_hours")
    step("result", "Write the result of the readings so far to DIR/result.")
    rehearse = step("rehearse", "Simulate the readings of the awaited points.")
    _output(rehearse, "TABLE", "the CSV file to write")
    add = rehearse.add_argument
    add("--seed", metavar="N", type=int, default=0, help="of the instrument; keep it for the run")
    add("--jump-nm", metavar="RMS", type=float, default=0.05, help="between batches (0.05)")
    add("--drift-nm-per-h", metavar="SPEED", type=float, default=0.0, help="steady drift (0)")
    _sample(rehearse)


def sweep(parser: ArgumentParser) -> None:
    """Run a chapter, or a notebook of yours, over a grid of parameters."""
    parser.epilog = "Example: spinlib sweep 03_signal_maps --grid burst_us=0.4,0.8,1.6 -o blur"
    add = parser.add_argument
    add("notebook", metavar="NOTEBOOK", help="an .ipynb or YAML file, a chapter or a ready sweep")
    add("-o", "--output", metavar="DIR", help="where results go; give it again to resume")
    add = parser.add_argument_group("what to run").add_argument
    add(
        "--grid",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values to sweep, or NAME=linear:START:STOP:COUNT, or NAME=log:START:STOP:COUNT; "
        "several give every combination; scan_file=night/*.sxm gives the files that match",
    )
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a value for every run")
    add("--config", metavar="FILE", help="a YAML sweep or TOML parameters; options override it")
    add("--repeats", type=int, metavar="N", help="runs at each point, each with its own seed")
    add("--seed", type=int, metavar="N", help="the notebook's seed, or the root of the repeats'")
    add("--max-runs", type=int, default=MAX_RUNS, metavar="N", help=f"refuse more ({MAX_RUNS})")
    add = parser.add_argument_group("how to run it").add_argument
    add("-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one a core)")
    add("--threads", type=int, default=1, metavar="N", help="threads a run (default 1)")
    add("--timeout", type=float, metavar="SECONDS", help="give up a run that takes longer")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    add("--restart", action="store_true", help="move earlier runs to DIR/stale and run anew")
    add("--dry-run", action="store_true", help="check the sweep and list its runs, no more")
    add("--quiet", action="store_true", help="print no progress")


def book(parser: ArgumentParser) -> None:
    """Lay down an editable copy of the book, and build its website."""
    add = parser.add_argument
    add("folder", metavar="DIR", help="a new folder; or an earlier copy, to build with your edits")
    add("--no-build", action="store_true", help="only copy")


_EACH = simulate, reconstruct, campaign, labels, convert, sweep, book
COMMANDS = {add.__name__: add for add in _EACH}


def build_parser() -> ArgumentParser:
    """The parser for every command."""
    about = "Locate single electron spins in magnetic resonance force microscopy maps."
    parser = ArgumentParser("spinlib", description=about)
    parser.add_argument("--version", action="version", version=f"spinlib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="run", required=True)
    for name, add in COMMANDS.items():
        add(commands.add_parser(name, help=add.__doc__, description=add.__doc__))
    return parser

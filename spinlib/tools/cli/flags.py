"""Define each command's flags and their help, for argparse.

The groups of flags that several commands share come first, then each command's own, and last the
table of commands. Nothing numerical is imported here, so that help is instant.
"""

from argparse import ArgumentParser, BooleanOptionalAction, _ActionsContainer
from collections.abc import Callable
from typing import Any, NamedTuple

from spinlib import __version__
from spinlib.tools.sweep import MAX_RUNS

_MAP_FORMATS = ".nc, .sxm, .gwy, .gsf, .h5, .mat, .lvm, .npy, .npz or text"


def _add_output_flags(parser: ArgumentParser, metavar: str, about: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=True, help=about)
    parser.add_argument("--force", action="store_true", help="replace output that exists")


def _add_parameter_flags(parser: ArgumentParser, with_seed: bool = True) -> None:
    group = parser.add_argument_group("parameters (the paper's, unless given)")
    group.add_argument("--config", metavar="FILE", help="a TOML file of lines such as b1_mT = 0.05")
    group.add_argument(
        "--set", metavar="NAME=VALUE", action="append", help="one parameter; overrides --config"
    )
    if with_seed:
        group.add_argument("--seed", metavar="N", type=int, help="seed of the random numbers")


def _add_signal_flags(group: _ActionsContainer) -> None:
    """Add, to a parser or a group, the flags that find a file's signal and give its units."""
    group.add_argument(
        "--channel", metavar="NAME", help="the channel, array or column that holds the signal"
    )
    group.add_argument(
        "--unit", metavar="UNIT", help="unit of the values, such as aN/nm, N/m or Hz; see --reading"
    )
    group.add_argument(
        "--reading",
        choices=("step", "rms"),
        default="step",
        help="what a value is: the step between microwaves off and on (the default), or a "
        "lock-in's RMS of the first harmonic, which is about 0.43 of the step",
    )
    group.add_argument(
        "--xy-unit", metavar="UNIT", help="unit of x and y, such as nm, um, m or angstrom"
    )


def _add_reading_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the map (where the file leaves it open)")
    _add_signal_flags(group)
    group.add_argument(
        "--trace",
        choices=("forward", "backward", "mean", "both"),
        help="of an .sxm or .gwy file (forward); both are fitted together as two maps",
    )
    group.add_argument("--pixel-nm", metavar="DX[,DY]", help="pixel spacing of a bare matrix")
    group.add_argument(
        "--first-row",
        choices=("top", "bottom"),
        help="where the first line of a bare matrix, or of nameless columns, lies",
    )
    group.add_argument(
        "--layout",
        choices=("columns", "columns-yx", "matrix", "transposed", "axes"),
        help="of nameless numbers: x, y, value lines; y, x, value lines; all pixels, as [y, x]; "
        "pixels as [x, y]; or pixels below a row of x and beside a column of y",
    )
    group.add_argument(
        "--cantilever-axis",
        choices=("x", "y"),
        help="the image's axis along which the cantilever swings (x); y turns the map",
    )
    group.add_argument(
        "--swing-deg",
        metavar="ANGLE",
        type=float,
        help="or the swing's angle in the image, anticlockwise from its rows with y upward, "
        "whatever the scan angle; a rotated scan needs this or --cantilever-axis",
    )
    group.add_argument(
        "--lines-along", choices=("x", "y"), help="the image's fast scan axis (x, its rows)"
    )
    group.add_argument(
        "--travel",
        choices=("forward", "backward", "both"),
        help="whether each line ran up that axis, down it, or both ways (as the trace says)",
    )


def _add_structure_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("choosing spins in a PDB or mmCIF structure")
    group.add_argument(
        "--model", metavar="N", help="one model of an ensemble (each site's most occupied)"
    )
    group.add_argument("--chain", metavar="A[,B]", help="only these chains")
    group.add_argument(
        "--atoms",
        metavar="[CHAIN:][RESIDUE:]ATOM,...",
        help="these atoms instead of nitroxide oxygens, as in A:28:CB,A:48:CB or CYS:SG",
    )


def _add_sample_flags(parser: ArgumentParser, with_orientations: bool = True) -> None:
    parser.add_argument(
        "spins", metavar="SPINS", nargs="?", help="CSV, PDB or mmCIF (default: the paper's two)"
    )
    if with_orientations:
        parser.add_argument(
            "--orientation-seed",
            metavar="N",
            type=int,
            help="seed of the orientations that the file does not give (default: --seed); keep it "
            "the same for several maps of one molecule",
        )
    parser.add_argument(
        "--centre-nm",
        "--center-nm",
        metavar="X,Y,Z",
        help="move the spins' mean position here; write --centre-nm=-1,0,-2 if X is negative "
        "(default: 0,0,-2.5 for a structure; a list of spins is not moved)",
    )
    _add_structure_flags(parser)


def _define_simulate(parser: ArgumentParser) -> None:
    _add_output_flags(parser, "MAP", ".nc, .csv, .gsf or .npz to write")
    parser.add_argument("--no-noise", action="store_true", help="leave out the noise")
    parser.add_argument(
        "--fault",
        metavar="NAME=SIZE",
        action="append",
        help="add a fault: drift_x_nm, drift_y_nm, swing_deg, lag_pixels, line_offsets_aN_per_nm, "
        "patches_aN_per_nm, spikes, curved_drift_nm or jump_nm; repeatable",
    )
    _add_parameter_flags(parser)
    _add_sample_flags(parser)


def _define_reconstruct(parser: ArgumentParser) -> None:
    parser.add_argument(
        "map",
        metavar="MAP",
        nargs="+",
        help=f"{_MAP_FORMATS}; a table may give height_nm, time_s and dwell_s for each reading; "
        "several of one molecule are fitted as one",
    )
    _add_output_flags(parser, "DIR", "the folder to write")
    parser.add_argument(
        "--set-for",
        metavar=("N", "NAME=VALUE"),
        nargs=2,
        action="append",
        help="a parameter of the Nth file alone, as in --set-for 2 f_mw_GHz=67",
    )
    _add_seen_from_flag(parser)
    _add_known_value_flags(parser)
    _add_correction_flags(parser)
    _add_sampling_flags(parser)
    _add_parameter_flags(parser)
    _add_reading_flags(parser)


def _add_seen_from_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seen-from",
        choices=("tip", "sample"),
        help="the side from which the image shows the molecule, so that it is not mirrored "
        "(tip; but sample for a map that spinlib simulated)",
    )


def _add_known_value_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what you know (each is estimated, unless given)")
    group.add_argument("--n-spins", metavar="N", type=int, help="the number of spins")

    noise = group.add_mutually_exclusive_group()
    noise.add_argument(
        "--noise",
        metavar="AN_PER_NM",
        type=float,
        help="the standard deviation of a pixel, as a step or an RMS, as --reading says",
    )
    noise.add_argument(
        "--noise-channel", metavar="NAME", help="or the channel that holds each pixel's own"
    )

    group.add_argument(
        "--amplitude", metavar="A", type=float, help="the signal over the prediction, signed"
    )
    group.add_argument(
        "--sign", type=int, choices=(1, -1), help="1 if the rings are negative, as predicted"
    )
    group.add_argument(
        "--background",
        metavar="B",
        type=float,
        nargs="+",
        help="an offset in aN/nm, and optionally its slopes along x and y in aN/nm^2; "
        "as --reading says",
    )
    group.add_argument(
        "--z-range-nm", metavar=("LOW", "HIGH"), type=float, nargs=2, help="depths to search"
    )


def _add_correction_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("faults of the scan, and doubts of the apparatus")
    group.add_argument(
        "--fault",
        metavar="NAME=HOW",
        action="append",
        help="on, off or a size, for drift (drift_x_nm, drift_y_nm), swing_deg, lag_pixels, "
        "line_offsets, patches, spikes or broadening_mT; or jump_nm=off; repeatable (default: as "
        "the map supports)",
    )
    group.add_argument(
        "--no-faults", action="store_true", help="correct none but those named with --fault"
    )
    _add_apparatus_flags(group)


def _add_apparatus_flags(group: Any) -> None:
    group.add_argument(
        "--exact-apparatus",
        action=BooleanOptionalAction,
        help="take the tip, scanner, label and model as stated (default: only for readings that "
        "spinlib simulated; any others have an ordinary laboratory's doubts)",
    )
    group.add_argument(
        "--uncertain",
        metavar="NAME=SD",
        action="append",
        help="the standard deviation of a parameter, of scanner_scale or tip_warp as a fraction, "
        "or of drift_nm; repeatable",
    )


def _add_sampling_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument(
        "--chains", metavar="N", type=int, default=4, help="the number of chains (4)"
    )
    group.add_argument(
        "--draws", metavar="N", type=int, help="the length of each (until converged)"
    )


def _define_plan(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Beside the experiment's parameters, --set and the file's [plan] table take precision_nm, "
        "second_GHz, min_height_nm, max_height_nm, max_amplitude_nm, max_b1_mT, min_modulation_ms, "
        "max_modulation_ms, placement_nm and overhead_s. Unless you say otherwise, the model is "
        "bloch, and the scan has two frames that measure the tip."
    )
    parser.add_argument("-o", "--output", metavar="DIR", help="for a report and the parameters")
    parser.add_argument("--force", action="store_true", help="replace output that exists")
    parser.add_argument(
        "--against", metavar="SPINS", help="another structure, from which to tell this one"
    )
    _add_spread_flag(parser)
    _add_parameter_flags(parser, with_seed=False)
    _add_sample_flags(parser, with_orientations=False)


def _add_spread_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--spread-nm",
        metavar="SD",
        type=float,
        help="how far a label may stray from its place in a structure, along each axis (0.2)",
    )


def _define_compare(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result's folder, or its posterior.nc")
    parser.add_argument(
        "candidates", metavar="SPINS", nargs="+", help="each candidate, as PDB, mmCIF or CSV"
    )
    _add_spread_flag(parser)
    _add_seen_from_flag(parser)
    _add_structure_flags(parser)


def _define_labels(parser: ArgumentParser) -> None:
    parser.add_argument("structure", metavar="STRUCTURE", help="a .pdb or .cif file, or its .gz")
    _add_structure_flags(parser)


def _define_convert(parser: ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help=_MAP_FORMATS)
    _add_output_flags(parser, "MAP", "the file to write")
    _add_reading_flags(parser)
    _add_parameter_flags(parser, with_seed=False)


def _define_campaign(parser: ArgumentParser) -> None:
    steps = parser.add_subparsers(title="steps", metavar="STEP", dest="step", required=True)

    def add_step(name: str, about: str) -> ArgumentParser:
        step = steps.add_parser(name, help=about, description=about)
        step.add_argument("folder", metavar="DIR", help="the campaign's folder")
        return step

    start = add_step("start", "Make the folder, and write the first points to DIR/points.csv.")
    start.epilog = (
        "Beside the experiment's parameters, --set and --config take precision_nm, second_GHz, "
        "max_hours, survey_hours, shortest_dwell_s, overhead_s, jump_nm, drift_nm_per_h and "
        "travel_nm."
    )
    _add_parameter_flags(start)
    _add_apparatus_flags(start)

    tell = add_step("tell", "Keep a batch's readings; write the next points, or DIR/result.")
    tell.add_argument(
        "readings", metavar="TABLE", help="a reading for each point, with its x and y or in order"
    )
    _add_signal_flags(tell)
    tell.add_argument(
        "--accept", action="store_true", help="take readings whose scale or noise was questioned"
    )

    add_step("undo", "Take the last batch back, and await it again. Its readings stay on disk.")

    ask = add_step("ask", "Write the awaited points again, or go on with a new precision or limit.")
    ask.add_argument(
        "--set", metavar="NAME=VALUE", action="append", help="precision_nm or max_hours"
    )

    add_step("result", "Write the result of the readings so far to DIR/result.")

    rehearse = add_step("rehearse", "Simulate the readings of the awaited points.")
    _add_output_flags(rehearse, "TABLE", "the CSV file to write")
    rehearse.add_argument(
        "--seed", metavar="N", type=int, default=0, help="of the instrument; keep it for the run"
    )
    rehearse.add_argument(
        "--jump-nm", metavar="RMS", type=float, default=0.05, help="between batches (0.05)"
    )
    rehearse.add_argument(
        "--drift-nm-per-h", metavar="SPEED", type=float, default=0.0, help="steady drift (0)"
    )
    _add_sample_flags(rehearse)


def _define_sweep(parser: ArgumentParser) -> None:
    parser.epilog = "Example: spinlib sweep 03_signal_maps --grid temperature_K=1,2.1,4.2 -o cold"
    parser.add_argument(
        "notebook", metavar="NOTEBOOK", help="an .ipynb or YAML file, a chapter or a ready sweep"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="where results go; give it again to resume"
    )
    _add_sweep_plan_flags(parser)
    _add_sweep_running_flags(parser)


def _add_sweep_plan_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to run")
    group.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values to sweep, or NAME=linear:START:STOP:COUNT, or NAME=log:START:STOP:COUNT; "
        "several give every combination; scan_file=night/*.sxm gives the files that match",
    )
    group.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a value for every run"
    )
    group.add_argument(
        "--config", metavar="FILE", help="a YAML sweep or TOML parameters; options override it"
    )
    group.add_argument(
        "--repeats", type=int, metavar="N", help="runs at each point, each with its own seed"
    )
    group.add_argument(
        "--seed", type=int, metavar="N", help="the notebook's seed, or the root of the repeats'"
    )
    group.add_argument(
        "--max-runs", type=int, default=MAX_RUNS, metavar="N", help=f"refuse more ({MAX_RUNS})"
    )


def _add_sweep_running_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how to run it")
    group.add_argument(
        "-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one a core)"
    )
    group.add_argument(
        "--threads", type=int, default=1, metavar="N", help="threads a run (default 1)"
    )
    group.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="give up a run that takes longer"
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler"
    )
    group.add_argument(
        "--restart", action="store_true", help="move earlier runs to DIR/stale and run anew"
    )
    group.add_argument(
        "--figures", action="store_true", help="keep every run's figures, which is far slower"
    )
    group.add_argument(
        "--dry-run", action="store_true", help="check the sweep and list its runs, no more"
    )
    group.add_argument("--quiet", action="store_true", help="print no progress")


def _define_redraw(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run's notebook, such as blur/runs/ID.ipynb")


def _define_book(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="a new folder; or an earlier copy, to build with your edits"
    )
    parser.add_argument(
        "--config", metavar="FILE", help="a TOML file of your instrument, to run the chapters for"
    )
    parser.add_argument("--no-build", action="store_true", help="only copy")


class Command(NamedTuple):
    """A command's sentence of help, and the function that adds its flags to its parser."""

    about: str
    define: Callable[[ArgumentParser], None]


COMMANDS = {
    "plan": Command(
        "Would it work on your instrument? The hours, the best settings and what to improve first.",
        _define_plan,
    ),
    "simulate": Command(
        "Simulate the map of some spins, or of a structure's nitroxide labels.", _define_simulate
    ),
    "reconstruct": Command(
        "Find the spins in one or more maps: coordinates, distances, error bars and a report.",
        _define_reconstruct,
    ),
    "compare": Command(
        "Which structure is it? Each candidate's misfit to a result, and the odds between them.",
        _define_compare,
    ),
    "campaign": Command(
        "Measure only where it matters: get a batch of points, hand back its readings, and repeat.",
        _define_campaign,
    ),
    "labels": Command(
        "List the spin labels of a PDB or mmCIF structure as CSV, in the structure's own frame.",
        _define_labels,
    ),
    "convert": Command(
        "Convert an instrument's map to aN/nm on axes in nm, as .nc, .csv, .gsf or .npz.",
        _define_convert,
    ),
    "sweep": Command(
        "Run a chapter, or a notebook of yours, over a grid of parameters.", _define_sweep
    ),
    "redraw": Command("Make one run of a sweep again, with all its figures.", _define_redraw),
    "book": Command("Lay down an editable copy of the book, and build its website.", _define_book),
}


def build_parser() -> ArgumentParser:
    """The parser for every command. It stores the name of the chosen one as `command`."""
    about = "Locate single electron spins in magnetic resonance force microscopy maps."
    parser = ArgumentParser("spinlib", description=about)
    parser.add_argument("--version", action="version", version=f"spinlib {__version__}")

    subparsers = parser.add_subparsers(
        title="commands", metavar="COMMAND", dest="command", required=True
    )
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=command.about, description=command.about)
        command.define(subparser)
    return parser

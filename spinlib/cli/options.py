"""Options that several commands share, each beside the function that acts on it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spinlib.errors import InputError, check_seed
from spinlib.paper import PAPER_SPINS_NM

if TYPE_CHECKING:
    from spinlib.arrays import Array
    from spinlib.scan import Scan

_READING = (
    "channel", "unit", "xy_unit", "first_row", "layout", "cantilever_axis", "swing_deg",
    "lines_along",
)  # fmt: skip


def add_settings_options(parser: ArgumentParser, seed: bool = True) -> None:
    """--config, --set and, for a command that draws random numbers, --seed."""
    add = parser.add_argument_group("parameters (the paper's, unless given)").add_argument
    add("--config", metavar="FILE", help="a TOML file of lines such as b1_mT = 0.05")
    add("--set", metavar="NAME=VALUE", action="append", help="one parameter; overrides --config")
    if seed:
        add("--seed", metavar="N", type=int, help="seed of the random numbers")


def settings_from(args: Namespace) -> dict[str, Any]:
    """The parameters given on the command line or in its file; `seed` may be among them."""
    from spinlib.io.config import read_settings

    settings = read_settings(args.config, args.set)
    if getattr(args, "seed", None) is not None:
        settings["seed"] = check_seed(args.seed)
    return settings


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The NAME=VALUE texts of a repeated flag. A value that is no number stays text."""
    values: dict[str, Any] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        try:
            values[name] = float(value)
        except ValueError:
            values[name] = value
    return values


def add_force_option(parser: ArgumentParser) -> None:
    """--force."""
    parser.add_argument("--force", action="store_true", help="replace output that exists")


def add_map_options(parser: ArgumentParser) -> None:
    """What a map's file may leave open. The command itself adds the argument `map`."""
    add = parser.add_argument_group("reading the map (where the file leaves it open)").add_argument
    add("--channel", metavar="NAME", help="the channel, array or column that holds the signal")
    add(
        "--trace",
        choices=("forward", "backward", "mean", "both"),
        help="of an .sxm or .gwy file (forward); both are fitted together as two maps",
    )
    add("--unit", metavar="UNIT", help="unit of the values, such as aN/nm, N/m or Hz")
    add("--xy-unit", metavar="UNIT", help="unit of x and y, such as nm, um, m or angstrom")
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


def scan_from(
    args: Namespace, settings: Mapping[str, Any], path: str | None = None, trace: str | None = None
) -> "Scan":
    """The map `path`, or else `args.map`. `trace` overrides the option.

    `settings` convert a frequency shift. The scan's `experiment` stays what the file recorded,
    or None: the caller applies the settings to it.
    """
    from spinlib.io.maps import load_scan

    path = args.map if path is None else path
    return load_scan(path, trace=trace or args.trace, **_reading(args, settings))


def scans_from(args: Namespace, settings: Mapping[str, Any], path: str) -> "list[Scan]":
    """As `scan_from`, but ``--trace both`` gives the forward and the backward trace."""
    from spinlib.io.maps import load_scans

    return load_scans(path, trace=args.trace, **_reading(args, settings))


def _reading(args: Namespace, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `load_scan`, but for `trace`."""
    from spinlib.experiment import Experiment

    reading = {name: getattr(args, name) for name in _READING}
    if args.pixel_nm is not None:
        reading["pixel_nm"] = _numbers("--pixel-nm", args.pixel_nm, (1, 2))
    if settings.keys() & {"spring_aN_per_nm", "f_c_kHz"}:
        reading["experiment"] = Experiment(**{k: v for k, v in settings.items() if k != "seed"})
    return reading


def add_structure_options(parser: ArgumentParser) -> None:
    """--model, --chain and --atoms."""
    add = parser.add_argument_group("choosing spins in a PDB or mmCIF structure").add_argument
    add(
        "--model",
        dest="structure_model",
        metavar="N",
        help="one model of an ensemble, by its number (default: each site's most occupied)",
    )
    add("--chain", metavar="A[,B]", help="only these chains")
    add(
        "--atoms",
        metavar="[CHAIN:][RESIDUE:]ATOM,...",
        help="these atoms instead of nitroxide oxygens, as in A:28:CB,A:48:CB or CYS:SG",
    )


def selection_from(args: Namespace) -> dict[str, Any]:
    """The structure options as keyword arguments of `load_spins` and `find_labels`."""
    model = args.structure_model
    if model is not None and not (model.isdecimal() and len(model) < 10):
        raise InputError(
            f"--model takes the number of a model in the structure, not {model!r}. "
            "The spin's response model is chosen with --set model=NAME."
        )
    return {"model": model and int(model), "chain": args.chain, "atoms": args.atoms}


def add_placement_option(parser: ArgumentParser) -> None:
    """--centre-nm."""
    parser.add_argument(
        "--centre-nm",
        "--center-nm",
        metavar="X,Y,Z",
        help="move the spins' mean position here; write --centre-nm=-1,0,-2 if X is negative "
        "(default: 0,0,-2.5 for a structure; a list of spins is not moved)",
    )


def spins_from(args: Namespace) -> "Array":
    """The (n, 3) coordinates in nm from the file `args.spins`; None gives the paper's two."""
    from spinlib.io.structures.spins import load_spins, place

    centre_nm = None if args.centre_nm is None else _numbers("--centre-nm", args.centre_nm, (3,))
    selection = selection_from(args)
    if args.spins is not None:
        return load_spins(args.spins, centre_nm=centre_nm, **selection)
    if any(choice is not None for choice in selection.values()):
        raise InputError("--model, --chain and --atoms choose within a structure: name its file.")
    return place(PAPER_SPINS_NM, centre_nm)


def orientations_from(args: Namespace) -> "Array | None":
    """θ and φ in degrees for each row of `spins_from`; None where the file gives none."""
    from spinlib.io.structures.spins import load_orientations

    return None if args.spins is None else load_orientations(args.spins, **selection_from(args))


def _numbers(flag: str, text: str, counts: tuple[int, ...]) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.strip("()[] ").replace(",", " ").split()))
    except ValueError:
        numbers = ()
    if len(numbers) not in counts:
        raise InputError(
            f"{flag} takes {' or '.join(map(str, counts))} numbers with decimal points, "
            f"separated by commas, not {text!r}."
        )
    return numbers

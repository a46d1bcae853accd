"""Turn the flags that several commands share into the library's arguments.

They give the experiment's parameters, the way to read a map, and the spins to simulate. The code
for structures and for real labels is slow to import, so it is imported only where it is used.
"""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

import spinlib
from spinlib.checks.lists import check_numbers, listed
from spinlib.errors import Checked, InputError, check_seed
from spinlib.experiment import PAPER_SPINS_NM, Array, Experiment
from spinlib.lab.files.config import read_settings, typed_value

# No structure numbers a model with more digits, and int() refuses a very long text.
_MOST_MODEL_DIGITS = 9


def settings_from(args: Namespace, *others: type[Checked]) -> tuple[dict[str, Any], int]:
    """The parameters that ``--config`` and ``--set`` give, and the seed.

    The parameters are fields of `Experiment` or of any `others`. ``--seed``, in a command that has
    it, overrides a seed among them.
    """
    settings = read_settings(args.config, args.set, *others)
    seed = settings.pop("seed", 0)
    if "seed" in args and args.seed is not None:
        seed = check_seed(args.seed)
    return settings, seed


def reading_options(args: Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """The keywords for `load_scan`. The `settings` serve only to convert a frequency shift."""
    options = {
        "channel": args.channel,
        "trace": args.trace,
        "unit": args.unit,
        "reading": args.reading,
        "xy_unit": args.xy_unit,
        "pixel_nm": _numbers("--pixel-nm", args.pixel_nm, counts=(1, 2)),
        "first_row": args.first_row,
        "layout": args.layout,
        "cantilever_axis": args.cantilever_axis,
        "swing_deg": args.swing_deg,
        "lines_along": args.lines_along,
        "travel": args.travel,
    }
    if "spring_aN_per_nm" in settings or "f_c_kHz" in settings:
        options["experiment"] = Experiment(**settings)
    return options


def selection_from(args: Namespace) -> dict[str, Any]:
    """The keywords that choose spins within a structure. Those not given are None."""
    return {"chain": args.chain, "atoms": args.atoms, "model": _model_number(args.model)}


def spins_from(args: Namespace) -> Array:
    """The coordinates (n, 3) in the file `args.spins`, or else the paper's two spins."""
    from spinlib.lab.files.structures.spins import place

    centre_nm = _numbers("--centre-nm", args.centre_nm, counts=(3,))
    selection = selection_from(args)
    if args.spins is not None:
        return spinlib.load_spins(args.spins, centre_nm=centre_nm, **selection)

    if any(choice is not None for choice in selection.values()):
        raise InputError("--model, --chain and --atoms choose within a structure: name its file.")
    return place(PAPER_SPINS_NM, centre_nm)


def spread_from(args: Namespace) -> float:
    """``--spread-nm``, or its default."""
    from spinlib.lab.comparison import SPREAD_NM

    return SPREAD_NM if args.spread_nm is None else args.spread_nm


def orientations_from(args: Namespace, count: int, seed: int) -> tuple[Array, str]:
    """Each label's θ and φ in degrees, and a sentence that says where they came from.

    Angles that the file of spins does not give are drawn at random, from ``--orientation-seed``
    or else from `seed`.
    """
    from spinlib.lab.engine.labels import random_orientations_deg

    if args.orientation_seed is not None:
        seed = args.orientation_seed
    random_deg = random_orientations_deg(count, seed)
    are_drawn = f"are drawn at random from seed {seed}"

    given_deg = None
    if args.spins is not None:
        given_deg = spinlib.load_orientations(args.spins, **selection_from(args))

    if given_deg is None:
        angles_deg = random_deg
        origin = are_drawn
    else:
        is_lacking = np.isnan(given_deg)
        angles_deg = np.where(is_lacking, random_deg, given_deg)
        origin = f"come from {args.spins}"
        if is_lacking.any():
            origin += f", and those that it lacks {are_drawn}"

    angles = listed([f"({theta:.0f}, {phi:.0f})" for theta, phi in angles_deg])
    return angles_deg, f"The labels' orientations {origin}: theta and phi of {angles} degrees."


def _model_number(text: str | None) -> int | None:
    """The value of ``--model``, which is easily confused with the parameter of that name."""
    if text is None:
        return None
    if not text.isdecimal() or len(text) > _MOST_MODEL_DIGITS:
        raise InputError(
            f"--model takes the number of a model in the structure, not {text!r}. "
            "The spin's response model is chosen with --set model=NAME."
        )
    return int(text)


def _numbers(flag: str, text: str | None, counts: Sequence[int]) -> list[float] | None:
    """The numbers in a text such as "1,0,-2" or "[1 0 -2]". Their count must be among `counts`."""
    if text is None:
        return None

    words = text.strip("()[] ").replace(",", " ").split()
    values = [typed_value(flag, word) for word in words]
    if any(isinstance(value, str) for value in values):
        raise InputError(f"{flag} takes numbers with decimal points, parted by commas: {text!r}.")
    return check_numbers(flag, values, counts)

"""``spinlib plan``."""

import warnings
from argparse import Namespace
from pathlib import Path

from spinlib.errors import SpinlibWarning, warn
from spinlib.experiment import PARAMETERS, Experiment
from spinlib.lab.comparison import precision_to_tell_nm
from spinlib.lab.feasibility import Limits, feasibility
from spinlib.lab.files.structures.spins import load_orientations, load_spins
from spinlib.lab.files.writing import check_outputs
from spinlib.lab.plan_report import FILES, save_plan, summary
from spinlib.tools.cli.arguments import selection_from, settings_from, spins_from, spread_from

_STEP_SHARE_OF_HEIGHT = 1.4 / 60  # two frames lie 1.4 nm apart at the paper's height of 60 nm


def run_plan(args: Namespace) -> None:
    """Print the plan, and write its folder if one is named."""
    if args.output:
        check_outputs(args.output, FILES, args.force)
    settings, _ = settings_from(args, Limits)
    limits = {name: settings.pop(name) for name in list(settings) if name not in PARAMETERS}

    # A real tip moves during a burst, and nobody knows its field exactly.
    step_nm = round(_STEP_SHARE_OF_HEIGHT * Experiment(**settings).height_nm, 2)
    settings.setdefault("model", "bloch")
    settings.setdefault("height_step_nm", step_nm)
    experiment = Experiment(**settings)

    spins_nm = spins_from(args)
    if args.against:
        other_nm = load_spins(args.against, **selection_from(args))
        needed_nm = precision_to_tell_nm(spins_nm, other_nm, spread_from(args))
        limits["precision_nm"] = float(f"{needed_nm:.2g}")
        print(
            f"To tell them apart by 10 to 1, nine times in ten, distances must be good to "
            f"{limits['precision_nm']:g} nm, if each label strays by {spread_from(args):g} nm."
        )

    orientations_deg = None
    if args.spins is not None and experiment.spin_label != "ideal":
        orientations_deg = load_orientations(args.spins, **selection_from(args))

    with warnings.catch_warnings(record=True) as caught:
        found = feasibility(spins_nm, experiment, orientations_deg, **limits)
    doubts = [str(one.message) for one in caught if one.category is SpinlibWarning]
    for doubt in doubts:
        warn(doubt)

    print(summary(found))
    if args.output:
        save_plan(found, args.output, args.force, doubts)
        folder = Path(args.output)
        print(f"Open {folder / 'report.html'}. The settings are in {folder / 'parameters.toml'}.")

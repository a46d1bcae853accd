"""The steps of ``spinlib campaign``. Each loads the folder, does one thing and saves it again."""

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

from spinlib import Experiment, load_campaign, save_campaign, save_reconstruction
from spinlib.errors import InputError
from spinlib.lab.campaign.record import AIMS, Aims, Batch
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.files.campaign_folder import POINTS, STATE, check_started
from spinlib.lab.files.config import read_settings
from spinlib.lab.files.locking import lock
from spinlib.lab.files.maps.readings import load_readings
from spinlib.lab.files.writing import check_output, csv_text, write_text
from spinlib.lab.studies.instrument import Instrument
from spinlib.tools.cli.commands import orientations_from, settings_from, spins_from

RESULT = "result"


def _awaited(run: Campaign, folder: Path) -> Batch:
    if run.pending:
        return run.pending
    if run.stopped_by:
        raise InputError(f"The campaign in {folder} has ended, and awaits no readings.")
    raise InputError(
        f"Batch {len(run.record.batches)} was told already, and its readings are kept. "
        f"Get the next points with: spinlib campaign ask {folder}"
    )


def _write_result(run: Campaign, folder: Path) -> None:
    save_reconstruction(result := run.result, folder / RESULT, overwrite=True, source=folder.name)
    print(f"{result}\nOpen {folder / RESULT / 'report.html'} for the fit, and where the time went.")


def _go_on(run: Campaign, folder: Path) -> None:
    """Write the next points, or else the result."""
    batch = run.ask()
    save_campaign(run, folder)
    if batch is None:
        return _write_result(run, folder)
    for count, sd_nm in run.progress[-1:]:
        worst = "" if math.isnan(sd_nm) else f", the worst distance ± {sd_nm:.3f} nm"
        print(f"After {run.hours:.3g} h: {count:.0f} spin{'s' * (count != 1)}{worst}.")
    e = batch.experiment
    print(
        f"Batch {batch.number} ({batch.purpose}) is in {folder / POINTS}: {batch.x_nm.size} points "
        f"in {batch.hours:.2g} h, at {e.f_mw_GHz:g} GHz, {e.b_ext_mT:g} mT and a height of "
        f"{e.height_nm:g} nm."
    )


def start(args: Namespace, folder: Path) -> None:
    """Make the folder, and write the survey's points."""
    settings, seed = settings_from(args, Aims)
    aims = {name: settings.pop(name) for name in AIMS if name in settings}
    run = Campaign(Experiment(**settings), seed=seed, **aims)
    run.ask()
    with lock(folder, "campaign"):
        if (folder / STATE).exists():
            fix = f"Go on with spinlib campaign ask {folder}, or choose another folder."
            raise InputError(f"{folder} holds a campaign already. {fix}")
        _go_on(run, folder)


def ask(args: Namespace, run: Campaign, folder: Path) -> None:
    """Go on from whatever was saved last, perhaps with other aims."""
    if changes := read_settings(None, args.set, Aims):
        run.revise(**changes)
    _go_on(run, folder)


def tell(args: Namespace, run: Campaign, folder: Path) -> None:
    """The readings are saved before they are fitted."""
    batch, how = _awaited(run, folder), {k: vars(args)[k] for k in ("channel", "unit", "xy_unit")}
    run.tell(batch, load_readings(args.readings, batch, run.record.batches, **how))
    save_campaign(run, folder)
    print(f"Kept the {batch.x_nm.size} readings of batch {batch.number}.", flush=True)
    _go_on(run, folder)


def result(args: Namespace, run: Campaign, folder: Path) -> None:
    """Write the result of the readings so far."""
    run.ask()
    save_campaign(run, folder)
    _write_result(run, folder)


def rehearse(args: Namespace, run: Campaign, folder: Path) -> None:
    """The simulated sample goes through the earlier batches again, to move as it did then."""
    check_output(args.output, args.force)
    batch, spins_nm, angles_deg = _awaited(run, folder), spins_from(args), None
    if batch.experiment.spin_label != "ideal" and len(spins_nm):
        angles_deg, _ = orientations_from(args, len(spins_nm), args.seed)
    instrument = Instrument(spins_nm, args.seed, args.jump_nm, args.drift_nm_per_h, angles_deg)
    *_, readings = map(instrument.read, [*run.record.batches, batch])
    rows = np.c_[batch.x_nm, batch.y_nm, readings].tolist()
    write_text(args.output, csv_text(["x_nm", "y_nm", "dk_aN_per_nm"], rows))
    print(f"Wrote {args.output}: simulated readings of batch {batch.number}.")


def campaign(args: Namespace) -> None:
    """Run the step that was named, as the only one in its folder."""
    folder = Path(args.folder)
    if args.step == "start":
        return start(args, folder)
    check_started(folder)
    with lock(folder, "campaign"):
        steps = {"ask": ask, "tell": tell, "result": result, "rehearse": rehearse}
        steps[args.step](args, load_campaign(folder), folder)

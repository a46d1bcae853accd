"""The steps of ``spinlib campaign``, which keeps a campaign in a folder between measurements.

`start` makes the folder and writes the first points to measure. `tell` takes their readings, and
writes the next points or the result. Every step locks the folder, so that only one runs at a time,
and writes nothing until its work is done, so that one which fails leaves the folder as it was.
"""

import hashlib
import math
from argparse import Namespace
from pathlib import Path

import numpy as np

from spinlib import Experiment, load_campaign, save_campaign, save_reconstruction
from spinlib.checks.lists import plural
from spinlib.errors import InputError
from spinlib.lab.campaign.record import AIMS, Aims, Batch, Rehearsed
from spinlib.lab.campaign.run import Campaign
from spinlib.lab.export import FILES
from spinlib.lab.files.campaign_folder import POINTS, STATE, check_started, withdrawn_name
from spinlib.lab.files.config import assignments, read_settings
from spinlib.lab.files.locking import lock
from spinlib.lab.files.maps.readings import load_readings
from spinlib.lab.files.refusals import naming
from spinlib.lab.files.report_folder import PAGE, remove_report_folder
from spinlib.lab.files.writing import check_output, csv_text, write_text
from spinlib.lab.result import Reconstruction
from spinlib.lab.studies.instrument import Instrument
from spinlib.tools.cli.arguments import orientations_from, settings_from, spins_from

_RESULT_FOLDER = "result"
_REHEARSED = "rehearsed.sha256"  # of the last rehearsal's file, by which `tell` knows it


def run_step(args: Namespace) -> None:
    """Run the step that was named on the command line."""
    folder = Path(args.folder)
    if args.step == "start":
        start(args, folder)
        return

    later_steps = {"ask": ask, "tell": tell, "undo": undo, "result": result, "rehearse": rehearse}
    step = later_steps[args.step]
    check_started(folder)
    with lock(folder, "campaign"):
        step(args, load_campaign(folder), folder)


def start(args: Namespace, folder: Path) -> None:
    """Make the folder, and write the survey's points."""
    settings, seed = settings_from(args, Aims)
    aims = {name: value for name, value in settings.items() if name in AIMS}
    apparatus = {name: value for name, value in settings.items() if name not in AIMS}
    uncertain = assignments("--uncertain", args.uncertain)
    campaign = Campaign(
        Experiment(**apparatus),
        seed=seed,
        uncertain=uncertain,
        exact_apparatus=args.exact_apparatus,
        **aims,
    )

    # The survey is planned before the lock makes the folder, so that bad settings leave nothing.
    campaign.ask()

    with lock(folder, "campaign"):
        if (folder / STATE).exists():
            raise InputError(
                f"{folder} holds a campaign already. "
                f"Go on with spinlib campaign ask {folder}, or choose another folder."
            )
        _write_points_or_result(campaign, folder)


def ask(args: Namespace, campaign: Campaign, folder: Path) -> None:
    """Go on from whatever was saved last, with any new aims that ``--set`` gives."""
    new_aims = read_settings(None, args.set, Aims)
    had_ended = campaign.stopped_by is not None
    if new_aims:
        campaign.revise(**new_aims)
    _write_points_or_result(campaign, folder, is_result_stale=had_ended)


def tell(args: Namespace, campaign: Campaign, folder: Path) -> None:
    """Take the readings of the awaited batch, and go on."""
    batch = _awaited_batch(campaign, folder)
    how = {"channel": args.channel, "unit": args.unit, "xy_unit": args.xy_unit}
    readings, stated = load_readings(args.readings, batch, reading=args.reading, **how)
    mark = folder / _REHEARSED
    if mark.is_file() and mark.read_text("ascii") == _digest(args.readings):
        readings = readings.view(Rehearsed)
    with naming(args.readings):
        campaign.tell(batch, readings, accept=args.accept, **stated)

    usable, _ = campaign.record.usable(batch.number - 1)
    kept = f"Kept {np.count_nonzero(~np.isnan(usable))} readings of batch {batch.number}."
    _write_points_or_result(campaign, folder, kept)


def undo(args: Namespace, campaign: Campaign, folder: Path) -> None:
    """Take the last batch back, and await it again."""
    batch = campaign.undo()
    path = folder / withdrawn_name(len(campaign.record.withdrawn), batch)
    taken_back = f"Took back batch {batch.number}. Its readings are in {path}."
    _write_points_or_result(campaign, folder, taken_back, is_result_stale=True)


def result(args: Namespace, campaign: Campaign, folder: Path) -> None:
    """Write the result of the readings so far."""
    reconstruction = _write_result(campaign, folder)
    save_campaign(campaign, folder)  # Readings that were saved from Python may be newly fitted.
    _print_result(reconstruction, folder)


def rehearse(args: Namespace, campaign: Campaign, folder: Path) -> None:
    """Write simulated readings of the awaited batch."""
    check_output(args.output, args.force)
    batch = _awaited_batch(campaign, folder)

    spins_nm = spins_from(args)
    orientations_deg = None
    if batch.experiment.spin_label != "ideal" and len(spins_nm) > 0:
        orientations_deg, _ = orientations_from(args, len(spins_nm), args.seed)
    instrument = Instrument(
        spins_nm, args.seed, args.jump_nm, args.drift_nm_per_h, orientations_deg
    )

    # The simulated sample goes through the earlier batches again, so that it moves as it did then.
    for earlier_batch in campaign.record.asked:
        instrument.read(earlier_batch)
    readings = instrument.read(batch)

    rows = np.column_stack([batch.x_nm, batch.y_nm, readings]).tolist()
    write_text(args.output, csv_text(["x_nm", "y_nm", "dk_aN_per_nm"], rows))
    write_text(folder / _REHEARSED, _digest(args.output))
    print(f"Wrote {args.output}: simulated readings of batch {batch.number}.")


def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _awaited_batch(campaign: Campaign, folder: Path) -> Batch:
    """The batch whose readings are due. If there is none, the error says why."""
    if campaign.pending:
        return campaign.pending
    if campaign.stopped_by:
        raise InputError(f"The campaign in {folder} has ended, and awaits no readings.")
    raise InputError(
        f"Batch {len(campaign.record.batches)} was told already, and its readings are kept. "
        f"Get the next points with: spinlib campaign ask {folder}"
    )


def _write_points_or_result(
    campaign: Campaign, folder: Path, news: str = "", is_result_stale: bool = False
) -> None:
    """Save the campaign with its next points, or with its result if it has ended.

    `news` is printed once it is saved. A result that is stale is brought up to date.
    """
    batch = campaign.ask()
    has_stale_result = is_result_stale and (folder / _RESULT_FOLDER / PAGE).exists()
    reconstruction = None
    if batch is None or (has_stale_result and campaign.record.batches):
        reconstruction = _write_result(campaign, folder)
    elif has_stale_result:
        remove_report_folder(folder / _RESULT_FOLDER, FILES)
    save_campaign(campaign, folder)

    if news:
        print(news)
    if batch is None:
        assert reconstruction is not None
        _print_result(reconstruction, folder)
        return

    if campaign.progress:
        print(_describe_progress(campaign))
    experiment = batch.experiment
    print(
        f"Batch {batch.number} ({batch.purpose}) is in {folder / POINTS}: {batch.x_nm.size} points "
        f"in {campaign.record.hours_of(batch):.2g} h, with the lock-in counted, at "
        f"{experiment.f_mw_GHz:g} GHz, {experiment.b_ext_mT:g} mT and a height of "
        f"{experiment.height_nm:g} nm."
    )


def _describe_progress(campaign: Campaign) -> str:
    """A sentence on what the latest fit found. With fewer than two spins it has no distance."""
    n_spins, worst_sd_nm = campaign.progress[-1]
    found = f"{n_spins:.0f} {plural('spin', n_spins)}"
    if not math.isnan(worst_sd_nm):
        found += f", the worst distance ± {worst_sd_nm:.3f} nm"
    return f"After {campaign.hours:.3g} h, with the lock-in counted: {found}."


def _write_result(campaign: Campaign, folder: Path) -> Reconstruction:
    reconstruction = campaign.result
    save_reconstruction(reconstruction, folder / _RESULT_FOLDER, overwrite=True, source=folder.name)
    return reconstruction


def _print_result(reconstruction: Reconstruction, folder: Path) -> None:
    print(reconstruction)
    print(f"Open {folder / _RESULT_FOLDER / PAGE} for the fit, and where the time went.")

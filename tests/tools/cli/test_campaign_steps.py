"""A campaign from the shell: its folder, the tables that it reads, and interruptions."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from spinlib import (
    PAPER_SPINS_NM,
    Campaign,
    Experiment,
    InputError,
    Scan,
    SpinlibWarning,
    load_campaign,
    load_reconstruction,
    save_campaign,
    save_scan,
)
from spinlib.lab.campaign.measured import as_measured
from spinlib.lab.campaign.record import Batch
from spinlib.lab.files.locking import lock
from spinlib.lab.files.maps.readings import load_readings
from spinlib.lab.studies.instrument import Instrument
from spinlib.tools.cli import main

LAB = Experiment(model="bloch", b1_mT=0.05)
START = "campaign start run --set model=bloch --set b1_mT=0.05 --set precision_nm=0.05"
X_NM, Y_NM, DK = np.random.default_rng(0).normal(0, [[9], [9], [0.1]], (3, 60)).round(4)
BATCH = Batch(2, "focus", LAB, X_NM, Y_NM, np.full(60, 5.0))
FRAME = pd.DataFrame({"x_nm": X_NM, "y_nm": Y_NM, "dk_aN_per_nm": DK})


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spinlib(command):
    return main(shlex.split(command))


def read(name, batch=BATCH, **how):
    """A file's readings, in the batch's order."""
    return measured(name, batch, **how)[1]


def measured(name, batch, **how):
    readings, stated = load_readings(name, batch, **how)
    stated.pop("reading", None)
    return as_measured(batch, readings, stated, [])


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        for name, values, unit in (("x", X_NM, "nm"), ("y", Y_NM, "nm"), ("dk", DK, "aN/nm")):
            file.create_dataset(f"run/{name}", data=values).attrs["units"] = unit


def write_lvm(path):
    head = "LabVIEW Measurement\nSeparator\tTab\n***End_of_Header***\n"
    rows = "".join(f"\t{x}\t{y}\t{dk}\n" for x, y, dk in FRAME.values)
    Path(path).write_text(f"{head}X_Value\tx (nm)\ty (nm)\tdk (aN/nm)\tComment\n{rows}")


IN_HERTZ = {"X (µm)": X_NM / 1e3, "Y (µm)": Y_NM / 1e3, "df (Hz)": DK / LAB.dk_aN_per_nm_per_Hz}
BARE = {"unit": "aN/nm", "xy_unit": "nm"}
TABLES = {
    "plain.csv": (lambda p: FRAME.to_csv(p, index=False), {}),
    "sorted.csv": (
        lambda p: FRAME.assign(dwell_s=5, b_ext_mT=1200).sort_values("x_nm").to_csv(p),
        {},
    ),
    "german.csv": (
        lambda p: pd.DataFrame(IN_HERTZ).to_csv(p, sep=";", decimal=",", index=False),
        {},
    ),
    "stage.csv": (
        lambda p: FRAME[::-1].to_csv(
            p, index=False, header=["samx (nm)", "samy (nm)", "dk_aN_per_nm"]
        ),
        {},
    ),
    "lock_in.csv": (
        lambda p: pd.DataFrame({"X (aN/nm)": DK, "Y (aN/nm)": -DK}).to_csv(p, index=False),
        {"channel": "X (aN/nm)"},
    ),
    "alone.csv": (lambda p: FRAME.dk_aN_per_nm.to_csv(p, index=False), {}),
    "column.txt": (lambda p: np.savetxt(p, DK), BARE),
    "columns.txt": (lambda p: np.savetxt(p, FRAME.values), BARE),
    "column.npy": (lambda p: np.save(p, DK), BARE),
    "columns.npy": (lambda p: np.save(p, FRAME.values), BARE),
    "named.npz": (lambda p: np.savez(p, **FRAME.to_dict("list")), {}),
    "named.mat": (lambda p: savemat(p, FRAME.to_dict("list")), {}),
    "group.h5": (write_hdf5, {}),
    "labview.lvm": (write_lvm, {}),
}


@pytest.mark.parametrize("name", TABLES)
def test_readings_come_back_from_any_table(name):
    write, how = TABLES[name]
    write(name)
    assert read(name, BATCH, **how) == pytest.approx(DK)


def test_a_survey_may_come_back_as_a_map():
    first = Campaign(LAB).ask()
    batch = replace(first, x_nm=first.x_nm + 0.3)  # An image does not say where it lay.
    values = np.random.default_rng(0).normal(size=(84, 84))
    axis_nm = np.unique(first.x_nm)
    for name in ("map.nc", "map.gsf"):
        save_scan(Scan(values, axis_nm, axis_nm), name)
        assert read(name, batch) == pytest.approx(values.ravel(), abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(batch=1), "rows of batch 1, and batch 2 is awaited"),
        (FRAME.set_axis(["u (nm)", "v (nm)", "dk_aN_per_nm"], axis=1), "u .nm., v .nm. may say"),
        (FRAME.drop(columns="dk_aN_per_nm"), "no column of values"),
        (FRAME.drop(columns="y_nm"), "only one of x and y"),
    ],
)
def test_readings_that_are_not_the_batchs_are_named(frame, message):
    frame.to_csv("wrong.csv", index=False)
    with pytest.raises(InputError, match=message):
        read("wrong.csv")


def test_a_field_in_any_unit_is_used_and_one_without_a_unit_is_named():
    FRAME.assign(**{"Field (kG)": 12.08}).to_csv("a.csv", index=False)
    assert measured("a.csv", BATCH)[0].experiment.b_ext_mT == pytest.approx(1208)

    FRAME.assign(field=1208).to_csv("b.csv", index=False)
    with pytest.warns(SpinlibWarning, match="'field' is not used"):
        assert measured("b.csv", BATCH)[0].experiment == LAB


def test_a_table_states_its_own_settings():
    FRAME.assign(**{"B (T)": 1.208, "Dwell (ms)": 4000, "height_nm": 59}).to_csv("a.csv")
    batch, _ = measured("a.csv", BATCH)
    assert batch.experiment.b_ext_mT == pytest.approx(1208)
    assert (batch.experiment.height_nm, *set(batch.dwell_s)) == (59, 4)


def test_a_tables_mask_is_applied():
    FRAME.assign(valid=(DK < 0.1) * 1).to_csv("a.csv", index=False)
    with pytest.warns(UserWarning, match="leaves out"):
        assert (np.isnan(read("a.csv")) == (DK >= 0.1)).all()


def test_a_cut_number_or_a_column_in_doubt_is_refused():
    np.savetxt("two.txt", np.c_[DK, 5.0 * np.arange(60)])
    with pytest.raises(InputError, match="--channel"):
        read("two.txt", BATCH, unit="aN/nm")
    assert read("two.txt", BATCH, unit="aN/nm", channel="1") == pytest.approx(DK)
    text = FRAME.to_csv(index=False, float_format="%.5e").rstrip()
    Path("whole.csv").write_text(text)
    assert read("whole.csv", BATCH) == pytest.approx(DK)
    Path("cut.csv").write_text(text[:-4])
    with pytest.raises(InputError, match="cut short"):
        read("cut.csv", BATCH)


@pytest.mark.slow
def test_the_shell_loses_nothing_and_chooses_as_python_does(monkeypatch, capsys):
    assert spinlib(START) == 0
    assert " h, with the lock-in counted" in capsys.readouterr().out
    assert spinlib("campaign rehearse run -o first.csv") == 0
    assert list(pd.read_csv("run/points.csv"))[:3] == ["x_nm", "y_nm", "dwell_s"]

    def interrupt(*_):
        raise KeyboardInterrupt

    files = {path: path.read_bytes() for path in Path("run").iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(Campaign, "_next", interrupt)
        assert spinlib("campaign tell run first.csv") == 130
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == files
    assert spinlib("campaign tell run first.csv") == 0
    capsys.readouterr()

    before = Path("run/campaign.json").read_bytes()
    assert spinlib("campaign tell run first.csv") == spinlib(START) == 2
    assert spinlib("campaign ask run --set b1_mT=1") == spinlib("campaign ask nowhere") == 2
    with lock(Path("run")):
        assert spinlib("campaign ask run") == 2
    assert Path("run/campaign.json").read_bytes() == before
    assert not Path("nowhere").exists()
    assert len(set(capsys.readouterr().err.splitlines())) == 5

    while Path("run/points.csv").exists():
        assert spinlib("campaign rehearse run -o next.csv --force") == 0
        assert spinlib("campaign tell run next.csv") == 0

    run = Campaign(LAB, 0.05)
    instrument = Instrument(PAPER_SPINS_NM)
    while batch := run.ask():
        run.tell(batch, instrument.read(batch))
    saved = load_reconstruction("run/result")
    np.testing.assert_equal(saved.campaign, run.result.campaign)
    assert saved.distances == run.result.distances
    assert "Where the time went" in Path("run/result/report.html").read_text("utf-8")

    # The last batch is taken back, and its kept readings end the campaign again.
    assert spinlib("campaign undo run") == 0
    assert "is not finished" in Path("run/result/report.html").read_text("utf-8")
    (kept,) = Path("run/withdrawn").iterdir()
    assert pd.read_csv(kept).x_nm.tolist() == pd.read_csv("run/points.csv").x_nm.tolist()
    assert pd.read_csv(kept).dk_aN_per_nm.tolist() == pd.read_csv("next.csv").dk_aN_per_nm.tolist()
    assert spinlib("campaign tell run next.csv") == 0
    assert load_reconstruction("run/result").distances == saved.distances


@pytest.mark.slow
def test_an_empty_sample_ends_with_a_report():
    Path("none.csv").write_text("x_nm,y_nm,z_nm\n0,0,30\n")  # far beyond the slice
    assert spinlib(START) == 0
    while Path("run/points.csv").exists():
        assert spinlib("campaign rehearse run none.csv -o next.csv --force") == 0
        assert spinlib("campaign tell run next.csv") == 0
    assert load_reconstruction("run/result").n_spins == 0


def test_a_folder_of_format_1_goes_on_and_a_later_or_damaged_one_is_refused():
    shutil.copytree(Path(__file__).with_name("campaign_format_1"), "run")
    run = load_campaign("run")
    assert run.ask().number == 3
    assert len(run.belief.spins) == 2
    assert run.hours > 1
    run.tell(run.ask(), Instrument(PAPER_SPINS_NM, jump_nm=0).read(run.ask()))
    assert run.ask().number == 4
    assert run.belief.used == [0, 1, 2]
    save_campaign(run, "run")
    with pytest.raises(InputError, match="holds readings that this campaign lacks"):
        save_campaign(Campaign(LAB), "run")

    text = Path("run/campaign.json").read_text()
    state = json.loads(text)
    for wrong, message in (
        (json.dumps(state | {"format_version": 99}), "newer"),
        (text[:99], "damaged"),
        (json.dumps(state | {"dk_aN_per_nm": [[0.0]] * len(state["batches"])}), "damaged"),
    ):
        Path("run/campaign.json").write_text(wrong)
        with pytest.raises(InputError, match=message):
            load_campaign("run")


@pytest.mark.slow
def test_the_helix_comes_back_by_the_guides_commands():
    shutil.copy(Path(__file__).parents[3] / "book/guide/examples/helix.pdb", "helix.pdb")
    guide = (Path(__file__).parents[3] / "book/guide/your_data.md").read_text("utf-8")
    commands = re.findall(r"^ *spinlib (campaign .*)", guide.replace("\\\n", ""), re.M)
    start, rehearse, tell = (command.partition("||")[0] for command in commands)
    assert spinlib(start) == 0
    while Path("run/points.csv").exists():
        assert spinlib(rehearse) == spinlib(tell) == 0
    (pair,) = load_reconstruction("run/result").distances
    assert abs(pair.distance_nm - 3.378) < 3 * pair.sd_nm < 0.07

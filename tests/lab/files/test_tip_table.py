"""A tip's field from a file, and the files that then hold that tip."""

import io

import numpy as np
import pytest

import spinlib
from spinlib import PAPER_SPINS_NM, Experiment, InputError, load_tip_table, magnet
from spinlib.lab.files.config import read_settings, toml_text
from spinlib.tools.cli import main

SPHERE = magnet.Sphere(Experiment())
AXES = np.linspace(-100, 100, 11), np.linspace(-40, 40, 9), np.linspace(50, 70, 3)
PLACES_NM = np.stack(np.meshgrid(*AXES), axis=-1).reshape(-1, 3)
ROWS = np.column_stack([PLACES_NM, SPHERE.field_mT(*PLACES_NM.T)])
HEADER = "x (nm),y (nm),gap (nm),Bz (mT)"


def as_text(header, rows=ROWS, delimiter=","):
    text = io.StringIO()
    np.savetxt(text, rows, "%.9g", delimiter, header=header, comments="")
    return text.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        as_text(HEADER),
        as_text("Bz_T,gap_um,y_um,x_um", ROWS[::-1, ::-1] / 1e3),
        as_text(
            "% Model: tip.mph\n% x [m]\ty [m]\tgap [m]\tmf.Bz [G]", ROWS * [*[1e-9] * 3, 10], "\t"
        ),
        as_text("x;y;gap;B_z\nnm;nm;nm;mT", delimiter=";").replace(".", ","),
    ],
    ids=["plain", "reversed", "comments", "row of units"],
)
def test_each_way_of_saving_it_gives_the_spheres_field(tmp_path, text):
    (tmp_path / "tip.csv").write_text(text)
    e = Experiment(tip=tmp_path / "tip.csv")
    assert magnet.is_even(e)
    assert magnet.offset_mT(13, 7, -2, e) == pytest.approx(
        magnet.offset_mT(13, 7, -2, Experiment()), abs=2e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_text("x,y,gap,Bz"), "named with their units"),
        (as_text("x (nm),y (nm),z (nm),Bz (mT)"), "The gap is the distance below"),
        (as_text("x (nm),y (nm),gap (nm),Bz (A/m)"), "named with their units"),
        (as_text(HEADER, ROWS[1:]), "not each combination once"),
        (as_text(HEADER, np.vstack([ROWS[1:], ROWS[-1]])), "not each combination once"),
        (as_text(HEADER, np.where(ROWS > 240, np.nan, ROWS)), "an empty cell or a NaN"),
        (HEADER + "\n", "9 or more values"),
    ],
    ids=["no units", "z", "not a field", "row missing", "row twice", "NaN", "no rows"],
)
def test_a_file_in_doubt_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "tip.csv").write_text(text)
    with pytest.raises(InputError, match=f"tip.csv: .*{message}"):
        load_tip_table(tmp_path / "tip.csv")


def test_what_is_stored_opens_without_the_tips_file(tmp_path):
    (tmp_path / "Tip.csv").write_text(as_text(HEADER))
    (tmp_path / "lab.toml").write_text("tip = Tip.csv\npixels = 8\nheight_step_nm = 1\n")
    e = Experiment(**read_settings(tmp_path / "lab.toml"))
    assert e.tip == load_tip_table(tmp_path / "Tip.csv")
    (tmp_path / "Tip.csv").unlink()

    for name in ("map.nc", "map.csv", "map.npz"):
        spinlib.save_scan(spinlib.simulate(PAPER_SPINS_NM, e), tmp_path / name)
        assert spinlib.load_scan(tmp_path / name).experiment == e

    (tmp_path / "whole.toml").write_text(toml_text(e.to_dict(), []))
    assert Experiment(**read_settings(tmp_path / "whole.toml")) == e


@pytest.mark.slow
def test_the_commands_find_spins_under_a_tabled_tip(tmp_path):
    (tmp_path / "tip.csv").write_text(as_text(HEADER))
    (tmp_path / "lab.toml").write_text('tip = "tip.csv"\npixels = 48\naveraging_s = 30\n')
    scan = str(tmp_path / "scan.nc")
    assert main(["simulate", "--config", str(tmp_path / "lab.toml"), "-o", scan]) == 0
    assert main(["reconstruct", scan, "-o", str(tmp_path / "fit")]) == 0

    found = spinlib.load_reconstruction(tmp_path / "fit")
    assert found.experiment.tip == load_tip_table(tmp_path / "tip.csv")
    assert found.spins_nm == pytest.approx(np.array(PAPER_SPINS_NM), abs=0.05)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("spere", "Did you mean 'sphere'"),
        ("none.csv", "does not exist"),
        ("1.5:2", "a file's name"),
    ],
)
def test_a_tip_that_is_neither_a_shape_nor_a_table_is_refused(typed, message):
    with pytest.raises(InputError, match=message):
        read_settings(None, [f"tip={typed}"])

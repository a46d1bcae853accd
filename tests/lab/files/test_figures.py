"""Figures as files: the numbers are those that were drawn, and the drawing is a vector one."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from spinlib import InputError
from spinlib.display import plotted
from spinlib.display.maps import draw_map, draw_spins_3d, draw_stack, panels
from spinlib.display.vector import svg_text
from spinlib.lab.files.figures import ReportFigures, numbers_csv, save_figure
from spinlib.lab.files.report_folder import write_report_folder

pytestmark = pytest.mark.filterwarnings("error")


def numbers(figure):
    table = pd.read_csv(io.StringIO(numbers_csv(figure)))
    return {name: column.dropna().tolist() for name, column in table.items()}


@pytest.fixture
def ax():
    ax = Figure().add_subplot()
    ax.set(xlabel="t", ylabel="v")
    return ax


def test_lines_rules_bars_and_dots_give_their_numbers(ax):
    ax.plot([1, 2, 3], [4, np.nan, -6.5e-9], label="line")
    ax.axvline(2, label="when")
    ax.axhline(5, label="level")
    ax.errorbar([1], [3], yerr=0.5, label="mean")
    ax.scatter([1, 2], [3, 4], [10, 20], [7, 8], label="heat")
    ax.barh([1, 2], [8, 9], label="count")
    ax.stairs([3], [0, 2], label="steps")
    assert numbers(ax.figure) == {
        **{"line: t": [1, 2, 3], "line: v": [4, -6.5e-9], "when: t": [2], "level: v": [5]},
        **{"mean: t": [1], "mean: v": [3], "mean bars: from t": [1], "mean bars: from v": [2.5]},
        **{"mean bars: to t": [1], "mean bars: to v": [3.5]},
        **{"series: t": [1, 2], "series: v": [3, 4], "series: heat": [7, 8]},
        **{"series: area (pt²)": [10, 20], "count: v": [1, 2], "count: t": [8, 9]},
        **{"steps: t": [0, 0, 2, 2], "steps: v": [0, 3, 3, 0]},
    }


def test_namesakes_stay_apart_a_band_is_kept_and_a_formula_stays_text(ax):
    ax.plot([1], [2], label="=A1")
    ax.plot([3], [4], label="=A1")
    ax.fill_between([0, 1], [2, 3], [4, 5])
    found = numbers(ax.figure)
    assert found["'=A1: v"] == [2] and found["'=A1 (2): v"] == [4]
    corners = set(zip(found["outline: t"], found["outline: v"], strict=True))
    assert corners == {(0, 2), (1, 3), (0, 4), (1, 5)}


@pytest.mark.parametrize("kind", ["map", "upside down", "mesh"])
def test_each_pixel_has_its_own_place(ax, kind):
    x, y = np.array([0.0, 1, 2]), np.array([10.0, 20])
    values = x + 100 * y[:, None]
    if kind == "map":
        draw_map(ax, values, x, y)
    elif kind == "upside down":
        ax.imshow(values[::-1], extent=(-0.5, 2.5, 5, 25))
    else:
        ax.figure.colorbar(ax.pcolormesh(x, y, values), cax=ax.figure.add_axes((0, 0, 0.1, 1)))

    xs, ys, found = map(np.array, numbers(ax.figure).values())
    assert found.size == 6 and found == pytest.approx(xs + 100 * ys)


def test_each_sheet_of_a_stack_names_its_plane(ax):
    draw_stack(ax, np.arange(8.0).reshape(2, 2, 2), np.array([-2, -1.5]), "gray", (0, 8))
    found = numbers(ax.figure)
    assert found["series (2): value at z = -1.5 nm"] == [4, 5, 6, 7]
    assert found["series (2): y on the sheet"] == [-0.5, -0.5, 0.5, 0.5]


def test_a_thinned_image_says_so(ax, monkeypatch):
    monkeypatch.setattr(plotted, "MOST_PIXELS_A_SIDE", 2)
    ax.imshow(np.arange(16).reshape(4, 4), origin="lower")
    assert numbers(ax.figure)["one pixel in 2 along each side: value"] == [0, 2, 8, 10]


def test_a_perspective_view_gives_true_places_even_once_drawn():
    figure, (left, right) = panels(2)
    draw_spins_3d(left, [[1, 2, -3], [4, 5, -6]])
    right.plot([7], [8])
    svg_text(figure)
    assert numbers(figure) == {
        "panel 1, spins: x (nm)": [1, 4],
        "panel 1, spins: y (nm)": [2, 5],
        "panel 1, spins: z (nm)": [-3, -6],
        "panel 2: x": [7],
        "panel 2: y": [8],
    }


def test_only_dense_dots_become_pixels_and_the_figure_is_left_as_it_was(ax, tmp_path):
    ax.scatter([1, 2], [3, 4], label="a < b -- c")
    ax.legend()
    save_figure(ax.figure, tmp_path, "few")
    drawing = (tmp_path / "few.svg").read_text("utf-8")
    assert ElementTree.fromstring(drawing).tag.endswith("svg") and "<image" not in drawing
    assert drawing == svg_text(ax.figure)

    dots = ax.scatter(*np.random.default_rng(0).random((2, 3000)))
    before = ax.figure.dpi, ax.figure.canvas
    assert svg_text(ax.figure).count("<image") == 1
    assert (ax.figure.dpi, ax.figure.canvas) == before and not dots.get_rasterized()


def report_files(ax, *names):
    figures = ReportFigures()
    parts = [figures.html(name, ax.figure, "<b>", "alt", {"n": [1, "=x"]}) for name in names]
    return {"report.html": "".join(parts), **figures.texts}


def test_any_name_gives_files_of_its_own_within_the_folder(ax):
    files = report_files(ax, "../a", "../A")
    stems = ["figures/_a", "figures/_A_"]
    assert list(files)[1:] == [f"{stem}.{suffix}" for stem in stems for suffix in ("svg", "csv")]
    assert all(f'href="{name}"' in files["report.html"] for name in list(files)[1:])
    assert files["figures/_a.csv"] == "n\n1\n'=x\n" and "<b>" not in files["report.html"]


def test_stale_figures_go_but_never_a_file_that_the_user_made_or_edited(ax, tmp_path):
    write_report_folder(tmp_path, report_files(ax, "old"), overwrite=False)
    (tmp_path / "figures/old.svg").write_text("edited")
    (tmp_path / "figures/mine.csv").write_text("mine")

    write_report_folder(tmp_path, report_files(ax, "new"), overwrite=True)
    left = {path.name for path in (tmp_path / "figures").iterdir()}
    assert left == {"new.svg", "new.csv", "old.svg", "mine.csv"}


def test_a_users_figure_is_not_replaced_unasked(ax, tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/a.svg").write_text("mine")
    with pytest.raises(InputError, match="a.svg exists already"):
        write_report_folder(tmp_path, report_files(ax, "a"), overwrite=False)
    assert not (tmp_path / "report.html").exists()

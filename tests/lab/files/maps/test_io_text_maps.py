"""Maps as text, in the forms that people and their programs save."""

import numpy as np
import pytest
from io_support import (
    DK,
    POINTS,
    SHARED,
    TOP_DOWN,
    X_NM,
    Y_NM,
    assert_is_pattern,
    lines_of,
    load_quietly,
    needs_shared,
    saved,
)

from spinlib import InputError, SpinlibWarning, load_scan
from spinlib.lab.files import refusals
from spinlib.lab.files.text import table, units
from spinlib.lab.files.text.encoding import read_text

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

HEADER = "x_nm,y_nm,dk_aN_per_nm\n"
BODY = lines_of(POINTS)
CLEAN = HEADER + BODY
MATRIX = lines_of(TOP_DOWN.round(6), "\t")
GWYDDION = "# Channel: dk\n# Width: 3.5 nm\n# Height: 0.004 µm\n# Value units: aN/nm\n"

FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": HEADER
    + lines_of([f'"{v}"'.replace(".", ",") for v in p] for p in POINTS),
    "spaces": "X (nm)  Y (nm)  dk (aN/nm)\n" + lines_of(POINTS, "   "),
    "titles": "Scan 12 2024 of x and y\n\npixels,7,5\n# x, y, dk\n" + CLEAN,
    "title over tabs": "Scan 12 2024\n" + CLEAN.replace(",", "\t"),
    "capitals": CLEAN.upper(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "typeset minus": CLEAN.replace("-", "−"),
    "reversed": HEADER + lines_of(POINTS[::-1]),
    "y fastest": HEADER + lines_of(sorted(POINTS)),
    "columns reordered": "dk [aN/nm],note,y/nm,x/nm\n"
    + lines_of((v, "a b", y, x) for x, y, v in POINTS),
    "pandas index": "," + HEADER + lines_of((i, *p) for i, p in enumerate(POINTS)),
    "savetxt": "# " + HEADER + lines_of(POINTS, " "),
    "row of units": "x,y,dk\nnm,nm,aN/nm\n" + BODY,
    "other units": "x (µm),y (Å),k (N/m)\n"
    + lines_of((x / 1e3, y * 10, v / 1e9) for x, y, v in POINTS),
    "joined files": CLEAN + CLEAN + "End of data\n",
    "Gwyddion": GWYDDION + MATRIX,
    "Gwyddion in German": (
        "# Kanal: dk\n# Breite: 3,5 nm\n# Höhe: 40 Å\n# Werteinheiten: aN/nm\n"
        + MATRIX.replace(".", ",")
    ),
    "Gwyddion XYZ": "# Channel: dk\n# Lateral units: m\n# Value units: N/m\n"
    + lines_of((((x + 9) / 1e9, (2 - y) / 1e9, v / 1e9) for x, y, v in POINTS), "\t"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    assert_is_pattern(load_scan(saved(tmp_path, "map.txt", FORMS[form])))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    text = FORMS["other units"]
    path = saved(tmp_path, "map.csv", text.replace("\n", "\r\n"), encoding)
    assert read_text(path) == text
    assert_is_pattern(load_scan(path))


def test_gwyddion_header_in_an_illegible_code_page(tmp_path):
    header = "# Канал: dk\n# Ширина: 3.5 nm\n# Высота: 4 nm\n# Единицы: aN/nm\n"
    assert_is_pattern(load_scan(saved(tmp_path, "map.txt", header + MATRIX, "cp1251")))


@pytest.mark.parametrize("corner", [None, "", "y\\x", 7])
def test_unnamed_columns_and_matrix_with_axes(tmp_path, corner):
    matrix = [[corner, *X_NM], *np.column_stack([Y_NM[::-1], TOP_DOWN])]
    path = saved(tmp_path, "map.csv", BODY if corner is None else lines_of(matrix))
    with pytest.raises(InputError, match="--unit.*--xy-unit"):
        load_scan(path)
    layout = "columns" if corner is None else None
    assert_is_pattern(load_scan(path, unit="aN/nm", xy_unit="nm", layout=layout))


def test_bare_matrix_and_layout(tmp_path):
    path = saved(tmp_path, "map.txt", "A title\n" + MATRIX)
    assert_is_pattern(load_scan(path, unit="aN/nm", pixel_nm=(0.5, 0.8), first_row="top"))
    scan = load_quietly(saved(tmp_path, "b.txt", BODY), unit="aN/nm", pixel_nm=1, layout="matrix")
    np.testing.assert_array_equal(scan.dk_aN_per_nm, POINTS)


@pytest.mark.parametrize("numbered", ["columns", "rows"])
def test_row_or_column_numbers_are_not_pixels(tmp_path, numbered):
    noise = np.random.default_rng(0).normal(size=(5, 7))
    rows = [range(7), *noise] if numbered == "columns" else np.c_[1:6, noise]
    path = saved(tmp_path, "map.csv", lines_of(rows))
    with pytest.warns(SpinlibWarning, match=f"only numbers the {numbered}"):
        scan = load_scan(path, unit="aN/nm", pixel_nm=1, first_row="bottom")
    np.testing.assert_array_equal(scan.dk_aN_per_nm, noise)


def test_absent_points_and_rows_are_masked_on_the_full_grid(tmp_path):
    rows = [(*POINTS[0][:2], ""), (*POINTS[1][:2], "NaN"), *POINTS[3:14], *POINTS[21:]]
    with pytest.warns(SpinlibWarning, match="10 of 35"):
        scan = load_scan(saved(tmp_path, "map.csv", HEADER + lines_of(rows)))
    expected = DK.copy()
    expected[0, :3] = expected[2] = np.nan
    np.testing.assert_allclose(scan.dk_aN_per_nm, expected)
    np.testing.assert_allclose(scan.y_nm, Y_NM, atol=1e-12)


def test_a_value_cut_short_is_not_believed(tmp_path):
    text = HEADER + lines_of(POINTS[:17]) + "0.0,0.0,1"
    with pytest.warns(SpinlibWarning, match="truncated|4 of 21"):
        assert load_scan(saved(tmp_path, "map.csv", text)).measured.sum() == 17


def test_measured_positions_that_jitter_find_their_pixels(tmp_path):
    points = POINTS + np.random.default_rng(1).uniform(-0.02, 0.02, (35, 3)) * [1, 1, 0]
    scan = load_scan(saved(tmp_path, "map.csv", HEADER + lines_of(points)))
    np.testing.assert_allclose(scan.dk_aN_per_nm, DK)
    np.testing.assert_allclose(scan.x_nm, X_NM, atol=0.02)


TURNED = [(0.87 * x - 0.49 * y, 0.49 * x + 0.87 * y, v) for x, y, v in POINTS]
REFUSED = {
    "Line 37, column 3: 'oops'": CLEAN + "2,2,oops\n",
    "Line 37 has 2 cells": CLEAN + "2,2",
    "Line 2 has 6 cells": CLEAN.replace(".", ","),
    "'1,234' mixes decimal marks": CLEAN + '2,2,"1,234"\n',
    "comes twice": CLEAN + "0,0,99\n",
    "lacks x or y": CLEAN + ",0,99\n",
    "do not lie on a grid": HEADER + lines_of(TURNED),
    "no data": HEADER,
    "Several channels": "x_nm,y_nm,a_Hz,b_Hz\n" + lines_of((*p, 1) for p in POINTS),
    "Name two of them x and y": "row,column,dk\n" + BODY,
    "several images": 2 * (GWYDDION + MATRIX),
    "Line 5, column 1: '#DIV/0!'": GWYDDION + "#DIV/0!" + MATRIX[MATRIX.index("\t") :],
    "Line 5 has 8 cells": GWYDDION + "about " + MATRIX.replace("\t", " "),
    "longer than 1 MB": "1 " * 2**21,
    "no table of numbers": "Dear diary\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, cause):
    with pytest.raises(InputError, match=f"map.csv: .*{cause}"):
        load_scan(saved(tmp_path, "map.csv", REFUSED[cause]))


def test_blocks_join_up_and_the_cell_limit_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MB", 100)
    assert_is_pattern(load_scan(saved(tmp_path, "map.csv", CLEAN)))
    with pytest.raises(InputError, match="Line 37, column 3"):
        load_scan(saved(tmp_path, "bad.csv", CLEAN + "2,2,oops\n"))
    monkeypatch.setattr(refusals, "MAX_TABLE_CELLS", 100)
    with pytest.raises(InputError, match="more than 100 cells"):
        load_scan(tmp_path / "map.csv")


def test_missing_folder_and_oversized_files(tmp_path):
    for path, cause in ((tmp_path / "no.csv", "does not exist"), (tmp_path, "is a folder")):
        for reader in (read_text, load_scan):
            with pytest.raises(InputError, match=cause):
                reader(path)
    with pytest.raises(InputError, match="limit"):
        read_text(saved(tmp_path, "map.csv", CLEAN), max_bytes=10)


def test_units():
    lengths = {"m": 1e9, "µm": 1e3, "μm": 1e3, "UM": 1e3, "microns": 1e3, "Å": 0.1, "pm": 1e-3}
    assert {unit: units.length_nm(unit) for unit in lengths} == pytest.approx(lengths)
    gradients = {"N/m": 1e9, "nN/m": 1, "aN nm⁻¹": 1, "N m<sup>-1</sup>": 1e9, "mN/m": 1e6}
    gradients |= {"AN_PER_NM": 1, "kg s^-2": 1e9, "pN/nm": 1e6, "aN/Å": None, "Nm": None}
    assert {unit: units.gradient_aN_per_nm(unit) for unit in gradients} == pytest.approx(gradients)
    hertz = {"Hz": 1, "HZ": 1, "mHz": 1e-3, "MHz": 1e6, "MHZ": None, "kHz": 1e3, "V": None}
    assert {unit: units.frequency_Hz(unit) for unit in hertz} == pytest.approx(hertz)


@needs_shared
def test_reference_matrix():
    path = SHARED / "reference/lysozyme_paper.txt"
    scan = load_scan(path, unit="aN/nm", pixel_nm=50 / 127, first_row="bottom")
    np.testing.assert_array_equal(scan.dk_aN_per_nm, np.loadtxt(path))
    np.testing.assert_allclose(scan.x_nm, np.linspace(-25, 25, 128))


IN_NM = {"unit": "aN/nm", "xy_unit": "nm"}
Y_FIRST = lines_of([(y, x, value) for x, y, value in POINTS], " ")


@pytest.mark.parametrize(
    "comment", ["#L piezo_y  piezo_x  dk", "#L Piezo Y  Piezo X  Lock in", "# Fields: y, x, dk"]
)
def test_a_comment_may_name_the_columns(tmp_path, comment):
    titles = "#F scan\n\n#S 1  mesh piezo_y -1.6 1.6 4 piezo_x -1.5 1.5 6 1\n#N 3\n"
    assert_is_pattern(load_scan(saved(tmp_path, "a.dat", f"{titles}{comment}\n{Y_FIRST}"), **IN_NM))


def test_nameless_columns_can_be_swapped_but_named_ones_cannot(tmp_path):
    path = saved(tmp_path, "a.dat", Y_FIRST)
    with pytest.warns(SpinlibWarning, match="column 1 is taken for x.*--layout columns-yx"):
        load_scan(path, **IN_NM)
    assert_is_pattern(load_scan(path, layout="columns-yx", **IN_NM))
    with pytest.raises(InputError, match="Leave out --layout columns-yx"):
        load_scan(saved(tmp_path, "b.dat", "y x dk\n" + Y_FIRST), layout="columns-yx", **IN_NM)


@pytest.mark.parametrize(("step", "first_row"), [(1, "bottom"), (-1, "top")])
@pytest.mark.parametrize("y_sign", [1, -1])
def test_the_first_line_of_nameless_columns_lies_where_it_is_said_to(
    tmp_path, step, first_row, y_sign
):
    rows = [(x, y_sign * y, value) for x, y, value in POINTS[::step]]
    path = saved(tmp_path, "a.dat", lines_of(rows))
    assert_is_pattern(load_scan(path, layout="columns", first_row=first_row, **IN_NM))


@pytest.mark.parametrize(("name", "offset_nm"), [("a.txt", 0), ("a.xyz", -300)])
def test_gwyddions_xyz_export_without_its_header(tmp_path, name, offset_nm):
    lines = [
        f"{(0.5 * (j + 0.5) + offset_nm) / 1e9:.9g}\t{0.8 * (i + 0.5) / 1e9:.9g}\t{value}\n"
        for (i, j), value in np.ndenumerate(TOP_DOWN)
    ]
    path = saved(tmp_path, name, "".join(lines))
    units = {"unit": "aN/nm", "xy_unit": "m"}
    for layout in (None, "columns"):
        with pytest.warns(SpinlibWarning, match="Gwyddion's XYZ export"):
            assert_is_pattern(load_scan(path, layout=layout, **units))
    assert_is_pattern(load_scan(path, first_row="top", **units))
    np.testing.assert_allclose(load_scan(path, first_row="bottom", **units).dk_aN_per_nm, TOP_DOWN)

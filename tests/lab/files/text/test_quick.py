"""The quick ways to read a table and to find its grid, against the slow and obvious ones."""

import io
import warnings

import numpy as np
import pytest

from spinlib import InputError, load_scan
from spinlib.lab.files.maps import grid
from spinlib.lab.files.text import quick, table
from spinlib.lab.files.text.dialect import sniff

pytestmark = pytest.mark.filterwarnings("ignore:.*pixels are missing")

HEADER = ["x_nm", "y_nm", "dk_aN_per_nm"]
ODD_CELLS = [
    *["", " ", '""', '" "', "nan", "NaN", "NA", "#N/A", "-", "inf", "-Infinity", "+nan", '"nan"'],
    *[" 1", "1 ", ' "1"', '"1" ', '" 1"', '"1"2', '1"2"', '"1""2"', '"1', '1"', '"1\n"', '"\n1"'],
    *['"1,"', '"1;"', '"1,234"', "1.234", "1,5", "1 234.5", "'1", "1_0", "0x1", "1d3", "−1"],
    *["1e", "1e+", "1e 5", "e5", ".", "1.", ".5", "+1", "--1", "-0", "1e400", "1e-400", "007"],
    *["True", "false", "1\0", "1\0a", "\t1", "1\x0c", "1 # remark", "# remark", "total", "\\1"],
    *["9007199254740993", "0.1000000000000000055511151231257827", "123456789012345678901234567890"],
]


@pytest.fixture(params=[9, 0], ids=["by columns", "as one column"])
def either_width(request, monkeypatch):
    monkeypatch.setattr(quick, "_MOST_COLUMNS", request.param)


def outcome(text, readers):
    """All that reading gives: the table and the warnings, or the refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = vars(table.parse_table(io.StringIO(text), readers))
        except InputError as error:
            return str(error)
    return found | {"warnings": [str(one.message) for one in caught]}


def assert_as_cell_by_cell(text):
    expected = outcome(text, [])
    for reader in (quick.by_pandas, quick.by_numpy):
        np.testing.assert_equal(outcome(text, [reader]), expected, repr(text))


def lines_of(values, delimiter=",", cell="{}", decimal=".", end=""):
    rows = [[cell.format(value).replace(".", decimal) for value in row] for row in values]
    return [delimiter.join(row) + end for row in [HEADER, *rows]]


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"cell": '"{}"'},
        {"cell": " {}"},
        {"end": ","},
        {"delimiter": "\t"},
        {"delimiter": ";", "decimal": ",", "cell": '"{}"'},
    ],
)
def test_pandas_reads_quotes_and_gaps_and_keeps_every_digit(style, either_width):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 3)) * 10.0 ** rng.integers(-30, 30, (200, 3))
    cells = values.tolist()
    cells[5][2] = cells[6][0] = ""
    values[5, 2] = values[6, 0] = np.nan

    lines = lines_of(cells, **style)
    np.testing.assert_equal(quick.by_pandas("\n".join(lines[1:]), sniff(lines)), values)
    assert_as_cell_by_cell("\n".join(lines))


@pytest.mark.parametrize("style", [{}, {"delimiter": ";", "decimal": ","}, {"end": ","}])
def test_an_odd_cell_or_line_is_read_as_it_is_cell_by_cell(style, either_width):
    lines = lines_of(np.arange(9).reshape(3, 3) + 0.5, **style)
    mark = style.get("delimiter", ",")
    end = style.get("end", "")
    odd_lines = [f"1{mark}2{mark}{cell}{end}" for cell in ODD_CELLS]
    odd_lines += ["", mark, 2 * mark, 3 * mark, f"1{mark}2", f"1{mark}2{mark}3{mark}nan"]
    odd_lines += [f"0{mark}2{mark}3{mark}4{end}\n1{mark}2{end}", f"{mark}2{mark}3{end}"]
    odd_lines += [f"1{mark}2\n1{mark}2{mark}3{mark}4", f"nan{mark}nan{mark}nan", lines[0]]

    for odd_line in odd_lines:
        assert_as_cell_by_cell("\n".join([*lines[:3], odd_line, lines[3], ""]))

    # The first line of a block shows pandas how wide the table is.
    for odd_line in odd_lines[len(ODD_CELLS) :]:
        assert_as_cell_by_cell("\n".join([lines[0], odd_line, *lines[1:]]))


def test_a_long_file_gives_the_same_map_and_names_the_same_line(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MB", 500)
    monkeypatch.setattr(quick, "_PLAIN_BYTES", 0)
    values = np.random.default_rng(0).normal(size=(10, 12))
    cells = [[x, y, values[y, x]] for y in range(10) for x in range(12)]
    path = tmp_path / "map.csv"

    cells[50][2] = ""
    values[4, 2] = np.nan
    path.write_text("\n".join(lines_of(cells, cell='"{}"')))
    with monkeypatch.context() as patch:
        patch.delattr(table, "_untidy_rows")
        np.testing.assert_equal(load_scan(path).dk_aN_per_nm, values)

    cells[100][2] = "overload"
    path.write_text("\n".join(lines_of(cells, cell='"{}"')))
    with pytest.raises(InputError, match="Line 102, column 3: 'overload' is not a number"):
        load_scan(path)


@pytest.mark.parametrize("indexing", ["xy", "ij"])
@pytest.mark.parametrize(
    "x", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1], [0, 0.33, 0.67, 1], [0, 1, 2, 4, 5], [0, 1, 9]]
)
def test_points_in_order_give_the_grid_that_sorting_them_gives(x, indexing, monkeypatch):
    x, y = (axis.ravel() for axis in np.meshgrid(x, [7.0, 6, 4, 3, 2], indexing=indexing))
    values = np.random.default_rng(0).normal(size=x.size)
    by_sorting = grid.grid_of(x, y)

    monkeypatch.delattr(grid, "grid_of")
    expected = by_sorting.map_of(values), by_sorting.x, by_sorting.y
    np.testing.assert_equal(grid.to_grid(x, y, values), expected)

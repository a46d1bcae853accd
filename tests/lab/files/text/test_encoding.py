"""Bytes as text: short files, strings from binary files, long tables, and what is no text."""

import numpy as np
import pytest
from io_support import saved

from spinlib import InputError, load_orientations
from spinlib.lab.files.refusals import MB
from spinlib.lab.files.text.encoding import decode, read_text
from spinlib.lab.files.text.table import read_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
OVER_A_MEGABYTE = "x_nm,y_nm\n" + "1.5,2.5\n" * (MB // 8)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "x (µm),y (µm),z (Å),theta (°),phi (°)\n1,2,3,4,5\n",
        "# Höhe: 40 Å\n# Breite: 3 µm\n1\t2\n3\t4\n",
        "x (µm),y (µm),k (N/m)\n" + '"-5.22e+00", "+4.94e+00", "+1.84e+00"\n' * 400,
    ],
    ids=["spins", "matrix", "mostly punctuation"],
)
def test_files_with_symbols(tmp_path, text, encoding):
    assert read_text(saved(tmp_path, "a.txt", text, encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("text", ["", "µm", "Å", "°", "4 °C", "µN/m", "N m^-1", "Höhe", "“a”"])
def test_strings_from_binary_files(text, encoding):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk"])
def test_numbers_are_read_under_a_remark_in_any_code_page(tmp_path, encoding):
    path = saved(tmp_path, "a.csv", "# 測定、試料。\nx_nm,y_nm\n1,2\n3,4\n", encoding)
    assert read_table(path).values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("indent", range(3))
def test_a_character_across_the_end_of_the_first_megabyte(tmp_path, indent):
    remarks = ("#" + "−" * 10_000 + "\n") * 40
    text = " " * indent + "x (µm),y (µm)\n1,2\n" + remarks + "−3,4\n"
    table = read_table(saved(tmp_path, "a.csv", text))
    assert table.names == ["x (µm)", "y (µm)"]
    assert table.values.tolist() == [[1, 2], [-3, 4]]


def test_a_late_byte_of_another_encoding_spoils_no_number_unseen(tmp_path):
    remark = saved(tmp_path, "a.csv", OVER_A_MEGABYTE + "# 4 °C\n", "cp1252")
    assert (read_table(remark).column(0) == 1.5).all()

    dash = saved(tmp_path, "b.csv", OVER_A_MEGABYTE + "–1,2\n", "cp1252")
    with pytest.raises(InputError, match="is not a number"):
        read_table(dash).column(0)


def test_garbled_headings_of_angles_are_refused(tmp_path):
    table = "x_nm,y_nm,z_nm,theta (°),phi (°)\n1,2,3,4,5\n".encode()
    path = saved(tmp_path, "a.csv", table + "# 4 °C\n".encode("cp1252"))
    with pytest.raises(InputError, match="garbled"):
        load_orientations(path)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (np.random.default_rng(0).bytes(5000), "a binary file"),
        (b"1,2\n" * 2000 + b"\0" * 100 + b"\n3,4\n", "a binary file"),
        (b"PK\x03\x04" + np.random.default_rng(0).bytes(5000), "a workbook"),
    ],
    ids=["noise", "zeros in place of rows", "archive"],
)
def test_what_is_no_text_is_refused(tmp_path, content, kind):
    for read in (read_text, read_table):
        with pytest.raises(InputError, match=kind):
            read(saved(tmp_path, "a.csv", content))

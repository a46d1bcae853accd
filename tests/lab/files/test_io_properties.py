"""Seeded properties: what is written comes back, and damage ends in InputError or a result."""

import contextlib
import io

import numpy as np
import pytest
from io_support import (
    DK,
    POINTS,
    TOP_DOWN,
    X_NM,
    Y_NM,
    gsf,
    gwy,
    gwy_image,
    lines_of,
    load_quietly,
    saved,
    sxm,
)

from spinlib import InputError, Scan, load_spins, save_scan
from spinlib.experiment import PARAMETERS
from spinlib.lab.files.config import read_settings
from spinlib.lab.files.structures.pdb import pdb_text

pytestmark = pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]


def random_scan(rng):
    x_nm, y_nm = (
        rng.normal(0, 50) + rng.uniform(0.01, 3) * np.arange(rng.integers(2, 12)) for _ in "xy"
    )
    values = rng.normal(size=(y_nm.size, x_nm.size)) * 10.0 ** rng.integers(-8, 8)
    values.flat[1:][rng.random(values.size - 1) < 0.1] = np.nan
    values.flat[rng.integers(1, values.size)] = np.nan
    return Scan(values, x_nm, y_nm)


def untidy(rng, folder, names, rows):
    """The table in a random dialect, with its columns in a random order."""
    delimiter = str(rng.choice([",", ", ", ";", "\t", " ", "|"]))
    mark = "." if "," in delimiter else str(rng.choice([".", ","]))
    quote = str(rng.choice(["", '"']))
    case = rng.choice([str.upper, str.lower, str])
    order = rng.permutation(len(names))
    lines = [delimiter.join(quote + case(names[i]) + quote for i in order)]
    for row in rows.tolist():
        lines.append(delimiter.join(quote + repr(row[i]).replace(".", mark) + quote for i in order))
        filler = str(rng.choice(["", "# x, y", "  "]))
        if rng.random() < 0.1:
            lines.append(filler)
    title = [str(rng.choice(["Run 7 at 4 °C", "# 1 2 3", "x versus y", ""]))]
    text = str(rng.choice(["\n", "\r\n", "\r"])).join([*title, *lines, ""])
    return saved(folder, "table.txt", text, str(rng.choice(ENCODINGS)))


def assert_same(scan, expected):
    for name in ("dk_aN_per_nm", "x_nm", "y_nm"):
        np.testing.assert_array_equal(getattr(scan, name), getattr(expected, name))


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".npz"])
def test_saved_maps_come_back_to_the_last_bit(tmp_path, suffix):
    for seed in range(20):
        scan = random_scan(np.random.default_rng(seed))
        save_scan(scan, tmp_path / f"{seed}{suffix}")
        assert_same(load_quietly(tmp_path / f"{seed}{suffix}"), scan)


def test_maps_in_any_dialect_and_order(tmp_path):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        scan = random_scan(rng)
        points = np.stack([*np.meshgrid(scan.x_nm, scan.y_nm), scan.dk_aN_per_nm], -1)
        rows = rng.permutation(points.reshape(-1, 3))
        assert_same(
            load_quietly(untidy(rng, tmp_path, ["x_nm", "y_nm", "dk_aN_per_nm"], rows)), scan
        )


def test_spin_lists_in_any_dialect(tmp_path):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        rows = rng.normal(0, 3, (rng.integers(0, 6), 4)).round(rng.integers(0, 6))
        path = untidy(rng, tmp_path, ["x_nm", "y_nm", "z_nm", "sd_x_nm"], rows)
        np.testing.assert_array_equal(load_spins(path), rows[:, :3])


@pytest.mark.parametrize("count", [1, 2, 300, 10_050])
def test_recovered_spins_come_back_from_their_pdb(tmp_path, count):
    spins_nm = np.random.default_rng(count).uniform(-25, 25, (count, 3))
    path = saved(tmp_path, "spins.pdb", pdb_text(spins_nm, abs(spins_nm) / 100, ["a remark"]))
    np.testing.assert_allclose(load_spins(path), spins_nm, rtol=0, atol=0.5e-4)


def test_settings_come_back(tmp_path):
    numeric = {n: f.metadata["limits"] for n, f in PARAMETERS.items() if f.type is float}
    for seed in range(50):
        rng = np.random.default_rng(seed)
        given = {str(n): rng.uniform(*numeric[n]) for n in rng.choice(list(numeric), 5)}
        lines = [f"{name} = {value!r}" for name, value in given.items()]
        path = saved(tmp_path, "p.toml", "\n".join(lines), str(rng.choice(ENCODINGS)))
        assert read_settings(path) == read_settings(None, lines) == given


def numpy_bytes(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


BINARY = {
    "a.sxm": sxm([("dk", "N/m", "both", TOP_DOWN)]),
    "a.gsf": gsf(),
    "a.gwy": gwy(gwy_image("/0/data", TOP_DOWN)),
    "a.npy": numpy_bytes(np.save, DK),
    "a.npz": numpy_bytes(np.savez_compressed, dk_Hz=DK, x_nm=X_NM, y_nm=Y_NM),
}
TEXT = {
    "a.csv": ("x_nm,y_nm,dk_aN_per_nm\n" + lines_of(POINTS[:9])).encode(),
    "a.txt": b"# Channel: a\n# Width: 3 nm\n# Height: 2 nm\n# Value units: Hz\n1\t2.5\n3\t4\n",
    "spins.csv": b'name;x_nm;y_nm;z_nm\n"a b";1,5;2;3\nc;4;5;6\n',
    "spins.pdb": pdb_text([[1, 2, 3], [4, 5, 6]]).encode()[160:],
    "p.toml": b'[a]\nb1_mT = 0.05\nmodel = "paper"\npixels = 64\n',
}


@pytest.mark.parametrize("name", [*BINARY, "a.nc"])
def test_every_truncation_is_refused(tmp_path, name):
    save_scan(Scan(DK, X_NM, Y_NM), tmp_path / "whole.nc")
    whole = BINARY.get(name) or (tmp_path / "whole.nc").read_bytes()
    for length in np.linspace(0, len(whole) - 1, 60, dtype=int):
        with pytest.raises(InputError):
            load_quietly(saved(tmp_path, name, whole[:length]), unit="Hz", pixel_nm=1)


@pytest.mark.filterwarnings("ignore:Reading `.npy`")
@pytest.mark.parametrize("name", BINARY | TEXT)
def test_damage_raises_nothing_but_input_errors(tmp_path, name):
    reader = {"a": load_quietly, "spins": load_spins, "p": read_settings}[name.split(".")[0]]
    rng = np.random.default_rng(0)
    whole = (BINARY | TEXT)[name]
    refused = 300
    for _ in range(300):
        data = bytearray(whole)
        for at in rng.integers(0, min(len(data), 450), rng.integers(1, 4)):
            pool = list(b'\0\n\t ,;"#-.09eSx\xff')
            data[at : at + rng.integers(0, 3)] = rng.choice(pool, rng.integers(0, 3)).tolist()
        with contextlib.suppress(InputError):
            reader(saved(tmp_path, name, bytes(data)))
            refused -= 1
    assert refused > 30

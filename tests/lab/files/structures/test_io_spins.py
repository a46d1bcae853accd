"""Labels in structures, lists of spins, and the PDB of recovered spins."""

import gzip
import json

import gemmi
import numpy as np
import pytest
from io_support import SHARED, needs_shared, saved
from scipy.spatial.transform import Rotation

from spinlib import PAPER_SPINS_NM, InputError, SpinlibWarning, load_orientations, load_spins
from spinlib.lab.files.structures import models
from spinlib.lab.files.structures.labels import find_labels
from spinlib.lab.files.structures.nitroxides import KNOWN_OXYGENS
from spinlib.lab.files.structures.pdb import pdb_text
from spinlib.tools.cli import build_parser, commands, main

pytestmark = pytest.mark.filterwarnings("error::spinlib.SpinlibWarning")

RING = {  # An idealised tetramethylpyrrolidine nitroxide in Å, its oxygen at the origin.
    "OX": (0, 0, 0), "NX": (0, -1.28, 0), "C2": (1.23, -2.1, 0), "C5": (-1.23, -2.1, 0),
    "C3": (0.75, -3.55, 0), "C4": (-0.75, -3.55, 0), "C6": (2.06, -1.8, 1.25),
    "C7": (2.06, -1.8, -1.25), "C8": (-2.06, -1.8, 1.25), "C9": (-2.06, -1.8, -1.25),
}  # fmt: skip


def residue(at, number, name="ZZZ", chain="A", altloc=" ", occupancy=1, atoms=RING, kind="HETATM"):
    return "".join(
        f"{kind:6}    1  {atom:3}{altloc}{name:>3} {chain}{number:4}    "
        + "".join(f"{value:8.3f}" for value in np.add(xyz, at))
        + f"{occupancy:6.2f} 20.00           {atom[0]}\n"
        for atom, xyz in atoms.items()
    )


PAIR = residue((10, 20, 30), 28, kind="ATOM") + residue((-10, 0, 10), 7, chain="B") + "END\n"


def positions(path, **selection):
    return [label.position_nm for label in find_labels(path, **selection)]


def as_mmcif(pdb):
    model = gemmi.read_pdb_string(pdb)
    model.setup_entities()
    return model.make_mmcif_document().as_string()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pdb", PAIR),
        ("no_suffix", PAIR),
        ("a.cif", as_mmcif(PAIR)),
        ("a.pdb.gz", gzip.compress(PAIR.encode(), mtime=0)),
        ("a.CIF.GZ", gzip.compress(as_mmcif(PAIR).encode(), mtime=0)),
        ("wide.pdb", ("TITLE 4 °C\n" + PAIR).replace("\n", "\r\n").encode("utf-16")),
        ("no_elements.pdb", "".join(line[:54] + "\n" for line in PAIR.splitlines())),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_labels_by_chemistry_in_every_form(tmp_path, name, content):
    path = saved(tmp_path, name, content)
    assert positions(path) == [(1, 2, 3), (-1, 0, 1)]
    np.testing.assert_allclose(load_spins(path), [[1, 1, -1.5], [-1, -1, -3.5]])
    np.testing.assert_allclose(load_spins(path, centre_nm=(1, 0, -2)), [[2, 1, -1], [0, -1, -3]])


@pytest.mark.parametrize(
    "atoms",
    [
        {name: xyz for name, xyz in RING.items() if name != "C6"} | {"S1": (1.5, -5.2, 0)},
        RING | {"C1": (0, 1.0, 1.0)},
        RING | {"O2": (0, -1.28, 1.3)},
    ],
    ids=["alpha hydrogen", "alkoxyamine", "second oxygen"],
)
def test_other_n_o_bonds_are_no_labels(tmp_path, atoms):
    with pytest.raises(InputError, match="No nitroxide.*--atoms"):
        find_labels(saved(tmp_path, "a.pdb", residue((0, 0, 0), 1, atoms=atoms)))


def test_known_components_need_only_their_oxygen(tmp_path):
    text = residue((1, 2, 3), 1, "V1A", atoms={"O1": (0, 0, 0)})
    text += residue((9, 9, 9), 2, "MTN", atoms={"S1": (0, 0, 0)})
    with pytest.warns(SpinlibWarning, match="No spin for MTN A2"):
        assert positions(saved(tmp_path, "a.pdb", text)) == [(0.1, 0.2, 0.3)]


MINOR = {"at": (0, 0, 0), "occupancy": 0.3}
MAJOR = {"at": (1, 0, 0), "occupancy": 0.7}
ENSEMBLES = {
    "altlocs": residue(number=5, altloc="A", **MINOR) + residue(number=5, altloc="B", **MAJOR),
    "numbered apart": residue(number=5, altloc="A", **MINOR)
    + residue(number=6, altloc="B", **MAJOR),
    "numbered apart, with no altloc": residue(number=5, **MINOR) + residue(number=6, **MAJOR),
    "repeated atoms": residue(number=5, **MINOR) + residue(number=5, **MAJOR),
    "frames": f"{residue(number=5, **MINOR)}END\n{residue(number=5, **MAJOR)}END\n",
    "models": "".join(f"MODEL {n}\n{residue((n, 0, 0), 5)}ENDMDL\n" for n in (1, 2)),
}


@pytest.mark.parametrize("name", ENSEMBLES)
def test_one_spin_a_site(tmp_path, name):
    with pytest.warns(SpinlibWarning, match="most occupied"):
        (label,) = find_labels(saved(tmp_path, "a.pdb", ENSEMBLES[name]))
    assert (label.position_nm, label.conformers, label.spread_nm) == ((0.1, 0, 0), 2, 0.1)


@pytest.mark.parametrize("occupancy", [0.3, 1])
def test_rotamers_share_a_backbone_and_neighbours_do_not(tmp_path, occupancy):
    def rotamer(number, backbone_x, ring_at, occupancy):
        backbone = {"N": (-1.2, 0, 0), "CA": (0, 0, 0), "C": (1.2, 0, 0)}
        common = {"number": number, "occupancy": occupancy}
        return residue((backbone_x, -9, 0), atoms=backbone, **common) + residue(ring_at, **common)

    occupancies = [occupancy / 2, occupancy, occupancy / 2]
    rotamers = [rotamer(n + 1, 0, (-8 * n, 0, 0), share) for n, share in enumerate(occupancies)]
    path = saved(tmp_path, "a.pdb", "".join(rotamers) + rotamer(4, 3.8, (8, 0, 0), occupancy))
    for selection in ({}, {"atoms": "OX"}):
        with pytest.warns(SpinlibWarning, match="most occupied"):
            assert positions(path, **selection) == [(-0.8, 0, 0), (0.8, 0, 0)]
    ensemble = "".join(f"MODEL     {n:4}\n{text}ENDMDL\n" for n, text in enumerate(rotamers, 1))
    with pytest.warns(SpinlibWarning, match="most occupied"):
        assert positions(saved(tmp_path, "b.pdb", ensemble)) == [(-0.8, 0, 0)]


def test_fully_occupied_rotamers_with_no_backbone_are_one_spin(tmp_path):
    path = saved(tmp_path, "a.pdb", residue((0, 0, 0), 5) + residue((1, 0, 0), 6))
    with pytest.warns(SpinlibWarning, match="most occupied"):
        assert positions(path) == [(0, 0, 0)]


def test_the_bonded_halves_of_a_biradical_are_two_spins(tmp_path):
    mirrored = {name: (x, -y, z) for name, (x, y, z) in RING.items()}
    other = residue((1.5, -2 * 3.55 - 1.33, 0), 6, atoms=mirrored)  # its C4 is 1.33 Å from C3
    path = saved(tmp_path, "a.pdb", residue((0, 0, 0), 5) + other)
    assert positions(path) == [(0, 0, 0), (0.15, -0.843, 0)]


def test_choosing_model_chain_and_atoms(tmp_path):
    assert positions(saved(tmp_path, "m.pdb", ENSEMBLES["models"]), model=2) == [(0.2, 0, 0)]
    path = saved(tmp_path, "a.pdb", PAIR)
    assert positions(path, chain="B") == [(-1, 0, 1)]
    assert positions(path, atoms="B:7:nx,28:OX") == [(1, 2, 3), (-1, -0.128, 1)]
    assert positions(path, atoms=["ZZZ:OX", "OX"]) == positions(path)
    for selection, cause in (
        ({"model": 4}, "Its models are 1"),
        ({"chain": "C"}, "Its chains are A, B"),
        ({"atoms": "OX,9:CB"}, "No atom matches 9:CB"),
    ):
        with pytest.raises(InputError, match=cause):
            find_labels(path, **selection)


def turned(theta_deg, phi_deg):
    """RING, whose label frame is (y, -x, z), turned to have the field at these angles."""
    theta, phi = np.radians([theta_deg, phi_deg])
    field = [-np.sin(theta) * np.sin(phi), np.sin(theta) * np.cos(phi), np.cos(theta)]
    turn = Rotation.align_vectors([0, 0, 1], field)[0]
    return {name: turn.apply(np.array(xyz, float)) for name, xyz in RING.items()}


def test_orientations_from_a_structures_atoms(tmp_path, capsys):
    angles = [(90, 0), (90, 90), (35, 20), (145, 200), (70, -65)]
    text = "".join(residue((20 * n, 0, 0), n, atoms=turned(*a)) for n, a in enumerate(angles))
    path = saved(tmp_path, "a.pdb", text)
    folded = [(90, 0), (90, 90), (35, 20), (35, 20), (70, 65)]
    for atoms in (None, "OX", "NX"):
        np.testing.assert_allclose(load_orientations(path, atoms=atoms), folded, atol=0.1)
    assert load_orientations(path, atoms="C3") is None
    assert main(["labels", str(path)]) == 0
    listed = saved(tmp_path, "a.csv", capsys.readouterr().out)
    np.testing.assert_array_equal(load_orientations(listed), load_orientations(path))


@pytest.mark.parametrize("altlocs", ["AB", "  "])
def test_the_conformer_that_gives_the_position_gives_the_orientation(tmp_path, altlocs):
    text = residue(number=5, altloc=altlocs[0], atoms=turned(20, 10), **MINOR)
    text += residue(number=5, altloc=altlocs[1], atoms=turned(60, 80), **MAJOR)
    angles = load_orientations(saved(tmp_path, "a.pdb", text))
    np.testing.assert_allclose(angles, [(60, 80)], atol=0.1)


def test_a_label_without_its_ring_has_no_orientation(tmp_path):
    text = residue((0, 0, 0), 1) + residue((9, 9, 9), 2, "V1A", atoms={"O1": (0, 0, 0)})
    with pytest.warns(SpinlibWarning, match="no orientation for V1A A2"):
        angles = load_orientations(saved(tmp_path, "a.pdb", text))
    assert angles[0, 0] == 0
    assert np.isnan(angles[1]).all()


def test_orientations_in_a_spin_list(tmp_path):
    def read(names, *rows):
        text = f"x_nm,y_nm,z_nm,{names}\n" + "".join(f"1,2,3,{row}\n" for row in rows)
        return load_orientations(saved(tmp_path, "a.csv", text))

    assert read("phi_deg,sd_theta_deg,theta_deg", "10,1,120").tolist() == [[120, 10]]
    np.testing.assert_allclose(read("θ (rad),Phi [°]", f"{np.pi},5"), [[180, 5]])
    assert read("note", "a") is None
    assert read("theta_deg,phi_deg", ",") is None
    with pytest.warns(SpinlibWarning, match="no orientation for spin 2"):
        np.testing.assert_array_equal(read("theta_deg,phi_deg", "1,2", "3,"), [[1, 2], [3, np.nan]])
    for names, row, cause in (("theta,phi", "1,2", "its unit"), ("phi_deg", "inf", "Spin 1")):
        with pytest.raises(InputError, match=cause):
            read(names, row)


def test_damaged_structures(tmp_path, monkeypatch):
    packed = gzip.compress(PAIR.encode())
    for name, content, cause in (
        ("a.pdb", PAIR[:120], "Line 2 has no coordinates"),
        ("b.pdb", PAIR.replace("  10.000", "  1O.000"), "Line 1 has no coordinates"),
        ("a.cif", as_mmcif(PAIR).rstrip()[:-12], "truncated"),
        ("a.gz", packed[:-20], "truncated"),
        ("c.pdb", "<html>Not found</html>", "no atoms"),
    ):
        with pytest.raises(InputError, match=cause):
            load_spins(saved(tmp_path, name, content))
    monkeypatch.setattr(models, "MAX_STRUCTURE_BYTES", 1000)
    with pytest.raises(InputError, match="Unpacked"):
        load_spins(saved(tmp_path, "b.gz", packed))


def test_labels_prints_a_list_of_spins_in_which_names_stay_text(tmp_path, capsys):
    assert main(["labels", str(saved(tmp_path, "a.pdb", PAIR.replace("ZZZ", "=A1")))]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("x_nm,y_nm,z_nm,")
    assert ",'=A1," in printed
    assert load_spins(saved(tmp_path, "a.csv", printed)).tolist() == [[1, 2, 3], [-1, 0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "x_nm,y_nm,z_nm,sd_x_nm,sd_y_nm,sd_z_nm\n0.15,0.659,-1.814,1,1,1\n-1.505,1.313,-3.013,,,\n",
        "Lysozyme\nZ_NM;Y_NM;X_NM\n-1,814;0,659;0,15\n\n-3,013;1,313;-1,505",
        "site\tx (Å)\ty (Å)\tz (Å)\nK 65\t1.5\t6.59\t-18.14\nR 76\t-15.05\t13.13\t-30.13\n",
    ],
)
def test_spin_lists(tmp_path, text):
    np.testing.assert_allclose(load_spins(saved(tmp_path, "a.csv", text)), PAPER_SPINS_NM)


def test_doubtful_spin_lists(tmp_path):
    summed = saved(tmp_path, "sum.csv", "site,x_nm,y_nm,z_nm\na,1,2,3\nb,1,1,1\nTotal,2,3,4\n")
    with pytest.warns(SpinlibWarning, match="'Total'.*left out"):
        assert load_spins(summed).tolist() == [[1, 2, 3], [1, 1, 1]]
    for text, cause in (
        ("x,y,z\n1,2,3\n", "with its unit"),
        ("1,2,3\n", "with its unit"),
        ("x_nm,y_nm,z_nm\n1,2,3\n1,,3\n", "Spin 2 has no finite y"),
        ("x_nm,y_nm,z_nm\n1,2,3\n#REF!,2,3\n", "Line 3, column 1"),
    ):
        with pytest.raises(InputError, match=cause):
            load_spins(saved(tmp_path, "a.csv", text))
    with pytest.warns(SpinlibWarning, match="no spins"):
        assert load_spins(saved(tmp_path, "a.csv", "x_nm,y_nm,z_nm\n")).shape == (0, 3)


def test_spins_from_the_command_line(tmp_path):
    def spins(*words):
        return commands.spins_from(build_parser().parse_args(["simulate", "-o", "a.nc", *words]))

    np.testing.assert_array_equal(spins(), PAPER_SPINS_NM)
    path = str(saved(tmp_path, "a.pdb", PAIR))
    assert spins(path, "--model", "1", "--chain", "B", "--centre-nm=-1,0,-2").tolist() == [
        [-1, 0, -2]
    ]
    with pytest.raises(InputError, match="--set model="):
        spins(path, "--model", "bloch")


def test_pdb_of_recovered_spins():
    text = pdb_text(PAPER_SPINS_NM, [[0.01, 0.02, 0.03], [np.nan, np.inf, 50]], ["é\nEND " * 40])
    assert {len(line) for line in text.splitlines()} == {80}
    first, second = (site[0] for site in gemmi.read_pdb_string(text)[0]["A"])
    assert first.pos.tolist() == pytest.approx([1.5, 6.59, -18.14])
    assert first.aniso.elements_pdb() == pytest.approx([0.01, 0.04, 0.09, 0, 0, 0])
    assert (first.b_iso, second.b_iso) == pytest.approx((3.68, 999.99))
    assert "HETATM" not in pdb_text([], [], [])
    far = gemmi.read_pdb_string(pdb_text([-333.512, 0, 0]))[0]["A"][0][0]
    assert far.pos.x == pytest.approx(-3335.12)


@needs_shared
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("3M8D.pdb", [(3.4707, -2.0809, -2.8854)]),
        ("chilife_ub1_A28R1_K48R1.pdb", [(4.3038, 2.3241, 0.5803), (1.7287, 2.1505, 2.9258)]),
    ],
)
def test_real_structures(tmp_path, name, expected):
    path = SHARED / "structures" / name
    assert positions(path) == expected
    assert positions(saved(tmp_path, "a.cif", as_mmcif(path.read_text()))) == expected
    assert positions(saved(tmp_path, "b.pdb", path.read_text().replace("MTN", "ZZZ"))) == expected


@needs_shared
def test_known_components_are_the_dictionarys():
    components = json.loads((SHARED / "structures/ccd_nitroxides.json").read_text())
    assert {code: c["N_O_atom_names"][0][1] for code, c in components.items()} == KNOWN_OXYGENS


def rewritten(text, start, stop, content):
    return "".join(line[:start] + content + line[stop:] + "\n" for line in text.splitlines())


def test_four_letter_residues_and_two_letter_chains(tmp_path):
    text = rewritten(PAIR.removesuffix("END\n"), 17, 21, "CYR1")
    assert list(map(str, find_labels(saved(tmp_path, "a.pdb", text)))) == ["CYR1 A28", "CYR1 B7"]
    glycine = residue((50, 0, 0), 1, "GLY", atoms={"CA": (0, 0, 0)})
    text = rewritten(glycine + residue((0, 0, 0), 2), 20, 22, "AB")
    assert list(map(str, find_labels(saved(tmp_path, "a.pdb", text)))) == ["ZZZ AB2"]


MD_NAMES = dict(
    zip(
        ["ON", "NN", "CA", "CD", "CE1", "CE2", "CA1", "CD1", "CO", "CL"], RING.values(), strict=True
    )
)
MD_NAMES |= {"HG1": (2.9, -2.4, 1.3), "1HO": (-2.9, -2.4, 1.3), "LP1": (0.3, 0.2, 0)}


@pytest.mark.parametrize("elements", ["none", "guessed", "only"])
def test_names_without_sound_elements(tmp_path, elements):
    lines = residue((10, 20, 30), 1, atoms=MD_NAMES).splitlines()
    rewrite = {
        "none": lambda line: line[:66],
        "guessed": lambda line: line[:76] + line[13:15],
        "only": lambda line: f"{line[:13]}{line[13].replace('1', 'H'):3}{line[16:66]}",
    }[elements]
    path = saved(tmp_path, "a.pdb", "".join(rewrite(line) + "\n" for line in lines))
    assert positions(path) == [(1, 2, 3)]
    assert load_orientations(path)[0, 0] == 0


@pytest.mark.parametrize(
    "between", ["", "TER\n", residue((0, 9, 0), 29, "GLY", " ", atoms={"CA": (0, 0, 0)})]
)
@pytest.mark.parametrize("occupancy", [0, 1])
@pytest.mark.parametrize("chain", " A")
def test_molecules_with_the_same_names_are_not_conformers(tmp_path, between, occupancy, chain):
    text = between.join(residue((x, 0, 0), 28, chain=chain, occupancy=occupancy) for x in (0, 20))
    for atoms in (None, "OX"):
        assert positions(saved(tmp_path, "a.pdb", text), atoms=atoms) == [(0, 0, 0), (2, 0, 0)]
    with pytest.warns(SpinlibWarning, match="most occupied"):
        frames = find_labels(saved(tmp_path, "a.pdb", f"{text}END\n{text}END\n"))
    assert [(label.conformers, label.spread_nm) for label in frames] == [(2, 0), (2, 0)]


def test_molecules_that_differ_in_their_alternate_location_or_model(tmp_path):
    water = residue((0, 9, 0), 29, "HOH", atoms={"O": (0, 0, 0)})
    one = residue((0, 0, 0), 28)
    other = residue((30, 0, 0), 28, altloc="A")
    assert len(positions(saved(tmp_path, "a.pdb", one + water + other))) == 2
    with pytest.warns(SpinlibWarning, match="3.00 nm apart.*separate molecules"):
        find_labels(saved(tmp_path, "a.pdb", f"{one}END\n{other}END\n"))


def test_segments_stand_in_for_chains_and_an_assembly_has_separate_copies(tmp_path):
    text = "".join(
        rewritten(residue((x, 0, 0), 28, chain=" "), 72, 76, name)
        for x, name in ((0, "PROA"), (20, "PROB"))
    )
    assert positions(saved(tmp_path, "a.pdb", text), chain="PROB") == [(2, 0, 0)]
    assert len(positions(saved(tmp_path, "1abc.pdb1", ENSEMBLES["models"]))) == 2


def wrapped(text, cell):
    """Every atom moved into the box, as a simulation writes it."""
    box = gemmi.UnitCell(*cell)
    lines = ["CRYST1" + "{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} P 1".format(*cell)]
    for line in text.splitlines():
        inside = box.fractionalize(gemmi.Position(*map(float, line[30:54].split()))).wrap_to_unit()
        xyz = "".join(f"{value:8.3f}" for value in box.orthogonalize(inside).tolist())
        lines.append(line[:30] + xyz + line[54:])
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("cell", [(60, 70, 80, 90, 90, 90), (70, 70, 70, 60, 60, 90)])
def test_a_molecule_wrapped_across_the_box_is_made_whole(tmp_path, cell):
    link = {"N": (-1.2, -6, 0), "CA": (0, -5.2, 0), "C": (1.2, -6, 0)}
    text = ""
    for number in range(11):
        at = (3.7 * number - 12, 21, 0.5)
        if number in (0, 10):
            text += residue(at, number, atoms=link | RING)
        else:
            text += residue(at, number, "GLY", atoms=link)

    whole = saved(tmp_path, "a.pdb", text)
    for name, content in (("b.pdb", wrapped(text, cell)), ("b.cif", as_mmcif(wrapped(text, cell)))):
        path = saved(tmp_path, name, content)
        with pytest.warns(SpinlibWarning, match="ZZZ A0, ZZZ A10 is wrapped"):
            spins_nm = load_spins(path)
        np.testing.assert_allclose(spins_nm, load_spins(whole), atol=1e-3)
        np.testing.assert_allclose(load_orientations(path), load_orientations(whole), atol=0.1)


@pytest.mark.parametrize(
    ("name", "atoms"),
    [
        ("ZZZ", {"C3": (0, 0, 0)}),
        ("R1M", {"CA": (0, 0, 0)}),
        ("YYY", {name: xyz for name, xyz in RING.items() if name != "OX"}),
        ("YYY", {name: xyz for name, xyz in RING.items() if name != "C6"}),
        ("YYY", RING | {"NX": (60, -1.28, 0)}),
    ],
    ids=["like its neighbour", "by its name", "no oxygen", "no methyl", "torn"],
)
def test_a_likely_label_without_a_spin_is_named(tmp_path, name, atoms):
    doubtful = residue((20, 0, 0), 2, name, atoms=atoms)
    with pytest.warns(SpinlibWarning, match=f"No spin for {name} A2"):
        assert len(positions(saved(tmp_path, "a.pdb", residue((0, 0, 0), 1) + doubtful))) == 1


def test_other_formats_of_structure_are_named(tmp_path):
    path = saved(
        tmp_path, "a.gro", "one\n 1\n   28CYR     NN    1   1.000   1.000   1.000\n 6 6 6\n"
    )
    for read in (find_labels, load_spins):
        with pytest.raises(InputError, match="GROMACS.*as PDB"):
            read(path)


def without_columns(cif, *names):
    document = gemmi.cif.read_string(cif)
    for name in names:
        document[0].find_values(f"_atom_site.{name}").erase()
    return document.as_string()


@pytest.mark.parametrize(
    "name", ["label_alt_id", "id", "type_symbol", "label_asym_id", "occupancy", "B_iso_or_equiv"]
)
def test_an_mmcif_may_lack_a_column_that_has_a_default(tmp_path, name):
    lacking = saved(tmp_path, "a.cif", without_columns(as_mmcif(PAIR), name))
    assert positions(lacking) == positions(saved(tmp_path, "a.pdb", PAIR))


@pytest.mark.parametrize("name", ["Cartn_x", "Cartn_z", "label_atom_id", "label_comp_id"])
def test_any_other_column_that_an_mmcif_lacks_is_named(tmp_path, name):
    with pytest.raises(InputError, match=f"lack the column _atom_site.{name}"):
        find_labels(saved(tmp_path, "a.cif", without_columns(as_mmcif(PAIR), name)))


@pytest.mark.parametrize("between", ["", "ENDMDL\n"])
def test_chilifes_pseudo_atoms_are_no_part_of_a_label(tmp_path, between):
    marks = [residue((0, -0.64, z), 9, atoms={"NEN": (0, 0, 0)}) for z in (0, 7)]
    path = saved(tmp_path, "a.pdb", residue((0, 0, 0), 9) + between + "".join(marks) + "END\n")
    assert [label.position_nm for label in find_labels(path)] == [(0, 0, 0)]

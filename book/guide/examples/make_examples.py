"""How the example scans, structure and tip were made. None of them is a measurement.

Run it in this folder to write them again.
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import spinlib
from spinlib.lab.studies.trials import ORDINARY_FAULTS

RESIDUES = 26
LABELLED = (3, 24)  # on one side of the helix

# Each atom of the backbone, from the three before it: its bond (Å), angle and torsion (degrees).
BACKBONE = {"N": (1.33, 116, -47), "CA": (1.46, 122, 180), "C": (1.52, 111, -57)}

# A flat five-membered nitroxide, in Å. It is joined at C3, and lies in the plane z = 0.
RING = {
    "C3": (0.0, 0.0, 0.0),
    "C4": (0.0, 1.5, 0.0),
    "C2": (1.42, -0.48, 0.0),
    "C5": (1.42, 1.98, 0.0),
    "N1": (2.23, 0.75, 0.0),
    "O1": (3.51, 0.75, 0.0),
    "C6": (1.72, -1.29, 1.26),
    "C7": (1.72, -1.29, -1.26),
    "C8": (1.72, 2.79, 1.26),
    "C9": (1.72, 2.79, -1.26),
}


def write_scan(path: str, seed: int, with_other_channels: bool) -> None:
    """The paper's two spins as nitroxides, with six faults, in a Nanonis file in hertz."""
    apparatus = spinlib.Experiment(**spinlib.read_settings("lab.toml"))
    spins_nm = spinlib.PAPER_SPINS_NM
    made = spinlib.simulate(spins_nm, apparatus, seed=seed, faults=ORDINARY_FAULTS)
    shift_Hz = (made.dk_aN_per_nm + 0.4) / apparatus.dk_aN_per_nm_per_Hz
    shift_Hz[-9:] = np.nan  # The scan was stopped early.

    channels = {}
    if with_other_channels:
        channels["Z\tm"] = np.zeros_like(shift_Hz)
        channels["Frequency_Shift\tHz"] = np.full_like(shift_Hz, -3.2)
    channels["Spin_Signal\tHz"] = shift_Hz

    size_m = 128 * made.pitch_nm[0] * 1e-9
    listing = "".join(f"\t{channel}\tforward\n" for channel in channels)
    header = (
        f":NANONIS_VERSION:\n2\n:SCAN_PIXELS:\n128 128\n:SCAN_RANGE:\n{size_m} {size_m}\n"
        ":SCAN_ANGLE:\n0\n:SCAN_DIR:\nup\n:DATA_INFO:\n\tName\tUnit\tDirection\n"
        f"{listing}\n:SCANIT_END:\n\n\n\x1a\x04"
    )
    images = np.array(list(channels.values()), ">f4")
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(header.encode() + images.tobytes())


def unit(vector: np.ndarray) -> np.ndarray:
    """In the same direction, of length 1."""
    return vector / np.linalg.norm(vector)


def next_atom(three: list, bond: float, angle: float, torsion: float) -> np.ndarray:
    """The atom that is bonded to the last of three."""
    first, second, third = three
    along = unit(third - second)
    normal = unit(np.cross(second - first, along))
    angle, torsion = np.radians([angle, torsion])
    sideways = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return third + bond * (np.sin(angle) * sideways - np.cos(angle) * along)


def helix_atoms() -> list[tuple[int, str, np.ndarray]]:
    """The residue, name and place of each atom of an ideal alpha helix with two labels."""
    chain = list(np.array([[0.0, 1, 0], [0, 0, 0], [1.52, 0, 0]]))
    atoms = []
    for number in range(1, RESIDUES + 1):
        for geometry in BACKBONE.values():
            chain.append(next_atom(chain[-3:], *geometry))
        n, ca, c = chain[-3:]
        residue = {"N": n, "CA": ca, "C": c}
        residue["O"] = next_atom([n, ca, c], 1.23, 121, 133)
        residue["CB"] = next_atom([c, n, ca], 1.53, 110, -122)

        if number in LABELLED:
            outward = unit(residue["CB"] - ca)
            turn, _ = Rotation.align_vectors(
                [outward, c - n], [[0.6, 0.8, 0], [0, 0, 1]]
            )
            joint = residue["CB"] + 1.52 * outward
            residue |= {name: joint + turn.apply(at) for name, at in RING.items()}
        atoms += [(number, name, place) for name, place in residue.items()]
    return atoms


def write_helix(path: str) -> None:
    """The helix, laid down so that both labels lie within the paper's slice."""
    atoms = helix_atoms()
    first, second = (place for _, name, place in atoms if name == "O1")
    turn, _ = Rotation.align_vectors([[0.8, 0.55, 0.25]], [second - first])

    lines = [
        "REMARK   1 A MODEL FOR TRYING SPINLIB, AND NO MEASURED STRUCTURE: AN IDEAL",
        "REMARK   1 HELIX OF ALANINES, WITH A RIGID NITROXIDE ON TWO OF THEM.",
    ]
    for serial, (number, name, place) in enumerate(atoms, 1):
        record, residue = ("HETATM", "NOX") if number in LABELLED else ("ATOM", "ALA")
        x, y, z = turn.apply(place - first)
        lines.append(
            f"{record:6}{serial:5}  {name:3} {residue} A{number:4}    "
            f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           {name[0]}"
        )
    Path(path).write_text("\n".join([*lines, "END", ""]))


def write_tip(path: str) -> None:
    """The field of the paper's sphere, with a lump of 15 nm radius low on one side."""
    axes_nm = (
        np.linspace(-160, 160, 33),
        np.linspace(-60, 60, 13),
        np.linspace(40, 80, 5),
    )
    x, y, gap = (axis.ravel() for axis in np.meshgrid(*axes_nm, indexing="ij"))

    def sphere_mT(
        x: np.ndarray, y: np.ndarray, z: np.ndarray, radius: float
    ) -> np.ndarray:
        return (
            600 * radius**3 * (2 * z**2 - x**2 - y**2) / (x**2 + y**2 + z**2) ** 2.5
        )

    field_mT = sphere_mT(x, y, gap + 75, 75) + sphere_mT(x - 60, y - 30, gap + 40, 15)
    header = "x (nm),y (nm),gap (nm),Bz (mT)"
    np.savetxt(
        path, np.c_[x, y, gap, field_mT], "%.7g", ",", header=header, comments=""
    )


if __name__ == "__main__":
    write_scan("scan.sxm", seed=1, with_other_channels=True)
    write_scan("night/first.sxm", seed=2, with_other_channels=False)
    write_scan("night/second.sxm", seed=3, with_other_channels=False)
    write_helix("helix.pdb")
    write_tip("tip.csv")

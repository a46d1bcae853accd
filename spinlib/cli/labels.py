"""List the spin labels of a PDB or mmCIF structure as CSV, in the structure's own frame."""

import sys
from argparse import ArgumentParser, Namespace

from spinlib.cli.options import add_structure_options, selection_from

_DETAILS = (
    "chain", "residue", "number", "atom", "altloc", "model", "occupancy", "conformers", "spread_nm",
    "theta_deg", "phi_deg",
)  # fmt: skip


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib labels``."""
    parser.add_argument("structure", metavar="STRUCTURE", help="a .pdb or .cif file, or its .gz")
    add_structure_options(parser)


def run(args: Namespace) -> int:
    """Print a line a spin."""
    from spinlib.io.structures.labels import find_labels
    from spinlib.io.text.spreadsheet import csv_text

    labels = find_labels(args.structure, **selection_from(args))
    rows = ([*label.position_nm, *(getattr(label, name) for name in _DETAILS)] for label in labels)
    sys.stdout.write(csv_text(("x_nm", "y_nm", "z_nm", *_DETAILS), rows))
    return 0

"""The values of ``Experiment.spin_label``. A new label is one row of `LABELS`."""

from typing import NamedTuple


class Label(NamedTuple):
    """The principal values of g and of the hyperfine coupling A, and the number of lines.

    A g of zero stands for the paper's spin, at 28.0 GHz/T.
    """

    g: tuple[float, float, float]
    hyperfine_MHz: tuple[float, float, float]
    lines: int

    @property
    def angles(self) -> int:
        """How many of θ and φ move its lines."""
        values = list(zip(self.g, self.hyperfine_MHz, strict=True))
        return 2 if values[0] != values[1] else int(values[1] != values[2])


_G_TEMPO = (2.00909, 2.00621, 2.00222)  # in methanol: Lebedev (1992), as tabulated in DNPLab
_A_TEMPO_MHZ = (20.2, 20.2, 102.1)
_15N_OVER_14N = 1.4028  # EasySpin's table of isotopes
_A_15N_MHZ = tuple(_15N_OVER_14N * coupling for coupling in _A_TEMPO_MHZ)

WORKING_BROADENING_MT = 0.25
"""A guess at a frozen nitroxide's broadening by its protons; we know of no measured value."""

LABELS = {
    "ideal": Label((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 1),
    "nitroxide": Label(_G_TEMPO, _A_TEMPO_MHZ, 3),
    "nitroxide_15N": Label(_G_TEMPO, _A_15N_MHZ, 2),  # type: ignore[arg-type]
    "trityl": Label((2.00319, 2.00319, 2.00258), (0.0, 0.0, 0.0), 1),  # Spinach's examples
}

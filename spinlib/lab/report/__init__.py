"""A reconstruction's figures and tables, and the self-contained page that holds them."""

from spinlib.lab.report.figures import corrections_figure, fit_figure, positions_figure
from spinlib.lab.report.page import report_html
from spinlib.lab.report.tables import (
    answers_table,
    budget_table,
    corrections_table,
    count_and_distance,
    distances_table,
    spins_table,
)

__all__ = [
    "answers_table",
    "budget_table",
    "corrections_figure",
    "corrections_table",
    "count_and_distance",
    "distances_table",
    "fit_figure",
    "positions_figure",
    "report_html",
    "spins_table",
]

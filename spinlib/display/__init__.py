"""Figures, sliders and tables for chapters and reports. Nothing here computes physics.

A chapter begins with `read_parameters` and `announce`, draws on `panels`, and puts its output on
the page with `show`, `slider`, `table` and `say`. `answer` folds an exercise's answer, `record`
hands results to a sweep, and `stop_unless` ends a run that has no signal.
"""

from spinlib.display.chapter import announce, stop_unless
from spinlib.display.maps import (
    draw_map,
    draw_readings,
    draw_spins,
    draw_spins_3d,
    draw_stack,
    height_groups,
    panels,
)
from spinlib.display.notebook import answer, compare, note, record, say, show, table
from spinlib.display.parameters import LABEL, all_but, read_parameters
from spinlib.display.sliders import slider

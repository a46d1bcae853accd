"""Figures, sliders and reports. Nothing here computes physics.

A chapter draws on `panels`, and puts its output on the page with `show`, `slider`, `table` and
`say`. `record` hands results to a sweep.
"""

from spinlib.display.maps import draw_map, draw_spins, draw_spins_3d, draw_stack
from spinlib.display.notebook import announce, compare, note, record, say, show, table
from spinlib.display.sliders import slider
from spinlib.display.style import panels

__all__ = [
    "announce",
    "compare",
    "draw_map",
    "draw_spins",
    "draw_spins_3d",
    "draw_stack",
    "note",
    "panels",
    "record",
    "say",
    "show",
    "slider",
    "table",
]

"""The report as one HTML page."""

from collections.abc import Iterator
from html import escape

from spinlib.display.html import figure_html, note_html, page_html, table_html
from spinlib.lab.campaign_report import batches_table, time_figure
from spinlib.lab.engine.faults import FAULTS
from spinlib.lab.report import figures, tables
from spinlib.lab.result import Reconstruction


def report_html(result: Reconstruction, source: str = "") -> str:
    """The whole report. `source` names the map."""
    return page_html("Spin reconstruction", "\n".join(_sections(result, source)))


def _sections(result: Reconstruction, source: str) -> Iterator[str]:
    names = " · ".join(filter(None, [source, *(one.scan.title for one in result.maps)]))
    headline = repr(result).splitlines()[0]
    yield f"<p>{escape(names)}</p><p><strong>{escape(headline)}</strong></p>"
    yield f"<p>{escape(result.assumptions)}</p>"
    for warning in result.warnings:
        yield note_html(f"Warning. {warning}")

    if result.distances:
        yield "<h2>Distances</h2>" + table_html(*tables.distances_table(result))
    if result.distances and result.budget_nm:
        yield "<h2>Error budget</h2>" + table_html(*tables.budget_table(result))
        yield f"<p>{escape(result.advice)}</p>"
    if result.tip:
        yield "<h2>The tip</h2>" + table_html(*tables.tip_table(result))
    if result.rivals:
        yield "<h2>Rival answers</h2>" + table_html(*tables.answers_table(result))
    if result.n_spins:
        yield "<h2>Positions</h2>" + table_html(*tables.spins_table(result))
        yield figure_html(*figures.positions_figure(result))
    if result.campaign:
        yield "<h2>Where the time went</h2>" + table_html(*batches_table(result.campaign))
        yield figure_html(*time_figure(result.campaign))

    yield "<h2>Corrections</h2>"
    if any(one.corrections for one in result.maps):
        yield table_html(*tables.corrections_table(result))
    else:
        yield "<p>No fault was corrected.</p>"
    yield from _maps(result)

    yield "<h2>Diagnostics</h2>" + table_html(*tables.diagnostics_table(result))
    yield "<h2>Parameters</h2>" + table_html(*tables.parameters_table(result))


def _maps(result: Reconstruction) -> Iterator[str]:
    kind = "Survey" if result.campaign else "Map"
    for index, one in enumerate(result.maps):
        title = f"{kind} {index + 1}" if result.other_maps else kind
        yield f"<h2>{title}, fit and residual</h2>"
        if one.corrections.keys() & FAULTS.keys():
            yield figure_html(*figures.corrections_figure(one))
        yield figure_html(*figures.fit_figure(result, index))

"""The report as one HTML page."""

from collections.abc import Iterator
from html import escape

from spinlib.display.html import note_html, page_html, table_html
from spinlib.lab.campaign_report import batches_table, time_figure
from spinlib.lab.engine.faults import FAULTS
from spinlib.lab.files.figures import ReportFigures
from spinlib.lab.report import figures, tables
from spinlib.lab.report.verdict import headline, verdict
from spinlib.lab.result import Reconstruction


def report_html(
    result: Reconstruction, source: str = "", files: ReportFigures | None = None
) -> str:
    """The whole report. `source` names the map.

    Given `files`, the page links each figure's own files, and leaves them there to be written.
    """
    files = files or ReportFigures(linked=False)
    sections = [*_answer(result, source), *_residuals(result, files), *_details(result, files)]
    return page_html("Spin reconstruction", "\n".join(sections))


def _answer(result: Reconstruction, source: str) -> Iterator[str]:
    yield f'<p class="spin-headline">{escape(headline(result))}</p>'
    yield f"<p><strong>{escape(verdict(result))}</strong></p>"
    for warning in result.warnings:
        yield note_html(f"Warning. {warning}")
    for warning in result.reading_warnings:
        yield note_html(f"Warning, from reading the file. {warning}")

    names = " · ".join(filter(None, [source, *(one.scan.title for one in result.maps)]))
    about = [f"From {names}."] if names else []
    if result.campaign:
        about.append(result.campaign.ending)
    if result.n_spins:
        about += ["Each ± is one standard deviation.", result.assumptions]
    yield f"<p>{escape(' '.join(about))}</p>"


def _residuals(result: Reconstruction, files: ReportFigures) -> Iterator[str]:
    kind = "Survey" if result.campaign else "Map"
    for index in range(len(result.maps)):
        title = f"{kind} {index + 1}" if result.other_maps else kind
        yield f"<h2>{title}, fit and residual</h2>"
        yield files.html(_of_map("fit", index), *figures.fit_figure(result, index))
    yield f"<p>{escape(repr(result).splitlines()[0])}</p>"


def _of_map(name: str, index: int) -> str:
    """A figure's name. Those of the later maps end in their numbers."""
    return f"{name}_{index + 1}" if index else name


def _details(result: Reconstruction, files: ReportFigures) -> Iterator[str]:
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
        yield files.html("positions", *figures.positions_figure(result))
    if result.campaign:
        yield "<h2>Where the time went</h2>" + table_html(*batches_table(result.campaign))
        yield files.html("time", *time_figure(result.campaign))

    yield "<h2>Corrections</h2>"
    if any(one.corrections for one in result.maps):
        yield table_html(*tables.corrections_table(result))
    else:
        yield "<p>No fault was corrected.</p>"
    for index, one in enumerate(result.maps):
        if one.corrections.keys() & FAULTS.keys():
            figure, caption, alt = figures.corrections_figure(one)
            which = f"Map {index + 1}. " if result.other_maps else ""
            yield files.html(_of_map("corrections", index), figure, which + caption, alt)

    yield "<h2>Diagnostics</h2>" + table_html(*tables.diagnostics_table(result))
    yield "<h2>Parameters</h2>" + table_html(*tables.parameters_table(result))

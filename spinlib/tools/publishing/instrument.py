"""A Sphinx extension for a book that is built for the reader's instrument: each page says so.

`website` switches it on, and gives it the file's name and the pages that follow that file.
"""

from docutils import nodes
from sphinx.application import Sphinx

from spinlib.display.html import note_html


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.add_config_value("spinlib_instrument", {}, "env")
    app.connect("doctree-resolved", _say_which_instrument)
    return {"parallel_read_safe": True}


def _say_which_instrument(app: Sphinx, page: nodes.document, page_name: str) -> None:
    instrument = app.config.spinlib_instrument
    text = f"This copy of the book is built for the instrument in {instrument['name']}. "
    if page_name in instrument["pages"]:
        text += "The results on this page are for it, unless they say otherwise."
    else:
        text += "This page does not use that file: its settings are the ones that it states."

    remark = nodes.raw(text=note_html(text), format="html")
    title = page.next_node(nodes.title)
    if title is None:
        page.insert(0, remark)
    else:
        title.parent.insert(title.parent.index(title) + 1, remark)

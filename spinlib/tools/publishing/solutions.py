"""A Sphinx extension that puts an exercise's working above the code that computed it.

A notebook shows a cell's input first, and its output after. For a cell tagged ``solution`` the
reader wants the output, so the site turns the two round.
"""

from docutils import nodes
from sphinx.application import Sphinx


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.connect("doctree-resolved", _put_working_first)
    return {"parallel_read_safe": True}


def _put_working_first(app: Sphinx, tree: nodes.document, page: str) -> None:
    for cell in list(tree.findall(nodes.container)):
        if "tag_solution" in cell["classes"]:
            cell.children.sort(key=_is_code)


def _is_code(part: nodes.Node) -> bool:
    is_output = isinstance(part, nodes.Element) and "cell_output" in part["classes"]
    return not is_output

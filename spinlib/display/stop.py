"""End a chapter early, without an error, when its settings leave nothing to compute.

A notebook has no ``return``, and an exception would fail a sweep's run or the site's build. So the
kernel is told to pass over the later cells, until the chapter is started again from its top.
"""

import ast

_SKIPPED = "*Skipped. Change the parameters, and run the chapter again from its top.*"


def skip_later_cells() -> None:
    """Pass over each later cell, until `resume`. A plain script simply ends."""
    from IPython import get_ipython

    if (shell := get_ipython()) is None:
        raise SystemExit(0)
    if _skip not in shell.input_transformers_post:
        shell.input_transformers_post.append(_skip)


def resume() -> None:
    """Run cells as usual again."""
    from IPython import get_ipython

    if (shell := get_ipython()) is not None and _skip in shell.input_transformers_post:
        shell.input_transformers_post.remove(_skip)


def _skip(lines: list[str]) -> list[str]:
    if _starts_a_chapter("".join(lines)):
        return lines
    return [f"__import__('spinlib.display').display.say({_SKIPPED!r})\n"]


def _starts_a_chapter(source: str) -> bool:
    """Whether a cell only sets parameters to literals, or is the set-up that calls `announce`."""
    try:
        cell = ast.parse(source)
        calls = [ast.unparse(node.func) for node in ast.walk(cell) if isinstance(node, ast.Call)]
        if any(name.rpartition(".")[2] == "announce" for name in calls):
            return True
        for line in cell.body:
            if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
                return False
            ast.literal_eval(line.value)
    except (SyntaxError, ValueError):
        return False
    return True

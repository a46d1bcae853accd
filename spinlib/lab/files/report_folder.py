"""Write a report's folder, and clear away the figures that only the last report there had.

A page's link to each of its figures' files carries a digest of that file. So the old page says
which files are spinlib's own and unchanged, and no other file is ever deleted.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from html import escape
from pathlib import Path

from spinlib.lab.files.writing import atomic_paths, check_outputs

PAGE = "report.html"
FIGURES = "figures"

Writer = Callable[[Path], None]

_LINK = re.compile(rf'<a href="({FIGURES}/\w+\.(?:svg|csv))" data-sha256="(\w+)">', re.ASCII)


def figure_files(name: str) -> tuple[str, str]:
    """The paths of a figure's drawing and of its numbers, from the page."""
    return f"{FIGURES}/{name}.svg", f"{FIGURES}/{name}.csv"


def link_html(path: str, text: str, label: str) -> str:
    """A link to the file at `path`, which holds `text`."""
    return f'<a href="{escape(path)}" data-sha256="{_digest(_encoded(text))}">{escape(label)}</a>'


def write_report_folder(
    folder: str | Path, files: Mapping[str, str | Writer], overwrite: bool
) -> None:
    """Write each file from its text, or by its writer. Nothing is replaced until all are ready."""
    check_outputs(folder, files, overwrite)
    stale = [Path(folder, name) for name in own_figures(folder) if name not in files]

    figures = Path(folder, FIGURES)
    had_figures = figures.exists()
    try:
        with atomic_paths(folder, files) as scratch:
            for name, content in files.items():
                if isinstance(content, str):
                    scratch[name].write_bytes(_encoded(content))
                else:
                    content(scratch[name])
    finally:
        if not had_figures:
            with suppress(OSError):
                figures.rmdir()  # This succeeds only if a failure has left it empty.

    for path in stale:
        with suppress(OSError):  # Another program may hold it open, and the result is whole.
            path.unlink()


def own_figures(folder: str | Path) -> list[str]:
    """The files that the folder's page links to, and that nobody has changed since."""
    page = _bytes_in(Path(folder, PAGE)).decode(errors="replace")
    links = _LINK.findall(page)
    return [name for name, digest in links if _digest(_bytes_in(Path(folder, name))) == digest]


def _bytes_in(path: Path) -> bytes:
    """A file's content, or nothing if it is absent or cannot be read."""
    with suppress(OSError):
        if path.is_file():
            return path.read_bytes()
    return b""


def remove_report_folder(folder: Path, names: Iterable[str]) -> None:
    """Delete these files and the report's own figures. Any others are the user's, and stay."""
    for name in [*own_figures(folder), *names]:
        (folder / name).unlink(missing_ok=True)


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # A file's name may hold bytes that are no text.


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

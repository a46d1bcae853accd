"""A Sphinx extension that leads a reader of the site to its source.

After a build it packs the source into ``source.zip``, beside the pages. If ``_config.yml`` names a
repository, it also switches on the theme's buttons for that repository and for Binder.
"""

from collections.abc import Iterator
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx
from sphinx.config import Config

import spinlib
from spinlib.lab.files.writing import atomic_path
from spinlib.tools import BOOK_PARTS, book_root

_PROJECT_FILES = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "Makefile",
    "pyproject.toml",
    "requirements.txt",
    "runtime.txt",
)
# A wheel does not carry these, so they are packed only from a checkout.
_CHECKOUT_FOLDERS = ("tests", "benchmarks")
_GENERATED_FOLDERS = ("__pycache__", "_build", "_book")

# jupyter-book fills in its own address where the book gives none.
_NO_REPOSITORY = ("", "https://github.com/executablebooks/jupyter-book")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.connect("config-inited", _add_repository_buttons)
    app.connect("build-finished", _pack_after_build)
    return {"parallel_read_safe": True}


def write_source(folder: Path, archive: Path) -> None:
    """Pack the book in `folder`, this spinlib, and what it takes to install and build them."""
    project_root = book_root()
    parts = [project_root / name for name in (*_PROJECT_FILES, *_CHECKOUT_FOLDERS)]
    parts += [folder / name for name in BOOK_PARTS]
    parts.append(Path(spinlib.__file__).parent)

    # Strict timestamps would refuse a file dated before 1980, which the zip format cannot record.
    with (
        atomic_path(archive) as scratch,
        ZipFile(scratch, "w", ZIP_DEFLATED, strict_timestamps=False) as packed,
    ):
        for part in parts:
            for path in _source_files(part):
                packed.write(path, path.relative_to(part.parent))


def _source_files(path: Path) -> Iterator[Path]:
    """The files at or below `path` that may be published. A missing path gives none."""
    if path.is_file():
        yield path
    elif path.is_dir():
        for child in sorted(path.iterdir()):
            if _may_be_published(child):
                yield from _source_files(child)


def _may_be_published(path: Path) -> bool:
    """False for generated folders, and for hidden files and links, which may hold private data."""
    is_hidden = path.name.startswith(".")
    return not (is_hidden or path.is_symlink() or path.name in _GENERATED_FOLDERS)


def _pack_after_build(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        write_source(Path(app.srcdir), Path(app.outdir, "source.zip"))


def _add_repository_buttons(app: Sphinx, config: Config) -> None:
    theme = config.html_theme_options
    if theme.get("repository_url", "") in _NO_REPOSITORY:
        return

    theme["use_repository_button"] = True
    theme["use_source_button"] = True
    launch_buttons = theme.setdefault("launch_buttons", {})
    if not launch_buttons.get("binderhub_url"):
        launch_buttons["binderhub_url"] = "https://mybinder.org"

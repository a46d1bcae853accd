"""Build the book's website, with its notebooks run side by side.

jupyter-book runs pages one at a time. So the notebooks are run first, into a cache that lasts for
this build alone and so cannot go stale. One that fails is left for jupyter-book to run and report,
unless it ran for the reader's instrument, which jupyter-book would leave out.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import nbformat
import yaml
from ipykernel.kernelspec import write_kernel_spec
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from myst_nb.core.read import read_myst_markdown_notebook
from nbformat import NotebookNode

from spinlib.errors import InputError
from spinlib.lab.running import progress_bar
from spinlib.tools.sweep.compiling import warm_up
from spinlib.tools.sweep.execute import execute
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.pools import usable_cores
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256

_MOST_KERNELS = 4

# These pages take longest and so start first, in order that the kernels end together. Chapter 4
# leads, since it can run while the laboratory's loops are compiled.
_LONGEST_PAGES = (
    "04_reverse_monte_carlo",
    "index",
    "your_instrument",
    "many_spins",
    "faulty_scans",
    "scorecard",
    "measured_signal",
    "campaign",
    "planning",
    "your_data",
    "real_labels",
)

# These check the paper, or are about another laboratory, so a reader's file would only spoil them.
_OF_OTHER_APPARATUS = ("scorecard", "measured_signal", "other_detectors")

# With -P, Python imports nothing from the current folder.
_JUPYTER_BOOK = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]
_STRICT_FLAGS = ["-W", "-n", "--keep-going", "--all"]


def build_site(folder: Path, parameter_file: Path | None = None) -> bool:
    """Write ``folder/_build/html``, with warnings as errors. Returns whether that succeeded.

    With a `parameter_file`, the chapters are run for the instrument that it describes.
    """
    config = _read_config(folder / "_config.yml")
    if parameter_file is not None:
        _name_the_instrument(config, folder, parameter_file)

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # The kernel is this Python, whatever kernels the user has installed.
        write_kernel_spec(Path(scratch, "kernels", "python3"))
        os.environ["JUPYTER_PATH"] = scratch

        execution = config.setdefault("execute", {})
        if execution.get("execute_notebooks") == "force":
            cache_path = str(Path(scratch, "cache"))
            _fill_cache(folder, cache_path, execution.get("timeout"), parameter_file)
            execution.update(execute_notebooks="cache", cache=cache_path)

        config_path = Path(scratch, "_config.yml")
        config_path.write_text(yaml.safe_dump(config))
        arguments = ["build", str(folder.absolute()), *_STRICT_FLAGS, "--config", str(config_path)]
        return subprocess.run([*_JUPYTER_BOOK, *arguments]).returncode == 0


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"Mend {path}: {error}") from None


def _name_the_instrument(config: dict[str, Any], folder: Path, parameter_file: Path) -> None:
    """Have every page say which instrument it is for, and run afresh."""
    pages = [page for page in _pages_with_code(folder) if _follows_the_instrument(page)]
    if not pages:
        raise InputError(
            f"No chapter in {folder} takes a parameter_file. Copy the book to a new folder."
        )

    config.setdefault("execute", {})["execute_notebooks"] = "force"
    sphinx = config.setdefault("sphinx", {})
    sphinx.setdefault("extra_extensions", []).append("spinlib.tools.publishing.instrument")
    sphinx.setdefault("config", {})["spinlib_instrument"] = {
        "name": parameter_file.name,
        "pages": [page.relative_to(folder).with_suffix("").as_posix() for page in pages],
    }


def _follows_the_instrument(page: Path) -> bool:
    """Whether a page takes a `parameter_file`, and is not about somebody else's apparatus."""
    if page.suffix != ".ipynb" or page.stem in _OF_OTHER_APPARATUS:
        return False
    try:
        return "parameter_file" in read_notebook(page).parameters
    except InputError:  # It has no parameters, or jupyter-book will report its fault.
        return False


def _fill_cache(
    folder: Path, cache_path: str, timeout_s: int | None, parameter_file: Path | None = None
) -> None:
    """Run the pages that hold code, and cache those that end well."""
    pages = sorted(_pages_with_code(folder), key=_turn)
    outcomes = _run_side_by_side(pages, timeout_s, parameter_file)

    cache = get_cache(cache_path)
    try:
        for page, outcome in progress_bar(True, "Running", "chapters", outcomes, total=len(pages)):
            if outcome.status == "ok":
                bundle = CacheBundleIn(_as_cached(page, outcome), str(page))
                cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
            elif parameter_file and _follows_the_instrument(page):
                raise InputError(f"{page.name} fails for {parameter_file.name}. {outcome.cause}")
    finally:
        outcomes.close()
        cache.db.dispose()  # Windows cannot remove a database that is open.


def _pages_with_code(folder: Path) -> list[Path]:
    """The notebooks, and the Markdown pages that name a kernel, of those in the contents."""
    pages = list(folder.glob("book/**/*.ipynb"))
    pages += [page for page in folder.glob("book/**/*.md") if b"\nkernelspec:" in page.read_bytes()]

    contents = (folder / "_toc.yml").read_text(encoding="utf-8")
    return [
        page for page in pages if page.relative_to(folder).with_suffix("").as_posix() in contents
    ]


def _turn(page: Path) -> int:
    """A page's place in the queue."""
    if page.stem in _LONGEST_PAGES:
        return _LONGEST_PAGES.index(page.stem)
    return len(_LONGEST_PAGES)


def _run_side_by_side(
    pages: list[Path], timeout_s: int | None, parameter_file: Path | None
) -> Generator[tuple[Path, RunOutcome], None, None]:
    """Each page with its outcome, as it ends."""
    kernels = min(usable_cores(), _MOST_KERNELS)
    threads = usable_cores() // kernels  # Idle threads would spin on another kernel's core.
    is_over = threading.Event()

    def run(page: Path) -> tuple[Path, RunOutcome]:
        is_of_the_paper = page.stem[0].isdigit()
        if not is_of_the_paper:
            compiling.wait()  # or each kernel would compile the same loops

        parameters = {}
        if parameter_file and _follows_the_instrument(page):
            parameters["parameter_file"] = str(parameter_file.absolute())
        try:
            cells = json.dumps(_read_page(page))
            task = Task(cells, parameters, spinlib_sha256(), timeout_s, threads)
            return page, execute(task, is_over.is_set, page.parent)
        except Exception as error:  # jupyter-book will meet it again, and report it well.
            return page, RunOutcome.failure("Unreadable", error)

    with ThreadPool(kernels) as pool:
        compiling = pool.apply_async(warm_up, [("paper", "bloch")])
        try:
            yield from pool.imap_unordered(run, pages)
        finally:
            is_over.set()


def _read_page(page: Path) -> NotebookNode:
    """A page's cells, whether it is a notebook or Markdown."""
    if page.suffix == ".md":
        return read_myst_markdown_notebook(page.read_text(encoding="utf-8"))
    return nbformat.read(page, 4)


def _as_cached(page: Path, outcome: RunOutcome) -> NotebookNode:
    """The executed page without papermill's marks, since the cache knows a page by its metadata."""
    executed = nbformat.reads(outcome.notebook, 4)
    executed.cells = [
        cell for cell in executed.cells if "injected-parameters" not in cell.metadata.tags
    ]
    for cell, original in zip(executed.cells, _read_page(page).cells, strict=True):
        cell.metadata = original.metadata
    return executed

"""Build the book's website, with its notebooks run side by side.

jupyter-book runs pages one at a time. So the notebooks are run first, into a cache that lasts for
this build alone and so cannot go stale. One that fails is left for jupyter-book to run and report.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from multiprocessing.pool import ThreadPool
from pathlib import Path

import nbformat
import yaml
from ipykernel.kernelspec import write_kernel_spec
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from myst_nb.core.read import read_myst_markdown_notebook

from spinlib.errors import InputError
from spinlib.lab.running import progress_bar
from spinlib.tools.sweep.driver import warm_up
from spinlib.tools.sweep.execute import execute
from spinlib.tools.sweep.pools import usable_cores
from spinlib.tools.sweep.task import RunOutcome, Task, spinlib_sha256

_MOST_KERNELS = 4
_LONGEST = ("04_reverse_monte_carlo", "many_spins", "faulty_scans", "scorecard", "your_data")
_JUPYTER_BOOK = [sys.executable, "-P", "-c", "from jupyter_book.cli.main import main; main()"]


def build_site(folder: Path) -> bool:
    """Write ``folder/_build/html``, with warnings as errors. Returns whether that succeeded."""
    try:
        config = yaml.safe_load((folder / "_config.yml").read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"Mend {folder / '_config.yml'}: {error}") from None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # The kernel is this Python, whatever kernels the user has installed.
        write_kernel_spec(Path(scratch, "kernels", "python3"))
        os.environ["JUPYTER_PATH"] = scratch
        running = config.setdefault("execute", {})
        if running.get("execute_notebooks") == "force":
            running |= {"execute_notebooks": "cache", "cache": str(Path(scratch, "cache"))}
            _fill_cache(folder, running["cache"], running.get("timeout"))
        (settings := Path(scratch, "_config.yml")).write_text(yaml.safe_dump(config))
        flags = ["-W", "-n", "--keep-going", "--all", "--config", str(settings)]
        return not subprocess.run([*_JUPYTER_BOOK, "build", folder.absolute(), *flags]).returncode


def _notebook(page: Path) -> nbformat.NotebookNode:
    """A page's cells, whether it is a notebook or Markdown."""
    if page.suffix == ".md":
        return read_myst_markdown_notebook(page.read_text(encoding="utf-8"))
    return nbformat.read(page, 4)


def _fill_cache(folder: Path, cache_path: str, timeout_s: int | None) -> None:
    def run(path: Path) -> tuple[Path, RunOutcome]:
        try:
            if not path.stem[0].isdigit():  # the paper's chapters compile nothing
                compiled.wait()
            task = Task(json.dumps(_notebook(path)), {}, spinlib_sha256(), timeout_s, threads)
            return path, execute(task, lambda: False, path.parent)
        except Exception as error:  # see the module's docstring
            return path, RunOutcome.failure("Unreadable", error)

    listed = (folder / "_toc.yml").read_text(encoding="utf-8")
    notebooks = [*(folder / "book").rglob("*.ipynb")]
    notebooks += [p for p in (folder / "book").rglob("*.md") if b"\nkernelspec:" in p.read_bytes()]
    paths = [p for p in notebooks if p.relative_to(folder).with_suffix("").as_posix() in listed]
    # The long pages go first, so that the kernels end together. The first runs during compilation.
    order = {name: place for place, name in enumerate(_LONGEST)}
    paths.sort(key=lambda path: (order.get(path.stem, len(order)), path.parent.name != "beyond"))
    cache, kernels = get_cache(cache_path), min(usable_cores(), _MOST_KERNELS)
    threads = usable_cores() // kernels  # idle threads would spin on another kernel's core
    with ExitStack() as stack, ThreadPool(kernels) as pool:
        stack.callback(cache.db.dispose)  # Windows cannot remove a database that is open
        compiled = pool.apply_async(warm_up, [("paper", "bloch")], {"maps": 2})
        done = pool.imap_unordered(run, paths)
        for path, outcome in progress_bar(True, "Running", "chapters", done, total=len(paths)):
            if outcome.status == "ok":
                ran, source = nbformat.reads(outcome.notebook, 4), _notebook(path)
                for cell, original in zip(ran.cells, source.cells, strict=True):
                    cell.metadata = original.metadata  # by which, too, the cache knows a page
                bundle = CacheBundleIn(ran, str(path))
                cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)

"""Run the last release of spinlib beside today's.

    with released() as tree:
        before = run_with(tree, code)
    after = run_with(TODAY, code)

A fresh copy has no compiled code, so make one call before timing any.
"""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

RELEASE = "adb0e4b"
TODAY = Path(__file__).resolve().parents[1]


@contextmanager
def released() -> Iterator[Path]:
    """A temporary folder that holds the release's files, with `spinlib/` at its top."""
    done = subprocess.run(["git", "archive", RELEASE], cwd=TODAY, capture_output=True)
    if done.returncode:
        sys.exit(f"Commit {RELEASE} is not here. Use a full clone, or `git fetch --unshallow`.")

    with TemporaryDirectory(prefix="spinlib-release-") as folder:
        with tarfile.open(fileobj=BytesIO(done.stdout)) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(folder)
        yield Path(folder)


def environment(tree: str | Path) -> dict[str, str]:
    """Environment variables under which Python, and its children, import the spinlib in `tree`."""
    tree = Path(tree).resolve()
    if not (tree / "spinlib" / "__init__.py").is_file():
        raise FileNotFoundError(f"{tree} holds no spinlib/. Give TODAY, or what released() yields.")
    paths = filter(None, [str(tree), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def run_with(tree: str | Path, code: str) -> Any:
    """Run `code` with the spinlib in `tree`, and return the JSON on the last line that it prints.

    It runs in a fresh process and an empty folder, which is deleted afterwards.
    """
    with TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=folder,
            env=environment(tree),
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RuntimeError(f"The code ended with status {done.returncode}:\n{done.stderr[-3000:]}")
    last_line = done.stdout.rstrip().rpartition("\n")[2]
    try:
        return json.loads(last_line)
    except ValueError:
        raise RuntimeError(f"The code must end with a line of JSON, not {last_line!r}.") from None

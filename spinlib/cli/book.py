"""Lay down an editable copy of the book, and build its website."""

import shutil
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from spinlib.errors import InputError
from spinlib.publishing.book_source import BOOK_PARTS, book_root

_LITTER = shutil.ignore_patterns(".*", "__pycache__", "_build")


def add_arguments(parser: ArgumentParser) -> None:
    """The options of ``spinlib book``."""
    help_text = "a new folder; or an earlier copy, which is built again with your edits"
    parser.add_argument("folder", metavar="DIR", help=help_text)
    parser.add_argument("--no-build", action="store_true", help="only copy")


def run(args: Namespace) -> int:
    """Copy unless the folder holds a copy already, then build."""
    folder = Path(args.folder)
    if all((folder / part).exists() for part in BOOK_PARTS):
        print(f"Using the book in {folder.absolute()}, as it stands.")
    else:
        _copy(folder)
        print(f"Copied the book to {folder}.")
    if args.no_build:
        return 0
    print("Building, which runs every chapter and takes some minutes.", flush=True)
    from spinlib.publishing.website import build_site
    from spinlib.studies.warm_up import warm_up

    warm_up(("paper", "bloch"), maps=2)
    if not build_site(folder):
        raise InputError(f"The build failed. Mend the page named above, and build {folder} again.")
    print(f"Open {folder / '_build' / 'html' / 'index.html'}.")
    return 0


def _copy(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists, and is not an empty folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        for part in BOOK_PARTS:
            if (source := book_root() / part).is_dir():
                shutil.copytree(source, Path(scratch, part), ignore=_LITTER)
            else:
                shutil.copyfile(source, Path(scratch, part))
        for part in BOOK_PARTS:
            Path(scratch, part).replace(folder / part)

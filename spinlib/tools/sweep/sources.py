"""Find the notebook or the YAML file that a sweep starts from, and read the YAML.

Either may be given by its path. The book's chapters and ready sweeps may also be given by name.
"""

from pathlib import Path
from typing import Any, NamedTuple

from spinlib.errors import InputError, unknown_name, warn
from spinlib.lab.files.text.encoding import is_legacy, read_text
from spinlib.tools import book_root, is_book
from spinlib.tools.sweep.values import parse_yaml

YAML_SUFFIXES = (".yaml", ".yml")
_BOOK_PATTERNS = (
    "*.ipynb",
    "[!._]*/*.ipynb",  # in any folder but a hidden one, or one such as _build
    "sweeps/*.yaml",
)


class _Key(NamedTuple):
    """What a key of a YAML sweep takes: as `parse_yaml` returns it, and in words."""

    kind: type | tuple[type, ...]
    description: str


_KEYS = {
    "notebook": _Key(str, "a path or a chapter's name"),
    "title": _Key(str, "text"),
    "grid": _Key(dict, "indented lines such as 'burst_us: [0.4, 0.8]'"),
    "set": _Key(dict, "indented lines such as 'pixels: 64'"),
    "repeats": _Key(str, "a number"),
    "seed": _Key(str, "a number"),
    "timeout_s": _Key(str, "a number"),
    "plot": _Key((list, str), "a list of results' names"),
}


def book_files(near: Path = Path()) -> dict[str, Path]:
    """The book's chapters and ready sweeps, by name.

    If `near` lies in a copy of the book, that copy's files take the place of the installed ones.
    """
    roots = [book_root()]
    near = near.resolve()
    for folder in (near, *near.parents):
        if is_book(folder):
            roots.append(folder)
            break

    found = {}
    for root in roots:
        for pattern in _BOOK_PATTERNS:
            for file in sorted((root / "book").glob(pattern)):
                found[file.stem] = file
    return found


def find_source(name: str | Path, beside: Path = Path()) -> Path:
    """The file `name` in the folder `beside`, or else the chapter or ready sweep of that name."""
    given = Path(name).expanduser()
    path = beside / given
    if path.is_file():
        return path

    known = book_files(beside)
    if given.stem not in known:
        hint = unknown_name("chapter or ready sweep", given.stem, known)
        raise InputError(f"There is no file {path}. {hint}")

    # A mistyped path to the user's own notebook must not run a chapter that shares its name.
    file = known[given.stem]
    if not (_ends_with(file, given) or _ends_with(file.with_suffix(""), given)):
        raise InputError(f"There is no file {path}. For the one in the book, write {given.stem}.")
    return file


def _ends_with(path: Path, end: Path) -> bool:
    return path.parts[-len(end.parts) :] == end.parts


def working_folder(notebook: Path) -> Path:
    """Where a notebook runs: a chapter in the current folder, and any other in its own."""
    is_in_a_book = book_files(notebook.parent).get(notebook.stem) == notebook.resolve()
    if is_in_a_book and notebook.stem in book_files(book_root()):
        return Path.cwd()
    return notebook.absolute().parent


def read_sweep_file(path: Path) -> dict[str, Any]:
    """The settings of a YAML sweep, by key. Keys that were left empty are dropped."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    settings = parse_yaml(text, str(path))
    if not isinstance(settings, dict):
        raise InputError(f"{path} is no sweep. It needs lines such as 'notebook:' and 'grid:'.")
    if is_legacy(path.read_bytes()) and not str(settings).isascii():
        warn(
            f"{path} is not in UTF-8, and is read as Western European text. If its title or a "
            "file's name comes out garbled, save it as UTF-8."
        )

    filled = {}
    for key, value in settings.items():
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown_name('key', key, _KEYS)}")
        if value == "":
            continue
        if not isinstance(value, _KEYS[key].kind):
            raise InputError(f"{path}: {key} takes {_KEYS[key].description}.")
        filled[key] = value
    return filled

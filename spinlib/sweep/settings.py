"""Find the notebook or the YAML sweep that a user names, and read the YAML."""

from pathlib import Path
from typing import Any

from spinlib.errors import InputError, unknown_name, warn
from spinlib.io import config
from spinlib.io.text.encoding import is_legacy, read_text
from spinlib.publishing.book_source import BOOK_PARTS, book_root
from spinlib.sweep.values import parse_yaml

YAML_SUFFIXES = (".yaml", ".yml")
_KEYS: dict[str, tuple[type | tuple[type, ...], str]] = {
    "notebook": (str, "a path or a chapter's name"),
    "title": (str, "text"),
    "grid": (dict, "indented lines such as 'burst_us: [0.4, 0.8]'"),
    "set": (dict, "indented lines such as 'pixels: 64'"),
    "repeats": (str, "a number"),
    "seed": (str, "a number"),
    "timeout_s": (str, "a number"),
    "plot": ((list, str), "a list of results' names"),
}


def book_files(near: Path = Path()) -> dict[str, Path]:
    """Chapters and ready sweeps by name. In a copy of the book, the user's own come first."""
    places = [near.resolve(), *near.resolve().parents]
    copies = [place for place in places if all((place / part).exists() for part in BOOK_PARTS)]
    found: dict[str, Path] = {}
    for root in [book_root(), *copies[:1]]:
        for pattern in ("*.ipynb", "[!._]*/*.ipynb", "sweeps/*.yaml"):
            found |= {file.stem: file for file in sorted((root / "book").glob(pattern))}
    return found


def find_source(name: str | Path, beside: Path = Path()) -> Path:
    """The file `name`; failing that, the chapter or ready sweep that is so called."""
    given = Path(name).expanduser()
    if (path := beside / given).is_file():
        return path
    known = book_files(beside)
    if (file := known.get(given.stem)) is None:
        hint = unknown_name("chapter or ready sweep", given.stem, known)
        raise InputError(f"There is no file {path}. {hint}")
    if given.parts not in (end.parts[-len(given.parts) :] for end in (file, file.with_suffix(""))):
        raise InputError(f"There is no file {path}. For the one in the book, write {given.stem}.")
    return file


def working_folder(notebook: Path) -> Path:
    """Where a notebook runs: beside its own files or, for a chapter, beside the user's."""
    in_a_book = book_files(notebook.parent).get(notebook.stem) == notebook.resolve()
    is_chapter = in_a_book and notebook.stem in book_files(book_root())
    return Path.cwd() if is_chapter else notebook.absolute().parent


def read_settings(path: Path) -> dict[str, Any]:
    """The keys of a YAML sweep. Those left empty are dropped.

    A TOML file of parameters, as the other commands take, gives the key ``set``.
    """
    if path.suffix.lower() == ".toml":
        return {"set": config.read_settings(path)}
    settings = parse_yaml(read_text(path).replace("\N{NO-BREAK SPACE}", " "), str(path))
    if not isinstance(settings, dict):
        raise InputError(f"{path} is no sweep. It needs lines such as 'notebook:' and 'grid:'.")
    if is_legacy(path.read_bytes()) and not str(settings).isascii():
        warn(
            f"{path} is not in UTF-8, and is read as Western European text. If its title or a "
            "file's name comes out garbled, save it as UTF-8."
        )
    for key, value in settings.items():
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown_name('key', key, _KEYS)}")
        if value != "" and not isinstance(value, _KEYS[key][0]):
            raise InputError(f"{path}: {key} takes {_KEYS[key][1]}.")
    return {key: value for key, value in settings.items() if value != ""}

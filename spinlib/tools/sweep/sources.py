"""The files that a sweep names: its notebook, its YAML, and those that its parameters point to."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from spinlib.errors import InputError, unknown_name, warn
from spinlib.lab.files import config
from spinlib.lab.files.text.encoding import is_legacy, read_text
from spinlib.tools import book_root, is_book
from spinlib.tools.sweep.values import parse_yaml, read_axis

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

_WILD = {*"*?["}
_SUFFIX = "_file"  # a parameter so named is known to be a path, and not a word that resembles one


def book_files(near: Path = Path()) -> dict[str, Path]:
    """Chapters and ready sweeps by name. In a copy of the book, the user's own come first."""
    places = [near.resolve(), *near.resolve().parents]
    copies = list(filter(is_book, places))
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


def read_sweep_file(path: Path) -> dict[str, Any]:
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


def _matching(pattern: str) -> list[str]:
    """The files, at any depth for ``**``. A suffix matches in either case.

    Brackets are a name's own, or else a set of letters.
    """
    if os.path.exists(pattern) or not _WILD & {*pattern}:
        return [pattern] * os.path.exists(pattern)
    pattern = os.path.expanduser(re.sub(r"\*\*(?=[^/\\])", "**/*", pattern))
    folder, name = os.path.split(pattern)
    in_own_folder = os.path.join(folder.replace("[", "[[]"), name)
    for spelling in (pattern.replace("[", "[[]"), in_own_folder, pattern):
        either_case = re.sub(r"[a-zA-Z](?=\w*$)", lambda c: f"[{c[0]}{c[0].swapcase()}]", spelling)
        if found := sorted(filter(os.path.isfile, {*glob.glob(either_case, recursive=True)})):
            return found
    return []


def expanded_axis(name: str, given: Any) -> Any:
    """`read_axis`, with each pattern such as ``night/*.sxm`` replaced by its files."""
    if not name.endswith(_SUFFIX):
        return read_axis(name, given)
    given = str(given) if isinstance(given, Path) else given
    if isinstance(given, str) and given and (found := _matching(given)):  # whatever its commas
        return found
    expanded = []
    for value in read_axis(name, given):
        is_pattern = isinstance(value, str) and _WILD & {*value}
        if not (found := _matching(value) if is_pattern else [value]):
            raise InputError(f"No file matches {name}={value}, from {Path.cwd()}.")
        expanded += found
    return expanded


class Inputs:
    """Finds files from `home`, the notebook's working folder, or else from the user's."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self._sha256: dict[str, str | None] = {}

    def _find(self, text: str) -> Path | None:
        places = (folder / os.path.expanduser(text) for folder in (self.home, Path.cwd()))
        return next((path for path in places if os.path.isfile(path)), None)

    def located(self, parameters: Mapping[str, Any], cwd: Path | None) -> dict[str, Any]:
        """The parameters, with a full path for each file that a run in `cwd` would not find."""
        found = dict(parameters)
        for name, value in parameters.items():
            path = name.endswith(_SUFFIX) and isinstance(value, str) and self._find(value)
            if path and (cwd is None or path != cwd / value):
                found[name] = str(path)
        return found

    def sha256(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """A hash of each file that a value names, as it was when this sweep first looked."""
        texts = list(_texts(parameters))
        for text in set(texts) - self._sha256.keys():
            self._sha256[text] = None
            if path := self._find(text):
                with suppress(OSError), path.open("rb") as file:  # the run will say what is wrong
                    self._sha256[text] = hashlib.file_digest(file, "sha256").hexdigest()
        return {text: sha for text in texts if (sha := self._sha256[text])}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)

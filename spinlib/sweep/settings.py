"""Find the notebook or the YAML sweep that a user names, and read the YAML."""

from pathlib import Path
from typing import Any

from spinlib.book_source import book_root
from spinlib.errors import InputError, unknown_name
from spinlib.io import config
from spinlib.io.text import read_text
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


def find_source(name: str | Path, beside: Path = Path()) -> Path:
    """The file `name`; failing that, the chapter or ready sweep that is so called."""
    path = beside / Path(name).expanduser()
    if path.is_file():
        return path
    book = book_root() / "book"
    files = [*book.glob("*.ipynb"), *book.glob("*/*.ipynb"), *book.glob("sweeps/*.yaml")]
    shipped = {file.stem: file for file in sorted(files) if file.parent.name[0] not in "._"}
    for file in shipped.values():
        inside = file.relative_to(book)
        spellings = (Path(file.name), inside, "book" / inside)
        if any(Path(name) in (spelling, spelling.with_suffix("")) for spelling in spellings):
            return file
    hint = unknown_name("chapter or ready sweep", Path(name).stem, shipped)
    if Path(name).stem in shipped:
        hint = InputError(f"For the one in the book, write {Path(name).stem}.")
    raise InputError(f"There is no file {path}. {hint}")


def read_settings(path: Path) -> dict[str, Any]:
    """The keys of a YAML sweep. Those left empty are dropped.

    A TOML file of parameters, as the other commands take, gives the key ``set``.
    """
    if path.suffix.lower() == ".toml":
        return {"set": config.read_settings(path)}
    settings = parse_yaml(read_text(path), str(path))
    if not isinstance(settings, dict):
        raise InputError(f"{path} is no sweep. It needs lines such as 'notebook:' and 'grid:'.")
    for key, value in settings.items():
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown_name('key', key, _KEYS)}")
        if value != "" and not isinstance(value, _KEYS[key][0]):
            raise InputError(f"{path}: {key} takes {_KEYS[key][1]}.")
    return {key: value for key, value in settings.items() if value != ""}

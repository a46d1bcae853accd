"""The files that a sweep's parameters name, such as a night's scans.

`expanded_axis` turns a pattern into the files that match it. `Inputs` gives each run a path by
which it will find its file, and hashes the files, so that a run goes stale when one changes.
"""

import glob
import hashlib
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from spinlib.errors import InputError
from spinlib.lab.files.config import read_settings
from spinlib.tools.sweep.axes import Axis, read_axis
from spinlib.tools.sweep.values import digest

# A parameter whose name ends so is known to be a path, and not a word that looks like one.
_PATH_SUFFIX = "_file"

_WILDCARDS = "*?["
_DOUBLE_STAR_BEFORE_NAME = re.compile(r"\*\*(?=[^/\\])")
_LETTER_OF_LAST_WORD = re.compile(r"[a-zA-Z](?=\w*$)")


def expanded_axis(name: str, given: Any) -> Axis:
    """The axis that `read_axis` gives, with each pattern such as ``*.sxm`` turned into files."""
    if not name.endswith(_PATH_SUFFIX):
        return read_axis(name, given)

    # The whole text is tried as one path first, since a file's name may hold commas.
    if isinstance(given, Path):
        given = str(given)
    if isinstance(given, str):
        files = _matching_files(given)
        if files:
            return files

    expanded: list[Any] = []
    for value in read_axis(name, given):
        if isinstance(value, str) and _is_pattern(value):
            files = _matching_files(value)
            if not files:
                raise InputError(f"No file matches {name}={value}, from {Path.cwd()}.")
            expanded.extend(files)
        else:
            expanded.append(value)
    return expanded


def patterns_in(name: str, given: Any) -> list[str]:
    """The patterns that `expanded_axis` turns into files."""
    if not name.endswith(_PATH_SUFFIX):
        return []
    values = given if isinstance(given, list | tuple) else [given, *str(given).split(",")]
    return [str(value) for value in values if _is_pattern(str(value))]


def has_gone(path: str, patterns: list[str]) -> bool:
    """Whether a file is no longer there, and would match one of the patterns if it were."""
    readings = [os.path.expanduser(one).replace("**/", "*").lower() for one in patterns]
    readings += map(_with_literal_brackets, list(readings))
    return not os.path.exists(path) and any(fnmatch(path.lower(), one) for one in readings)


def _is_pattern(text: str) -> bool:
    return any(wildcard in text for wildcard in _WILDCARDS)


def _matching_files(pattern: str) -> list[str]:
    """The files that match `pattern`, in order. A path that exists matches only itself.

    ``**`` reaches any depth, and a suffix matches in upper and in lower case.
    """
    if os.path.exists(pattern):
        return [pattern]
    if not _is_pattern(pattern):
        return []

    pattern = _DOUBLE_STAR_BEFORE_NAME.sub("**/*", pattern)  # glob wants **/*.nc for **.nc
    pattern = os.path.expanduser(pattern)

    # Brackets may belong to a name, as in "run [4K]", or stand for a set of letters. They are
    # first taken literally everywhere, then only in the folders, and at last nowhere.
    folder, file_name = os.path.split(pattern)
    readings = [
        _with_literal_brackets(pattern),
        os.path.join(_with_literal_brackets(folder), file_name),
        pattern,
    ]
    for reading in readings:
        matches = set(glob.glob(_with_suffix_in_either_case(reading), recursive=True))
        files = sorted(match for match in matches if os.path.isfile(match))
        if files:
            return files
    return []


def _with_literal_brackets(pattern: str) -> str:
    return pattern.replace("[", "[[]")


def _with_suffix_in_either_case(pattern: str) -> str:
    """For example ``*.[nN][cC]`` from ``*.nc``."""

    def either_case(match: re.Match[str]) -> str:
        letter = match.group()
        return f"[{letter}{letter.swapcase()}]"

    return _LETTER_OF_LAST_WORD.sub(either_case, pattern)


class Inputs:
    """The files that the runs of one sweep read.

    A file is looked for in `home`, the notebook's working folder, and then in the current folder.
    """

    def __init__(self, home: Path) -> None:
        self.home = home
        self._sha256_of: dict[str, str | None] = {}

    def located(self, parameters: Mapping[str, Any], cwd: Path | None) -> dict[str, Any]:
        """The parameters, with a full path for each file that a run in `cwd` would not find.

        A `cwd` of None stands for the empty folder in which a run on a cluster starts.
        """
        located = dict(parameters)
        for name, value in parameters.items():
            if not (name.endswith(_PATH_SUFFIX) and isinstance(value, str)):
                continue
            path = self._find(value)
            if path is None:
                continue
            if cwd is None or path != cwd / value:
                located[name] = str(path)
        return located

    def sha256(self, parameters: Mapping[str, Any]) -> dict[str, str]:
        """A hash of each file that any value names, as it was when this sweep first looked."""
        hashes = {}
        for text in _texts_in(parameters):
            if text not in self._sha256_of:
                self._sha256_of[text] = self._hash_file(text)
            sha256 = self._sha256_of[text]
            if sha256 is not None:
                hashes[text] = sha256
        return hashes

    def _find(self, text: str) -> Path | None:
        """The file that `text` names, if there is one. The text need not be a valid path."""
        for folder in (self.home, Path.cwd()):
            path = folder / os.path.expanduser(text)
            if os.path.isfile(path):  # Path.is_file raises for a name that is too long
                return path
        return None

    def _hash_file(self, text: str) -> str | None:
        path = self._find(text)
        if path is None:
            return None
        try:
            with path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None  # the run will fail to read it too, and say why

        # An instrument's file may name others, such as a spectrum, which its settings then hold.
        if path.suffix.lower() == ".toml":
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                return digest([sha256, read_settings(path)])
        return sha256


def _texts_in(value: Any) -> Iterator[str]:
    """Every string in `value`, at any depth of lists and mappings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for item in value.values():
            yield from _texts_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)

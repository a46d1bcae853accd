"""The files that a sweep's parameters name: where they are, and whether they have changed."""

import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from spinlib.errors import InputError

_SUFFIX = "_file"  # a parameter so named is known to be a path, and not a word that resembles one


def expand(name: str, values: Any) -> Any:
    """The values of one axis, with each pattern such as ``night/*.sxm`` replaced by its files."""
    if not (name.endswith(_SUFFIX) and isinstance(values, list | tuple)):
        return values
    expanded = []
    for value in values:
        if isinstance(value, str) and {*"*?"} & {*value} and not os.path.exists(value):
            if not (found := sorted(glob.glob(os.path.expanduser(value)))):
                raise InputError(f"No file matches {name}={value}, from {Path.cwd()}.")
            expanded += found
        else:
            expanded.append(value)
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

"""Describe, as JSON, the interface of whichever spinlib is imported: a release or today's."""

import argparse
import ast
import inspect
import json
import pkgutil
import re
import sys
import typing
from dataclasses import is_dataclass
from functools import cached_property, reduce
from pathlib import Path

import pytest
from _release import RELEASES

SNAPSHOT = Path(__file__).with_name("snapshot")


def pinned(release, name):
    return json.loads((SNAPSHOT / release / f"{name}.json").read_text("utf-8"))


def each_pinned(name, *part):
    """Test cases of (release, key, value), for each entry in a part of each release's snapshot."""
    return [
        pytest.param(release, key, value, id=f"{release}-{key}")
        for release in RELEASES
        for key, value in reduce(dict.get, part, pinned(release, name)).items()
    ]


def arguments(function):
    """Each argument as ``name`` or ``name=default``, with ``*`` before the keyword-only ones."""
    signature = inspect.signature(function.__init__ if is_dataclass(function) else function)
    words = []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(str(p.replace(annotation=p.empty)).replace("WindowsPath", "PosixPath"))
    return [word for word in words if word not in ("self", "cls")]


def members(cls):
    """The arguments of each public method, and None for each field, property and attribute."""
    found = {}
    for base in reversed([base for base in cls.__mro__ if _is_ours(base)]):
        assigned = re.findall(r"\bself\.(\w+)(?=(?:, self\.\w+)*(?:: [^=\n]+)? = )", _source(base))
        found |= dict.fromkeys([*inspect.get_annotations(base), *assigned])
        for name in vars(base):
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = arguments(member) if is_method else None
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def _source(cls):
    try:
        return inspect.getsource(cls)
    except OSError:  # a class made by a call has none
        return ""


def _is_ours(thing):
    return isinstance(thing, type) and thing.__module__.partition(".")[0] == "spinlib"


def _classes_in(annotation):
    if _is_ours(annotation):
        return [annotation]
    return [cls for part in typing.get_args(annotation) for cls in _classes_in(part)]


def _annotated(owner, name, module):
    annotation = inspect.get_annotations(owner).get(name)
    if isinstance(annotation, str):
        try:
            annotation = eval(annotation, vars(sys.modules[module]))
        except NameError:  # imported for the type checker alone, as pandas is
            return []
    return _classes_in(annotation)


def returned(function):
    """The classes of spinlib in a function's return annotation."""
    function = inspect.unwrap(function)
    return _annotated(function, "return", function.__module__)


def held(cls, name):
    """The classes of spinlib that a method returns, or that a field or property holds."""
    member = getattr(cls, name, None)
    if isinstance(member, property):
        return returned(member.fget)
    if isinstance(member, cached_property):
        return returned(member.func)
    if inspect.isfunction(member) or inspect.ismethod(member):
        return returned(member)
    return [found for base in cls.__mro__ for found in _annotated(base, name, base.__module__)]


def reach(route):
    """The class at the end of a route such as ``spinlib.reconstruct -> distances``.

    An object that is only ever returned is found this way, so its class may move or be renamed.
    """
    start, *steps = route.split(" -> ")
    thing = pkgutil.resolve_name(start)
    classes = [thing] if isinstance(thing, type) else returned(thing)
    for step in steps:
        classes = held(classes[0], step) if classes else []
    assert classes, f"The annotations along {route} no longer lead to a class of spinlib's."
    return classes[0]


def commands():
    """For each subcommand, its flags by their spelling and its operands by their position."""
    from spinlib.cli import build_parser

    (action,) = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    return {name: _flags(parser) for name, parser in action.choices.items()}


def _flags(parser):
    flags = {}
    operands = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        for name in action.option_strings or [f"operand {operands.index(action) + 1}"]:
            flags[name] = {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": action.choices and list(action.choices),
                "repeats": isinstance(action, argparse._AppendAction),
            }
    return {name: flag for name, flag in flags.items() if name not in ("-h", "--help")}


def code_cells(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def notebook_parameters(notebook):
    """Each parameter's default, as its repr: a sweep takes the type from it, so 1 is not 1.0."""
    (cell,) = [c for c in code_cells(notebook) if "parameters" in c["metadata"].get("tags", [])]
    lines = ast.parse("".join(cell["source"])).body
    return {
        (line.target if isinstance(line, ast.AnnAssign) else line.targets[0]).id: repr(
            ast.literal_eval(line.value)
        )
        for line in lines
    }

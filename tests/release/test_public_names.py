"""Whatever a release made public is still there, and takes the same arguments."""

import pkgutil
import re
from pathlib import Path

import public_interface as interface
import pytest
from _release import RELEASES
from public_interface import each_pinned, pinned

import spinlib

BOOK = Path(__file__).parents[2] / "book"
WIDER_NARGS = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}


def breaks(old, new):
    """How a call that suited the arguments `old` could fail, or differ, with `new`."""
    was, now = (dict(word.partition("=")[::2] for word in words) for words in (old, new))
    found = []
    before, after = _positional(was), _positional(now)
    if after[: len(before)] != before or (_has_star_args(was) and after != before):
        found.append(f"the order was {before}, and is {after}")
    if _has_star_args(was) and not _has_star_args(now):
        found.append("*args is gone")
    if any(name.startswith("**") for name in was) > any(name.startswith("**") for name in now):
        found.append("**keywords is gone")
    if "/" in now and "/" not in was:
        found.append("some arguments can no longer be given by name")
    for name in filter(str.isidentifier, was | now):
        if name not in now:
            found.append(f"{name} is gone")
        elif name not in was and not now[name]:
            found.append(f"{name} is new, and has no default")
        elif was.get(name) and was[name] != now[name]:
            found.append(f"the default of {name} was {was[name]}, and is {now[name] or 'gone'}")
    return found


def _positional(names):
    return re.findall(r"\w+", " ".join(names).partition("*")[0])


def _has_star_args(names):
    return any(re.fullmatch(r"\*\w+", name) for name in names)


@pytest.mark.parametrize(
    ("old", "new", "is_compatible"),
    [
        ("a b=1", "a b=1 c=2 * d=3", True),
        ("a * b=1 c=2", "a=0 c=2 * b=1", True),
        ("*a **b", "*c d=1 **e", True),
        ("a b", "b a", False),
        ("a b=1", "a c=2 b=1", False),
        ("a b=1", "a * b=1", False),
        ("a b=1", "a b=2", False),
        ("a b=1", "a b", False),
        ("a", "a * b", False),
        ("a", "a /", False),
        ("a * b=1", "a", False),
        ("*a", "b=1 *a", False),
        ("a *b", "a", False),
        ("a **b", "a", False),
    ],
)
def test_the_rule_for_arguments(old, new, is_compatible):
    assert (not breaks(old.split(), new.split())) == is_compatible


@pytest.mark.parametrize(("release", "name", "arguments"), each_pinned("names", "names"))
def test_a_name_remains(release, name, arguments):
    module, _, attribute = name.rpartition(".")
    thing = getattr(pkgutil.resolve_name(f"{module}:"), attribute)
    if arguments is not None:
        assert not breaks(arguments, interface.arguments(thing))


@pytest.mark.parametrize(("release", "route", "was"), each_pinned("names", "objects"))
def test_an_object_keeps_its_members(release, route, was):
    cls = interface.reach(route)
    members = interface.members(cls)
    assert not was["members"].keys() - members.keys()
    for name, arguments in was["members"].items():
        assert (arguments is None) == (members[name] is None), f"{name}: method or attribute"
        assert not breaks(arguments or [], members[name] or []), name
    if was["unpacks_to"]:
        assert list(cls._fields) == was["unpacks_to"]


def test_errors_and_warnings_are_caught_as_before():
    assert issubclass(spinlib.InputError, ValueError)
    assert issubclass(spinlib.SpinlibWarning, UserWarning)


@pytest.mark.parametrize(("release", "command", "old"), each_pinned("names", "commands"))
def test_a_command_keeps_its_flags(release, command, old):
    new = interface.commands()[command]
    assert not old.keys() - new.keys()
    assert not [name for name in new.keys() - old.keys() if new[name]["required"]]
    for name, was in old.items():
        now = new[name]
        assert now["nargs"] in (was["nargs"], *WIDER_NARGS.get(was["nargs"], ())), name
        assert was["required"] or (now["default"] == was["default"] and not now["required"]), name
        assert now["repeats"] or not was["repeats"], name
        if now["choices"]:
            assert was["choices"] and set(was["choices"]) <= set(now["choices"]), name


@pytest.mark.parametrize(("release", "name", "old"), each_pinned("names", "notebooks"))
def test_a_notebook_keeps_its_parameters(release, name, old):
    new = interface.notebook_parameters(BOOK / f"{name}.ipynb")
    assert {parameter: new.get(parameter) for parameter in old} == old


@pytest.mark.parametrize(("release", "name", "results"), each_pinned("results"))
def test_a_notebook_still_spells_out_the_results_that_it_recorded(release, name, results):
    """Reads the source without running it, so a name that an f-string builds is matched loosely."""
    code = "\n".join("".join(c["source"]) for c in interface.code_cells(BOOK / f"{name}.ipynb"))
    built = re.findall(r'f"(\w*)\{[^{}]+\}(\w*)"', code)
    patterns = [rf"{start}\w+{end}" for start, end in built if start or end]
    known = "|".join([*set(re.findall(r"\w+", code)), *patterns])
    assert not [key for key in results if not re.fullmatch(known, key)]


@pytest.mark.parametrize("release", RELEASES)
def test_the_ready_sweeps_remain(release):
    today = {path.stem for path in BOOK.glob("sweeps/*.yaml")}
    assert set(pinned(release, "names")["sweeps"]) <= today


def test_the_guide_lists_exactly_the_pinned_names():
    page = (BOOK / "guide" / "compatibility.md").read_text("utf-8")
    rows = re.findall(r"^- \*\*`(spinlib[\w.]*)`\*\*: (.*)$", page, re.M)
    listed = [f"{module}.{name}" for module, names in rows for name in re.findall(r"\w+", names)]
    assert set(listed) == {name for r in RELEASES for name in pinned(r, "names")["names"]}

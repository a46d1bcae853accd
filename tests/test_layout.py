"""The layout that Contributing describes: who may import whom."""

import ast
import re
import sys
from functools import cache
from pathlib import Path

import pytest

import spinlib

PACKAGE = Path(spinlib.__file__).parent
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
FRONT_DOOR = ("__init__", "__main__")

# A module may import from its own row and from those before it. Every module is in some row.
ROWS = [
    "errors rows experiment",
    "spin charges tip_table magnet protocol interpolation noise maps rings",
    "metropolis tikhonov spin_noise",
    "checks",
    "display",
    "lab.__init__ lab.running lab.filled lab.measurement lab.engine",
    "lab.fit",
    "lab.search lab.sampling",
    "lab.result lab.bounds lab.lock_in lab.posterior lab.doubts lab.reconstruct lab.for_the_paper",
    "lab.comparison lab.planning lab.feasibility lab.campaign lab.studies",
    "lab.files lab.report lab.campaign_report lab.plan_report lab.export",
    "tools.__init__ tools.sweep",
    "tools.publishing",
    "tools.cli",
]
ROW_OF = {part: row for row, parts in enumerate(ROWS) for part in parts.split()}
NUMERICS = {"numpy", "scipy"}
FOR_PAGES = NUMERICS | {"matplotlib", "cycler", "PIL", "ipywidgets", "IPython"}


def dotted(path):
    return ".".join(path.with_suffix("").parts)


def row(name):
    (found,) = [row for part, row in ROW_OF.items() if f"{name}.".startswith(f"{part}.")]
    return found


@cache
def source(path):
    return (PACKAGE / path).read_text("utf-8")


@cache
def imports(path):
    """What a file imports, at any depth: spinlib's modules by their own names, and the others."""
    names = []
    for node in ast.walk(ast.parse(source(path))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    modules, own = set(map(dotted, FILES)), set()
    for name in names:
        if name.startswith("spinlib."):
            name = name.removeprefix("spinlib.")
            above = name.rpartition(".")[0]
            choices = name, f"{name}.__init__", above, f"{above}.__init__".lstrip(".")
            own.add(next(choice for choice in choices if choice in modules))
    others = {name.partition(".")[0] for name in names} - {"spinlib", *sys.stdlib_module_names}
    return own - {"__init__"}, others


INSIDE = [path for path in FILES if dotted(path) not in FRONT_DOOR]
OUTSIDE_THE_LAB = [path for path in FILES if path.parts[0] not in ("lab", "tools")]


def test_imports_run_only_towards_the_paper():
    against = [(p, m) for p in INSIDE for m in imports(p)[0] if row(m) > row(dotted(p))]
    assert not against


def test_no_import_goes_in_a_circle():
    left = {dotted(path): imports(path)[0] for path in INSIDE}
    while free := {name for name, needs in left.items() if not needs & left.keys()}:
        left = {name: needs for name, needs in left.items() if name not in free}
    assert not left


@pytest.mark.parametrize(("one", "other"), [("search", "sampling"), ("sampling", "search")])
def test_the_search_and_the_sampler_know_nothing_of_each_other(one, other):
    own = [path for path in FILES if path.parts[:2] == ("lab", one)]
    assert own and not [m for p in own for m in imports(p)[0] if m.startswith(f"lab.{other}")]


def test_only_the_front_door_names_a_module_of_the_lab_or_the_tools():
    naming = [p for p in OUTSIDE_THE_LAB if re.search(r"\b(lab|tools)\.[a-z]", source(p))]
    assert sorted(map(dotted, naming)) == ["__init__", "__main__"]


def test_the_paper_needs_only_numpy_and_scipy_and_its_pages_little_more():
    for path in OUTSIDE_THE_LAB:
        assert imports(path)[1] <= (FOR_PAGES if path.parts[0] == "display" else NUMERICS), path


def test_numerics_know_nothing_of_plots_or_files():
    for path in INSIDE:
        if row(dotted(path)) < ROW_OF["lab.files"] and path.parts[0] != "display":
            own, others = imports(path)
            assert others <= NUMERICS | {"llvmlite", "numba", "threadpoolctl", "tqdm"}, path
            assert not [name for name in own if name.startswith("display")], path


def test_the_tests_mirror_the_layout():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(f) for f in folders if not (PACKAGE / f).is_dir()} == {"book", "release"}

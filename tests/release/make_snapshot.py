"""Write snapshot/COMMIT from a release: ``python tests/release/make_snapshot.py COMMIT PART...``.

The snapshot is a promise already made. Never change it to make a test pass.
"""

import ast
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).resolve().parent
sys.path += (FOLDERS := [str(HERE), str(HERE.parents[1] / "benchmarks")])

import public_interface as interface  # noqa: E402
from _release import RELEASES, environment, released  # noqa: E402

# The released reference shows these without arguments.
NO_CONSTRUCTOR = {"spinlib.Reconstruction", "spinlib.inference.map_result.MapResult"}
FENCE = re.compile(r"^```(?:python|\{code-cell\}).*?\n(.*?)^```$", re.M | re.S)


def page_code(page):
    if page.suffix == ".ipynb":
        return "\n".join("".join(cell["source"]) for cell in interface.code_cells(page))
    return re.sub(r"(?m)^:\w+:.*\n", "", "\n".join(FENCE.findall(page.read_text("utf-8"))))


def mentioned(page):
    """The dotted names that a page spells out, imports, or reaches through an import."""
    yield from re.findall(r"\bspinlib(?:\.\w+)+", page.read_text("utf-8"))
    code = page_code(page)
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("spinlib"):
            for alias in node.names:
                yield (name := f"{node.module}.{alias.name}")
                used = re.findall(rf"(?<![\w.]){alias.asname or alias.name}\.(\w+)", code)
                yield from (f"{name}.{attribute}" for attribute in used)
    for module, names in re.findall(r"from (spinlib[\w.]*) import (\w[\w, ]*)", code):
        yield from (f"{module}.{name}" for name in names.split(", "))  # in a string of code too


def public_names(tree):
    """What the pages mention that is an attribute of a module, and is no module itself."""
    pages = [tree / "README.md", *tree.glob("book/**/*.md"), *tree.glob("book/**/*.ipynb")]
    names = {}
    for name in sorted({name for page in pages for name in mentioned(page)}):
        try:
            owner, thing = map(pkgutil.resolve_name, (name.rpartition(".")[0], name))
        except (AttributeError, ImportError):
            print(f"left out, as the release has none: {name}")
            continue
        if inspect.ismodule(owner) and not inspect.ismodule(thing):
            names[name] = thing
    return names


def public_objects(names):
    """Each public class and each class reached from a public name, by its shortest route."""
    queue = [(name, thing) for name, thing in names.items() if isinstance(thing, type)]
    for name, thing in names.items():
        if callable(thing) and not isinstance(thing, type):
            queue += [(name, cls) for cls in interface.returned(thing)]
    routes = {}
    for route, cls in queue:
        if cls not in routes:
            routes[cls] = route
            for member in interface.members(cls):
                queue += [(f"{route} -> {member}", c) for c in interface.held(cls, member)]
    return {
        route: {
            "class": cls.__name__,
            "members": interface.members(cls),
            "unpacks_to": getattr(cls, "_fields", None),
        }
        for cls, route in routes.items()
    }


def has_signature(name, thing):
    is_exception = isinstance(thing, type) and issubclass(thing, Exception)
    return callable(thing) and not is_exception and name not in NO_CONSTRUCTOR


def names(release, tree):
    found = public_names(tree)
    return {
        "names": {
            name: interface.arguments(thing) if has_signature(name, thing) else None
            for name, thing in found.items()
        },
        "objects": public_objects(found),
        "commands": interface.commands(),
        "notebooks": {
            path.relative_to(tree / "book").with_suffix("").as_posix(): (
                interface.notebook_parameters(path)
            )
            for path in sorted(tree.glob("book/**/*.ipynb"))
        },
        "sweeps": sorted(path.stem for path in tree.glob("book/sweeps/*.yaml")),
    }


def files(release, tree):
    import stored_files as stored

    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        stored.write_examples(release, Path(first))
        columns = stored.csv_columns(release, Path(second))
    opened = {name: stored.load(release, name) for name in stored.examples(release)}
    return {
        "values": {
            name: {
                attribute: stored.read(thing, attribute) for attribute in stored.attributes(thing)
            }
            for name, thing in opened.items()
        },
        "sweeps": {name: stored.sweep_table(release, name) for name in stored.SWEEPS},
        "columns": columns,
    }


def results(release, tree):
    from released_notebooks import SETTINGS, recorded

    with TemporaryDirectory() as folder:
        return {
            name: recorded(name, (tree / f"book/{name}.ipynb").read_bytes(), tree, Path(folder))
            for name in SETTINGS
            if (tree / f"book/{name}.ipynb").exists()
        }


# Each part imports spinlib only when it runs, which is in the release's folder.
PARTS = {"names": names, "files": files, "results": results}


def as_json(value, indent=""):
    """JSON with a line for each innermost entry, so that it can be read and searched."""
    line = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict) or len(line) < 100:
        return line
    inner = indent + " "
    entries = (f"{inner}{json.dumps(key)}: {as_json(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def write(release, *parts):
    """Runs in the release's folder, with its spinlib."""
    (interface.SNAPSHOT / release).mkdir(exist_ok=True)
    for part in parts:
        text = as_json(PARTS[part](release, Path.cwd()))
        (interface.SNAPSHOT / release / f"{part}.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    if not sys.argv[2:] or sys.argv[1] not in RELEASES or set(sys.argv[2:]) - set(PARTS):
        sys.exit(f"Name one of {', '.join(RELEASES)}, and then some of {', '.join(PARTS)}.")
    code = f"import sys; sys.path += {FOLDERS}; import make_snapshot as m; m.write(*{sys.argv[1:]})"
    with released(sys.argv[1]) as tree:
        command = [sys.executable, "-c", code]
        sys.exit(subprocess.run(command, cwd=tree, env=environment(tree)).returncode)

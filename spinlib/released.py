"""The import paths of earlier releases, each of which leads to where its names now live."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import spinlib

MOVED = {
    "arrays": "experiment",
    "cli": "tools.cli",
    "cli.options": "lab.files.config",
    "display.corrections": "display.html lab.report",
    "display.report": "display.html lab.report",
    "export": "lab.export",
    "inference": "lab",
    "inference.bounds": ". lab.bounds",
    "inference.diagnostics": "checks.convergence lab.sampling.chains",
    "inference.map_result": "lab.result",
    "inference.metropolis": "metropolis",
    "inference.tikhonov": "tikhonov",
    "io": "lab.files",
    "io.labels": "lab.files.structures.labels",
    "paper": "experiment metropolis",
    "physics": "lab.engine",
    "physics.bloch": "spin lab.engine.bloch",
    "physics.constants": "spin lab.engine.labels",
    "physics.geometry": "magnet protocol lab.engine.labels",
    "physics.modulation": "protocol lab.bounds",
    "physics.noise": "noise protocol",
    "physics.signal": ".",
    "physics.spin": "spin",
    "physics.spin_noise": "spin_noise",
    "physics.tips": "magnet",
    "physics.visibility": "lab.engine.labels",
    "publishing": "tools.publishing",
    "records": "display.notebook",
    "scan": "experiment",
    "spin_labels": "lab.engine.labels",
    "studies": "lab.studies",
    "studies.calibration": "lab.studies.costs",
    "studies.flips": "lab.studies.costs",
    "studies.label_costs": "lab.studies.costs",
    "studies.paper_runs": "metropolis tikhonov checks.scoring",
    "studies.rings": "rings maps noise checks.visibility lab.studies.costs",
    "studies.trials": "checks.scoring lab.studies.trials",
    "studies.verdict": "lab.studies.trials",
    "sweep": "tools.sweep",
    "sweep.settings": "tools.sweep.sources",
    "version": ".",
}
"""Each released path, and the modules that hold its names. A folder's other files went with it."""
RENAMED = {"Label": "LabelledSite", "Plan": "SweepPlan", "doubts": "label_doubts"}


def homes_of(old: str) -> list[str]:
    """The modules that stand for a released one; none if there was no such module."""
    folder, _, rest = old.partition(".")
    if old in MOVED or folder not in MOVED:
        return MOVED.get(old, "").split()
    place = Path(__file__).parent.joinpath(*f"{MOVED[folder]}.{rest}".split("."))
    exists = place.with_suffix(".py").exists() or (place / "__init__.py").exists()
    return [f"{MOVED[folder]}.{rest}"] if exists or spinlib.ALONE else []


def _find(old: str, name: str) -> Any:
    dunder = name.startswith("__") and name not in ("__all__", "__version__")
    if not name.startswith("_") and "." not in old and homes_of(f"{old}.{name}"):
        return import_module(f"spinlib.{old}.{name}")
    modules = (spinlib.module(home.strip("."), f"spinlib.{old}.{name}") for home in homes_of(old))
    if name == "__all__":
        return [*(one for module in modules for one in dir(module) if not one.startswith("_"))]
    for module in () if dunder else modules:
        for new in filter(partial(hasattr, module), (RENAMED.get(name, name), name)):
            return getattr(module, new)
    raise AttributeError(f"module 'spinlib.{old}' has no attribute {name!r}")


class _Finder:
    """Makes a module for each released path, which looks its names up on first use."""

    def find_spec(self: Any, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        if package != "spinlib":
            return None
        spinlib.require(old, f"import {name}")
        is_package = not old.startswith("publishing.")  # which python -m may run
        return ModuleSpec(name, self, is_package=is_package) if homes_of(old) else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__.removeprefix("spinlib."))

    def get_code(self, name: str) -> CodeType:
        new = f"spinlib.{homes_of(name.removeprefix('spinlib.'))[0]}"
        return compile(f"import runpy; runpy.run_module({new!r}, None, '__main__')", name, "exec")


sys.meta_path.insert(0, _Finder())  # first, or a stale folder of caches would pass for a package

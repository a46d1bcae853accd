"""Import each module of the installed spinlib, and all that the pages in a folder import."""

import importlib
import pkgutil
import re
import sys
from pathlib import Path

import nbformat

import spinlib

IMPORT = re.compile(r"^ *(?:import ([\w.]+)|from ([\w.]+) import )", re.MULTILINE)

modules = {module.name for module in pkgutil.walk_packages(spinlib.__path__, "spinlib.")}
modules.remove("spinlib.__main__")
modules.remove("spinlib.tools.sweep.cluster")  # which needs the extra `cluster`

book = Path(sys.argv[1])
sources = [page.read_text(encoding="utf-8") for page in book.glob("*.md")]
for notebook in book.rglob("*.ipynb"):
    cells = nbformat.read(notebook, 4).cells
    sources += [cell.source for cell in cells if cell.cell_type == "code"]
for source in sources:
    modules.update(whole or part for whole, part in IMPORT.findall(source))

for name in sorted(modules):
    importlib.import_module(name)
print(f"Imported {len(modules)} modules.")

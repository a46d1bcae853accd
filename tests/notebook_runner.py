"""How tests run a notebook: under plain papermill, as a reader does."""

import atexit
import os
import subprocess
import sys
import warnings
from dataclasses import dataclass

import nbformat
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from nbformat.v4 import new_output
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook
from traitlets.config import Config


@dataclass
class Executed:
    cells: list

    @property
    def outputs(self):
        return [output for cell in self.cells for output in cell.get("outputs", [])]

    @property
    def data(self):
        return [output.get("data", {}) for output in self.outputs]

    @property
    def results(self):
        (payload,) = [d["application/json"] for d in self.data if "application/json" in d]
        return payload["spinlib_results"]

    @property
    def notes(self):
        return " ".join(d["text/plain"] for d in self.data if "spin-note" in d.get("text/html", ""))

    @property
    def printed(self):
        return [output.text for output in self.outputs if output.output_type == "stream"]


def attempt(notebook, settings, folder, python=sys.executable, variables=None):
    """The finished process, which worked in `folder`."""
    flags = [word for pair in settings.items() for word in ("-p", *map(str, pair))]
    command = [python, "-m", "papermill", notebook, "out.ipynb", *flags]
    variables = dict(variables or os.environ)
    variables["PATH"] = os.pathsep.join([os.path.dirname(python), variables["PATH"]])
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def execute(notebook, settings, folder, **how):
    done = attempt(notebook, settings, folder, **how)
    assert done.returncode == 0 and "unknown parameter" not in done.stderr, done.stderr[-3000:]
    return Executed(nbformat.read(folder / "out.ipynb", 4).cells)


def execute_here(notebook, settings):
    """The same in this process, which spares the wait for a kernel and for its imports."""
    cells = parameterize_notebook(load_notebook_node(str(notebook)), settings).cells
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    try:
        with warnings.catch_warnings(action="default"):
            for cell in (cell for cell in cells if cell.cell_type == "code"):
                with capture_output() as seen:
                    ran = shell.run_cell(cell.source, store_history=True)
                ran.raise_error()
                cell.outputs = [
                    new_output("stream", text=t) for t in (seen.stdout, seen.stderr) if t
                ]
                cell.outputs += [new_output("display_data", one.data) for one in seen.outputs]
    finally:
        shell.restore_sys_module_state()
        atexit.unregister(shell.atexit_operations)  # a slow collection for each chapter that ran
        InteractiveShell.clear_instance()
    return Executed(cells)

"""The one way in which tests run a notebook: plain papermill, as a reader does."""

import os
import subprocess
import sys
from dataclasses import dataclass

import nbformat

# Where JupyterLab has installed it, nbformat spends two seconds on this optional import.
PAPERMILL = "import sys; sys.modules['rfc3987_syntax'] = None; from papermill.cli import papermill as p; p()"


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
    command = [python, "-c", PAPERMILL, notebook, "out.ipynb", *flags]
    variables = dict(variables or os.environ)
    variables["PATH"] = os.pathsep.join([os.path.dirname(python), variables["PATH"]])
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def execute(notebook, settings, folder, **how):
    done = attempt(notebook, settings, folder, **how)
    assert done.returncode == 0 and "unknown parameter" not in done.stderr, done.stderr[-3000:]
    return Executed(nbformat.read(folder / "out.ipynb", 4).cells)

"""A chapter with no signal stops without an error, and can be started again."""

import warnings

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from spinlib import Experiment
from spinlib.display import announce, record, stop_unless
from spinlib.display.notebook import RESULTS_KEY

SET_UP = """
from spinlib import Experiment
from spinlib.display import announce, stop_unless
announce(Experiment())
stop_unless(level > 0, "It is dark.", level=level)
"""


@pytest.mark.slow
def test_later_cells_are_skipped_until_the_chapter_is_run_again():
    sources = ["level: int = 0", SET_UP, "1 / level", "level: int = 4", SET_UP, "1 / level"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    outputs = [cell.outputs for cell in NotebookClient(notebook).execute().cells]
    reason, recorded = outputs[1]
    assert "It is dark." in reason.data["text/plain"]
    assert recorded.data["application/json"][RESULTS_KEY] == {"has_signal": False, "level": 0}
    assert "Skipped" in outputs[2][0].data["text/plain"]
    assert outputs[4] == []
    assert outputs[5][0].data["text/plain"] == "0.25"


def test_a_chapter_saved_as_a_script_just_ends():
    stop_unless(True)
    with pytest.raises(SystemExit) as ended:
        stop_unless(False, "It is dark.")
    assert ended.value.code == 0


def test_a_setting_of_any_type_can_be_announced(capsys):
    settings = {"label": ("trityl", "ideal"), "noise": (False, True), "step_nm": (1 / 3, 1)}
    with warnings.catch_warnings():  # which `announce` sets up for a page
        assert not announce(Experiment(), **settings)
    assert "label = trityl, noise = False, step_nm = 0.333333." in capsys.readouterr().out


def test_an_array_can_be_recorded(capsys):
    record(depths_nm=np.array([1.0, 2.0]))
    assert "depths_nm = [1. 2.]" in capsys.readouterr().out

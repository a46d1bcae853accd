"""The guide's commands on other files than its examples: a real structure, and a spoilt night."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, load_sweep, save_scan, simulate
from spinlib.tools.cli import main

pytestmark = pytest.mark.slow

GUIDE = Path(__file__).parents[2] / "book" / "guide"
PAIR_NM = np.linalg.norm(np.subtract(*PAPER_SPINS_NM))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_real_structure_comes_back_from_one_map_and_from_two(shared, capsys):
    shutil.copy(shared / "structures" / "chilife_ub1_A28R1_K48R1.pdb", "helix.pdb")
    block, _ = re.findall(r"```bash\n(.*?)```", (GUIDE / "your_data.md").read_text("utf-8"), re.S)
    for command in block.replace("\\\n", "").splitlines():
        assert main(shlex.split(command)[1:]) == 0
    said = capsys.readouterr()
    assert "orientations come from helix.pdb" in said.out and "warning" not in said.err
    for folder, most_nm in (("one_map", 0.2), ("two_maps", 0.05)):
        (pair,) = pd.read_csv(f"{folder}/distances.csv").itertuples()
        assert pair.low_nm < 3.488 < pair.high_nm and pair.sd_nm < most_nm


def test_a_nights_scans_become_one_table():
    Path("night").mkdir()
    lab = Experiment(f_mw_GHz=39.3, width_nm=60, pixels=96)
    save_scan(simulate(PAPER_SPINS_NM, lab, 1, faults={"spikes": 20}), "night/a_pair.nc")
    blank = simulate(np.zeros((0, 3)), lab, 2)
    stopped = np.where(blank.y_nm[:, None] < 28, blank.dk_aN_per_nm, np.nan)
    save_scan(replace(blank, dk_aN_per_nm=stopped), "night/b_blank.nc")
    Path("night/c_broken.nc").write_bytes(Path("night/a_pair.nc").read_bytes()[:5000])
    Path("lab.toml").write_text("t1_ms = 1.25\n")
    command = "sweep analyse --grid scan_file=night/*.nc --set parameter_file=lab.toml --jobs 1"
    assert main([*command.split(), "--set", "uncertain=tip_radius_nm=7.5", "-o", "out"]) == 1

    pair, blank, broken = load_sweep("out").itertuples()
    assert (pair.status, pair.n_spins, pair.warnings) == ("ok", 2, [])
    assert abs(pair.distance_nm - PAIR_NM) < 0.05 and 0.03 < pair.distance_sd_nm < 0.1
    assert pair.corrected == ["spikes"]
    assert (blank.status, blank.n_spins, blank.distances_nm) == ("ok", 0, [])
    assert "pixels are missing" in blank.warnings[0]
    assert broken.status == "failed" and "c_broken.nc" in broken.cause
    assert json.loads(pd.read_csv("out/results.csv").distances_nm[0]) == pair.distances_nm


def test_analyse_lays_its_parameters_over_the_files_and_passes_on_the_reading_options():
    scan = simulate(PAPER_SPINS_NM, Experiment(f_mw_GHz=39.35, pixels=96), 1)
    np.savetxt("20240105", 1e-9 * scan.dk_aN_per_nm[::-1])
    Path("lab.toml").write_text("f_mw_GHz = 39.0\nseed = 5\n")
    parameters = {"scan_file": 20240105, "parameter_file": "lab.toml", "f_mw_GHz": 39.35}
    parameters |= {"unit": "N/m", "pixel_nm": f"{50 / 95},{50 / 95}", "first_row": "top"}
    done = papermill.execute_notebook(GUIDE / "analyse.ipynb", "out.ipynb", parameters)
    results = done.cells[-1].outputs[0].data["application/json"]["spinlib_results"]
    assert results["distances_nm"] == pytest.approx([PAIR_NM], abs=0.04)
    assert results["amplitude"] == pytest.approx(1, abs=0.06) and not results["warnings"]
    assert results["simulated"] is False

    misspelt = {"scanfile": "a.nc", "pixels": 48, "draws": 8}
    done = papermill.execute_notebook(GUIDE / "analyse.ipynb", "out.ipynb", misspelt)
    assert done.cells[-1].outputs[0].data["application/json"]["spinlib_results"]["simulated"]

    with pytest.raises(papermill.PapermillExecutionError, match="Only a simulated scan takes"):
        papermill.execute_notebook(GUIDE / "analyse.ipynb", "out.ipynb", parameters | {"spikes": 3})

"""Each chapter away from its defaults, and the sliders in a live kernel.

papermill sets the parameters, and the cells run in this process. The book's build and the tests of
the vendored copy run the same chapters in kernels of their own.
"""

import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import papermill
import pytest
import slow
from jupyter_client.manager import start_new_kernel
from notebook_runner import execute, execute_here

from spinlib import PAPER_SPINS_NM, Experiment, display, signal_map
from spinlib.experiment import PARAMETERS
from spinlib.noise import noise_aN_per_nm, with_noise
from spinlib.tools.sweep.notebook import read_notebook
from spinlib.tools.sweep.plan import plan_sweep

pytestmark = pytest.mark.slow

BOOK = Path(__file__).parents[2] / "book"
WIDGET = "application/vnd.jupyter.widget-view+json"
FAR = {"b1_mT": 0.03, "burst_us": 1.3, "t1_ms": 3, "cycles_per_burst": 2, "f_c_kHz": 5}
FAR_MAP = FAR | {"temperature_K": 1.2, "pixels": 56, "width_nm": 44, "averaging_s": 8}
FAR_SPINS = FAR_MAP | {"x1_nm": 2, "z1_nm": -1.1, "y2_nm": -2.5, "z2_nm": -2.2}
STRIPES_ALONE = dict.fromkeys(["drift_x_nm", "drift_y_nm", "swing_deg", "lag_pixels"], 0)
STRIPES_ALONE |= dict.fromkeys(["patches_aN_per_nm", "spikes", "jump_nm"], 0)
ROD = {"tip": "nanorod", "f_mw_GHz": 41.7}


def slow_peak_snr():
    """Of chapter 3's far settings, by direct integration at the brightest pixel."""
    e = Experiment(**FAR_MAP, **ROD, model="bloch")
    spins = np.array([[2, PAPER_SPINS_NM[0][1], -1.1], [PAPER_SPINS_NM[1][0], -2.5, -2.2]])
    x, y = (axis.flat[[np.abs(signal_map(spins, e)).argmax()]] for axis in slow.grid(e))
    return abs(
        sum(slow.bloch_pixels(a - x, b - y, z, e)[0] for a, b, z in spins)
    ) / noise_aN_per_nm(e)


# These chapters work with any settings, and so record no has_signal.
UNCONDITIONAL = {
    "00_background",
    "01_protocol",
    "02_bloch",
    "06_spin_noise",
    "guide/analyse",
    "scorecard",
}
# For each chapter: far settings, a check on its results, and settings that give no signal.
CASES = {
    "00_background": ({"temperature_K": 0.3}, lambda r: r["polarisation"] > 0.99, None),
    "01_protocol": (FAR_SPINS | ROD, lambda r: abs(r["blur_nm"] - 2.593) < 0.01, {"f_mw_GHz": 90}),
    "02_bloch": (FAR | {"t2_us": 2}, lambda r: abs(r["torrey_L"] - 0.633) < 0.01, {"b1_mT": 0}),
    "03_signal_maps": (
        FAR_SPINS | ROD | {"model": "bloch"},
        lambda r: (
            abs(r["measured_noise_aN_per_nm"] / r["noise_aN_per_nm"] - 1) < 0.05
            and r["peak_snr"] == pytest.approx(slow_peak_snr(), rel=0.01)
            and r["peak_snr"] > 1
        ),
        {"amplitude_nm": 0},
    ),
    "04_reverse_monte_carlo": (
        FAR_SPINS | {"iterations": 1500, "chains": 2, "step_nm": 0.002},
        lambda r: r["acceptance_in_well"] > 0.2,
        {"z1_nm": 3},
    ),
    "05_tikhonov": (
        FAR_SPINS | {"planes": 30, "z_min_nm": -3, "lambda_aN2_nm2": 0.3, "iterations": 500},
        lambda r: abs(r["distance_nm"] - 4.845) < 4 * r["distance_sd_nm"] < 0.2,
        {"f_mw_GHz": 41},
    ),
    "06_spin_noise": (FAR_MAP | {"n_spins": 5}, lambda r: r["readings"] == 20000, {"b1_mT": 0}),
    "beyond/moving_tip": (
        FAR_SPINS | {"maps": 1},
        lambda r: 0.5 < r["wrong_model_amplitude"] < 1 and r["bloch_rms_error_nm"] < 0.1,
        {"f_mw_GHz": 90},
    ),
    "beyond/real_labels": (
        FAR_SPINS | {"spin_label": "nitroxide_15N", "second_GHz": 94, "draws": 100},
        lambda r: abs(r["two_maps_distance_nm"] - 4.845) < 4 * r["two_maps_sd_nm"] < 0.3,
        {"b1_mT": 0},
    ),
    "beyond/faulty_scans": (
        FAR_SPINS | STRIPES_ALONE | {"curved_drift_nm": 0.3, "tip_error": -0.05},
        lambda r: (
            abs(r["corrected_distance_nm"] - 4.845) < 4 * r["corrected_sd_nm"] < 0.2
            and r["corrections"] == ["line_offsets_aN_per_nm"]
        ),
        {"f_mw_GHz": 90},
    ),
    "guide/analyse": (
        FAR | {"lag_pixels": 1, "faults": "swing=off", "uncertain": "scanner_scale=0.02"},
        lambda r: (
            abs(r["distance_nm"] - 2.146) < 4 * r["distance_sd_nm"] < 0.3
            and r["corrected"] == ["lag_pixels"]
        ),
        None,
    ),
    "beyond/measured_signal": (
        {"curves": 1, "b1_mT": 0.004, "spin_label": "trityl", "thickness_nm": 80},
        lambda r: r["misfit"] == r["misfit_bloch"] < r["misfit_saturation"],
        {"b1_mT": 0},
    ),
    "beyond/many_spins": (
        FAR_MAP | {"n_spins": 5, "z_min_nm": -2.5, "draws": 100},
        lambda r: r["recall"] == r["paper_noisy_recall"] == 1 and r["spurious"] == 0,
        {"z_min_nm": 1, "z_max_nm": 4},
    ),
    "beyond/planning": (
        FAR_SPINS | {"model": "paper", "precision_nm": 0.01, "max_b1_mT": 0.02, "maps": 2},
        lambda r: r["bound_nm"] <= 0.0100001 and r["hours"] < r["unplanned_hours"],
        {"amplitude_nm": 0},
    ),
    "beyond/campaign": (
        {k: v for k, v in FAR_SPINS.items() if k != "averaging_s"}
        | {"precision_nm": 0.04, "jump_nm": 0.02, "drift_nm_per_h": 0.1},
        lambda r: (
            abs(r["distance_nm"] - 4.845) < 4 * r["distance_sd_nm"] < 0.18
            and r["bound_hours"] < r["hours"]
        ),
        {"amplitude_nm": 0},
    ),
    "beyond/rough_apparatus": (
        FAR_SPINS | {"height_step_nm": 1, "tip_error": -0.05, "laboratories": 1},
        lambda r: abs(r["two_frames_distance_nm"] - 4.845) < 4 * r["two_frames_sd_nm"] < 0.25,
        {"b1_mT": 0},
    ),
    "beyond/other_detectors": (
        {"linewidth_mT": 0.5, "photons": 1e5, "x1_nm": 2, "pixels": 40, "iterations": 1500},
        lambda r: abs(r["distance_nm"] - r["true_distance_nm"]) < 4 * r["bound_nm"] < 0.2,
        {"contrast": 0},
    ),
    "scorecard": (
        {"maps": 2, "chains": 1, "iterations": 2000, "seed": 7},
        lambda r: abs(r["sd_x_nm"] - 0.007) < 0.004,
        None,
    ),
}


FEWER_FRAMES = """
import spinlib.display
_slider = spinlib.display.slider
spinlib.display.slider = lambda *args, **options: _slider(*args, **options | {"frames": 2})
"""


@pytest.fixture
def fewer_frames(tmp_path, monkeypatch):
    """A slider draws its two ends and its start. The book's build draws the frames between."""
    (startup := tmp_path / "ipython/profile_default/startup").mkdir(parents=True)
    (startup / "frames.py").write_text(FEWER_FRAMES)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(display.maps, "DPI", 50)  # nobody looks at these figures
    monkeypatch.setattr(display, "slider", display.slider)
    exec(FEWER_FRAMES, {})


def read(done):
    """An executed chapter must print nothing, and leave no hole in its prose."""
    assert not [text for text in done.printed if not re.search("font cache|Compiling", text)]
    prose = " ".join(d.get("text/markdown", "") for d in done.data)
    assert not re.search(r"\b(nan|inf)\b|\{[a-z_]+[.(:]", prose), prose
    return done.data, done.results, done.notes


def test_every_notebook_has_a_case():
    found = {
        path.relative_to(BOOK).with_suffix("").as_posix() for path in BOOK.rglob("[!.]*.ipynb")
    }
    assert {name for name in found if "checkpoint" not in name} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_the_source_is_clean_and_papermill_sees_every_parameter(name):
    cells = nbformat.read(BOOK / f"{name}.ipynb", 4).cells
    assert not any(cell.get("outputs") for cell in cells)
    assert len({cell.id for cell in cells}) == len(cells)
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    seen = papermill.inspect_notebook(str(BOOK / f"{name}.ipynb"))
    assert list(seen) == [line.target.id for line in ast.parse(cell.source).body]
    for parameter in seen.values():
        default = ast.literal_eval(parameter["default"])
        assert parameter["help"] and (default is not None or name == "guide/analyse")


@pytest.mark.parametrize("name", CASES)
def test_a_chapter_takes_the_file_and_every_parameter(name):
    notebook = read_notebook(BOOK / f"{name}.ipynb")
    assert {"parameter_file", *PARAMETERS} <= set(notebook.parameters)


@pytest.mark.parametrize("name", [name for name in CASES if name != "guide/analyse"])
def test_the_parameters_cell_and_the_set_up_agree(name):
    """On the chapter's own defaults, and on what it does not use."""
    _, cell, set_up, *later = nbformat.read(BOOK / f"{name}.ipynb", 4).cells
    namespace = {}
    exec(cell.source, namespace)
    exec(set_up.source[: set_up.source.index(" = read_parameters(")].rpartition("\n")[0], namespace)
    namespace["read_parameters"] = lambda _, unused=(), keep_tuning=0, **own: (unused, own)
    (call,) = [n for n in ast.walk(ast.parse(set_up.source)) if is_call_of(n, "read_parameters")]
    unused, own = eval(ast.unparse(call), namespace)

    parameters = read_notebook(BOOK / f"{name}.ipynb").parameters
    assert cell.source.startswith("parameter_file")
    assert set(unused) == {key for key, one in parameters.items() if not one.is_used}
    assert Experiment.from_namespace(namespace) == Experiment(**own)

    # A bare name would hold the cell's default, and not the file's value.
    code = "\n".join(one.source for one in (set_up, *later) if one.cell_type == "code")
    nodes = list(ast.walk(ast.parse(code)))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    assigned = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    assert not {node.id for node in names} & set(PARAMETERS) - assigned


def is_call_of(node, function):
    return isinstance(node, ast.Call) and ast.unparse(node.func) == function


def test_papermill_overrides_the_file_even_with_a_default(tmp_path, fewer_frames):
    (tmp_path / "lab.toml").write_text("temperature_K = 4.2\nf_mw_GHz = 17.5\npixels = 20")
    settings = {"parameter_file": "lab.toml", "temperature_K": 2.1}
    _, results, notes = read(execute(BOOK / "00_background.ipynb", settings, tmp_path))
    assert results["resonance_field_mT"] == pytest.approx(625)
    assert results["polarisation"] == pytest.approx(np.tanh(0.04799 * 17.5 / 2 / 2.1), rel=0.01)
    assert "from lab.toml" in notes and "does not use pixels" in notes


def test_a_file_gives_an_oblong_map_of_one_kind_of_spin(tmp_path, fewer_frames):
    stated = {"tip": "nanorod", "tune": "field", "pixels": 40, "width_y_nm": 90, "seed": 4}
    lines = [f"{name} = {value}" for name, value in stated.items()]
    (tmp_path / "lab.toml").write_text("\n".join([*lines, "spin_label = nitroxide"]))
    settings = {"parameter_file": "lab.toml", "height_nm": 45}
    _, results, notes = read(execute_here(BOOK / "03_signal_maps.ipynb", settings))

    seed = stated.pop("seed")
    e = Experiment(**stated, height_nm=45)
    clean = signal_map(PAPER_SPINS_NM, e)
    noisy = with_noise(clean, e, seed)
    assert results["peak_aN_per_nm"] == pytest.approx(-clean.min(), rel=1e-3)
    assert results["measured_noise_aN_per_nm"] == pytest.approx(np.std(noisy - clean), rel=1e-4)
    assert "does not use spin_label" in notes


@pytest.mark.parametrize(("pixels", "kelvin", "is_found"), [(64, 4.2, True), (48, 5.5, False)])
def test_chapter_5_claims_convergence_only_where_it_is_right(
    pixels, kelvin, is_found, fewer_frames
):
    settings = {"pixels": pixels, "temperature_K": kelvin, "iterations": 20}
    _, r, notes = read(execute_here(BOOK / "05_tikhonov.ipynb", settings))
    assert r["converged"] == is_found == ("do not trust" not in notes)
    assert not is_found or abs(r["distance_nm"] - 2.146) < 3 * r["distance_sd_nm"] < 0.3


@pytest.mark.parametrize("name", CASES)
def test_far_from_the_defaults(name, fewer_frames):
    settings, check, _ = CASES[name]
    data, results, notes = read(execute_here(BOOK / f"{name}.ipynb", settings))
    assert check(results), results
    assert name in UNCONDITIONAL or results["has_signal"] is True
    assert name == "scorecard" or "not the paper's" in notes
    assert any(WIDGET in d and 'type="range"' in d["text/html"] for d in data)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[2]])
def test_no_signal_is_explained(name, fewer_frames):
    data, results, notes = read(execute_here(BOOK / f"{name}.ipynb", CASES[name][2]))
    assert name in UNCONDITIONAL or results["has_signal"] is False
    if "stop_unless(" in (BOOK / f"{name}.ipynb").read_text("utf-8"):
        assert "Skipped" in data[-1]["text/plain"]
    assert re.search(r"no signal|No resonant slice|gives a signal", notes), notes


def test_plain_papermill_gives_what_this_process_does(tmp_path, fewer_frames):
    notebook, (settings, *_) = BOOK / "02_bloch.ipynb", CASES["02_bloch"]
    _, there, notes = read(execute(notebook, settings, tmp_path))
    assert (there, notes) == read(execute_here(notebook, settings))[1:]


def test_a_measured_file_replaces_the_landmarks(tmp_path, fewer_frames):
    readings = {600: 0, 630: -11, 642: 11, 655: -4, 705: 5, 760: 0}
    rows = "".join(f"350,{field},{df}\n" for field, df in readings.items())
    (tmp_path / "sweep.csv").write_text(f"separation_nm,field_mT,df_mHz\n{rows}")
    settings = {"measured_file": str(tmp_path / "sweep.csv")}
    data, results, _ = read(execute_here(BOOK / "beyond/measured_signal.ipynb", settings))
    assert results["whole_curves"] and results["preferred_model"] == "bloch"
    assert any("350 | -11.0 (" in d.get("text/plain", "") for d in data)


@pytest.mark.parametrize("path", sorted(BOOK.glob("sweeps/*.yaml")), ids=lambda path: path.stem)
def test_ready_sweeps_plot_what_their_chapters_record(path):
    plan = plan_sweep(path)
    recording = nbformat.read(plan.notebook.path, 4).cells[-1].source
    assert len(plan.runs) >= 5 and all(re.search(rf"\b{name}\b", recording) for name in plan.plot)


@pytest.mark.parametrize("name", ["01_protocol", "02_bloch"])
def test_a_live_slider_redraws_through_the_kernel(name, fewer_frames):
    cells = nbformat.read(BOOK / f"{name}.ipynb", 4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    manager, client = start_new_kernel()
    try:
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok"
        opened = [m for m in messages if m["msg_type"] == "comm_open"]
        by_model = {m["content"]["data"]["state"]["_model_name"]: m for m in opened}
        control, image = by_model["SelectionSliderModel"], by_model["HTMLModel"]
        pictures = {image["content"]["data"]["state"]["value"]}
        for index in (0, 9):  # what a browser sends when the reader drags the handle
            update = {"method": "update", "state": {"index": index}, "buffer_paths": []}
            content = {"comm_id": control["content"]["comm_id"], "data": update}
            client.shell_channel.send(client.session.msg("comm_msg", content))
            answer = {}
            while answer.get("comm_id") != image["content"]["comm_id"]:
                answer = client.get_iopub_msg(timeout=60)["content"]
            pictures.add(answer["data"]["state"]["value"])
        assert len(pictures) == 3 and all(p.startswith("<img") for p in pictures)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", sorted(BOOK.rglob("*.md")), ids=lambda path: path.stem)
def test_ruff_accepts_the_code_in_markdown_pages(path):
    cells = re.findall(r"^```\{code-cell\}.*?\n(.*?)^```$", path.read_text("utf-8"), re.M | re.S)
    code = re.sub(r"(?m)^:\w+:.*\n", "", "\n".join(cells))
    command = [sys.executable, "-m", "ruff", "check", "--ignore", "E402,I001", "-"]
    done = subprocess.run(command, input=code, cwd=BOOK.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout

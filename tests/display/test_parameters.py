"""Which of a cell, a file and papermill sets each of a chapter's parameters."""

import warnings

import pytest

from spinlib import Experiment, InputError, magnet
from spinlib.display import LABEL, all_but, read_parameters

CELL = 'parameter_file: str = ""'


@pytest.fixture
def namespace(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text("temperature_K = 4.2\ntune = field\nspin_label = nitroxide\nseed = 7")
    with warnings.catch_warnings():  # which `read_parameters` sets up for a page
        yield Experiment().to_dict() | {"parameter_file": path, "seed": 0, "In": ["", CELL]}


def inject(namespace, **values):
    lines = "".join(f"{name} = {value!r}\n" for name, value in values.items())
    namespace["In"].append(f"# Parameters\n{lines}")
    namespace.update(values)


def test_the_file_overrides_a_default_and_an_edit_overrides_the_file(namespace):
    experiment, seed = read_parameters(namespace | {"b1_mT": 0.05}, b1_mT=0.05)
    assert (experiment.temperature_K, experiment.b1_mT, seed) == (4.2, 0.05, 7)
    assert read_parameters(namespace | {"temperature_K": 1})[0].temperature_K == 1


def test_papermill_overrides_the_file_until_the_cell_is_run_again(namespace):
    inject(namespace, temperature_K=2.1, seed=0)
    experiment, seed = read_parameters(namespace)
    assert (experiment.temperature_K, seed) == (2.1, 0)
    namespace["In"].append(CELL)
    assert read_parameters(namespace)[0].temperature_K == 4.2


def test_the_slice_follows_the_height_for_the_spin_that_the_chapter_uses(namespace, capsys):
    inject(namespace, height_nm=40)
    experiment, _ = read_parameters(namespace, unused=LABEL)
    assert experiment.has_ideal_spins and experiment.tune == "neither"
    assert magnet.slice_z_nm(experiment) == pytest.approx(0, abs=1e-6)
    assert "does not use spin_label" in capsys.readouterr().out


def test_a_given_field_ends_the_files_tuning_but_not_a_given_one(namespace):
    inject(namespace, b_ext_mT=1200.0)
    assert read_parameters(namespace)[0].b_ext_mT == 1200
    inject(namespace, b_ext_mT=1200.0, tune="field")
    with pytest.raises(InputError, match="Keep one"):
        read_parameters(namespace)


def test_a_chapter_without_a_tip_still_gets_the_tuned_frequency(namespace):
    inject(namespace, tune="frequency", height_nm=40, spin_label="ideal")
    experiment, _ = read_parameters(namespace, unused=all_but("f_mw_GHz"))
    assert experiment.changes() == {"f_mw_GHz": Experiment(tune="frequency", height_nm=40).f_mw_GHz}


def test_an_unused_value_is_still_checked(namespace):
    with pytest.raises(InputError, match="pixels"):
        read_parameters(namespace | {"pixels": -1}, unused=all_but())

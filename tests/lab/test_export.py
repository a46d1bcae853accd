import dataclasses
import re
import warnings
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    Faults,
    InputError,
    Reconstruction,
    load_orientations,
    load_reconstruction,
    load_spins,
    reconstruct,
    save_reconstruction,
    simulate,
)
from spinlib.lab import export
from spinlib.lab.files.config import read_settings
from spinlib.lab.studies.trials import trial


def test_every_file_holds_the_result(paper_result, tmp_path):
    save_reconstruction(paper_result, tmp_path)
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert written == {*export.FILES, "figures/positions.svg", "figures/positions.csv"}
    drawn = pd.read_csv(tmp_path / "figures/fit.csv")["residual: Δk (aN/nm)"]
    assert drawn.values == pytest.approx(paper_result.residual_aN_per_nm.ravel(), rel=1e-6)
    spins = pd.read_csv(tmp_path / "spins.csv")
    assert list(spins) == ["x_nm", "y_nm", "z_nm", "sd_x_nm", "sd_y_nm", "sd_z_nm"]
    assert spins.values == pytest.approx(np.c_[paper_result.spins_nm, paper_result.sd_nm], abs=1e-7)
    assert pd.read_csv(tmp_path / "distances.csv").distance_nm[0] == pytest.approx(2.146, abs=0.03)
    assert load_spins(tmp_path / "spins.pdb") == pytest.approx(paper_result.spins_nm, abs=1e-4)
    assert read_settings(tmp_path / "parameters.toml") == paper_result.experiment.to_dict() | {
        "seed": 0
    }

    loaded = load_reconstruction(tmp_path)
    for field in dataclasses.fields(Reconstruction)[1:]:
        np.testing.assert_equal(getattr(loaded, field.name), getattr(paper_result, field.name))
    np.testing.assert_equal(vars(loaded.scan), vars(paper_result.scan))

    with warnings.catch_warnings(action="ignore"):
        import arviz
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert arviz.rhat(opened).spins_nm.values == pytest.approx(paper_result.r_hat, abs=1e-3)


def assert_same(a, b):
    for name, value in vars(a).items():
        if name in ("scan", "other_maps"):
            pairs = zip(
                *((x,) if name == "scan" else x for x in (value, getattr(b, name))), strict=True
            )
            [assert_same(*pair) for pair in pairs]
        else:
            np.testing.assert_equal(getattr(b, name), value)


@pytest.mark.slow
def test_labels_corrections_doubts_and_several_maps_are_all_kept(tmp_path):
    e = Experiment(spin_label="nitroxide", broadening_mT=0.25, pixels=64, averaging_s=12)
    options = {"with_faults": Faults(spikes=3), "uncertain": {"height_nm": 1}, "draws": 20}
    result = trial(PAPER_SPINS_NM, e, 0, also_at_GHz=67, faults={"spikes": True}, **options).result
    save_reconstruction(result, tmp_path)
    assert_same(load_reconstruction(tmp_path), result)
    spins, distances = (pd.read_csv(tmp_path / name) for name in ("spins.csv", "distances.csv"))
    assert list(spins)[6:] == ["theta_deg", "phi_deg", "sd_theta_deg", "sd_phi_deg"]
    assert load_orientations(tmp_path / "spins.csv") == pytest.approx(result.orientations_deg)
    assert list(distances)[6:] == [
        f"sd_from_{k}_nm" for k in ("noise", "label", "faults", "height_nm")
    ]
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("nitroxide labels", "Error budget", "wild pixels"))
    assert [one.corrections["spikes"].value for one in result.maps] == [3, 3]
    assert str(result).count("spikes 3 wild pixels") == 2
    assert "# map 2: f_mw_GHz = 67" in (tmp_path / "parameters.toml").read_text()


def test_a_stored_posterior_of_format_2_opens():
    result = load_reconstruction(Path(__file__).with_name("posterior_format_2.nc"))
    assert [one.experiment.f_mw_GHz for one in result.maps] == [39.4, 67]
    assert result.orientation_draws_deg.shape == (2, 10, 2, 2)
    assert result.spins_nm[:, :2] == pytest.approx(np.array(PAPER_SPINS_NM)[:, :2], abs=0.2)
    assert (
        result.corrections == {"spikes": (2, 0, False)}
        and "shift_x_nm" in result.maps[1].corrections
    )
    assert list(result.budget_nm) == ["noise", "label", "faults", "height_nm"]


def test_a_stored_posterior_of_format_3_opens():
    result = load_reconstruction(Path(__file__).with_name("posterior_format_3.nc"))
    assert result.scan.travel == "backward" and result.draws_nm.shape == (2, 10, 1, 3)
    assert result.experiment.g_xx == result.scan.experiment.g_xx == 2.0083
    assert "nitroxide labels with g_xx = 2.0083, broadened" in result.assumptions


def test_a_stored_posterior_of_format_4_opens():
    result = load_reconstruction(Path(__file__).with_name("posterior_format_4.nc"))
    ending, batches, readings = result.campaign
    assert "is not finished" in ending and list(batches["purpose"]) == ["survey", "focus"]
    assert np.bincount(readings["batch"])[1:].tolist() == batches["points"].tolist()
    assert result.draws_nm.shape == (2, 10, 2, 3) and result.pixel_noise_aN_per_nm is None


def test_no_spins_gives_empty_tables_and_leaves_no_older_figure(paper_result, tmp_path):
    save_reconstruction(paper_result, tmp_path)
    save_reconstruction(reconstruct(simulate([])), tmp_path, overwrite=True)
    assert sorted(path.name for path in tmp_path.glob("figures/*")) == ["fit.csv", "fit.svg"]
    assert (
        pd.read_csv(tmp_path / "spins.csv").empty and pd.read_csv(tmp_path / "distances.csv").empty
    )
    assert load_reconstruction(tmp_path).n_spins == 0
    assert "No spins found" in (tmp_path / "report.html").read_text()


def test_the_report_is_self_contained_and_keeps_text_as_text(paper_result, tmp_path):
    scan = dataclasses.replace(paper_result.scan, title="<script>alert(1)</script>")
    save_reconstruction(dataclasses.replace(paper_result, scan=scan), tmp_path, source="<b>.nc")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert page.count('src="data:') == page.count("src=") == 2
    links = re.findall('href="(.*?)"', page)
    assert len(links) == 4 and all((tmp_path / link).is_file() for link in links)


def test_nothing_is_replaced_unasked_or_by_a_failed_write(paper_result, tmp_path, monkeypatch):
    (tmp_path / "spins.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        save_reconstruction(paper_result, tmp_path)

    def full_disk(result, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "write_posterior", full_disk)
    with pytest.raises(InputError, match="No space"):
        save_reconstruction(paper_result, tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_stored_posterior_of_format_1_opens_and_a_later_format_is_refused(tmp_path):
    stored = Path(__file__).with_name("posterior_format_1.nc")
    result = load_reconstruction(stored)
    assert result.draws_nm.shape == (2, 20, 2, 3) and result.experiment.pixels == 32
    assert result.spins_nm == pytest.approx(np.array([[1, 0, -1], [-1, 1, -1.5]]), abs=0.1)
    assert result.seed == 5 and result.settings == {"draws": 20} and not result.converged

    later = tmp_path / "later.nc"
    later.write_bytes(stored.read_bytes())
    with h5netcdf.File(later, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        load_reconstruction(later)
    later.write_bytes(stored.read_bytes()[:2000])
    with pytest.raises(InputError):
        load_reconstruction(later)

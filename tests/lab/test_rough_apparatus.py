"""Measured maps, whose tip, scanner and drift are known only roughly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import spinlib
from spinlib import PAPER_SPINS_NM, Experiment, InputError, Scan, magnet, reconstruct, simulate
from spinlib.lab.engine.forward import ForwardModel
from spinlib.lab.engine.pose import CURVE, GAIN, SWEEP, Key, own_terms
from spinlib.lab.files.structures.labels import find_labels
from spinlib.lab.fit.roughness import Roughness
from spinlib.lab.studies import longenecker
from spinlib.lab.studies.instrument import Instrument
from spinlib.lab.studies.laboratories import Laboratory, Piece, RoughInstrument, laboratory_trial
from spinlib.lab.studies.trials import random_spins
from spinlib.tools.cli import main

PAPER = Experiment()
TWO_FRAMES = Experiment(height_step_nm=1.4)
NITROXIDE = Experiment(spin_label="nitroxide", broadening_mT=0.25)
SPINS = np.array(PAPER_SPINS_NM)
TRUE_NM = np.linalg.norm(SPINS[0] - SPINS[1])
CHIRAL = np.array([[0, 0, -1], [3, 0, -1.6], [0, 3, -2.2], [-1, -1, -3.4]])
pytestmark = pytest.mark.filterwarnings("ignore::spinlib.SpinlibWarning")


def measured(experiment=PAPER, spins=SPINS, **options):
    """A simulated scan that does not say so, nor what made it."""
    return replace(simulate(spins, experiment, 1, **options), simulated=False, experiment=None)


def assert_covers(result, most_sd_nm, true_nm=TRUE_NM):
    (pair,) = result.distances
    assert abs(pair.distance_nm - true_nm) < 3 * pair.sd_nm < 3 * most_sd_nm


@pytest.fixture(scope="module")
def by_default():
    return reconstruct(measured())


# The model


def rough_model():
    tips = ForwardModel(PAPER).tips
    terms = own_terms() + Roughness.of(PAPER, {}, exact=False).terms(PAPER, tips, 0, 1, True)
    return ForwardModel(PAPER, terms=terms)


def test_a_gain_and_a_sweep_are_another_magnetisation_and_another_burst():
    slice_nm = magnet.slice_z_nm(PAPER)
    stronger = PAPER.replace(magnetisation_mT=1.3 * 1800)
    stronger = stronger.replace(b_ext_mT=1200 - float(magnet.offset_mT(0, 0, slice_nm, stronger)))
    model = rough_model()
    drawn = 1.3 * model.map(SPINS, model.pose({Key(GAIN): np.log(1.3)}))
    assert drawn == pytest.approx(spinlib.signal_map(SPINS, stronger), abs=0.001)

    def share_swept(ring):
        return np.mean(ring < 0.5 * ring.min())

    longer = model.map(SPINS[:1], model.pose({Key(SWEEP): np.log(1.5)}))
    assert share_swept(longer) / share_swept(model.map(SPINS[:1])) == pytest.approx(1.5, rel=0.06)


def test_a_curve_moves_a_spin_by_the_square_of_its_distance_from_the_slice():
    model = rough_model()
    moved = SPINS.copy()
    moved[:, 2] += 0.01 * (SPINS[:, 2] - magnet.slice_z_nm(PAPER)) ** 2
    curved = model.map(SPINS, model.pose({Key(CURVE): 0.01}))
    assert curved == pytest.approx(model.map(moved), abs=2e-4)


@pytest.mark.parametrize("e", [TWO_FRAMES, NITROXIDE, PAPER.replace(model="bloch")])
def test_a_flawless_laboratory_reads_what_simulate_does(e, monkeypatch):
    monkeypatch.setattr("spinlib.lab.studies.laboratories._DRIFT_NM", np.zeros(3))
    e = e.replace(averaging_s=1e11, pixels=48)
    laboratory = Laboratory(e, [Piece(magnet.Sphere(e))], np.eye(3), bow=0.0)
    angles = [0.25, 0.75][: 2 * (e.spin_label != "ideal")]

    own = laboratory.scan(np.array([[*SPINS[0], *angles]]), e, 0).dk_aN_per_nm
    usual = simulate(SPINS[:1], e, orientations_deg=[[60, 30]], noise=False).dk_aN_per_nm
    assert own == pytest.approx(usual, abs=0.02 * -usual.min())


def test_the_real_rods_edges_are_where_the_measured_signal_ends(shared):
    rows = np.genfromtxt(shared / "measured/longenecker_rf_sweeps.csv", delimiter=",")[1:, 1:]
    gaps_nm, rf_MHz, variances, sds = rows.T
    for gap_nm, edge_MHz in longenecker.EDGES_MHZ.items():
        own = np.abs(gaps_nm - gap_nm) < 0.1
        sigmas = (variances / sds)[own]
        assert sigmas[rf_MHz[own] > edge_MHz].mean() < 3
        assert sigmas[np.abs(rf_MHz[own] - edge_MHz + 1.5) < 0.5].mean() > 6


# Defaults


def test_only_a_simulated_scan_is_taken_as_exact(by_default):
    exact = reconstruct(simulate(SPINS, seed=1))
    assert not exact.roughness and exact.distances[0].sd_nm < 0.01
    assert reconstruct(measured(), exact_apparatus=True).distances == exact.distances

    assert by_default.roughness == {"tip_warp": 0.1, "scanner_scale": 0.02, "drift_nm": 1.5}
    forced = reconstruct(simulate(SPINS, seed=1), exact_apparatus=False)
    assert forced.distances == by_default.distances


def test_one_frames_budget_is_what_the_doubts_give_by_hand(by_default):
    dx, dy, dz = SPINS[0] - SPINS[1]
    budget = {source: sds[0] for source, sds in by_default.budget_nm.items()}
    scanner_nm = 0.02 * np.linalg.norm([dx * dx, dy * dy, dz * dz, dx * dy]) / TRUE_NM
    assert budget["scanner_scale"] == pytest.approx(scanner_nm, rel=0.2)
    assert budget["tip_warp"] > 0.1 * dz * dz / TRUE_NM > 5 * budget["noise"]
    assert np.linalg.norm(list(budget.values())) == pytest.approx(by_default.distances[0].sd_nm)
    assert "tip_warp" in by_default.advice and by_default.advice in repr(by_default)


@pytest.mark.parametrize("larger", [0.9, 1.1])
def test_a_tip_of_the_wrong_size_is_covered(larger):
    true = magnet.tuned(PAPER.replace(tip_radius_nm=75 * larger))
    result = reconstruct(measured(true), true.replace(tip_radius_nm=75))
    assert_covers(result, 0.15)
    assert not result.warnings


def test_a_stretch_of_one_frame_is_not_called_drift():
    result = reconstruct(measured(faults={"drift_y_nm": 3}))
    assert not result.corrections
    assert result.tip["aspect"].is_measured and not result.tip["depth_scale"].is_measured


def test_what_the_user_states_replaces_the_default_for_that_part():
    result = reconstruct(measured(), uncertain={"tip_radius_nm": 1, "drift_nm": 0.1})
    assert result.roughness == {"scanner_scale": 0.02, "drift_nm": 0.1} and not result.tip
    assert {"tip_radius_nm", "scanner_scale", "drift_nm"} < result.budget_nm.keys()
    assert_covers(result, 0.08)

    assert "drift_nm" not in reconstruct(measured(), faults={"drift": False}).budget_nm


def test_a_jump_is_fitted_unless_that_is_forbidden():
    scan = measured(faults={"jump_nm": 1})
    result = reconstruct(scan)
    assert result.corrections["jump_x_nm"].value == pytest.approx(1, abs=0.1)
    assert_covers(result, 0.15)
    assert not result.warnings
    assert "jump_x_nm" not in reconstruct(scan, faults={"jump": False}, draws=8).corrections


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 7])
def test_a_jump_as_wide_as_a_ring_is_thick_is_fitted(seed):
    spins_nm = random_spins(2, seed, 2.0)
    scan = replace(simulate(spins_nm, seed=seed, faults={"jump_nm": 2}), simulated=False)
    assert_covers(reconstruct(scan, draws=100), 0.25, pdist(spins_nm)[0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 24])
def test_a_rods_rings_that_leave_the_scan_are_not_taken_arc_by_arc(seed, monkeypatch):
    monkeypatch.setattr("spinlib.lab.studies.laboratories._ROD_WIDTH_NM", 50.0)
    spins_nm = random_spins(2, seed, 2.0)
    result = laboratory_trial(spins_nm, Laboratory.drawn(PAPER, 3 * seed + 2), 3 * seed + 2).result
    assert_covers(result, 0.3, pdist(spins_nm)[0])


def test_a_ring_that_shows_only_one_arc_is_warned_of():
    rod = magnet.tuned(Experiment(tip="nanorod", pixels=64, averaging_s=30))
    result = reconstruct(measured(rod, [[-14, 0, -4]]), rod, draws=20)
    assert any("only one side of the ring of spin 1" in one for one in result.warnings)


def test_a_spin_beyond_the_searched_depths_is_warned_of():
    result = reconstruct(measured(spins=SPINS[:1]), z_range_nm=(-1.8, 0), faults=False, draws=20)
    assert any("end of the searched depths" in one for one in result.warnings)


def test_a_doubt_of_the_scanner_alone_covers_each_of_its_scales():
    spins_nm = [[0, -2.5, -2], [0, 2.5, -2.3]]
    scan = simulate(spins_nm, seed=1)
    stretched = replace(scan, y_nm=1.01 * scan.y_nm)
    result = reconstruct(stretched, uncertain={"scanner_scale": 0.01})
    assert not result.corrections
    assert_covers(result, 0.06, pdist(spins_nm)[0])


def test_correlated_noise_widens_the_error_bars():
    """A broad line's slopes are smooth, and so is this noise."""
    e = PAPER.replace(broadening_mT=0.5)
    scan = measured(e, noise=False)
    white = np.random.default_rng(0).normal(0, 0.02, (2, 128, 128))
    noise = white[0] + 3 * ndimage.gaussian_filter(white[1], 1)
    scan = replace(scan, dk_aN_per_nm=scan.dk_aN_per_nm + noise)
    result = reconstruct(scan, e, n_spins=2, faults=False, draws=100)
    assert result.widening > 1.1 and any("times over" in one for one in result.warnings)
    assert result.noise_aN_per_nm == pytest.approx(noise.std(), rel=0.03)


@pytest.mark.slow
def test_the_coupling_of_close_labels_is_in_the_budget():
    scan = measured(NITROXIDE.replace(pixels=64, averaging_s=30), [[0, 0, -2], [0.9, 0, -2.8]])
    assert reconstruct(scan, NITROXIDE, draws=100).budget_nm["coupling"][0] > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("true", "stated", "name"),
    [
        (NITROXIDE, PAPER, "spin_label"),
        (PAPER, NITROXIDE, "spin_label"),
        (PAPER.replace(model="bloch"), PAPER, "model"),
    ],
)
def test_a_measured_map_chooses_its_label_and_model(true, stated, name):
    result = reconstruct(measured(true), stated, draws=100)
    assert getattr(result.experiment, name) == getattr(true, name)
    assert any(f"fits {name} =" in warning for warning in result.warnings)
    assert_covers(result, 0.25)


def test_a_rough_result_is_stored_whole(by_default, tmp_path):
    spinlib.save_reconstruction(by_default, tmp_path)
    stored = spinlib.load_reconstruction(tmp_path)
    assert repr(stored) == repr(by_default) and stored.tip == by_default.tip
    assert "The tip</h2>" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".npz"])
@pytest.mark.parametrize("is_simulated", [True, False])
def test_a_file_of_two_frames_says_whether_they_were_simulated(tmp_path, suffix, is_simulated):
    scan = simulate(SPINS, TWO_FRAMES.replace(pixels=16), noise=False)
    spinlib.save_scan(replace(scan, simulated=is_simulated), tmp_path / f"map{suffix}")
    assert spinlib.load_scan(tmp_path / f"map{suffix}").simulated == is_simulated


# Two frames


def test_two_frames_read_each_place_at_both_heights_in_the_time_of_one():
    scan = simulate(SPINS, TWO_FRAMES.replace(pixels=16))
    y_nm, heights_nm = (values.reshape(2, 16, 16)[..., 0] for values in (scan.y_nm, scan.height_nm))
    assert (np.diff(y_nm[0]) > 0).all() and (y_nm[1] == y_nm[0, ::-1]).all()
    assert heights_nm[0, :3] == pytest.approx([59.3, 60.7, 59.3])
    assert heights_nm[0] + heights_nm[1, ::-1] == pytest.approx(120)
    assert scan.dwell_s.sum() == 16 * 16 * 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [300, 301, 302])
def test_two_frames_measure_each_kind_of_tip(seed):
    laboratory = Laboratory.drawn(TWO_FRAMES, seed, 0.005)
    result = laboratory_trial(SPINS, laboratory, seed, uncertain={"scanner_scale": 0.005}).result
    assert_covers(result, 0.05)
    assert result.tip["depth_scale"].is_measured


@pytest.mark.parametrize("count", [2, 4])
def test_an_instruments_images_of_two_frames_are_the_table(count):
    e = TWO_FRAMES.replace(pixels=64)
    table = measured(e)
    axis_nm = np.unique(table.x_nm)
    upward, downward = table.dk_aN_per_nm.reshape(2, 64, 64)
    frames = [(upward, 0), (downward[::-1], 1)]

    images = [Scan(values, axis_nm, axis_nm) for values, _ in frames]
    if count == 4:
        passes = [
            (values, np.s_[(low + high) % 2 :: 2]) for values, low in frames for high in (0, 1)
        ]
        images = [Scan(values[lines], axis_nm, axis_nm[lines]) for values, lines in passes]
    assert reconstruct(images, e, draws=20).distances == reconstruct(table, e, draws=20).distances

    noises = [np.full(image.dk_aN_per_nm.shape, 0.09) for image in images]
    weighed = reconstruct(images, e, noise_aN_per_nm=noises, draws=20)
    assert weighed.pixel_noise_aN_per_nm == pytest.approx(np.full(table.x_nm.size, 0.09))

    with pytest.raises(InputError, match="give two images"):
        reconstruct(images[:-1], e)


def test_the_bound_for_two_frames_is_what_a_fit_reaches():
    (bound_nm,) = spinlib.cramer_rao_nm(SPINS, TWO_FRAMES, nuisance=True, distances=True)
    result = reconstruct(measured(TWO_FRAMES), TWO_FRAMES, uncertain={"scanner_scale": 0})
    assert result.distances[0].sd_nm == pytest.approx(bound_nm, rel=0.25)
    assert spinlib.cramer_rao_nm(SPINS, distances=True) < bound_nm < 0.02


@pytest.mark.slow
def test_the_planner_counts_the_time_to_measure_the_tip():
    one_choice = {"b1_mT": [0.01], "burst_us": [0.8], "pixels": [96], "clearance_nm": [1]}
    exact, rough = (
        spinlib.plan_experiment(SPINS, 0.02, e, choices=one_choice) for e in (PAPER, TWO_FRAMES)
    )
    assert exact.hours < rough.hours < 5 * exact.hours
    assert rough.experiment.height_step_nm == 1.4


@pytest.mark.slow
def test_a_campaign_on_a_real_instrument_steps_the_height_and_measures_the_tip(tmp_path):
    laboratory = Laboratory.drawn(PAPER, 300)
    instrument = RoughInstrument(laboratory, SPINS, 300)
    run = spinlib.Campaign(laboratory.stated, precision_nm=0.03)
    while batch := run.ask():
        run.tell(batch, instrument.read(batch))
        spinlib.save_campaign(run, tmp_path)
        run = spinlib.load_campaign(tmp_path)

    result = run.result
    assert_covers(result, 0.06)
    assert run.stopped_by == "precision" and result.distances[0].sd_nm > 0.03
    assert np.ptp(result.campaign.batches["height_nm"]) > 1
    assert result.tip["depth_scale"].is_measured


def test_a_campaign_is_exact_only_while_its_readings_are_simulated():
    for copy, is_rough in ((np.asanyarray, False), (np.array, True)):
        run = spinlib.Campaign()
        run.tell(run.ask(), copy(Instrument(SPINS).read(run.ask())))
        assert run.record.roughness.is_exact != is_rough


def test_a_campaign_refuses_the_doubts_that_it_cannot_take():
    with pytest.raises(InputError, match="drift_nm_per_h"):
        spinlib.Campaign(uncertain={"drift_nm": 0.1})
    with pytest.raises(InputError, match="Leave out height_step_nm"):
        spinlib.Campaign(TWO_FRAMES)


# The molecule's hand


def superposes(pdb, molecule_nm):
    """By a rotation. Both list the same spins in the same order."""
    found_nm = np.array([label.position_nm for label in find_labels(pdb)])
    centred = [points - points.mean(axis=0) for points in (found_nm, molecule_nm)]
    return Rotation.align_vectors(*centred)[1] < 0.5


@pytest.mark.parametrize(
    ("suffix", "flags", "z_sign"),
    [(".nc", [], 1), (".gsf", [], -1), (".gsf", ["--seen-from", "sample"], 1)],
)
def test_the_pdb_is_the_molecule_and_not_its_mirror_image(tmp_path, suffix, flags, z_sign):
    """An instrument sees the sample from the tip, towards which its molecule's z then points."""
    path = tmp_path / f"map{suffix}"
    spinlib.save_scan(simulate(CHIRAL), path)
    assert main(["reconstruct", str(path), "--draws", "20", "-o", str(tmp_path), *flags]) == 0

    pdb = tmp_path / "spins.pdb"
    assert superposes(pdb, CHIRAL * [1, 1, z_sign])
    assert not superposes(pdb, CHIRAL * [1, 1, -z_sign])
    assert spinlib.load_spins(pdb) == pytest.approx(CHIRAL, abs=0.3)

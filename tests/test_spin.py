import numpy as np
import pytest
import slow

from spinlib import Experiment, protocol, spin

PAPER = Experiment()


def test_values_from_an_independent_implementation():
    assert spin.polarisation(spin.resonance_field_mT(PAPER), 2.1) == pytest.approx(0.4221, abs=5e-5)
    assert spin.torrey(PAPER) == pytest.approx((0.486799, 4.8897e-4), rel=2e-5)
    assert spin.burst_line(PAPER)[0] == pytest.approx(-0.851998, abs=1e-6)
    assert spin.burst_line(PAPER)[1] == pytest.approx(0.0472, abs=5e-5)
    assert spin.exact_response(0.0, PAPER) == pytest.approx(-0.852121, abs=1e-6)
    assert spin.fitted_line(PAPER, 0.4)[1] == pytest.approx(0.0518, abs=1e-4)
    assert spin.burst_line(PAPER.replace(b1_mT=0.001))[0] == pytest.approx(-0.0430, abs=1e-4)


def test_torrey_runs_smoothly_through_imaginary_kappa():
    critical_mT = 1 / (2 * slow.GAMMA * PAPER.t2_us)
    for b1_mT in critical_mT * np.array([0.3, 0.999999, 1, 1.000001, 3, 30]):
        e = PAPER.replace(b1_mT=b1_mT)
        assert spin.torrey(e)[0] == pytest.approx(spin.exact_burst(0.0, e)[0], abs=1e-3)
    assert np.isfinite(spin.torrey(PAPER.replace(b1_mT=0.001, burst_us=150, t2_us=0.01))).all()


@pytest.mark.parametrize("seed", range(5))
def test_exact_propagators_against_an_ode_solver(seed):
    b1, burst, t2, t1 = np.exp(np.random.default_rng(seed).uniform(-1.5, 1.5, 4))
    e = Experiment(b1_mT=0.01 * b1, burst_us=burst, t2_us=t2, t1_ms=t1, cycles_per_burst=1 + seed)
    offsets_mT = np.linspace(-0.3, 0.3, 7)
    expected = slow.ode_response(lambda t: offsets_mT, 7, e)
    assert slow.periodic_response(offsets_mT, e) == pytest.approx(expected, abs=1e-6)
    stepped = spin.swept_response([offsets_mT] * 400, e.burst_us / 400, e)
    assert stepped.ravel() == pytest.approx(expected, abs=1e-4)


def test_steady_state_is_where_the_bloch_equations_rest():
    for offset_mT in (0.0, 0.3, 2.0):
        mz = spin.nutation(offset_mT, np.array([1e5]), PAPER)[0, 2]
        assert spin.lorentzian(offset_mT, *spin.saturation_line(PAPER)) == pytest.approx(mz - 1)


def test_a_train_of_bursts_settles_at_the_cycle_average():
    after = spin.burst_train(0.05, np.ones(200, bool), PAPER)
    last_cycle_us = PAPER.repeat_us * (199 + (np.arange(1000) + 0.5) / 1000)
    mean = spin.relax_between(after, last_cycle_us, PAPER).mean()
    assert mean - 1 == pytest.approx(spin.exact_response(0.05, PAPER), abs=1e-6)


def test_the_demodulator_and_the_lock_in_read_known_signals():
    cycles = np.arange(16 * 200) / 16
    shift_Hz = protocol.demodulate_Hz(np.sin(2 * np.pi * cycles * (1 + 1e-6)), 6500)
    assert shift_Hz == pytest.approx(6.5e-3, rel=1e-3)
    assert protocol.lock_in(np.repeat([-3.0, 0.0], 20) + 7, 40) == pytest.approx(-3)


def test_slow_modulation_reads_the_whole_shift_and_fast_modulation_less():
    slowly, paper = (protocol.waveforms(PAPER.replace(modulation_ms=ms)) for ms in (300, 9.8))
    assert slowly.lock_in_Hz == pytest.approx(slowly.steady_Hz, rel=0.01)
    assert paper.f_mod_Hz == pytest.approx(51, abs=0.5)
    assert 0.85 < paper.lock_in_Hz / paper.steady_Hz < 1
    assert paper.steady_Hz == pytest.approx(
        -0.852121 * 0.4221 * 9.28476 * 0.0387892 * 6500 / 2e6, rel=1e-3
    )

"""Model `bloch` against the exact periodic solution, at every length of burst."""

import numpy as np
import pytest
import slow
from slow import periodic_response

from spinlib import Experiment
from spinlib.lab.engine.forward import response_of
from spinlib.lab.engine.response import response_at
from spinlib.spin import exact_response

BLOCH = Experiment(model="bloch")


@pytest.mark.parametrize(("b1_mT", "expected"), [(0.01, -0.1532), (0.05, -0.8333)])
def test_half_a_cycle_against_an_independent_implementation(b1_mT, expected):
    response = response_of(BLOCH.replace(burst_us=BLOCH.period_us / 2, b1_mT=b1_mT))
    assert response_at(response.shifts_nm[:, None], response) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("burst_us", [0.05, 0.8, 5, 40, 150])
@pytest.mark.parametrize("changes", [{}, {"b1_mT": 0.002, "t1_ms": 1e4}, {"t1_ms": 0.2}], ids=str)
def test_a_steady_offset_against_matrix_exponentials(burst_us, changes):
    e, offsets_mT = BLOCH.replace(burst_us=burst_us, **changes), np.geomspace(1e-3, 3, 30)
    response, exact = response_of(e), periodic_response(offsets_mT, e)
    fast = response_at(np.tile(offsets_mT, (response.shifts_nm.size, 1)), response)
    assert np.abs(fast - exact).max() < 0.01 * np.abs(exact).max()


@pytest.mark.slow
@pytest.mark.parametrize("burst_us", [0.8, 1.7, 6, 25, 76])
def test_a_sweep_against_direct_integration(burst_us):
    e = BLOCH.replace(burst_us=burst_us, b1_mT=0.02)
    response = response_of(e)
    centres_mT = 0.03 * response.shifts_nm.max() * np.array([0, 0.5, 0.9, 0.99])

    def offset_at(t):
        return centres_mT + 0.03 * e.amplitude_nm * np.sin(2 * np.pi * t / e.period_us)

    exact = slow.ode_response(offset_at, centres_mT.size, e, 1e-6)
    fast = response_at(centres_mT + 0.03 * response.shifts_nm[:, None], response)
    assert fast == pytest.approx(exact, abs=0.01 * np.abs(exact).max())


def test_the_papers_average_is_the_limit_of_short_bursts():
    short = BLOCH.replace(burst_us=0.05)
    assert periodic_response(0.02, short) == pytest.approx(exact_response(0.02, short), rel=1e-3)
    always = BLOCH.replace(burst_us=BLOCH.period_us, t1_ms=0.005, b1_mT=0.003)
    s = (slow.GAMMA * always.b1_mT) ** 2 * always.t1_us * always.t2_us
    assert periodic_response(0.0, always) == pytest.approx(-s / (1 + s), rel=0.01)

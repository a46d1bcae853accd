"""The paper's equations, figures and table, in its own order and under its own numbers.

Each formula is typed out here as the paper prints it, and held to a calculation that does not use
it. Where there is a slip, the printed form must fail and the mended one pass. The scorecard links
each of its rows to a test.
"""

from itertools import product

import numpy as np
import pytest
import slow
from scipy import constants, signal, stats
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import brentq

from spinlib import (
    PAPER_SPINS_NM,
    Experiment,
    Scan,
    magnet,
    noise,
    protocol,
    rings,
    signal_map,
    simulate,
    spin,
)
from spinlib.experiment import pixel_centres_nm
from spinlib.maps import signal_aN_per_nm
from spinlib.metropolis import chi2_of, walk
from spinlib.spin_noise import SpinNoise
from spinlib.tikhonov import deconvolve, focal_stack, warm_start

PAPER, SPINS_NM = Experiment(), np.array(PAPER_SPINS_NM)

# Table I, in nm, mT and µs
GAMMA = 2 * np.pi * 28.0
T1, T2 = 1300.0, 0.45
B1, B_EXT, F_MW = 0.01, 1200.0, 39_400.0
BURST, TAU = 0.8, 1 / 0.0065
MU0_MS, R_TIP, HEIGHT, X_0P = 1800.0, 75.0, 60.0, 63.5
E1 = np.exp(-TAU / T1)


# One spin


def bloch_mz(start, time_us, b1_mT=B1, offset_mT=0.0):
    """mz after a time, from (0, 0, `start`), by the Bloch equations."""
    turning, detuning = GAMMA * b1_mT, GAMMA * offset_mT
    rates = [
        [-1 / T2, detuning, 0, 0],
        [-detuning, -1 / T2, turning, 0],
        [0, -turning, -1 / T1, 1 / T1],
        [0, 0, 0, 0],
    ]
    return (expm(np.array(rates) * time_us) @ [0, 0, start, 1])[2]


def settled_mz():
    """mz just before and just after a burst, at the end of a long train of them."""
    before = 1.0
    for _ in range(60):
        before = bloch_mz(bloch_mz(before, BURST), TAU, b1_mT=0)
    return before, bloch_mz(before, BURST)


def test_eq_1_is_the_boltzmann_average_of_two_levels():
    splitting_J = constants.h * 28e9 * 1.4
    up, down = np.exp(np.array([0.5, -0.5]) * splitting_J / (constants.k * 2.1))
    assert spin.polarisation(1400, 2.1) == pytest.approx((up - down) / (up + down))
    assert spin.polarisation(1400, 2.1) == pytest.approx(0.42, abs=0.005)


def test_eqs_2_and_19_give_the_distance_that_the_tip_covers_in_a_burst():
    times_us = np.array([-BURST / 2, BURST / 2, 20.0])
    places_nm = X_0P * np.sin(2 * np.pi * times_us / TAU)  # Eq. 19
    assert protocol.tip_x_nm(times_us, PAPER) == pytest.approx(places_nm)

    covered_nm = places_nm[1] - places_nm[0]
    assert covered_nm / (2 * np.pi / TAU * X_0P) == pytest.approx(BURST, rel=1e-4)  # Eq. 2
    assert 2 * protocol.half_sweep_nm(PAPER) == pytest.approx(covered_nm)


def test_eqs_3_and_5_put_the_slice_60_nm_from_the_tips_surface():
    def eq_5(x_nm, below_centre_nm):
        return GAMMA * B_EXT + GAMMA * eq_17(x_nm, 0, below_centre_nm) - 2 * np.pi * F_MW

    assert GAMMA * magnet.offset_mT(9, 0, -2, PAPER) == pytest.approx(eq_5(9, 133))

    bottom_nm = brentq(lambda z: eq_5(0, z), R_TIP, 500)  # Eq. 3
    assert bottom_nm - R_TIP == pytest.approx(HEIGHT, abs=0.5)
    assert bottom_nm == pytest.approx(R_TIP + HEIGHT + magnet.slice_z_nm(PAPER))


def test_eq_3_leaves_out_a_sideways_field_that_is_small_but_wider_than_the_line():
    """The true condition is on the field's whole length, and not on its z part."""
    z_nm = SPINS_NM[0, 2]
    radius_nm, _ = magnet.ring_radii_nm(z_nm, PAPER)
    across_mT, _, along_mT = field_of_poles_mT(radius_nm, 0, R_TIP + HEIGHT + z_nm)
    left_out_mT = np.hypot(B_EXT + along_mT, across_mT) - (B_EXT + along_mT)

    _, halfwidth_mT = spin.burst_line(PAPER)
    assert 2 * halfwidth_mT < left_out_mT < 0.01 * along_mT


@pytest.mark.parametrize("offset_mT", [0, 0.3, 2])
def test_eq_4_is_where_endless_microwaves_leave_the_spin(offset_mT):
    power = GAMMA**2 * B1**2 * T1 * T2
    printed = -power / (1 + T2**2 * (GAMMA * offset_mT) ** 2 + power)
    assert printed == pytest.approx(bloch_mz(1, 50 * T1, offset_mT=offset_mT) - 1)
    assert printed == pytest.approx(spin.lorentzian(offset_mT, *spin.saturation_line(PAPER)))


def test_eqs_6_to_8_follow_a_burst_once_d_has_its_factor_of_b1_squared():
    kappa = np.sqrt(4 * GAMMA**2 * B1**2 * T2**2 - 1)
    E2, angle = np.exp(-BURST / (2 * T2)), BURST * kappa / (2 * T2)
    L = E2 * np.cos(angle) + E2 / kappa * np.sin(angle)  # Eq. 7

    def eq_8(D):
        return D * (1 - L) + 2 * T2 / T1 * E2 / kappa * np.sin(angle)

    S = eq_8(1 / (1 + GAMMA**2 * B1**2 * T1 * T2))
    for start in (-1, 0, 0.3, 1):  # Eq. 6, which drops terms of the order of 2 T2 / T1
        assert start * L + S == pytest.approx(bloch_mz(start, BURST), abs=2 * T2 / T1)
    assert spin.torrey(PAPER) == pytest.approx((L, S))

    exact = bloch_mz(0, BURST)
    assert abs(S / exact - 1) < 0.002
    assert eq_8(1 / (1 + GAMMA**2 * T1 * T2)) != pytest.approx(exact, rel=0.3)


def test_eqs_9_and_12_are_the_recovery_between_bursts():
    times_us = np.array([5.0, 60.0, 150.0])
    printed = 1 + (0.2 - 1) * np.exp(-times_us / T1)  # Eq. 9
    assert printed == pytest.approx([bloch_mz(0.2, t, b1_mT=0) for t in times_us])
    assert printed == pytest.approx(spin.relax_between(np.array([0.2]), times_us, PAPER))
    assert (bloch_mz(0.2, TAU, b1_mT=0) - 1) / (0.2 - 1) == pytest.approx(E1)  # Eq. 12


def test_eq_10_is_reached_by_a_train_of_bursts_and_eq_11_needs_a_plus():
    before, after = settled_mz()
    assert bloch_mz(after, TAU, b1_mT=0) == pytest.approx(before)  # Eq. 10
    assert spin.burst_train(0.0, np.ones(60, bool), PAPER)[-1] == pytest.approx(after)

    L, S = spin.exact_burst(0.0, PAPER)
    printed = (1 - E1 - E1 * S) / (1 - E1 * L)
    mended = (1 - E1 + E1 * S) / (1 - E1 * L)
    assert mended == pytest.approx(before)
    assert printed != pytest.approx(before, rel=0.005)


def test_eq_13_holds_and_eq_14_is_the_mean_of_the_change_and_not_of_the_moment():
    _, after = settled_mz()
    L, S = spin.exact_burst(0.0, PAPER)
    eq_13 = (L + S - 1) / (1 - E1 * L) * np.exp(-100 / T1)
    assert eq_13 == pytest.approx(bloch_mz(after, 100, b1_mT=0) - 1)

    right_side = T1 / TAU * (1 - E1) * (L + S - 1) / (1 - E1 * L)
    printed_integral = quad(lambda t: bloch_mz(after, t, b1_mT=0), 0, TAU)[0] / TAU
    assert right_side == pytest.approx(printed_integral - 1)
    assert right_side == pytest.approx(spin.cycle_average(L, S, PAPER))


def test_eq_15_and_fig_4_describe_the_line_to_a_twentieth_of_its_height():
    offsets_mT = np.linspace(-0.4, 0.4, 161)
    height, b = spin.fitted_line(PAPER, 0.4)
    printed = height * b**2 / (offsets_mT**2 + b**2)
    assert printed == pytest.approx(spin.lorentzian(offsets_mT, height, b))
    assert printed == pytest.approx(slow.periodic_response(offsets_mT, PAPER), abs=-height / 20)


def test_eq_16_is_within_a_tenth_at_table_1_and_further_off_elsewhere():
    b_hom, b_sat = 2 * np.pi / (GAMMA * T2), 2 * np.pi / (GAMMA * np.sqrt(T1 * T2))
    printed = b_hom / 2 * np.sqrt(B1**2 / (b_hom * b_sat) + T2 / BURST)
    assert printed == pytest.approx(spin.burst_line(PAPER)[1])
    assert printed == pytest.approx(spin.fitted_line(PAPER, 0.4)[1], rel=0.1)

    for other in (PAPER.replace(cycles_per_burst=4), PAPER.replace(b1_mT=0.05)):
        assert spin.burst_line(other)[1] != pytest.approx(spin.fitted_line(other, 0.4)[1], rel=0.2)


# The tip and the signal


def eq_17(x, y, z):
    return MU0_MS / 3 * R_TIP**3 * (2 * z**2 - x**2 - y**2) / (x**2 + y**2 + z**2) ** 2.5


def eq_18(x, y, z):
    return MU0_MS * R_TIP**3 * x * (x**2 + y**2 - 4 * z**2) / (x**2 + y**2 + z**2) ** 3.5


def field_of_poles_mT(x, y, z):
    """The sphere's field as a vector, by Coulomb's law for the magnetic poles on its surface."""
    cosines, weights = np.polynomial.legendre.leggauss(40)
    turns = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    field_mT = np.zeros(3)
    for cosine, weight in zip(cosines, weights, strict=True):
        sine = np.sqrt(1 - cosine**2)
        normals = np.c_[sine * np.cos(turns), sine * np.sin(turns), np.full(80, cosine)]
        apart_nm = [x, y, z] - R_TIP * normals
        pole = MU0_MS * cosine * R_TIP**2 * weight * 2 * np.pi / 80
        cubes_nm3 = np.linalg.norm(apart_nm, axis=1, keepdims=True) ** 3
        field_mT += pole / (4 * np.pi) * (apart_nm / cubes_nm3).sum(axis=0)
    return field_mT


@pytest.mark.parametrize(("x", "y", "z"), [(0, 0, 135), (-15, 7, 133), (90, 40, 100)])
def test_eqs_17_and_18_are_the_field_of_a_sphere_and_its_slope(x, y, z):
    behind, here, ahead = (field_of_poles_mT(x + step, y, z)[2] for step in (-0.01, 0, 0.01))
    assert eq_17(x, y, z) == pytest.approx(here)
    assert eq_18(x, y, z) == pytest.approx((ahead - behind) / 0.02, abs=1e-6)

    tip = magnet.tip_of(PAPER)
    assert tip.field_mT(x, y, z - R_TIP) == pytest.approx(eq_17(x, y, z))
    assert tip.gradient_mT_per_nm(x, y, z - R_TIP) == pytest.approx(eq_18(x, y, z))


def test_eq_20_gives_a_swinging_tips_frequency_with_a_sine_and_nothing_with_its_cosine():
    """The moment is 1, and the spring is soft enough for its shift to show in one cycle."""
    x, y, z, spring = 14.0, 3.0, 133.0, 500.0

    def eq_20(wave):
        def integrand(phase):
            return eq_18(x - X_0P * np.sin(phase), y, z) * wave(phase)

        return quad(integrand, -np.pi, np.pi)[0] / (np.pi * X_0P)

    def motion(_, state):  # Time is in radians of the free swing.
        place_nm, speed = state
        return speed, -place_nm - eq_18(x - place_nm, y, z) / spring

    def is_centred(_, state):
        return state[0]

    path = solve_ivp(motion, (0, 8), [X_0P, 0], "DOP853", events=is_centred, rtol=1e-11, atol=1e-11)
    first, _, third = path.t_events[0]
    shift = spring * ((2 * np.pi / (third - first)) ** 2 - 1)

    assert eq_20(np.sin) == pytest.approx(shift, rel=1e-3)
    assert eq_20(np.cos) == pytest.approx(0, abs=1e-9)
    assert eq_20(np.sin) == pytest.approx(magnet.weight_mT_per_nm2(x, y, z - 135, PAPER))


def sum_over_phases(x, y, z):
    """Eq. 21 for a steady moment of 1, at (x, y, z) from the middle of the swing."""
    step_us = TAU / 64
    tip_nm = X_0P * np.sin(2 * np.pi * np.arange(65) / 64)
    return 2 * np.pi / TAU * step_us / (np.pi * X_0P**2) * np.sum(eq_18(x - tip_nm, y, z) * tip_nm)


def test_eq_21_is_right_for_a_steady_moment_but_draws_no_ring_as_printed():
    assert sum_over_phases(14, 3, 133) == pytest.approx(magnet.weight_mT_per_nm2(14, 3, -2, PAPER))

    assert noise.total_snr(rings.printed_map(SPINS_NM[0], PAPER), PAPER) < 1
    assert rings.ring_snr(SPINS_NM[0], PAPER) > 10

    # With the tip's field subtracted, as below Eq. 21, no place under the scan is near resonance.
    offsets_mT = B_EXT - eq_17(np.linspace(-100, 100, 201), 0, 133) - 2 * np.pi * F_MW / GAMMA
    assert offsets_mT.max() < -200


def test_eq_22_is_the_random_force_that_keeps_the_cantilever_at_its_temperature():
    """In aN, nm and seconds. The swing fades as exp(-t / ringdown)."""
    heat, spring, f_c, ringdown = constants.k * 1e27 * 2.1, 1e6, 6500.0, 3.0
    printed = 2 * heat * spring / (np.pi**2 * f_c**2 * ringdown * X_0P**2)
    assert printed == pytest.approx(noise.noise_density_aN2_per_nm2_Hz(PAPER))
    assert printed < 5.75e3 / 1e5  # the value that the paper gives for it

    # The state is the place and the speed over ω. A one-sided density P kicks it at the rate P/2.
    omega = 2 * np.pi * f_c
    motion = np.array([[0, omega], [-omega, -2 / ringdown]])
    kicks = np.diag([0, printed * X_0P**2 / 2 * (omega / spring) ** 2])
    mean_square_nm2 = solve_continuous_lyapunov(motion, -kicks)[0, 0]
    assert spring * mean_square_nm2 == pytest.approx(heat)  # equipartition


def test_eq_23_is_the_variance_of_the_spring_constant_that_such_a_force_mimics():
    density = noise.noise_density_aN2_per_nm2_Hz(PAPER)
    samples, seconds = 8 * 19_500, 3.0  # eight in each cycle
    force_variance = density * X_0P**2 * samples / seconds / 2  # white, up to Nyquist's frequency

    # Least squares for Δk in force = -Δk x, from independent samples
    tip_nm = X_0P * np.sin(2 * np.pi * np.arange(samples) / 8)
    variance = force_variance / np.sum(tip_nm**2)
    assert variance == pytest.approx(density / seconds)
    assert noise.noise_aN_per_nm(PAPER) == pytest.approx(np.sqrt(variance))


# Reverse Monte Carlo

ANYWHERE_NM = [[-1e6] * 3, [1e6] * 3]


def test_eq_24_is_the_probability_of_the_map_given_the_spins():
    e = PAPER.replace(pixels=16)
    scan, sigma = simulate(SPINS_NM, e, seed=0), noise.noise_aN_per_nm(e)
    guess_nm = SPINS_NM + 0.1

    log_printed = -(16**2) / 2 * np.log(2 * np.pi * sigma**2) - chi2_of(scan, e)(guess_nm) / 2
    pixels = stats.norm(signal_map(guess_nm, e), sigma)
    assert log_printed == pytest.approx(pixels.logpdf(scan.dk_aN_per_nm).sum())


def test_eq_25_moves_every_coordinate_by_a_gaussian_step():
    chain = walk(lambda _: 0.0, SPINS_NM, 0.3, 1000, seed=0, box_nm=ANYWHERE_NM)
    steps_nm = np.diff(chain.spins_nm, axis=0).ravel()
    assert stats.kstest(steps_nm, stats.norm(0, 0.3).cdf).pvalue > 0.001


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_eq_26_keeps_the_posterior_and_eq_27_does_so_for_symmetric_steps(is_symmetric):
    """On five states, where a step's effect on a crowd of walkers can be found exactly."""
    rng = np.random.default_rng(0)
    posterior = rng.dirichlet(np.ones(5))
    proposed = rng.uniform(0, 0.2, (5, 5))  # [from, to]
    if is_symmetric:
        proposed = (proposed + proposed.T) / 2

    def is_kept_by(accepted):
        flow = posterior[:, None] * proposed * accepted
        return np.allclose(flow.sum(axis=0), flow.sum(axis=1))

    ratio = posterior / posterior[:, None]
    assert is_kept_by(np.minimum(1, ratio * proposed.T / proposed))  # Eq. 26
    assert is_kept_by(np.minimum(1, ratio)) == is_symmetric  # Eq. 27


def test_eq_28_is_the_ratio_of_two_likelihoods_and_the_walk_accepts_that_often():
    sigma, measured, old, new = 0.5, np.array([1.0, 2.0]), [1.1, 2.0], [1.5, 1.6]
    rise = np.sum((new - measured) ** 2 - (old - measured) ** 2) / sigma**2
    printed = np.exp(-rise / 2)
    likelihoods = [stats.norm(guess, sigma).pdf(measured).prod() for guess in (new, old)]
    assert printed == pytest.approx(likelihoods[0] / likelihoods[1])

    # Each guess fits worse than the walker's present one, by that same rise.
    def chi2(spins_nm):
        return 0.0 if (spins_nm == SPINS_NM).all() else rise

    chains = [walk(chi2, SPINS_NM, 1.0, 2, seed, ANYWHERE_NM) for seed in range(1000)]
    moved = sum(chain.chi2[1] > 0 for chain in chains)
    assert stats.binomtest(moved, 1000, printed).pvalue > 0.001


# Deconvolution


def test_eq_29_makes_a_map_from_one_ring_for_each_plane():
    e = PAPER.replace(pixels=65)
    axis_nm = pixel_centres_nm(e)
    voxel_nm3 = (axis_nm[1] - axis_nm[0]) ** 2 * 0.08

    spins_nm, total = [], np.zeros((65, 65))
    for row, column, z_nm in [(33, 30, -1.8), (29, 35, -1.8), (34, 31, -3.0)]:
        spins_nm.append([axis_nm[column], axis_nm[row], z_nm])
        per_nm3 = np.zeros((65, 65))
        per_nm3[row, column] = 1 / voxel_nm3
        total += voxel_nm3 * signal.fftconvolve(per_nm3, signal_map([0, 0, z_nm], e), "same")

    direct = signal_map(spins_nm, e)
    assert total == pytest.approx(direct, abs=0.001 * abs(direct).max())


def test_eq_30_is_one_spins_signal_over_pi():
    z_nm = -1.814
    tip_x_nm, _ = magnet.ring_radii_nm(z_nm, PAPER)
    change = spin.moment_aN_nm_per_mT(PAPER) * spin.burst_line(PAPER)[0]  # on the ring

    swing_nm = X_0P * np.sin(2 * np.pi * np.arange(65) / 64)
    terms = change * eq_18(-tip_x_nm - swing_nm, 0, 135 + z_nm) * swing_nm
    printed = 2 * np.pi / 64 / (np.pi**2 * X_0P**2) * terms.sum()
    assert np.pi * printed == pytest.approx(signal_aN_per_nm(-tip_x_nm, 0.0, z_nm, PAPER))


def small_convolution():
    """A PSF about pixel 0, a cell's size, and Eq. 29 as a matrix, on a map that wraps around."""
    psf, cell = np.random.default_rng(0).normal(size=(4, 6)), 0.25
    columns = [np.roll(psf, shift, (0, 1)).ravel() for shift in np.ndindex(4, 6)]
    return psf, cell, cell * np.transpose(columns)


def test_eq_31_is_eq_29_transformed():
    psf, cell, matrix = small_convolution()
    density = np.random.default_rng(1).random((4, 6))
    transformed = np.fft.fft2((matrix @ density.ravel()).reshape(4, 6))
    assert transformed == pytest.approx(cell * np.fft.fft2(psf) * np.fft.fft2(density))


def test_eq_33_minimises_eq_32_once_it_has_the_cells_size():
    psf, cell, matrix = small_convolution()
    measured, price = np.random.default_rng(1).normal(size=(4, 6)), 0.3

    # Eq. 32 is the sum of squares of these equations' residuals.
    equations = np.vstack([matrix, np.sqrt(price) * np.eye(24)])
    best = np.linalg.lstsq(equations, np.r_[measured.ravel(), np.zeros(24)], rcond=None)[0]

    def eq_33(T):
        return np.fft.ifft2(T.conj() * np.fft.fft2(measured) / (T.conj() * T + price)).real.ravel()

    assert eq_33(cell * np.fft.fft2(psf)) == pytest.approx(best)
    assert eq_33(np.fft.fft2(psf)) != pytest.approx(best, rel=0.1)

    scan = Scan(measured, 0.5 * np.arange(6), 0.5 * np.arange(4))
    density = deconvolve(scan, np.fft.fftshift(psf)[None], np.zeros(1), price)
    assert density.per_nm2.ravel() == pytest.approx(best)


# Spin noise, in units of one electron's moment


def every_history(spins, readings, p, wait):
    """All the ways [history, spin, reading] that spins can be up and down, and their chances."""
    up, down = (1 + p) / 2, (1 - p) / 2
    step = expm(wait * np.array([[-down, down], [up, -up]]))  # from the two rates of flipping
    states = np.reshape(list(product([0, 1], repeat=spins * readings)), (-1, spins, readings))

    starts = np.array([up, down])[states[..., 0]].prod(axis=1)
    steps = step[states[..., :-1], states[..., 1:]].prod(axis=(1, 2))
    return 1 - 2 * states, starts * steps


def test_eq_a2_is_the_mean_of_eq_a1_if_its_sum_starts_at_0():
    moments, chances = every_history(2, 4, 0.42, 0.3)
    mean = chances @ moments.sum(axis=(1, 2)) / 4  # of Eq. A1
    assert mean == pytest.approx(2 * 0.42)

    def eq_a2(first):
        return sum(2 * 0.42 for _ in range(first, 4)) / 4

    assert eq_a2(first=0) == pytest.approx(mean)
    assert eq_a2(first=1) != pytest.approx(mean)


@pytest.mark.parametrize(("Ns", "Na", "p", "wait"), [(2, 4, 0.42, 0.3), (3, 3, 0.8, 1.5)])
def test_eqs_a3_to_a6_are_the_variance_over_every_history(Ns, Na, p, wait):
    moments, chances = every_history(Ns, Na, p, wait)
    Mz = moments.sum(axis=(1, 2)) / Na
    variance = chances @ (Mz - chances @ Mz) ** 2
    eq_a3 = chances @ Mz**2 - (chances @ Mz) ** 2

    with_itself = np.einsum("h,hji,hjl->il", chances, moments, moments)
    eq_a4 = np.sum(with_itself + Ns * (Ns - 1) * p**2) / Na**2 - (Ns * p) ** 2

    apart = abs(np.arange(Na) - np.arange(Na)[:, None])
    eq_a5 = Ns / Na**2 * (1 - p**2) * np.exp(-apart * wait).sum()

    bracket = Na * (1 - np.exp(-2 * wait)) - 2 * np.exp(-wait) * (1 - np.exp(-Na * wait))
    eq_a6 = bracket * Ns / Na**2 * (1 - p**2) / (1 - np.exp(-wait)) ** 2

    library = SpinNoise(Ns, Na, p, wait).variance
    assert [eq_a3, eq_a4, eq_a5, eq_a6, library] == pytest.approx([variance] * 5)


def test_eqs_a7_and_a8_hold_for_a_record_much_longer_than_t1():
    def eq_a7(Na, p, wait):
        return 2 / Na**2 * (1 - p**2) * Na * (1 - np.exp(-2 * wait)) / (1 - np.exp(-wait)) ** 2

    pixel = SpinNoise.of(PAPER, 2)
    Na, p = pixel.readings, pixel.polarisation
    eq_a8 = 2 / Na * (1 - p**2) * 2 * T1 / TAU
    assert [eq_a7(Na, p, TAU / T1), eq_a8] == pytest.approx([pixel.variance] * 2, rel=0.002)
    assert eq_a8 == pytest.approx(pixel.approximate_variance)

    # Many readings are not enough, if they span only one T1.
    assert eq_a7(Na, p, 1 / Na) > 2 * SpinNoise(2, Na, p, 1 / Na).variance


def test_eq_a10_starts_as_eq_a9_and_ends_as_the_snr_of_one_spin():
    pixel = SpinNoise.of(PAPER, 2)
    Ns, Na, p = 2, pixel.readings, pixel.polarisation
    eq_a9 = Ns * p / np.sqrt(pixel.variance)
    assert eq_a9 == pytest.approx(pixel.snr)

    middle = Ns * p / np.sqrt(Ns / Na * (1 - p**2) * 2 * T1 / TAU)
    end = np.sqrt(Na / Ns) * p / np.sqrt(1 - p**2) * np.sqrt(TAU / (2 * T1))
    assert middle == pytest.approx(eq_a9, rel=0.001)
    assert end == pytest.approx(middle / Ns)
    assert round(end) == 11


# What the captions and the text say that the figures show, and the table


def test_fig_1_has_both_labels_inside_a_bowl():
    assert (magnet.offset_mT(*SPINS_NM.T, PAPER) > 0).all()
    assert (magnet.offset_mT(25.0, 0.0, SPINS_NM[:, 2], PAPER) < 0).all()
    assert np.linalg.norm(SPINS_NM[0] - SPINS_NM[1]) == pytest.approx(2.146, abs=5e-4)


def test_fig_2_has_consistent_times_and_a_shift_that_follows_the_switching():
    e = PAPER.replace(cycles_per_burst=4)
    chain = protocol.waveforms(e)
    assert [e.period_us, e.period_us / 2, chain.f_mod_Hz] == pytest.approx([154, 77, 51], abs=0.5)

    spectrum = abs(np.fft.rfft(chain.filtered_Hz - chain.filtered_Hz.mean()))
    frequencies_Hz = np.fft.rfftfreq(chain.filtered_Hz.size, 1 / 6500)
    assert frequencies_Hz[spectrum.argmax()] == pytest.approx(chain.f_mod_Hz)


def test_fig_3_shows_two_rings_unless_the_burst_is_long():
    tip_x_nm = np.linspace(-25, 0, 251)  # across the left side of both rings
    crossings = {}
    for name, e in rings.three_protocols(PAPER, b1_mT=0.05).items():
        cut = -sum(signal_aN_per_nm(x - tip_x_nm, y - 1.0, z, e) for x, y, z in SPINS_NM)
        peaks, _ = signal.find_peaks(cut, prominence=0.1 * cut.max())
        crossings[name] = len(peaks)
    assert crossings == {"tip at rest": 2, "long burst": 0, "short burst": 2}


def test_fig_6_has_rings_that_shrink_with_depth_and_one_spin_in_focus_in_each_plane():
    radii_nm = [magnet.ring_radii_nm(z_nm, PAPER)[0] for z_nm in (-5, -3.05, -1.8, -0.5)]
    assert (np.diff(radii_nm) < 0).all()

    scan = simulate(SPINS_NM, PAPER, seed=0)
    _, density = focal_stack(scan, PAPER, z_range_nm=(-3.05, -1.8), planes=2)
    for plane, (x_nm, y_nm, _) in zip(density.per_nm2, SPINS_NM[::-1], strict=True):
        row, column = np.unravel_index(plane.argmax(), plane.shape)
        assert np.hypot(scan.x_nm[column] - x_nm, scan.y_nm[row] - y_nm) < scan.pitch_nm[0]


@pytest.mark.slow
def test_fig_7_goes_from_the_peaks_to_well_within_an_angstrom():
    scan = simulate(SPINS_NM, PAPER, seed=0)
    _, density = focal_stack(scan, PAPER)
    peaks_nm = density.peaks_nm(2)
    deeper_first_nm = peaks_nm[np.argsort(-peaks_nm[:, 2])]

    chain = warm_start(scan, PAPER, density, deeper_first_nm, seed=0)
    assert chain.settled_nm.mean(axis=0) == pytest.approx(SPINS_NM, abs=0.05)


@pytest.mark.parametrize("offset_mT", [0, 0.05, 0.1, 0.2])
def test_fig_8_settles_near_the_lorentzian_within_its_hundred_bursts(offset_mT):
    _, mz = spin.time_trace(offset_mT, 100, PAPER)
    last_but_one, last = mz[-16:].reshape(2, 8).mean(axis=1)
    assert last == pytest.approx(last_but_one, abs=1e-5)
    assert last - 1 == pytest.approx(spin.lorentzian(offset_mT, *spin.burst_line(PAPER)), abs=0.1)


def test_table_1_is_the_default_and_its_derived_rows_follow_from_the_others():
    e = PAPER
    assert (e.t1_ms, e.t2_us, e.temperature_K) == (1.3, 0.45, 2.1)
    assert (e.b_ext_mT, e.b1_mT, e.f_mw_GHz) == (1200, 0.01, 39.4)
    assert (e.f_c_kHz, e.spring_aN_per_nm, e.ringdown_s, e.amplitude_nm) == (6.5, 1e6, 3, 63.5)
    assert (e.magnetisation_mT, e.tip_radius_nm, e.height_nm) == (1800, 75, 60)

    assert round(1e3 * spin.saturation_field_mT(e), 1) == 1.5
    assert round(1e3 * spin.homogeneous_width_mT(e), -1) == 80
    assert round(spin.resonance_field_mT(e), -2) == 1400
    assert magnet.best_amplitude_nm(e) == pytest.approx(63.5, rel=0.01)

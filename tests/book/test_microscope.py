"""The live microscope in a browser: its numbers against spinlib's, and its controls."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from spinlib import PAPER_SPINS_NM, Experiment, Scan, cramer_rao_nm, signal_map
from spinlib.experiment import pixel_centres_nm
from spinlib.noise import noise_aN_per_nm
from spinlib.tikhonov import focal_stack

pytestmark = pytest.mark.site

PAGE = Path(__file__).parents[2] / "_build/html/book/microscope.html"
SEEDED = f"{PAGE.as_uri()}?seed=0"
AXIS_NM = pixel_centres_nm(Experiment())
NEXT_FRAME = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def opened(browser, url, **how):
    page = browser.new_page(**how)
    page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
    page.goto(url)
    return page


@pytest.fixture
def page(browser):
    """From a file, with no server."""
    page, errors = opened(browser, SEEDED), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not [error for error in errors if "THEBE_JS_URL" not in error.message]  # the theme's


def state(page, name):
    page.evaluate(NEXT_FRAME)
    value = page.evaluate(
        "name => (v => v.buffer ? [...v] : v)(microscope.state[name])",
        name,
    )
    return np.reshape(value, (128, 128)) if name == "data" else value


def slide(page, name, value):
    page.get_by_role("slider", name=name, exact=True).fill(value)
    page.evaluate(NEXT_FRAME)


def press(page, name, panel=None):
    within = page.get_by_role("group", name=panel, exact=True) if panel else page
    within.get_by_role("button", name=name, exact=True).click()
    page.evaluate(NEXT_FRAME)


def says(page, name):
    page.evaluate(NEXT_FRAME)
    return page.locator(f"#microscope-{name}-says").inner_text()


def centre(element):
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def scroll_to(element):
    element.evaluate("element => element.scrollIntoView({block: 'center', behavior: 'instant'})")


def drag_guess(page, index, to_nm):
    """Take a guess's pin to an x and y with the mouse, and then set its depth."""
    pin = page.locator(f"#microscope-data .pin-{index}")
    scroll_to(pin)
    width_px = page.locator("#microscope-data canvas").bounding_box()["width"]
    shift_nm = np.subtract(to_nm, state(page, "guess")[index])[:2]
    start_px = centre(pin)
    end_px = start_px + shift_nm * [1, -1] * width_px / Experiment().width_nm

    page.mouse.move(*start_px)
    page.mouse.down()
    page.mouse.move(*end_px, steps=3)
    page.mouse.up()
    slide(page, f"Depth of guess {index + 1}", f"{round(to_nm[2], 2):g}")


def walk_on(page, steps):
    until = state(page, "steps") + steps
    press(page, "Walk")
    page.wait_for_function(f"microscope.state.steps > {until}", timeout=120_000)
    press(page, "Pause")


def numbers_in(page, table):
    """The numbers in each row of one of the ending's tables, after the row's name."""
    rows = page.locator(f".ending table.{table} tbody tr").all_inner_texts()
    cells = [row.split("\t", 1)[1].replace("−", "-") for row in rows]
    return np.array([re.findall(r"-?[\d.]+", text) for text in cells], float)


def error(values, expected):
    return np.abs(values - expected).max() / np.abs(expected).max()


def test_it_starts_at_the_papers_settings_and_noise(page):
    settings = state(page, "e")
    assert Experiment(**{name: settings[name] for name in Experiment().to_dict()}) == Experiment()
    noise = state(page, "data") - signal_map(PAPER_SPINS_NM)
    assert noise.std() == pytest.approx(noise_aN_per_nm(Experiment()), rel=0.02)
    assert abs(noise.mean()) < 0.002 and abs(np.mean(noise[:, 1:] * noise[:, :-1])) < 1.2e-4
    assert page.locator(".microscope-still").is_hidden()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"b1_mT": 0.001, "burst_us": 0.1},
        {"b1_mT": 0.0063157, "burst_us": 10},  # critical damping
        {"b1_mT": 0.1, "burst_us": 3, "averaging_s": 0.01},
        {"tip_radius_nm": 70, "f_mw_GHz": 38.8, "amplitude_nm": 90, "cycles_per_burst": 3},
    ],
    ids=str,
)
def test_the_map_and_the_deconvolution_are_spinlibs(page, changes):
    e, spins_nm = Experiment(**changes), [*PAPER_SPINS_NM, (-21, 17, -4.9), (8, -3, -0.35)]
    page.evaluate(
        "([e, spins]) => microscope.change('scan', () => {"
        "Object.assign(microscope.state.e, e); microscope.state.spins = spins})",
        [changes, np.array(spins_nm).tolist()],
    )
    data = state(page, "data")
    press(page, "Remove the noise")
    clean = state(page, "data")
    assert error(clean, signal_map(spins_nm, e)) < 0.005
    assert (data - clean).std() == pytest.approx(noise_aN_per_nm(e), rel=0.02)
    for price in (1e-3, 0.026, 10):
        _, expected = focal_stack(Scan(data, AXIS_NM, AXIS_NM), e, price, (-4.9, -1.814), 2)
        for z_nm, plane in zip(expected.z_nm, expected.per_nm2, strict=True):
            found = page.evaluate(
                "([data, z, price]) => [...Methods.deconvolve(new Float64Array(JSON.parse(data)), "
                "z, price, microscope.state.e).density].join()",
                [str(data.ravel().tolist()), z_nm, price],
            )
            assert error(np.array(found.split(","), float), plane.ravel()) < 0.005


def test_a_spin_follows_the_mouse_and_its_ring_follows_it(page):
    press(page, "Remove the noise")
    canvas, pin = page.locator("#microscope-scan canvas"), page.locator("#microscope-scan .pin-0")
    before, width = canvas.evaluate("c => c.toDataURL()"), canvas.bounding_box()["width"]
    pin.hover()
    x, y = (pin.bounding_box()[key] + 14 for key in "xy")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + width / 10, y - width / 5, steps=4)
    page.mouse.up()
    page.mouse.move(x, y)
    spins_nm = state(page, "spins")
    assert spins_nm[0] == pytest.approx(np.add(PAPER_SPINS_NM[0], [5, 10, 0]), abs=0.2)
    assert error(state(page, "data"), signal_map(spins_nm)) < 0.005
    assert canvas.evaluate("c => c.toDataURL()") != before


def test_the_picture_has_y_upward_and_x_to_the_right(page):
    press(page, "Remove the noise")
    page.evaluate("microscope.change('scan', () => microscope.state.spins = [[15, 10, -0.4]])")
    page.evaluate(NEXT_FRAME)
    green = page.locator("#microscope-scan canvas").evaluate(
        "c => [...c.getContext('2d').getImageData(0, 0, 128, 128).data]"
    )[1::4]
    rows, columns = np.nonzero(np.reshape(green, (128, 128)) > 150)  # yellow, on purple
    assert (AXIS_NM[columns].mean(), -AXIS_NM[rows].mean()) == pytest.approx((15, 10), abs=0.3)


def test_keys_and_sliders_move_spins_and_settings(page):
    page.locator("#microscope-scan .pin-1").press("Shift+ArrowRight")
    assert state(page, "spins")[1][0] == pytest.approx(PAPER_SPINS_NM[1][0] + 1)
    page.locator("#microscope-side .pin-1").press("ArrowDown")
    assert state(page, "spins")[1][2] == pytest.approx(PAPER_SPINS_NM[1][2] + 0.05)
    for name, value in {"B1": "1.7", "Burst": "0.3", "Depth of spin 1": "-4", "Spins": "3"}.items():
        slide(page, name, value)
    press(page, "Remove the noise")
    e = Experiment(b1_mT=10**1.7 / 1e3, burst_us=10**0.3)
    spins_nm = state(page, "spins")
    assert len(spins_nm) == 3 and spins_nm[0][2] == -4
    assert error(state(page, "data"), signal_map(spins_nm, e)) < 0.005
    press(page, "Reset")
    assert np.allclose(state(page, "spins"), PAPER_SPINS_NM) and page.url == SEEDED


def test_a_finger_drags_a_guess_on_a_dark_phone_from_a_sub_path(browser, address):
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    page = opened(browser, f"{address}book/microscope.html?seed=0", color_scheme="dark", **phone)
    pin, before = page.locator("#microscope-residual .pin-0"), state(page, "guess")
    pin.evaluate("pin => pin.scrollIntoView({block: 'center', behavior: 'instant'})")
    x, y = (pin.bounding_box()[key] + 14 for key in "xy")
    width = page.locator("#microscope-residual canvas").bounding_box()["width"]
    finger = page.context.new_cdp_session(page)
    for kind, down in (("touchStart", 0), ("touchMove", width / 10), ("touchMove", width / 5)):
        points = [{"x": x, "y": y + down}]
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    guess_nm = state(page, "guess")
    assert guess_nm[0] == pytest.approx(np.add(before[0], [0, -10, 0]), abs=0.3)
    misfit = (state(page, "data") - signal_map(guess_nm)) / noise_aN_per_nm(Experiment())
    said = re.search(r"χ² = (\d+)", page.locator("#microscope-guess-says").inner_text())
    assert int(said[1]) == pytest.approx(np.sum(misfit**2), rel=1e-3)
    page.close()


def test_hidden_spins_are_found_by_focusing_and_then_walking(page):
    press(page, "Hide new spins", "Guess")
    true_nm = np.array(state(page, "spins"))
    assert not page.locator(".pin.spin").count() and not page.locator("polyline.level").count()
    assert page.get_by_role("slider", name="Depth of spin 1").count() == 0
    assert "hidden" in says(page, "guess")
    press(page, "Move the guess to the best peaks")
    slide(page, "Step", "-2.6")
    walk_on(page, 4000)
    walk = state(page, "walk")
    drawn_nm = np.array([step["guess"] for step in walk])
    order = np.linalg.norm(drawn_nm[-1][:, None] - true_nm, axis=2).argmin(axis=1)
    bound_nm = cramer_rao_nm(true_nm[order])
    assert (np.abs(drawn_nm.mean(axis=0) - true_nm[order]) < 5 * bound_nm).all()
    assert (drawn_nm.std(axis=0) / bound_nm).mean() == pytest.approx(1, abs=0.4)
    accepted = 100 * np.mean([step["accepted"] for step in walk])
    said = re.search(r"([\d.]+)% were", says(page, "walk"))
    assert float(said[1]) == pytest.approx(accepted, abs=0.6)


def test_a_game_played_by_mouse_ends_with_each_miss_and_the_distance(page):
    press(page, "Hide new spins", "Guess")
    true_nm = np.array(state(page, "spins"))[::-1]  # Guess 1 goes to spin 2.
    for index, spin_nm in enumerate(true_nm):
        drag_guess(page, index, spin_nm + [0.1, -0.1, 0])
    slide(page, "Step", "-2.5")
    walk_on(page, 2000)
    walk = state(page, "walk")
    assert "true distance" not in says(page, "walk") and not page.locator(".cross").count()

    press(page, "Reveal the spins", "Walk")
    assert state(page, "walk") == walk
    assert "You found 2 of 2 spins" in page.locator("#microscope-walk-ending").inner_text()

    drawn_nm = np.array([step["guess"] for step in walk])
    misses = numbers_in(page, "misses")
    assert misses[:, :3] == pytest.approx(true_nm, abs=0.0051)
    misses_nm = np.linalg.norm(drawn_nm.mean(axis=0) - true_nm, axis=1)
    assert misses[:, 3] == pytest.approx(misses_nm, abs=0.002)
    assert misses[:, 4] == pytest.approx(np.linalg.norm(cramer_rao_nm(true_nm), axis=1), rel=0.5)

    ((distance_nm, found_nm, spread_nm),) = numbers_in(page, "distances")
    assert distance_nm == pytest.approx(np.linalg.norm(true_nm[0] - true_nm[1]), abs=0.001)
    assert abs(found_nm - distance_nm) < 4 * spread_nm < 0.1

    field = page.locator("#microscope-follow canvas")
    px_per_nm = field.bounding_box()["width"] / Experiment().width_nm
    crosses_px = np.array([centre(x) for x in page.locator("#microscope-follow .cross").all()])
    crosses_nm = (crosses_px - centre(field)) * [1, -1] / px_per_nm
    assert crosses_nm == pytest.approx(true_nm[:, :2], abs=0.1)

    press(page, "Hide new spins", "Walk")
    assert not page.locator(".cross, .ending table").count()


def test_a_game_with_no_walk_scores_the_pins_and_its_link_plays_it_again(page):
    press(page, "Hide new spins", "Guess")
    press(page, "Reveal the spins", "Guess")
    slide(page, "Spins", "3")
    press(page, "Hide new spins", "Guess")
    hidden_nm, data = np.array(state(page, "spins")), state(page, "data")
    true_nm = hidden_nm[[2, 0, 1]]
    for index, shift_nm in enumerate([0.3, -0.5, 1.5]):
        drag_guess(page, index, true_nm[index] + [shift_nm, 0, 0])
    guess_nm = np.array(state(page, "guess"))

    press(page, "Reveal the spins", "Guess")
    assert "You found 2 of 3 spins" in page.locator("#microscope-guess-ending").inner_text()
    assert numbers_in(page, "misses")[:, 3] == pytest.approx([0.3, 0.5, 1.5], abs=0.1)
    expected_nm = np.column_stack([pdist(true_nm), pdist(guess_nm)])
    assert numbers_in(page, "distances") == pytest.approx(expected_nm, abs=0.0051)

    with page.expect_navigation():
        page.get_by_role("link", name="Play game 1 again").click()
    assert state(page, "hidden") and state(page, "spins") == hidden_nm.tolist()
    assert (state(page, "data") == data).all()


def test_each_visit_hides_other_spins_unless_it_gives_a_seed(page):
    games = set()
    for query in ("", "", "?seed=seven&spins=9", "?seed=7", "?seed=7"):
        page.goto(PAGE.as_uri() + query)
        press(page, "Hide new spins", "Guess")
        assert np.shape(state(page, "spins")) == (2, 3)
        games.add(str(state(page, "spins")))
    assert len(games) == 4


@pytest.mark.parametrize("width_px", [390, 1280])
def test_the_spins_slider_stays_under_the_mouse(page, width_px):
    page.set_viewport_size({"width": width_px, "height": 800})
    slider = page.get_by_role("slider", name="Spins", exact=True)
    scroll_to(slider)
    box = slider.bounding_box()
    for count in (1, 3, 4, 2):
        x_px = box["x"] + 8 + (box["width"] - 16) * (count - 1) / 3
        page.mouse.move(x_px, centre(slider)[1])
        page.mouse.down()
        page.evaluate(NEXT_FRAME)
        page.mouse.move(x_px + 1, centre(slider)[1])
        page.mouse.up()
        assert len(state(page, "spins")) == count and slider.bounding_box() == box


def test_the_spread_leaves_out_the_approach(page):
    for index, spin_nm in enumerate(PAPER_SPINS_NM):
        drag_guess(page, index, np.add(spin_nm, [0.1 - 0.2 * index, 0, 0]))
    slide(page, "Step", "-2.5")
    press(page, "Walk")
    page.locator("#microscope-walk-says", has_text="±").wait_for(timeout=120_000)
    press(page, "Pause")
    drawn_nm = np.array([step["guess"] for step in state(page, "walk")])
    apart_nm = np.linalg.norm(drawn_nm[:, 0] - drawn_nm[:, 1], axis=1)
    spread_nm = float(re.search(r"±\s([\d.]+) nm", says(page, "walk"))[1])
    settled_steps = int(re.search(r"Over (\d+) settled", says(page, "walk"))[1])
    assert spread_nm == pytest.approx(apart_nm[-settled_steps:].std(), rel=0.05)
    assert spread_nm < apart_nm.std() / 2


def test_a_walk_that_never_moved_gives_no_spread(page):
    for index, spin_nm in enumerate(PAPER_SPINS_NM):
        drag_guess(page, index, spin_nm)
    walk_on(page, 250)
    assert " 0% were accepted. The walk has not moved" in says(page, "walk")
    assert "nm" not in says(page, "walk")


@pytest.mark.parametrize(
    ("stage", "chi2", "accepted_every"),
    [
        ("settled", np.full(1000, 16500), 4),
        ("approaching", np.linspace(17000, 16400, 1000), 4),
        ("seldomMoving", np.full(1000, 16500), 100),
        ("creeping", np.full(1000, 16500), 1),
        ("stuck", np.full(1000, 19000), 4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_a_settled_walk_has_an_error_bar(page, stage, chi2, accepted_every):
    walk = [
        {"guess": [[0, 0, -2]], "chi2": misfit, "accepted": k % accepted_every == 0, "stepNm": 1}
        for k, misfit in enumerate(chi2.tolist())
    ]
    assert page.evaluate("walk => Score.judge(walk, State.floor()).stage", walk) == stage


def test_a_vanished_ring_stays_dark_without_noise(page):
    def contrast(plot):
        canvas = page.locator(f"#microscope-{plot} canvas")
        scroll_to(canvas)
        page.evaluate(NEXT_FRAME)
        page.evaluate(NEXT_FRAME)  # The focus learns only after a frame that it is in view.
        greens = "c => c.getContext('2d').getImageData(0, 0, 128, 128).data.join()"
        return np.ptp(np.array(canvas.evaluate(greens).split(","), int)[1::4])

    plots = ("scan", "residual", "psf", "density")
    press(page, "Remove the noise")
    slide(page, "Spins", "1")
    assert min(map(contrast, plots)) > 150
    for name in ("Depth of spin 1", "Depth of guess 1", "Plane z"):
        slide(page, name, "-0.1")
    assert max(map(contrast, plots)) < 10


def test_the_move_to_the_peaks_shows_in_its_own_panel(page):
    slide(page, "Plane z", "-4.5")
    pin = page.locator("#microscope-density .pin-0")
    before = pin.get_attribute("style")
    press(page, "Move the guess to the best peaks")
    assert pin.get_attribute("style") != before
    assert state(page, "plane_nm") == state(page, "guess")[0][2]
    assert float(re.search(r"stands ([\d.]+)", says(page, "focus"))[1]) > 10
    chi2_before, chi2_after = re.search(r"from (\d+) to (\d+)", says(page, "peaks")).groups()
    assert int(chi2_after) < int(chi2_before) and f"χ² = {chi2_after}." in says(page, "guess")


def test_the_focus_catches_up_when_it_comes_into_view(page):
    sentence = page.locator("#microscope-focus-says")
    before = sentence.inner_text()
    slide(page, "Depth of spin 1", "-4.5")
    sentence.scroll_into_view_if_needed()
    sentence.filter(has_not_text=before).wait_for()
    slide(page, "Plane z", "-4.5")
    assert float(re.search(r"stands ([\d.]+)", says(page, "focus"))[1]) > 10


def test_without_scripts_the_still_stands_in(browser):
    page = opened(browser, PAGE.as_uri(), java_script_enabled=False)
    assert page.locator(".microscope-still img").is_visible()
    assert page.locator(".microscope").first.is_hidden()
    page.close()

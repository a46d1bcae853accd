"""The live microscope in a browser: its numbers against spinlib's, and its controls."""

import re
from pathlib import Path

import numpy as np
import pytest

from spinlib import PAPER_SPINS_NM, Experiment, Scan, cramer_rao_nm, signal_map
from spinlib.experiment import pixel_centres_nm
from spinlib.noise import noise_aN_per_nm
from spinlib.tikhonov import focal_stack

pytestmark = pytest.mark.site

PAGE = Path(__file__).parents[2] / "_build/html/book/microscope.html"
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
    page, errors = opened(browser, PAGE.as_uri()), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert not errors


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


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    page.evaluate(NEXT_FRAME)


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
    assert np.allclose(state(page, "spins"), PAPER_SPINS_NM) and page.url == PAGE.as_uri()


def test_a_finger_drags_a_guess_on_a_dark_phone_from_a_sub_path(browser, address):
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    page = opened(browser, f"{address}book/microscope.html", color_scheme="dark", **phone)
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
    press(page, "Hide new spins")
    true_nm = np.array(state(page, "spins"))
    assert not page.locator(".pin.spin").count() and not page.locator("polyline.level").count()
    assert page.get_by_role("slider", name="Depth of spin 1").count() == 0
    assert "hidden" in page.locator("#microscope-guess-says").inner_text()
    press(page, "Move the guess to the best peaks")
    slide(page, "Step", "-2.6")
    press(page, "Walk")
    page.wait_for_function("microscope.state.steps > 4000", timeout=120_000)
    press(page, "Pause")
    walk = state(page, "walk")
    drawn_nm = np.array([step["guess"] for step in walk])
    order = np.linalg.norm(drawn_nm[-1][:, None] - true_nm, axis=2).argmin(axis=1)
    bound_nm = cramer_rao_nm(true_nm[order])
    assert (np.abs(drawn_nm.mean(axis=0) - true_nm[order]) < 5 * bound_nm).all()
    assert (drawn_nm.std(axis=0) / bound_nm).mean() == pytest.approx(1, abs=0.4)
    accepted = 100 * np.mean([step["accepted"] for step in walk])
    said = re.search(r"([\d.]+)% were", page.locator("#microscope-walk-says").inner_text())
    assert float(said[1]) == pytest.approx(accepted, abs=0.6)


def test_the_focus_catches_up_when_it_comes_into_view(page):
    says = page.locator("#microscope-focus-says")
    before = says.inner_text()
    slide(page, "Depth of spin 1", "-4.5")
    says.scroll_into_view_if_needed()
    says.filter(has_not_text=before).wait_for()
    slide(page, "Plane z", "-4.5")
    assert float(re.search(r"stands ([\d.]+)", says.inner_text())[1]) > 10


def test_without_scripts_the_still_stands_in(browser):
    page = opened(browser, PAGE.as_uri(), java_script_enabled=False)
    assert page.locator(".microscope-still img").is_visible()
    assert page.locator(".microscope").first.is_hidden()
    page.close()

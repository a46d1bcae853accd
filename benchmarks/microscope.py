"""How fast the page's microscope draws, beside `signal_map`. It needs `make book` and Chromium.

    python benchmarks/microscope.py

A spin moves at every map, as when a reader drags it.
"""

import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from spinlib import PAPER_SPINS_NM, signal_map
from spinlib.tools.publishing.pdf import launch_chromium

PAGE = Path(__file__).resolve().parents[1] / "_build/html/book/microscope.html"
MAPS = 300
PHYSICS_ALONE = """count => {
    const { spins, e } = microscope.state, start = performance.now();
    for (let k = 0; k < count; k++) Physics.signalMap([[k / count, 0, -2], spins[1]], e);
    return 1e3 * count / (performance.now() - start);
}"""
WHOLE_PAGE = """async count => {
    document.getElementById("microscope-scan").scrollIntoView({ behavior: "instant" });
    const start = performance.now();
    for (let k = 0; k < count; k++) {
        microscope.change("scan", () => { microscope.state.spins[0][0] = k / count; });
        await new Promise(requestAnimationFrame);
    }
    return 1e3 * count / (performance.now() - start);
}"""


def numpy_maps_a_second() -> float:
    """The same pair, by spinlib."""
    start = time.perf_counter()
    for x_nm in np.linspace(0, 1, MAPS):
        signal_map([[x_nm, 0, -2], PAPER_SPINS_NM[1]])
    return MAPS / (time.perf_counter() - start)


def main() -> None:
    """Print the median of three rounds."""
    with sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page()
        page.goto(PAGE.as_uri())
        rounds = [
            (
                numpy_maps_a_second(),
                *(page.evaluate(js, MAPS) for js in (PHYSICS_ALONE, WHOLE_PAGE)),
            )
            for _ in range(3)
        ]
    numpy, physics, whole = np.median(rounds, axis=0)
    print(f"signal_map: {numpy:.0f} maps a second")
    print(f"The page's physics: {physics:.0f} maps a second, {numpy / physics:.1f} times slower")
    print(f"Drawn on the screen, which shows at most 60: {whole:.0f} a second")


if __name__ == "__main__":
    main()

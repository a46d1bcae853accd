"""Finding a browser, among empty files laid out as each system's installers lay them out."""

import pytest

from spinlib import InputError
from spinlib.tools.publishing import pdf


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """A folder that stands for a computer with no browser."""
    for variable in ("PATH", "HOME", "PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.setattr(pdf, "_MAC_FOLDERS", (str(tmp_path / "Applications"), "~/Applications"))
    monkeypatch.delenv("CHROME_PATH", raising=False)
    return tmp_path


def install(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o755)
    return path


@pytest.mark.parametrize(
    "place",
    [
        "PATH/chromium",
        "Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
        "HOME/Applications/Chromium.app/Contents/MacOS/Chromium",
        "PROGRAMFILES/Google/Chrome/Application/chrome.exe",
        "LOCALAPPDATA/Google/Chrome/Application/chrome.exe",
        "PROGRAMFILES(X86)/Microsoft/Edge/Application/msedge.exe",
        "playwright/chrome",
    ],
)
def test_a_browser_is_found_where_its_installer_puts_it(computer, place):
    browser = install(computer / place)
    assert pdf.find_browser(computer / "playwright/chrome") == browser


def test_the_browser_that_the_user_names_comes_first_and_must_exist(computer, monkeypatch):
    on_path = install(computer / "PATH/chromium")
    monkeypatch.setenv("CHROME_PATH", str(computer / "my browser"))
    with pytest.raises(InputError, match="CHROME_PATH is .*my browser, which is not a program"):
        pdf.find_browser(on_path)

    own = install(computer / "my browser")
    assert pdf.find_browser(on_path) == own


def test_with_no_browser_the_error_says_what_to_do(computer):
    with pytest.raises(InputError, match="Install one, or set CHROME_PATH"):
        pdf.find_browser(computer / "playwright/chrome")

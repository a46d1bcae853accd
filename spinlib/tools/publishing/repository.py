"""A Sphinx extension that gives each page buttons for the repository that ``_config.yml`` names.

The theme makes the buttons. It knows only three hosts, and writes Binder's address rightly only
for the simplest repositories, so this mends what it makes.
"""

import re
from typing import Any
from urllib.parse import quote, urlsplit

from sphinx.application import Sphinx
from sphinx.config import Config

# jupyter-book fills in its own address where the book gives none.
_NO_REPOSITORY = ("", "https://github.com/executablebooks/jupyter-book")
_KNOWN_HOSTS = ("github", "gitlab", "bitbucket")
_AFTER_THE_THEME = 600  # which adds its buttons at a priority of 501


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension. Sphinx calls this."""
    app.connect("config-inited", _switch_on_buttons)
    app.connect("html-page-context", _mend_buttons, priority=_AFTER_THE_THEME)
    return {"parallel_read_safe": True}


def web_address(repository: str) -> str:
    """A repository's page, from that or from the address by which it is cloned."""
    address = re.sub(r"^(ssh://)?git@([^:/]+)[:/]", r"https://\2/", repository.strip())
    address = re.sub(r"//[^/]*@", "//", address)  # A name and a token must not be published.
    address = address.rstrip("/").removesuffix(".git")
    return address if "://" in address else f"https://{address}"


def binder_path(address: str, branch: str) -> str:
    """How Binder names a branch of a repository."""
    parts = urlsplit(address)
    path = parts.path.strip("/")
    if parts.hostname == "github.com":
        repository = f"gh/{path}"
    elif parts.hostname == "gitlab.com":
        repository = f"gl/{quote(path, safe='')}"
    else:
        repository = f"git/{quote(address, safe='')}"
    return f"v2/{repository}/{quote(branch, safe='')}"


def _known_host(address: str) -> str | None:
    hostname = urlsplit(address).hostname or ""
    return next((host for host in _KNOWN_HOSTS if host in hostname), None)


def _switch_on_buttons(app: Sphinx, config: Config) -> None:
    theme = config.html_theme_options
    if theme.get("repository_url", "") in _NO_REPOSITORY:
        return

    theme["repository_url"] = web_address(theme["repository_url"])
    host = theme.get("repository_provider") or _known_host(theme["repository_url"])

    # The theme stops unless it is told of a host. Only a link to a page's source depends on which.
    theme["repository_provider"] = host or "github"
    theme["use_source_button"] = bool(host)
    theme["use_repository_button"] = True

    launch_buttons = theme.setdefault("launch_buttons", {})
    if not launch_buttons.get("binderhub_url"):
        launch_buttons["binderhub_url"] = "https://mybinder.org"


def _mend_buttons(app: Sphinx, page: str, _template: str, context: dict[str, Any], _: Any) -> None:
    theme = app.config.html_theme_options
    if theme.get("repository_url", "") in _NO_REPOSITORY:
        return

    is_a_notebook = context.get("page_source_suffix") == ".ipynb"
    buttons = context["header_buttons"]
    for button in list(buttons):
        if button.get("label") == "source-repository-button":  # alone, so its host is unknown
            button["icon"] = "fas fa-code-branch"
        elif button.get("label") == "launch-buttons" and not is_a_notebook:
            buttons.remove(button)  # Binder would open a Markdown page as text.
        elif button.get("label") == "launch-buttons":
            _point_at_binder(button["buttons"], theme)


def _point_at_binder(launchers: list[dict[str, str]], theme: dict[str, Any]) -> None:
    hub = theme["launch_buttons"]["binderhub_url"].rstrip("/")
    path = binder_path(theme["repository_url"], theme.get("repository_branch") or "main")
    for launcher in launchers:
        if launcher["text"] == "Binder":
            _, _, query = launcher["url"].partition("?")
            launcher["url"] = f"{hub}/{path}?{query}"

"""What the guide's pages need in order to run their commands as a reader would."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from spinlib.display import say

EXAMPLES = "examples"  # a folder beside the guide's pages


class Terminal:
    """Works in a new folder that holds only the example files, until it is closed."""

    def __init__(self) -> None:
        self._home = Path.cwd()
        self._folder = TemporaryDirectory()
        shutil.copytree(EXAMPLES, self._folder.name, dirs_exist_ok=True)
        os.chdir(self._folder.name)

    def show_file(self, name: str) -> None:
        """Show one of the example files."""
        say(f"`{name}`:\n\n```text\n{Path(name).read_text(encoding='utf-8')}```")

    def run(self, command: str, status: int = 0) -> None:
        """Show a command and what it prints. It must end with this exit status."""
        words = [sys.executable, "-X", "utf8", "-m", *shlex.split(command)]
        done = subprocess.run(words, capture_output=True, encoding="utf-8")
        assert done.returncode == status, done.stderr
        say(f"```console\n$ {command}\n{(done.stderr + done.stdout).rstrip()}\n```")

    def close(self) -> None:
        """Go back to the page's own folder, and remove the new one."""
        os.chdir(self._home)
        self._folder.cleanup()

"""The table of released import paths serves each way of importing, and says nothing."""

import subprocess
import sys

import pytest
from public_interface import each_pinned

from spinlib.released import MOVED


def python(*arguments):
    command = [sys.executable, "-W", "error", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_every_released_name_imports_without_a_word():
    names = sorted({case.values[1] for case in each_pinned("names", "names")})
    lines = ["from {} import {}".format(*name.rsplit(".", 1)) for name in names]
    lines += [f"import spinlib.{path}; from spinlib.{path} import *" for path in MOVED]
    done = python("-c", "\n".join(lines))
    assert len(names) > 100 and (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_released_path_leads_to_the_same_thing():
    import spinlib.physics.geometry
    from spinlib.physics import geometry

    from spinlib import magnet

    assert geometry is spinlib.physics.geometry and geometry.tuned is magnet.tuned


def test_a_path_or_a_name_that_never_was_is_an_ordinary_error():
    with pytest.raises(ModuleNotFoundError):
        import spinlib.physics.gravity  # noqa: F401
    with pytest.raises(ImportError, match="gravity"):
        from spinlib.physics.geometry import gravity  # noqa: F401


def test_the_released_command_that_prints_the_book(tmp_path):
    done = python("-m", "spinlib.publishing.pdf", str(tmp_path))
    assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr

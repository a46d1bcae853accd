"""Keep two programs from working in one folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from spinlib.errors import InputError, warn
from spinlib.lab.files.writing import check_output


@contextmanager
def lock(folder: Path, job: str = "sweep") -> Iterator[None]:
    """Make `folder` if need be, and be the only `job` in it. The lock dies with its holder."""
    check_output(folder / ".lock", overwrite=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
        except filelock.Timeout:
            fix = "Wait for it, or choose another folder."
            raise InputError(f"Another {job} is running in {folder}. {fix}") from None
        except (NotImplementedError, OSError):
            warn(f"The file system of {folder} has no locks. Run one {job} at a time in it.")
        yield

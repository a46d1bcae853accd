"""Keep two programs from working in one folder, by a lock on a file in it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from spinlib.errors import InputError, warn
from spinlib.lab.files.writing import check_output


@contextmanager
def lock(folder: Path, job: str = "sweep") -> Iterator[None]:
    """Make `folder` if need be, and keep any other `job` out of it during the block.

    The operating system releases the lock if the program dies.
    """
    lock_file = folder / ".lock"
    check_output(lock_file, overwrite=True)

    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock_file, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another {job} is running in {folder}. Wait for it, or choose another folder."
            ) from None
        except (NotImplementedError, OSError):
            warn(f"The file system of {folder} has no locks. Run one {job} at a time in it.")
        yield

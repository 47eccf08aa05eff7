"""Syncing and locking, on file systems that may offer neither."""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

if sys.platform != "win32":
    import fcntl

#: What a file system answers when it lacks the feature, and not when the disk is in trouble.
UNSUPPORTED = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOLCK, errno.ENOTTY}
#: Seconds to wait for a lock, which `in_use` holds for a moment.
LOCK_WAIT = 0.5


def sync(descriptor: int) -> None:
    """Force a file's data onto the disk, where the file system can."""
    if sys.platform == "darwin":  # Its fsync stops at the drive's cache.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name outlast a power cut, where a folder can be opened."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def lock(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock of a file. Raises filelock's Timeout if another run has it."""
    guard = FileLock(f"{path}.lock", timeout=LOCK_WAIT * wait, thread_local=False)
    try:
        guard.acquire()
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        warnings.warn(
            f"The file system of {path} has no locks, so nothing keeps a second run out of it. "
            "Start only one, or keep the checkpoint on a local disk.",
            stacklevel=2,
        )
    try:
        yield
    finally:
        guard.release()


def in_use(path: Path) -> bool:
    """Return whether a run has this file locked. It writes nothing."""
    if sys.platform == "win32":
        with contextlib.suppress(Timeout), lock(path, wait=False):
            return False
        return True
    try:
        with open(f"{path}.lock", "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False

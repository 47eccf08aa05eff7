"""Syncing and locking of the checkpoint and saved files."""

import contextlib
import errno
import os
import sys
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from bayes_lookahead.errors import CheckpointError

if sys.platform != "win32":
    import fcntl

#: What a file system answers when it lacks the feature, and not when the disk is in trouble.
UNSUPPORTED = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.ENOTTY}
#: Seconds to wait for a lock, since `in_use` holds it for a moment.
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


def lock(path: Path, wait: bool = True) -> BaseFileLock:
    """Return a checkpoint's lock. Entering it raises filelock's Timeout if another run holds it."""
    return FileLock(f"{path}.lock", timeout=LOCK_WAIT if wait else 0, thread_local=False)


def in_use(path: Path) -> bool:
    """Return whether a run holds a checkpoint's lock."""
    try:
        with lock(path, wait=False):
            return False
    except Timeout:
        return True


def in_use_error(path: Path) -> CheckpointError:
    return CheckpointError(
        f"The checkpoint {path} is in use by another run. Stop it, or use another path (or --out). "
        f"If that run was killed on a file system without locks, delete {path}.lock."
    )

"""Syncing and locking, on file systems that may offer neither."""

import contextlib
import errno
import os
import socket
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import psutil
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
    marker = Path(f"{path}.lock")
    guard = FileLock(marker, timeout=LOCK_WAIT if wait else 0, thread_local=False)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(guard.acquire())
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            if _is_held(marker):
                raise Timeout(str(marker)) from None
            marker.write_text(f"{os.getpid()}\n{socket.gethostname()}\n", encoding="utf-8")
            stack.callback(marker.unlink, missing_ok=True)
            warnings.warn(
                f"The file system of {path} has no locks, so two runs that start at once could "
                "both use it. Start only one, or keep the checkpoint on a local disk.",
                stacklevel=2,
            )
        yield


def _is_held(marker: Path) -> bool:
    """Return whether a lock that is only a file names a process that may be alive."""
    with contextlib.suppress(OSError, ValueError):
        process, host, *_ = marker.read_text(encoding="utf-8").split()
        return host != socket.gethostname() or psutil.pid_exists(int(process))
    return False


def _locked(path: Path) -> bool | None:
    """Return whether the system has this file locked, or None where it has no locks."""
    if sys.platform == "win32":
        with contextlib.suppress(Timeout), lock(path, wait=False):
            return False
        return True
    try:
        with open(f"{path}.lock", "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return None if error.errno in UNSUPPORTED else isinstance(error, BlockingIOError)
    return False


def in_use(path: Path) -> bool:
    """Return whether a run has this file locked. It writes nothing."""
    locked = _locked(path)
    return _is_held(Path(f"{path}.lock")) if locked is None else locked


def if_stale(path: Path) -> str:
    """Say how to go on, where a lock is only a file that a killed run would leave behind."""
    return (
        f" If that run has ended, as on another host, delete {path}.lock."
        if not _locked(path)
        else ""
    )

"""This process's own files, memory and disk, whose lack is never the failure of a point."""

import contextlib
import errno
import sys
import warnings
from collections.abc import Iterator

from bayes_lookahead.errors import ResourceError

LACKING = {errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN, errno.ENOSPC, errno.EDQUOT}
#: The most files that are open for one running command and for one worker process, and those that
#: are kept free for all else.
FOR_COMMAND = 10
FOR_PROCESS = 16
SPARE = 32


@contextlib.contextmanager
def own_needs() -> Iterator[None]:
    """Turn a lack of resources within the block into an error that stops the run."""
    try:
        yield
    except OSError as error:
        if error.errno not in LACKING:
            raise
        raise ResourceError(
            f"This machine is short of resources: {error.strerror}. No evaluation is counted as "
            "failed. Free some, or use fewer workers."
        ) from error


def affordable(workers: int, files_each: int) -> int:
    """Return how many workers the limit on open files allows, once it is raised if it may be."""
    if sys.platform == "win32" or workers == 1:
        return workers
    import resource

    import psutil

    taken = psutil.Process().num_fds() + SPARE
    needed = taken + workers * files_each
    (soft, hard) = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return workers
    with contextlib.suppress(ValueError, OSError):
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    if (count := max((soft - taken) // files_each, 1)) < workers:
        warnings.warn(
            f"The limit of {soft:,} open files leaves room for {count} of the {workers} workers. "
            f"To use them all, raise it with ulimit -n {needed}.",
            stacklevel=2,
        )
    return min(count, workers)

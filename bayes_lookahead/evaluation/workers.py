"""Runs calls here, in processes, on an Executor or on Dask, and reports each as it ends."""

import contextlib
import numbers
import os
import queue
import sys
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from multiprocessing.reduction import ForkingPickler
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.errors import ResourceError
from bayes_lookahead.evaluation import resources
from bayes_lookahead.evaluation.remote import guarded, unwrap

MAX_WORKERS = 1024
#: No wait is longer than this many seconds, since on Windows Ctrl-C cannot break one.
PATIENCE = 0.25
#: Gives the next job as (key, argument), or None if there is none for now.
type Take = Callable[[], tuple[Any, Any] | None]
#: Takes a job's key, its result and its exception. If it raises, no further job starts.
type Report = Callable[[Any, Any, Exception | None], None]


def _is_dask(workers: Any) -> bool:
    """Return whether this is a Dask client, or the executor that one hands out."""
    client = getattr(workers, "_client", workers) if isinstance(workers, Executor) else workers
    return "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client)


def _check_picklable(*things: Any) -> None:
    """Refuse what cannot be sent to workers, since every point would fail for it."""
    try:
        ForkingPickler.dumps(things)
    except Exception as error:
        raise TypeError(
            f"A ProcessPoolExecutor cannot be sent the objective or its args ({error}). "
            "Pass a count as workers: those processes can run lambdas and local functions."
        ) from error


def count(workers: Any) -> int:
    """Return how many evaluations a number or an executor lets run at once."""
    if isinstance(workers, Executor):
        return int(getattr(workers, "_max_workers", None) or os.cpu_count() or 1)
    if not isinstance(workers, numbers.Real):
        raise TypeError(
            "workers must be a count, a concurrent.futures.Executor or a Dask Client, not "
            f"{workers!r}."
        )
    if workers == -1:
        from loky import cpu_count  # It knows affinity and cgroups.

        return int(cpu_count())
    return checks.whole("workers, unless it is -1 for all cores,", workers, 1, MAX_WORKERS)


class Workers:
    """Calls `function(argument, *shared)`. An executor or a client of the user's is left open.

    `expected` is how many workers a cluster that has yet to grow is to be given jobs for.
    """

    def __init__(
        self,
        workers: Any,
        function: Callable[..., Any],
        shared: tuple[Any, ...] = (),
        timeout: float | None = None,
        expected: int | None = None,
        max_time: float | None = None,
    ) -> None:
        self.function = function
        self.shared = shared
        self._stack = contextlib.ExitStack()
        self._submit: Callable[[Any], Future[Any]] | None = None
        self._cluster: Any = None
        #: An executor that does not say how large it is gets every job that is ready.
        self._unsized = False
        if timeout and (_is_dask(workers) or isinstance(workers, Executor)):
            raise ValueError(
                "timeout needs workers to be a count: only a process of our own can be stopped."
            )
        if _is_dask(workers):
            from bayes_lookahead.evaluation.cluster import Cluster

            self._cluster = Cluster(workers, function, shared, expected, max_time)
            self._in_threads(self._cluster)
            return
        self._count = count(workers)
        self._unsized = isinstance(workers, Executor) and not hasattr(workers, "_max_workers")
        if isinstance(workers, ThreadPoolExecutor):
            self._submit = lambda argument: workers.submit(function, argument, *shared)
        elif isinstance(workers, Executor):
            if type(workers) is ProcessPoolExecutor:
                _check_picklable(function, shared)
            self._submit = lambda argument: workers.submit(guarded, function, argument, *shared)
        elif self._count > 1 or timeout:
            from bayes_lookahead.evaluation.processes import Processes

            self._count = resources.affordable(self._count, resources.FOR_PROCESS)
            self._in_threads(Processes(self._count, function, shared, timeout))

    def _in_threads(self, pool: Any) -> None:
        """Give each job a thread, since the pool's `run` waits for one job."""
        threads = ThreadPoolExecutor(MAX_WORKERS)
        self._stack.callback(threads.shutdown, wait=False, cancel_futures=True)
        self._stack.callback(pool.close)
        self._submit = lambda argument: threads.submit(pool.run, argument)

    @property
    def count(self) -> int:
        """How many jobs can run at once."""
        return min(self._cluster.count, MAX_WORKERS) if self._cluster else self._count

    def run(self, take: Take, report: Report) -> None:
        """Run the jobs that `take` gives, and `report` each, until none is given or under way."""
        if self._submit is not None:
            self._run_apart(take, report, self._submit)
            return
        while job := take():
            try:
                result = self.function(job[1], *self.shared)
            except ResourceError:
                raise
            except Exception as error:
                report(job[0], None, error)
            else:
                report(job[0], result, None)

    def _run_apart(self, take: Take, report: Report, submit: Callable[[Any], Future[Any]]) -> None:
        """Do that on other threads or processes, and report finished jobs also after an error."""
        running: dict[Future[Any], Any] = {}
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        problems: list[Exception] = []

        def collect(future: Future[Any]) -> None:
            key = running.pop(future)
            result = None
            error = None
            try:
                try:
                    result = unwrap(future.result())
                except (BrokenExecutor, CancelledError):  # No fault of the point's.
                    raise
                except Exception as raised:
                    error = raised
                report(key, result, error)
            except Exception as problem:
                problems.append(problem)

        def start() -> bool:
            try:
                if job := take():
                    future = submit(job[1])
                    running[future] = job[0]
                    future.add_done_callback(ended.put)
                return job is not None
            except Exception as problem:
                problems.append(problem)
                return False

        try:
            # After a problem too: work that has been handed out is never thrown away.
            while True:
                limit = sys.maxsize if self._unsized else self.count
                while not problems and len(running) < limit and ended.empty():
                    if not start():
                        break
                if not running:
                    break
                with contextlib.suppress(queue.Empty):
                    collect(ended.get(timeout=PATIENCE))
        except BaseException:
            for future in list(running):
                if not future.cancel() and future.done() and future.exception() is None:
                    collect(future)
            raise
        if problems:
            raise problems[0]

    def close(self) -> None:
        self._stack.close()

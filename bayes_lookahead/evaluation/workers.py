"""Runs calls here, in processes, on an Executor or on Dask, and reports each as it ends."""

import numbers
import os
import queue
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from functools import partial
from multiprocessing.reduction import ForkingPickler
from typing import Any

from bayes_lookahead import checks

MAX_WORKERS = 1024
#: Takes a job's key, its result and its exception. If it raises, no further job starts.
type Report = Callable[[Any, Any, Exception | None], None]


def _is_dask(workers: Any) -> bool:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def _check_picklable(function: Any) -> None:
    """Otherwise every point would fail, for a reason that is not its own."""
    try:
        ForkingPickler.dumps(function)
    except Exception as error:
        raise TypeError(
            f"A ProcessPoolExecutor cannot be sent the objective or its args ({error}). "
            "Pass a count as workers: those processes can run lambdas and local functions."
        ) from error


def count(workers: Any) -> int:
    """How many evaluations can run at once."""
    if _is_dask(workers):
        return max(sum(workers.nthreads().values()), 1)
    if isinstance(workers, Executor):
        return int(getattr(workers, "_max_workers", None) or os.cpu_count() or 1)
    if not isinstance(workers, numbers.Real):
        raise TypeError(
            "workers must be a count, a concurrent.futures.Executor or a Dask Client, not "
            f"{workers!r}."
        )
    if workers == -1:
        return os.cpu_count() or 1
    return checks.whole("workers, unless it is -1 for all cores,", workers, 1, MAX_WORKERS)


class Workers:
    """An executor or a client that the user passed in is left open."""

    def __init__(self, workers: Any, function: Callable[[Any], Any]) -> None:
        self.function, self.count = function, count(workers)
        self._submit: Callable[[Any], Future[Any]] | None = None
        self._close: Callable[[], None] = lambda: None
        # Where the size is certain, a job is submitted only when a worker is free for it.
        self._limit = self.count if hasattr(workers, "_max_workers") else sys.maxsize
        if _is_dask(workers):
            self._submit = partial(workers.get_executor(pure=False).submit, function)
        elif isinstance(workers, Executor):
            if type(workers) is ProcessPoolExecutor:
                _check_picklable(function)
            self._submit = lambda argument: workers.submit(function, argument)
        elif self.count > 1:
            from bayes_lookahead.evaluation.processes import Processes

            processes = Processes(self.count, function)
            self._submit, self._close, self._limit = processes.submit, processes.close, self.count

    def run(self, jobs: Iterable[tuple[Any, Any]], report: Report) -> None:
        """Run each (key, argument)."""
        if self._submit is not None:
            self._run_apart(jobs, report, self._submit)
            return
        for key, argument in jobs:
            try:
                result = self.function(argument)
            except Exception as error:
                report(key, None, error)
            else:
                report(key, result, None)

    def _run_apart(
        self, jobs: Iterable[tuple[Any, Any]], report: Report, submit: Callable[[Any], Future[Any]]
    ) -> None:
        running: dict[Future[Any], Any] = {}
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        problems: list[Exception] = []

        def collect(future: Future[Any]) -> None:
            key = running.pop(future)
            try:
                error = (
                    CancelledError("The executor cancelled a job.")
                    if future.cancelled()
                    else future.exception()
                )
                # A broken executor is not the point's fault, so it must not be recorded as failed.
                if isinstance(error, BrokenExecutor | CancelledError):
                    raise error
                if not (error is None or isinstance(error, Exception)):
                    raise error
                report(key, None if error else future.result(), error)
            except Exception as problem:
                problems.append(problem)

        try:
            for key, argument in jobs:
                while running and (len(running) >= self._limit or not ended.empty()):
                    collect(ended.get())
                if problems:
                    break
                try:
                    future = submit(argument)
                except Exception as problem:
                    problems.append(problem)
                    break
                running[future] = key
                future.add_done_callback(ended.put)
            # After a problem too: work that has been handed out is never thrown away.
            while running:
                collect(ended.get())
        except BaseException:
            for future in list(running):
                if not future.cancel() and future.done() and future.exception() is None:
                    collect(future)
            raise
        if problems:
            raise problems[0]

    def close(self) -> None:
        self._close()

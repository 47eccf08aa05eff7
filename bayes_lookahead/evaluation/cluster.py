"""Jobs on a Dask cluster, whose workers may come, go and crash. Importing this loads Dask."""

import contextlib
import math
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from distributed import KilledWorker, get_worker
from distributed.worker import thread_state

from bayes_lookahead.errors import ClusterError, NoWorkersError
from bayes_lookahead.evaluation.remote import guarded

#: Seconds between two looks at the client, and at the list of its workers.
PATIENCE = 0.25
CENSUS_EVERY = 1.0


def _bundle(function: Callable[..., Any], *shared: Any) -> Callable[[Any], Any]:
    return lambda argument: guarded(function, argument, *shared)


def _call(function: Callable[[Any], Any], argument: list[Any]) -> Any:
    return function(argument[0])


def abandoned() -> bool:
    """Return, on a worker, whether no client waits for the current task any more."""
    task = get_worker().state.tasks.get(thread_state.key)
    return task is None or task.state == "cancelled"


class Cluster:
    """Runs jobs on Dask workers. The function and `shared` are sent once.

    `run` is called from one thread for each job.
    """

    def __init__(
        self,
        given: Any,
        function: Callable[..., Any],
        shared: tuple[Any, ...],
        least: int | None,
        max_time: float | None = None,
    ) -> None:
        self._deadline = time.monotonic() + (max_time or math.inf)
        self.client = getattr(given, "_client", given)
        self._options = {**getattr(given, "_kwargs", {}), "pure": False}
        self._least = least or 1
        self._closed = False
        self._threads: dict[str, int] = {}
        self._counted = -CENSUS_EVERY
        self._busy: Counter[str | None] = Counter()
        self._turns = threading.Condition()
        self._waiting_alone = 0
        self._alone = False
        self._check()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task and not as scattered data, so that it outlives the worker that holds it.
            self._function = self.client.submit(_bundle, function, *shared, **self._options)
        self._deserted = not self._census()
        if self._deserted and not least:
            warnings.warn(
                "The Dask cluster has no workers yet, so the search plans for one point at a time. "
                "Pass the number that you expect as batch_size, or call client.wait_for_workers.",
                stacklevel=4,
            )

    def _check(self) -> None:
        if self._closed or self.client.status != "running":
            raise ClusterError("The Dask client was closed, or has lost its scheduler.")

    def _check_workers(self) -> None:
        """Say when the last worker has gone, and wait for another only until `max_time`."""
        was = self._deserted
        self._deserted = not self._census()
        if self._deserted and not was:
            warnings.warn(
                "The Dask cluster has no workers left. The run waits for new ones, until max_time "
                "if that is set. No evaluation is lost if you stop it.",
                stacklevel=1,
            )
        if self._deserted and time.monotonic() > self._deadline:
            raise NoWorkersError("Reached max_time while the Dask cluster had no workers.")

    def _census(self) -> dict[str, int]:
        if time.monotonic() - self._counted > CENSUS_EVERY and self.client.status == "running":
            self._counted = time.monotonic()
            with contextlib.suppress(Exception):  # `_check` names the cause.
                self._threads = self.client.sync(
                    self.client.scheduler.ncores, callback_timeout=10 * CENSUS_EVERY
                )
        return self._threads

    @property
    def count(self) -> int:
        """How many jobs to give it. One that adapts grows only with more jobs than threads."""
        return max(sum(self._census().values()), self._least)

    @contextlib.contextmanager
    def _turn(self, alone: bool) -> Iterator[str | None]:
        """Wait for a worker with a free thread.

        Dask would crowd the one that holds the function.
        """
        with self._turns:
            if alone:
                self._waiting_alone += 1
            self._turns.wait_for(
                lambda: not (self._busy.total() if alone else self._waiting_alone or self._alone)
            )
            if alone:
                self._waiting_alone -= 1
            self._alone = alone
            free = {name: count - self._busy[name] for name, count in self._threads.items()}
            worker = max((name for name in free if free[name] > 0), key=free.get, default=None)  # type: ignore[arg-type]
            self._busy[worker] += 1
        try:
            yield worker
        finally:
            with self._turns:
                self._busy[worker] -= 1
                self._alone = False
                self._turns.notify_all()

    def _attempt(self, argument: Any, alone: bool) -> Any:
        with self._turn(alone) as worker:
            self._check()
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            restricted = {"workers", "resources"} & self._options.keys()
            options = self._options | ({} if restricted else place)
            ended = threading.Event()
            try:
                future = self.client.submit(_call, self._function, [argument], **options)
                future.add_done_callback(lambda _: ended.set())
                while not ended.wait(PATIENCE):
                    self._check()
                    self._check_workers()
                return future.result(timeout=600)
            except (KilledWorker, ClusterError):
                raise
            except Exception as error:  # The objective's own exceptions come back as values.
                self._check()
                raise ClusterError(
                    f"Dask could not run the objective. {type(error).__name__}: {error}"
                ) from error

    def run(self, argument: Any) -> Any:
        """Run one job, and return its value.

        Dask blames every task of a worker that dies. So each of them is tried again, alone.
        """
        with contextlib.suppress(KilledWorker):
            return self._attempt(argument, alone=False)
        try:
            return self._attempt(argument, alone=True)
        except KilledWorker:
            raise RuntimeError(
                "it killed each Dask worker that ran it, perhaps by a crash or lack of memory"
            ) from None

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(Exception):
            self._function.cancel()  # And with it the tasks that are still under way.

"""Worker processes that can run lambdas, and whose crashes harm one evaluation only."""

import contextlib
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from functools import cache
from typing import Any

import cloudpickle
import psutil
from loky import ProcessPoolExecutor, cpu_count
from loky.process_executor import TerminatedWorkerError

from bayes_lookahead.evaluation.remote import guarded
from bayes_lookahead.evaluation.resources import own_needs

#: What limits the threads of numerical libraries. Unless one is set, workers share the cores.
THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
#: A worker looks this often, in seconds, whether the run is still there.
LOOK_EVERY = 0.2

#: In a worker: the pickled function and its further arguments.
_held: list[bytes] = []


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _follow(parent: int) -> None:
    """Make this worker end with the run, together with what the objective has started."""
    try:
        run = psutil.Process(parent)
        while _alive(run):
            time.sleep(LOOK_EVERY)
        _end_family()
    finally:
        os._exit(1)


def _end_family() -> None:
    """Kill all that this process has started, while the objective may still be starting more.

    Whatever starts after the list of children is made falls into a new process group.
    """
    if os.name == "posix" and os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    if os.name == "posix":
        os.killpg(0, signal.SIGKILL)


def _start_worker(parent: int, pickled: bytes) -> None:
    _held.append(pickled)
    signal.signal(signal.SIGINT, lambda *_: None)  # The parent decides what Ctrl-C means.
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


@cache
def _function() -> Any:
    return pickle.loads(_held[0])


def _load() -> None:
    _function()


def _call(argument: Any) -> Any:
    function, shared = _function()
    return guarded(function, argument, *shared)


class Processes:
    """Worker processes, each in a pool of its own, since a pool breaks when any process dies."""

    def __init__(
        self,
        count: int,
        function: Callable[..., Any],
        shared: tuple[Any, ...],
        timeout: float | None,
    ) -> None:
        try:
            self._pickled = cloudpickle.dumps((function, shared))
        except Exception as error:
            raise TypeError(
                f"The objective or its args cannot be sent to worker processes ({error}). "
                "Open files and connections inside it, or pass a ThreadPoolExecutor as workers."
            ) from error
        threads = os.environ.get("OMP_NUM_THREADS") or str(max(cpu_count() // count, 1))
        self._limits = {name: threads for name in THREAD_LIMITS if name not in os.environ}
        # loky would take the objective's cache for a memory leak, and restart the worker.
        self._limits["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e18"
        self._timeout = timeout
        self._closed = False
        self._pools = [self._new_pool() for _ in range(count)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(count):
            self._idle.put(slot)

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(), self._pickled), env=self._limits
        )

    def _run_in(self, slot: int, argument: Any) -> Any:
        pool = self._pools[slot]
        if self._timeout:  # Starting a process, and its imports, are not the evaluation's time.
            pool.submit(_load).result()
        future = pool.submit(_call, argument)
        if wait([future], self._timeout).done:
            return future.result()
        pool.shutdown(kill_workers=True)
        self._pools[slot] = self._new_pool()
        raise TimeoutError(f"it timed out after {self._timeout:g} s")

    @own_needs()
    def run(self, argument: Any) -> Any:
        """Run one job.

        A worker that dies is replaced and tries once more, in case it was killed.
        """
        slot = self._idle.get()
        try:
            for _ in range(2):
                try:
                    return self._run_in(slot, argument)
                except TerminatedWorkerError:
                    if self._closed:
                        break
                    self._pools[slot] = self._new_pool()
            raise RuntimeError(
                "its worker process died twice, perhaps from a crash or lack of memory"
            )
        finally:
            self._idle.put(slot)

    def close(self) -> None:
        self._closed = True
        busy = self._idle.qsize() < len(self._pools)  # Idle workers get to clean up.
        for pool in self._pools:
            pool.shutdown(wait=busy, kill_workers=busy)

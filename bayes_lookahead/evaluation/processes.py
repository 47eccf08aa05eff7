"""Worker processes that can run lambdas, and whose crashes harm one evaluation only."""

import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from loky import ProcessPoolExecutor
from loky.backend.reduction import dumps
from loky.process_executor import TerminatedWorkerError

#: In a worker: the pickled function.
_held: list[bytes] = []


def _start_worker(parent: int, pickled: bytes) -> None:
    _held.append(pickled)
    signal.signal(signal.SIGINT, lambda *_: None)  # The parent decides what Ctrl-C means.

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@cache
def _function() -> Any:
    return pickle.loads(_held[0])


def _call(argument: Any) -> Any:
    return _function()(argument)


class Processes:
    """One single-process pool for each worker: a pool breaks as a whole when a process dies."""

    def __init__(self, count: int, function: Callable[[Any], Any]) -> None:
        try:
            self._pickled = bytes(dumps(function))
        except Exception as error:
            raise TypeError(
                f"The objective or its args cannot be sent to worker processes ({error}). "
                "Open files and connections inside it, or pass a ThreadPoolExecutor as workers."
            ) from error
        self._pools = [self._new_pool() for _ in range(count)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(count):
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(count)
        self._closed = False

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(os.getpid(), self._pickled)
        )

    def _run(self, argument: Any) -> Any:
        """A worker that dies is replaced and tries once more, in case it was killed."""
        slot = self._idle.get()
        try:
            for _ in range(2):
                try:
                    return self._pools[slot].submit(_call, argument).result()
                except TerminatedWorkerError:
                    if self._closed:
                        break
                    self._pools[slot] = self._new_pool()
            raise RuntimeError(
                "its worker process died twice, perhaps from a crash or lack of memory"
            )
        finally:
            self._idle.put(slot)

    def submit(self, argument: Any) -> Future[Any]:
        return self._threads.submit(self._run, argument)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        busy = self._idle.qsize() < len(self._pools)  # Idle workers get to clean up.
        for pool in self._pools:
            pool.shutdown(wait=busy, kill_workers=busy)

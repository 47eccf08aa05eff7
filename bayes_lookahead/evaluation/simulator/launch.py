"""Running a program so that it cannot outlive the run, and keeping all that it prints."""

import contextlib
import os
import secrets
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import psutil

from bayes_lookahead.evaluation.resources import LACKING

#: Seconds between two looks at a silent program.
PATIENCE = 0.05
#: A pipe is read in pieces of this many bytes, and holds no more than so many of them.
PIECE = 1 << 16
PIECES = 32
#: Each program's environment has a value of its own under this name, which its children inherit.
MARK = "BAYES_LOOKAHEAD_EVALUATION"
#: A guard reads the id and mark of each program as it starts, and an empty line as it ends. Its
#: input closes when the run does, however that comes about. It then kills all processes with the
#: last program's mark, any group that this has made for itself, and its own group, in which
#: programs start.
GUARD = f"""trap "" HUP INT TERM; while read id mark; do last=$id; sought=$mark; done
for file in ${{sought:+$(grep -ls "{MARK}=$sought" /proc/[0-9]*/environ)}}; do
  file=${{file#/proc/}}; kill -s KILL "${{file%/*}}"
done
kill -s KILL -- ${{last:+-$last}} 0"""
WINDOWS_GUARD = (
    "import subprocess, sys\n"
    "for last in [line.partition(' ')[0].strip() for line in sys.stdin][-1:]:\n"
    "    last and subprocess.run(['taskkill', '/F', '/T', '/PID', last], capture_output=True)"
)


class Guard:
    """A small process that kills a program and its children once its own input closes."""

    def __init__(self) -> None:
        quiet = subprocess.DEVNULL
        if sys.platform == "win32":
            words = [sys.executable, "-I", "-c", WINDOWS_GUARD]
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
            self.process = subprocess.Popen(words, 0, stdin=subprocess.PIPE, creationflags=flags)
        else:
            self.process = subprocess.Popen(
                ["/bin/sh", "-c", GUARD],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=quiet,
                stderr=quiet,
                process_group=0,
            )
        self.group = None if sys.platform == "win32" else self.process.pid

    def watch(self, program: str = "") -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError, ValueError):
            self.process.stdin.write(f"{program}\n".encode())

    def strike(self) -> None:
        """Kill all that it guards."""
        assert self.process.stdin
        self.process.stdin.close()
        self.process.wait()


def _kill_descendants(program: int) -> None:
    """Kill a program's children, also those that left its process group and environment."""
    with contextlib.suppress(psutil.Error, OSError):
        for child in psutil.Process(program).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def _pump(pipes: dict[int, IO[bytes]], wait: float) -> None:
    """Move what is in the pipes to their files, and drop those that have ended."""
    if sys.platform == "win32":
        time.sleep(wait / 10)
    else:
        poll = select.poll()
        for pipe in pipes:
            poll.register(pipe)
        poll.poll(1000 * wait)
    for pipe, file in list(pipes.items()):
        with contextlib.suppress(BlockingIOError):
            for _ in range(PIECES):
                if not (data := os.read(pipe, PIECE)):
                    del pipes[pipe]
                    break
                file.write(data)


def _discard(pipe: int) -> None:
    """Drain a pipe, so that a child which outlives the program neither blocks nor dies of it."""
    os.set_blocking(pipe, True)
    while os.read(pipe, PIECE):
        pass
    os.close(pipe)


class Launcher:
    """Runs programs without a shell, each under a `Guard`. Several threads may call `run`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._guards: set[Guard] = set()
        self._idle: list[Guard] = []
        self.closed = False

    def _guard(self) -> Guard:
        while self._idle:
            if (guard := self._idle.pop()).process.poll() is None:
                return guard
        self._guards.add(guard := Guard())
        return guard

    def run(
        self,
        words: Sequence[str],
        place: Path,
        given: bytes,
        files: tuple[IO[bytes], IO[bytes]],
        timeout: float | None,
        abandoned: Callable[[], bool] = bool,
    ) -> str:
        """Run a program in `place`, and return what went wrong, or "".

        `given` is its stdin, and `files` get its two outputs. Those go through pipes, since a
        program that opens /dev/stdout would empty a file.
        """
        with tempfile.TemporaryFile() as stdin, self._lock:
            if self.closed:
                return "was not started, since the run has ended"
            stdin.write(given)
            stdin.seek(0)
            guard = self._guard()
            pipe = subprocess.PIPE
            mark = secrets.token_hex(8)
            setting: dict[str, Any] = {"cwd": place, "env": os.environ | {MARK: mark}}
            try:
                process = subprocess.Popen(
                    words, 0, None, stdin, pipe, pipe, process_group=guard.group, **setting
                )
            except OSError as error:
                self._idle.append(guard)
                if error.errno in LACKING:
                    raise
                return f"could not be started: {words[0]}: {error.strerror}"
            guard.watch(f"{process.pid} {mark}")
        with process:
            try:
                problem = self._follow(process, files, timeout, abandoned)
            finally:
                if process.returncode is None:
                    _kill_descendants(process.pid)
                    guard.strike()
                    process.kill()
                    self._guards.discard(guard)
                else:
                    guard.watch()
                    self._idle.append(guard)
        if problem or not (code := process.returncode):
            return problem
        return (
            f"was ended by {signal.Signals(-code).name}"
            if -code in list(signal.Signals)
            else f"exited with code {code}"
        )

    @staticmethod
    def _follow(
        process: subprocess.Popen[bytes],
        files: tuple[IO[bytes], IO[bytes]],
        timeout: float | None,
        abandoned: Callable[[], bool],
    ) -> str:
        """Copy a program's output until it ends. Returns why it must be stopped, or ""."""
        assert process.stdout and process.stderr
        pipes = {process.stdout.fileno(): files[0], process.stderr.fileno(): files[1]}
        for pipe in pipes:
            os.set_blocking(pipe, False)
        start = time.monotonic()
        pause = PATIENCE / 512
        while process.poll() is None:
            if timeout and time.monotonic() - start > timeout:
                return f"timed out after {timeout:g} s"
            if abandoned():
                return "was stopped, since the run has ended"
            if pipes:
                _pump(pipes, PATIENCE)
            else:  # It is about to end, unless it has closed its outputs early.
                time.sleep(pause := min(2 * pause, PATIENCE))
        _pump(pipes, 0.0)
        for pipe in pipes:
            threading.Thread(target=_discard, args=(os.dup(pipe),), daemon=True).start()
        return ""

    def close(self) -> None:
        """End the programs that are still running, and whatever any of them has left behind."""
        with self._lock:
            self.closed = True
            for guard in list(self._guards):
                guard.strike()

"""An external program as the objective. No shell is involved."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from bayes_lookahead.storage.text import decode

PLACEHOLDER = re.compile(r"\{([^{}\s\"':,]+)\}")
#: Only this much of the end of a command's output is read.
TAIL_BYTES = 1 << 16
STDERR_SHOWN = 1500


class CommandError(RuntimeError):
    pass


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    return decode(file.read(), lenient=True).strip()


def _kill(process: subprocess.Popen[bytes]) -> None:
    if os.name == "nt":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


class Command:
    """Fills `{name}` in the arguments, sends all values as JSON, and reads the last line."""

    def __init__(self, arguments: Sequence[str], folder: Path, timeout: float | None) -> None:
        self.arguments, self.folder, self.timeout = arguments, folder, timeout
        self._running: set[subprocess.Popen[bytes]] = set()
        self._stopped = False

    def __call__(self, params: dict[str, float], seed: int | None = None) -> float:
        values = params if seed is None else {**params, "seed": seed}
        arguments = [PLACEHOLDER.sub(lambda m: repr(values[m[1]]), a) for a in self.arguments]
        # Files, not pipes: a child that outlives the command cannot block us.
        with (
            tempfile.TemporaryFile() as given,
            tempfile.TemporaryFile() as out,
            tempfile.TemporaryFile() as err,
        ):
            given.write(json.dumps(values).encode() + b"\n")
            given.seek(0)
            process = subprocess.Popen(
                arguments,
                stdin=given,
                stdout=out,
                stderr=err,
                cwd=self.folder,
                start_new_session=True,
            )
            problem = self._wait(process)
            last = (_tail(out).splitlines() or [""])[-1]
            if not problem:
                with contextlib.suppress(ValueError):
                    return float(last)
                problem = f"must print one number as its last line, but printed {last[-200:]!r}"
            stderr = _tail(err)[-STDERR_SHOWN:]
        raise CommandError(
            f"The command {problem}." + (f" Its stderr:\n{stderr}" if stderr else "")
        )

    def _wait(self, process: subprocess.Popen[bytes]) -> str:
        """What went wrong, if anything."""
        self._running.add(process)
        try:
            code = process.wait(0 if self._stopped else self.timeout)
        except subprocess.TimeoutExpired:
            return f"timed out after {self.timeout or 0:g} s"
        finally:
            if process.returncode is None:
                _kill(process)
                process.wait()
            self._running.discard(process)
        return (
            ""
            if code == 0
            else f"was ended by signal {-code}"
            if code < 0
            else f"exited with code {code}"
        )

    def close(self) -> None:
        """End the commands that are still running, with their children."""
        self._stopped = True
        for process in list(self._running):
            _kill(process)

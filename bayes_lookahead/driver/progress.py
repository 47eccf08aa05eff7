"""A bar on a terminal, or a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

from bayes_lookahead import checks

#: Lines of a log are this share of the time so far apart, within these limits in seconds.
SPACING = 0.2
SOONEST = 2.0
LATEST = 600.0


def progress_bar(progress: Any, total: int, unit: str, done: int = 0) -> tqdm:
    """Return a bar. With `progress=None` it shows on a terminal, once a second has passed."""
    if progress is None:
        return tqdm(total=total, initial=done, unit=unit, disable=None, delay=1, leave=False)
    return tqdm(total=total, initial=done, unit=unit, disable=not checks.flag("progress", progress))


class Progress:
    def __init__(self, progress: Any, total: int, done: int, standing: Callable[[], str]) -> None:
        """`standing` gives a few words on the answer so far. It is called only to show them."""
        self._lines = progress == "log"
        self._total = total
        self._done = done
        self._bar = progress_bar(False if self._lines else progress, total, "eval", done)
        self._start = time.monotonic()
        self._next = SOONEST
        self._standing = standing

    def show(self, done: int) -> None:
        if not self._bar.disable and self._bar.update(done - self._done):
            self._bar.set_postfix_str(self._standing())
        self._done = done
        if self._lines and (elapsed := time.monotonic() - self._start) >= self._next:
            self._next = elapsed + min(max(SPACING * elapsed, SOONEST), LATEST)
            line = f"{done:,}/{self._total:,} evaluations after {tqdm.format_interval(elapsed)}"
            if words := self._standing():
                line += f", {words}"
            with contextlib.suppress(OSError):  # A log that is full must not stop the run.
                print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.set_postfix_str(self._standing(), refresh=False)
        self._bar.close()

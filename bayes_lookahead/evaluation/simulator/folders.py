"""A folder for each evaluation, and which of them are kept."""

import contextlib
import itertools
import json
import math
import shutil
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.errors import CommandError
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.resources import own_needs
from bayes_lookahead.search.engine.trials import Readout

BEST = "best"
RUNNING = "running-"
REFUSED = "refused-"
FAILED = "failed-"
RECORD = "evaluation.json"


class Wanted(NamedTuple):
    """Which folders are kept: those that failed or rank below `best`, or else `every` one."""

    sign: float = 1.0
    every: bool = False
    best: tuple[float, float] = (math.inf, math.inf)

    def rank(self, outputs: list[float]) -> tuple[float, float] | None:
        """Return the violation and then the value, or None for a failed point."""
        value = self.sign * outputs[0]
        limits = outputs[1:]
        return (max([0.0, *limits]), value) if all(v < PENALTY for v in (value, *limits)) else None

    def keeps(self, outputs: list[float]) -> bool:
        return self.every or (rank := self.rank(outputs)) is None or rank < self.best


#: Evaluates these values in this folder. It may leave the folder empty if that is not wanted.
type Runner = Callable[[Path, dict[str, Any], Wanted], Readout]


def _remove(path: Path) -> None:
    if path.is_symlink():
        path.unlink()
    else:
        shutil.rmtree(path, ignore_errors=True)


class Folders:
    """An objective that runs each evaluation in a new folder, and keeps the wanted ones.

    In a noisy run, `best` is the latest evaluation, which may be of a rival design.
    """

    def __init__(self, command: Command, runner: Runner, root: Path, wanted: Wanted) -> None:
        self.command = command
        self.runner = runner
        self.root = root
        self.wanted = wanted
        self._lock = threading.Lock()
        self._numbers: Iterator[int] | None = None
        self._closed = False
        #: Where the folder that was `best` before the present one lies.
        self._former: Path | None = None

    def close(self, refused: bool) -> None:
        """End the run. If its one evaluation showed another objective, `best` is put back."""
        self._closed = True
        if self._former and refused:
            with contextlib.suppress(OSError):
                (self.root / BEST).rename(self.root / (REFUSED + self._former.name[-6:]))
                self._former.rename(self.root / BEST)
        elif self._former:
            _remove(self._former)

    def _open(self) -> Iterator[int]:
        """Prepare the parent folder at the first evaluation, when the run holds its lock."""
        self.root.mkdir(parents=True, exist_ok=True)
        for path in self.root.glob(f"{RUNNING}*"):
            _remove(path)
        with contextlib.suppress(OSError, ValueError, KeyError):
            record = json.loads((self.root / BEST / RECORD).read_text(encoding="utf-8"))
            if (rank := self.wanted.rank(record["outputs"])) and "seed" not in record:
                self.wanted = self.wanted._replace(best=rank)
        numbers = (path.name.rpartition("-")[2] for path in self.root.iterdir())
        return itertools.count(1 + max((int(n) for n in numbers if n.isdecimal()), default=0))

    @own_needs()
    def __call__(self, params: dict[str, Any], seed: int | None = None) -> Readout:
        with self._lock:
            self._numbers = self._numbers or self._open()
            name = f"{next(self._numbers):06d}"
        place = self.root / f"{RUNNING}{name}"
        extra = {} if seed is None else {"seed": seed}
        place.mkdir()
        record: dict[str, Any] = {"params": params, **extra}
        try:
            read = self.runner(place, params | extra, self.wanted)
            # The value matters more than its folder.
            with contextlib.suppress(OSError):
                self._sort(place, name, record | {"outputs": read.outputs})
        except CommandError as error:
            if self._closed:
                raise
            kept = self._keep(place, FAILED + name, record | {"error": str(error)})
            raise CommandError(f"{error}\nIts folder is {kept}") from None
        finally:
            _remove(place)
        return read

    def _keep(self, place: Path, name: str, record: dict[str, Any]) -> Path:
        (place / RECORD).write_text(json.dumps(record) + "\n", encoding="utf-8")
        return place.rename(self.root / name)

    def _sort(self, place: Path, name: str, record: dict[str, Any]) -> None:
        """Keep an evaluation's folder under its name, or delete it."""
        if (rank := self.wanted.rank(record["outputs"])) is None:
            self._keep(place, FAILED + name, record)
            return
        if self.wanted.every:
            place = self._keep(place, name, record)
        with self._lock:
            if rank >= self.wanted.best:
                return
            if "seed" not in record:
                self.wanted = self.wanted._replace(best=rank)
            best = self.root / BEST
            old = self.root / f"{RUNNING}old-{name}"
            with contextlib.suppress(FileNotFoundError):
                best.rename(old)
            if not self.wanted.every:
                self._keep(place, BEST, record)
            else:
                try:
                    best.symlink_to(name, target_is_directory=True)
                except OSError:
                    shutil.copytree(place, best)
            former = self._former
            self._former = old
        if former:
            _remove(former)

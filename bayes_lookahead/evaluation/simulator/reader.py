"""From all that a program printed or wrote to its value, constraints, outputs and curves."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.evaluation.simulator.curves import Curve
from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.evaluation.simulator.outputs import ReadError, Source
from bayes_lookahead.formulas import Formula, FormulaError
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.trials import Readout

#: A file that is there before a program runs is dated back by this many nanoseconds, so that even
#: a coarse clock shows a write. Its ends, of this many bytes, show whether it was only added to.
BACKDATE = 4 * 10**9
ENDS = 4096


class Limit(NamedTuple):
    """The constraint `sign * (what is read or computed - bound) <= 0`.

    What is read is stored under the `name`, so that a later run can hold it to another bound.
    """

    source: Source | Formula
    sign: float
    bound: float
    name: str = ""
    #: Whether the bound itself breaks it, as in `n < 5`.
    strict: bool = False

    def excess(self, value: float | None) -> float:
        """Return its g. It is met where the value is None, for an absent parameter."""
        if value is None:
            return -1.0
        if self.strict and value == self.bound:
            return math.ulp(self.bound)
        return self.sign * (value - self.bound) + 0.0


class Before(NamedTuple):
    """A result file that was there before the program ran."""

    modified: int
    size: int
    ends: bytes


def ends_of(file: IO[bytes], size: int) -> bytes:
    """Return both ends of a file's first `size` bytes. Appending leaves them as they are."""
    file.seek(0)
    head = file.read(min(ENDS, size))
    file.seek(max(size - ENDS, 0))
    return head + file.read(min(ENDS, size))


@dataclass(frozen=True)
class Reader:
    """What is read after each evaluation.

    Attributes
    ----------
    value : In a fit, the misfit of the `curves`, end to end.
    following : So many constraint values stand after the value, on its line.
    outputs : Numbers that are stored by name, and that formulas may use.
    objectives : Those of a front, which are stored under their text. The `value` is the first.
    """

    value: Source | Formula | Misfit = field(default_factory=Source)
    limits: tuple[Limit, ...] = ()
    following: int = 0
    outputs: Mapping[str, Source] = field(default_factory=dict)
    curves: tuple[Curve, ...] = ()
    objectives: tuple[Formula, ...] = ()

    @property
    def named(self) -> dict[str, Source]:
        """All numbers that are stored by name: the outputs, and what the constraints read."""
        read = {c.name: c.source for c in self.limits if isinstance(c.source, Source)}
        return {**self.outputs, **read}

    @property
    def sources(self) -> list[Source | Curve]:
        value = [self.value] if isinstance(self.value, Source) else []
        return [*value, *self.named.values(), *self.curves]

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(source.file for source in self.sources if source.file))

    def before(self, place: Path) -> dict[str, Before]:
        """Note the result files before the program runs, so that `read` sees stale ones."""
        found = {}
        for name in self.files:
            with contextlib.suppress(FileNotFoundError), (place / name).open("rb") as file:
                status = os.fstat(file.fileno())
                with contextlib.suppress(PermissionError):
                    os.utime(place / name, ns=(status.st_atime_ns, status.st_mtime_ns - BACKDATE))
                size = status.st_size
                found[name] = Before((place / name).stat().st_mtime_ns, size, ends_of(file, size))
        return found

    @contextlib.contextmanager
    def _open(self, path: Path, name: str, before: Before | None) -> Iterator[Log]:
        if not path.is_file():
            raise ReadError(f"did not write {name}: the file is missing")
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if before and (status.st_mtime_ns, status.st_size) == before[:2]:
                raise ReadError(f"did not write {name}: the file is stale, left from before")
            log = Log(file)
            if (
                before
                and status.st_size > before.size
                and ends_of(file, before.size) == before.ends
            ):
                file.seek(max(before.size - 2, 0))
                log.start = before.size if b"\n" in file.read(2) else 0
            yield log

    def read(
        self, place: Path, stdout: Log, before: dict[str, Before], values: Mapping[str, Any]
    ) -> Readout:
        """Read an evaluation at these `values`. A value that is NaN needs nothing else."""
        with contextlib.ExitStack() as stack:
            logs: dict[str | None, Log] = {None: stdout}
            for name in self.files:
                logs[name] = stack.enter_context(self._open(place / name, name, before.get(name)))
            found = [0.0]
            response = None
            named = dict[str, float]()

            if isinstance(self.value, Source):
                found = self.value.read(logs[self.value.file], 1 + self.following)
            elif isinstance(self.value, Misfit):
                response = np.concatenate([_curve(c, logs[c.file]) for c in self.curves])
                found = [self.value.value(response)]
            if not math.isnan(found[0]):
                named = {name: s.read(logs[s.file])[0] for name, s in self.named.items()}
        try:
            value, *constr = self.outputs_from({**values, **named}, found)
            named |= {} if math.isnan(value) else self.objectives_from({**values, **named})
        except FormulaError as error:
            raise ReadError(f"ran, but {error}") from None
        if not all(abs(named.get(one.text, 0)) < PENALTY for one in self.objectives):
            value = math.nan
        return Readout(value, tuple(constr), response if value < PENALTY else None, named)

    def outputs_from(self, values: Mapping[str, Any], read: list[float]) -> list[float]:
        """Return the value and each g, from what was `read` or else by the formulas."""
        found = (
            [self._objective(self.value(values))] if isinstance(self.value, Formula) else [*read]
        )
        for limit in self.limits:
            source = limit.source
            try:
                output = values[limit.name] if isinstance(source, Source) else source(values)
                found.append(limit.excess(output))
            except (KeyError, FormulaError):
                if not math.isnan(found[0]):  # A point without a value need not have the rest.
                    raise
                found.append(math.nan)
        return found

    def objectives_from(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Return the objectives of a front, by name."""
        return {one.text: self._objective(one(values), one) for one in self.objectives}

    def _objective(self, value: float | None, formula: Formula | None = None) -> float:
        if value is None:
            what = formula or self.value
            raise FormulaError(f"{what} has no value where its parameters are absent")
        return float(value)

    def recompute(self, values: Mapping[str, Any], old: list[float]) -> list[float]:
        """Return an earlier point's value and each g by today's formulas and bounds, if it can."""
        found = []
        parts = [
            (self.value, "", self._objective),
            *((c.source, c.name, c.excess) for c in self.limits),
        ]
        for k, (source, name, judged) in enumerate(parts):
            if isinstance(source, Formula):
                try:
                    found.append(judged(source(values)))
                except FormulaError:
                    found.append(math.nan)
                except KeyError as error:
                    raise ValueError(f"it has no output {error}, which {source} needs.") from None
            elif name in values:
                found.append(judged(values[name]))
            elif k and len(old) != 1 + len(self.limits):
                raise ValueError(
                    f"it has {len(old) - 1} constraint values, not {len(self.limits)}."
                )
            else:
                found.append(old[k])
        return found + old[1:] if self.following else found


def _curve(curve: Curve, log: Log) -> np.ndarray:
    try:
        return curve.read(log.whole())
    except ValueError as error:
        raise ReadError(f"gave no {curve}: {str(error).rstrip('.')}") from None

"""Reading the objective's value, and its constraints', from what a program printed or wrote."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.evaluation.simulator.numerals import number

#: R prints the position of a line's first element before it.
R_PREFIX = re.compile(r"^\s*\[1\]\s+")
#: The rest of a number, after and before a pattern that takes only a part of it.
LEFT_AFTER = re.compile(r"[dDeEqQ](?:[+-]?\d+|$)|\.\d+|[+-]\d{3}(?![\d.])")
LEFT_BEFORE = re.compile(r"(?:(?<![\w.-])[-−]|[\d.]|[\d.][dDeE][+-]?)\Z")
#: A file that is there before a program runs is dated back by this many nanoseconds, so that even
#: a coarse clock shows a write. Its ends, of this many bytes, show whether it was only added to.
BACKDATE, ENDS = 4 * 10**9, 4096


class ReadError(ValueError):
    """Its text continues "The command ..."."""


@dataclass(frozen=True)
class Source:
    """The last match of a pattern, or else the last line, of a file or else of stdout."""

    file: str | None = None
    pattern: re.Pattern[str] | None = None
    decimal: str = "."

    def __str__(self) -> str:
        what = f"the last match of '{self.pattern.pattern}'" if self.pattern else "the last line"
        return f"{what} in {self.file or 'its output'}"

    def read(self, log: Log, count: int = 1) -> list[float]:
        if self.pattern is None:
            return self._last_line(log, count)
        match = log.last(self.pattern)
        if match is None:
            stale = ": what the file held before is stale" * bool(log.start)
            where = self.file or "its output"
            raise ReadError(
                f"wrote nothing that matches '{self.pattern.pattern}' in {where}{stale}"
            )
        group = min(self.pattern.groups, 1)
        text = match[group] or ""
        if (value := number(text, self.decimal)) is None:
            comma = number(text, ",") is not None
            hint = ' (for a decimal comma, add decimal = ",")' * comma
            raise ReadError(f"gave {text[:200]!r}, which is not a number, as {self}{hint}")
        if whole := self._whole(match.string, *match.span(group), value):
            raise ReadError(f"gave {whole!r}, of which {self} takes only {text!r}: use (\\S+)")
        return [value]

    def _whole(self, text: str, start: int, end: int, value: float) -> str | None:
        """The number that a pattern has cut in two, if it has. Fixed columns may touch."""
        if self.pattern and re.search(r"\(\.\{\d+\}\)", self.pattern.pattern):
            return None
        before = LEFT_BEFORE.search(text[max(start - 4, 0) : start])
        after = LEFT_AFTER.match(text, end)
        part = text[start:end]
        for whole in (part + (after[0] if after else ""), (before[0] if before else "") + part):
            if whole != part and (other := number(whole, self.decimal)) is not None:
                dots = whole.startswith(".") and text[max(start - 2, 0)] == "."  # As in "f....12".
                if abs(other - value) > 0 and not dots:
                    return whole
        return None

    def _last_line(self, log: Log, count: int) -> list[float]:
        line = R_PREFIX.sub("", log.tail().rpartition("\n")[2])
        words = line.split() if self.decimal == "," else re.split(r"\s*[,;]\s*|\s+", line.strip())
        values = [number(word, self.decimal) for word in ([line] if count == 1 else words)]
        if len(values) == 1 and values[0] is not None and values[0] != values[0]:
            values *= count
        if len(values) != count or None in values:
            wanted = "one number" if count == 1 else f"the value and {count - 1} constraint values"
            verb = f"write {wanted} as the last line of {self.file}, but wrote"
            verb = verb if self.file else f"print {wanted} as its last line, but printed"
            raise ReadError(f"must {verb} {line[-200:]!r}")
        return [value for value in values if value is not None]


class Limit(NamedTuple):
    """The constraint `sign * (what is read - bound) <= 0`."""

    source: Source
    sign: float
    bound: float


class Before(NamedTuple):
    """A result file that was there before the program ran."""

    modified: int
    size: int
    ends: bytes


def _ends(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    head = file.read(min(ENDS, size))
    file.seek(max(size - ENDS, 0))
    return head + file.read(min(ENDS, size))


@dataclass(frozen=True)
class Reader:
    """`following` constraint values stand after the value, on its line."""

    value: Source = Source()
    limits: tuple[Limit, ...] = ()
    following: int = 0

    @property
    def files(self) -> list[str]:
        sources = self.value, *(limit.source for limit in self.limits)
        return list(dict.fromkeys(source.file for source in sources if source.file))

    def before(self, place: Path) -> dict[str, Before]:
        """Call this before the program runs, and pass it to `read`."""
        found = {}
        for name in self.files:
            with contextlib.suppress(FileNotFoundError), (place / name).open("rb") as file:
                status = os.fstat(file.fileno())
                with contextlib.suppress(PermissionError):
                    os.utime(place / name, ns=(status.st_atime_ns, status.st_mtime_ns - BACKDATE))
                size = status.st_size
                found[name] = Before((place / name).stat().st_mtime_ns, size, _ends(file, size))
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
            if before and status.st_size > before.size and _ends(file, before.size) == before.ends:
                file.seek(max(before.size - 2, 0))
                log.start = before.size * (b"\n" in file.read(2))
            yield log

    def read(self, place: Path, stdout: Log, before: dict[str, Before]) -> list[float]:
        """The value, and then each g. A value that is NaN needs none of them."""
        with contextlib.ExitStack() as stack:
            logs = {
                name: stack.enter_context(self._open(place / name, name, before.get(name)))
                for name in self.files
            }
            found = self.value.read(logs.get(self.value.file or "", stdout), 1 + self.following)
            for source, sign, bound in self.limits:
                log = logs.get(source.file or "", stdout)
                found.append(
                    sign * (source.read(log)[0] - bound) if found[0] == found[0] else found[0]
                )
        return found

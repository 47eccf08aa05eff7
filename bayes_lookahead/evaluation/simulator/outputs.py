"""Reading one number from what a program printed or wrote."""

import re
from dataclasses import dataclass

from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.evaluation.simulator.numerals import number

#: R prints the position of a line's first element before it.
R_PREFIX = re.compile(r"^\s*\[1\]\s+")
#: The rest of a number, after and before a pattern that takes only a part of it.
LEFT_AFTER = re.compile(r"[dDeEqQ](?:[+-]?\d+|$)|\.\d+|[+-]\d{3}(?![\d.])")
LEFT_BEFORE = re.compile(r"(?:(?<![\w.-])[-−]|[\d.]|[\d.][dDeE][+-]?)\Z")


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

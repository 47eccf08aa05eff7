"""Reading one number from what a program printed or wrote."""

import re
import warnings
from dataclasses import dataclass, field

from bayes_lookahead.evaluation.simulator import patterns
from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.tables.numerals import number

#: R prints the position of a line's first element before it.
R_PREFIX = re.compile(r"^\s*\[1\]\s+")


class ReadError(ValueError):
    """A number could not be read. The text continues "The command ..."."""


@dataclass(frozen=True)
class Source:
    """The last match of a pattern, or else the last line, of a file or else of stdout."""

    file: str | None = None
    pattern: re.Pattern[str] | None = None
    decimal: str = "."
    #: What followed the first number that it read.
    unit: list[str] = field(default_factory=list, compare=False, repr=False)
    #: The one warning that it has given, if any.
    warned: list[str] = field(default_factory=list, compare=False, repr=False)

    def __str__(self) -> str:
        what = f"the last match of '{self.pattern.pattern}'" if self.pattern else "the last line"
        return f"{what} in {self.file or 'its output'}"

    def read(self, log: Log, count: int = 1) -> list[float]:
        """Return the number and `count` more that follow it, or raise ReadError."""
        if self.pattern is None:
            return self._last_line(log, count)
        wide = patterns.widened(self.pattern)
        match = log.last(wide) if wide else None
        if not (match and patterns.stands_for_no_number(match, self.pattern)):
            match = log.last(self.pattern)
        if match is None:
            stale = ": what the file held before is stale" if log.start else ""
            where = self.file or "its output"
            raise ReadError(
                f"wrote nothing that matches '{self.pattern.pattern}' in {where}{stale}"
            )
        group = min(self.pattern.groups, 1)
        text = match[group] or ""
        if (value := number(text, self.decimal)) is None:
            comma = number(text, ",") is not None
            hint = ' (for a decimal comma, add decimal = ",")' if comma else ""
            raise ReadError(f"gave {text[:200]!r}, which is not a number, as {self}{hint}")
        if whole := patterns.whole_number(match, value, self.decimal):
            hint = "use (\\S+)"
            if number(whole, self.decimal) is None:
                hint = (
                    'for a decimal comma, use (\\S+) and add decimal = ","; for two numbers, put '
                    "the mark between them into the pattern; or else print a plain number"
                )
            raise ReadError(f"gave {whole!r}, of which {self} takes only {text!r}: {hint}")
        self._check_unit(text, patterns.suffix(match))
        return [value]

    def _check_unit(self, text: str, letters: str) -> None:
        """Refuse a number with a scale factor, or in another unit than the first one had."""
        advice = "Print a plain number, or put the unit into the pattern."
        if letters in patterns.FACTORS:
            raise ReadError(
                f"gave {text + letters!r}, of which {self} leaves out the factor. {advice[:-1]}"
            )
        self.unit[:] = self.unit or [letters]
        if patterns.rescaled(self.unit[0], letters):
            raise ReadError(
                f"gave {text + letters!r} as {self}, and earlier a number in "
                f"{self.unit[0].strip() or 'no unit'}. Print every number in one unit"
            )
        if letters and letters[0] in patterns.PREFIXES and not self.warned:
            self.warned.append(
                f"{text + letters!r} is read as {text}, by {self}. So that result and its limits "
                f"are in units of {letters!r}, and a number in another unit is refused. {advice}"
            )
            warnings.warn(self.warned[0], stacklevel=1)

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

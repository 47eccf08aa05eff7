"""Known points, judged from their named outputs by this run's formulas and limits."""

import operator
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.formulas import Formula, FormulaError
from bayes_lookahead.search.known import Known
from bayes_lookahead.space import Space


def doubt(doubts: list[str], reason: str) -> None:
    """Note why known values may not be this objective's."""
    doubts.append(reason)
    warnings.warn(
        f"known= {reason}, so its values may not be this objective's. They are taken as they stand "
        "if one new evaluation confirms the best. Ask and tell, and noisy runs, skip that check.",
        stacklevel=3,
    )


class Rescore(NamedTuple):
    """How a run judges earlier points, by the numbers that it stores under `names`."""

    names: list[str]
    #: Whether every g follows from those.
    gives_limits: bool
    #: From a point, its old value and g, and its named numbers, to its value and g now.
    apply: Callable[[dict[str, Any], list[float], dict[str, float]], list[float]]
    #: What each g is called.
    limits: Sequence[str] = ()
    #: Whether the value follows from those too, so that a table needs no column of values.
    gives_value: bool = False
    #: For a front: its objectives, and from a point and its named numbers to all that they may use.
    objectives: Sequence[Formula] = ()
    scope: Callable[[dict[str, Any], dict[str, float]], dict[str, Any]] = operator.or_
    #: Further outputs, which are kept if a table has them.
    others: Sequence[str] = ()

    def unmet(self, present: Collection[str]) -> list[str]:
        """Return the outputs that are not `present`, and that an objective needs which is not."""
        needed = {name for one in self.objectives if one.text not in present for name in one.names}
        return [name for name in self.names if name in needed and name not in present]

    def _with_objectives(self, params: dict[str, Any], read: dict[str, float]) -> dict[str, float]:
        """Return a point's named numbers, with each objective computed anew if they allow it."""
        if lacking := self.unmet(read):
            raise ValueError(f"it has no output {lacking[0]!r}, which this front needs.")
        found = dict(read)
        for one in self.objectives:
            if all(name in read for name in one.names if name in self.names):
                try:
                    value = one(self.scope(params, read))
                except FormulaError:
                    value = None
                found[one.text] = np.nan if value is None else float(value)
        return found

    def of(self, known: Known, space: Space, limits: int, doubts: list[str]) -> Known:
        """Return the points of this space, judged anew where their named numbers allow."""
        fresh = np.full((len(known.x), 1 + limits), np.nan)
        lacking = set()
        named = list(known.named)
        for row, (x, old, read) in enumerate(zip(known.x, known.outputs, known.named, strict=True)):
            if not read and np.isnan(old[0]):
                continue
            if self.objectives and read and np.isfinite(old).all() and len(old) == 1 + limits:
                # A saved run has NaN for the outputs that its own known points came without.
                numbers = {name: number for name, number in read.items() if not np.isnan(number)}
                read = read if self.unmet(numbers) else numbers
            absent = set(self.names) - set(read or ())
            value = old[0]
            if self.objectives:
                named[row] = read = self._with_objectives(space.mapping(x), read or {})
                value = read[self.objectives[0].text]
            if read and not (self.objectives and absent):
                fresh[row] = self.apply(space.mapping(x), old.tolist(), read)
            elif limits and len(old) != 1 + limits:
                raise ValueError(f"it has {len(old) - 1} constraint values, not {limits}.")
            else:
                fresh[row] = value, *old[1 : 1 + limits]
            lacking |= absent
        if lacking:
            names = checks.listed(sorted(lacking))
            doubt(doubts, f"lacks {names}, which today's formulas or limits need")
        return known._replace(outputs=fresh, named=named)

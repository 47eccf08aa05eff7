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

    def _as_far_as_known(
        self, params: dict[str, Any], old: np.ndarray, read: dict[str, float], limits: int
    ) -> np.ndarray:
        """Return the value and each g of a point that lacks outputs. Such a g stays as it was."""
        new = np.array(self.apply(params, old.tolist(), dict.fromkeys(self.names, np.nan) | read))
        if len(old) == 1 + limits:
            new[1:] = np.where(np.isnan(new[1:]), old[1:], new[1:])
        return new

    def of(self, known: Known, space: Space, limits: int, doubts: list[str]) -> Known:
        """Return the points of this space, judged anew where their named numbers allow.

        One that came without an output which the others have is left out if it cannot be judged.
        """
        fresh = np.full((len(known.x), 1 + limits), np.nan)
        kept = np.ones(len(known.x), dtype=bool)
        somewhere = {name for read in known.named for name in read or ()}
        lacking = set()
        named = list(known.named)
        for row, (x, old, read) in enumerate(zip(known.x, known.outputs, known.named, strict=True)):
            if not read and np.isnan(old[0]):
                continue
            params = space.mapping(x)
            absent = set(self.names) - set(read or ())
            lacking |= absent
            if read and absent and absent <= somewhere and not self.objectives:
                fresh[row] = self._as_far_as_known(params, old, read, limits)
                kept[row] = np.isnan(old[0]) or not np.isnan(fresh[row]).any()
                continue
            value = old[0]
            if self.objectives:
                if (unmet := self.unmet(read or ())) and somewhere.issuperset(unmet):
                    kept[row] = False
                    continue
                named[row] = read = self._with_objectives(params, read or {})
                value = read[self.objectives[0].text]
            if read and not (self.objectives and absent):
                fresh[row] = self.apply(params, old.tolist(), read)
            elif limits and len(old) != 1 + limits:
                raise ValueError(f"it has {len(old) - 1} constraint values, not {limits}.")
            else:
                fresh[row] = value, *old[1 : 1 + limits]
        if not kept.all():
            count = checks.counted(int(np.count_nonzero(~kept)), "point")
            warnings.warn(f"known=: left out {count}, for lack of an output.", stacklevel=2)
        if lacking:
            names = checks.listed(sorted(lacking))
            doubt(doubts, f"lacks {names}, which today's formulas or limits need")
        return known._replace(outputs=fresh, named=named).select(kept)

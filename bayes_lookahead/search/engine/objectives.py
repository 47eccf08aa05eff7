"""Several objectives, whose values a trial keeps among its named outputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.errors import BadValueError

MOST = 4
#: This stands for an infinite tolerance.
HUGE = 1e99
DIRECTIONS = {"min": 1.0, "max": -1.0}


class Objectives(dict[str, str]):
    """Each objective's formula, which is also its name, with "min" or "max"."""

    @classmethod
    def checked(cls, given: Any) -> "Objectives":
        """Return a user's `objectives`, or refuse them."""
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise TypeError(
                'objectives must give each objective its direction, as in {"mass": "min", "range": '
                f'"max"}}; not {given!r}.'
            )
        found = cls(
            (" ".join(name.split()), checks.choice(f"The direction of {name}", way, (*DIRECTIONS,)))
            for name, way in given.items()
        )
        if len(found) < 2:
            raise ValueError("A front needs two objectives or more. For one, use minimize.")
        if len(found) > MOST:
            raise ValueError(
                f"A front has at most {MOST} objectives, not {len(found)}. Turn the others into "
                "constraints, or combine some in a formula."
            )
        return found

    @property
    def signs(self) -> np.ndarray:
        """The factors that turn users' values into the search's, of which lower is better."""
        return np.array([DIRECTIONS[way] for way in self.values()])

    def of(self, named: Sequence[Mapping[str, float] | None]) -> np.ndarray:
        """Return (point, objective) in the user's signs, with NaN where one is missing."""
        rows = [[(one or {}).get(name, math.nan) for name in self] for one in named]
        return np.reshape(rows, (-1, len(self)))

    def fail(self, named: Mapping[str, float] | None) -> bool:
        """Return whether any objective lacks a value. One that is infinitely good is refused."""
        values = self.signs * self.of([named])[0]
        for name, value in zip(self, values, strict=True):
            if value <= -checks.PENALTY:
                raise BadValueError(
                    f"{name} is infinitely good, so there is no front. To mark a failed point, "
                    "return NaN."
                )
        return not (values < checks.PENALTY).all()

    def tolerances(self, given: Any) -> dict[str, float]:
        """Return a user's tolerances. An infinite one says that its objective does not matter."""
        if isinstance(given, Mapping):
            given = {name: HUGE if one == math.inf else one for name, one in given.items()}
        return self.numbers(given, "tolerance", low=0)

    def numbers(self, given: Any, label: str, low: float = -math.inf) -> dict[str, float]:
        """Return a user's number for each objective, or refuse them."""
        example = ", ".join(f'"{name}": ...' for name in self)
        if not isinstance(given, Mapping):
            raise TypeError(f"{label} must have a number for each objective: {{{example}}}.")
        found = {" ".join(str(name).split()): one for name, one in given.items()}
        for name in found.keys() - self.keys():
            raise ValueError(f"{label}: {name!r} is no objective.{checks.suggestion(name, self)}")
        if lacking := [name for name in self if name not in found]:
            raise ValueError(f"{label} lacks {checks.listed(lacking)}. Give {{{example}}}.")
        return {name: checks.finite(f"The {label} of {name}", found[name], low) for name in self}

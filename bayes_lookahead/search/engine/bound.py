"""`best_possible`: a value below which the user says that the minimum cannot lie."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.settings import Settings

#: A value this near `best_possible` has reached it: in objective scales, or in its own units if
#: those are smaller.
REACHED = 1e-12


class Bound(NamedTuple):
    """How the best value stands to `best_possible`."""

    #: The value below which the minimum cannot lie, in the search's sign.
    value: float = -np.inf
    reached: bool = False
    #: Whether a value has shown it to be wrong.
    beaten: bool = False

    @classmethod
    def of(cls, archive: Archive, settings: Settings) -> "Bound":
        if settings.best_possible is None:
            return UNBOUNDED
        stated = settings.sign * settings.best_possible
        slack = max(REACHED * min(archive.unit(), 1.0), 4 * archive.rounding.arithmetic(stated))
        if archive.best < stated - slack:
            return cls(beaten=True)
        return cls(stated, reached=archive.best <= stated + slack)


UNBOUNDED = Bound()

"""The best known point is evaluated again, if its table may not hold this objective's values."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.errors import KnownError
from bayes_lookahead.search.engine.trials import Readout, StoredTrial, signed
from bayes_lookahead.search.known import Known, lowest, usable
from bayes_lookahead.search.past import KNOWN_CHECK
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage.known import Doubtful

#: Tables are rounded. So values agree within this share of their size, plus this share of the way
#: from the best known value to the median one.
ROUNDING = 1e-3
SPREAD = 1e-2


@dataclass
class KnownCheck:
    """A known point, `stored` as a trial with its old outcome, and the `reasons` for doubt."""

    session: Session
    stored: StoredTrial
    #: By name, how far each objective may differ.
    limits: dict[str, float]
    reasons: list[str]

    @classmethod
    def of(cls, session: Session, doubtful: list[Doubtful]) -> "KnownCheck | None":
        """Return the check for a new run, if that takes any doubtful point at its value."""
        if not doubtful or session.told:
            return None
        space = session.space
        points = Known.join([one.points for one in doubtful])
        outputs = signed(points.outputs, session.sign)
        kept = usable(space, points.x) & (outputs[:, 0] < np.inf)
        kept &= session.search.takes_as_exact(points)
        if not kept.any():
            return None
        best = np.flatnonzero(kept)[lowest(outputs[kept])]
        value, *constr = points.outputs[best].tolist()
        several = session.settings.objectives
        values = several.of(points.named) if several else points.outputs[:, :1]
        spread = np.abs(np.median(values[kept], axis=0) - values[best])
        limits = ROUNDING * np.abs(values[best]) + SPREAD * spread
        readout = Readout(value, tuple(constr), named=points.named[best])
        stored = StoredTrial(
            -1, space.nearest(points.x[best])[0], None, KNOWN_CHECK, None, -1, readout
        )
        reasons = list(dict.fromkeys(reason for one in doubtful for reason in one.reasons))
        return cls(
            session, stored, dict(zip(several or ["the value"], limits, strict=True)), reasons
        )

    def judge(self, now: Readout) -> None:
        """Refuse the known points if the repeat has another value, or is no longer feasible."""
        was = self.stored.told
        rounding = ROUNDING * np.abs([1.0, *was.constr]).max()
        before, after = map(self.session.settings.compared, (was, now))
        apart = [n for n, limit in self.limits.items() if not abs(after[n] - before[n]) <= limit]
        if apart:
            change = (
                f"has {apart[0]} {before[apart[0]]!r}, and the objective gives {after[apart[0]]!r}"
            )
        elif max(was.constr, default=0) <= 0 and not max(now.constr, default=0) <= rounding:
            change = f"is feasible, and the objective gives the g {list(now.constr)}"
        else:
            return
        raise KnownError(
            f"known cannot be used: its point {self.session.space.point_text(self.stored.x)} "
            f"{change}. The likely cause is that it {', and '.join(self.reasons)}. Keep only the "
            "rows and the columns that belong to this problem, or give its best points as x0."
        )

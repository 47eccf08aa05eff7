"""The change of the objective that matters: the user's own, or else a round default."""

import numpy as np

from bayes_lookahead.reporting.start import start_of
from bayes_lookahead.reporting.text import number, share
from bayes_lookahead.result import Result

#: The default is this share of the best value. Few models of a design are more accurate than that.
RELATIVE = 0.01
#: That means nothing for a value near 0, or with a large offset. So it is held between two shares
#: of how far the best value lies from typical ones: the kind of run's `least_tolerance`, and this.
MOST = 0.1


def default_tolerance(run: Result) -> float:
    """Return 1% of the best value, held within the limits above and rounded to one digit."""
    tolerance = RELATIVE * abs(run.fun)
    if scale := run.objective_scale:
        start = start_of(run)
        gain = run.sign * (start.value - run.fun) if start and start.feasible else 0.0
        least = run.observed.least_tolerance
        tolerance = float(np.clip(tolerance, least * scale, MOST * max(scale, gain)))
    return float(f"{tolerance:.0e}")


def tolerance_of(run: Result, given: float | None = None) -> float:
    """Return the tolerance that was given for the report, or else the run's, or the default."""
    given = run.settings.tolerance if given is None else given
    return default_tolerance(run) if given is None else given


def tolerance_text(run: Result, tolerance: float) -> str:
    """Return a tolerance with its share of the best value, as in "0.2 (0.85%)"."""
    part = tolerance / abs(run.fun) if run.fun else 0.0
    return number(float(tolerance)) + (f" ({share(part)})" if 1e-4 < part < 0.2 else "")

"""Whether a fit's draws can be trusted, and what it would take."""

import math
from typing import NamedTuple

from bayes_lookahead.inference.residuals.check import LIMITS, Check
from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.mode import MAX_POINTS
from bayes_lookahead.inference.residuals.posterior import round_size
from bayes_lookahead.result.finding import Finding, note, warning

#: A mode is guessed to need so many rounds if it has had none. One that has had some needs its
#: points in proportion to its error, but at most so many times more.
ROUNDS = 3
GROWTH = 3.0
#: A descent is guessed to need so many evaluations for each dimension.
DESCENT = 15


class PosteriorCheck(NamedTuple):
    """What a fit knows of its own draws.

    Attributes
    ----------
    status : {"checked", "unchecked", "linear"}
        Whether the surrogate behind the draws has passed its check, has not, or had none.
    error : float
        By what share its density was wrong at evaluations that it had not seen; without any, 1.
    evaluations : int
        About how many more would settle it; 0 if it is settled, or if none would.
    message : str
    """

    status: str
    error: float
    evaluations: int
    message: str

    @property
    def finding(self) -> Finding:
        return (note if self.status == "checked" else warning)(self.message)


def _needed(drawn: Draws, converged: bool) -> int:
    """Return the evaluations that would settle it, to one digit. Other basins take as many."""
    needed = 0.0 if converged else DESCENT * drawn.best.basis.shape[1]
    for mode, *_ in drawn.parts:
        if mode.check.excess > 1 and len(mode.own) < MAX_POINTS:
            more = len(mode.own) * min(mode.check.excess - 1, GROWTH)
            needed += 2 * max(more, ROUNDS * round_size(mode) - len(mode.own), round_size(mode))
    digit = 10 ** max(math.floor(math.log10(needed or 1)), 0)
    return int(math.ceil(needed / digit) * digit)


def _fault(check: Check) -> str:
    if check.density > LIMITS.density:
        return f"posterior density was {check.density:.0%} off on average"
    if check.tails > LIMITS.tails:
        return f"posterior density was {check.tails:.0%} off in one tail"
    return f"predictions were off by {check.predictions:.0%} of the draws"


def of(drawn: Draws, converged: bool, refine: bool) -> PosteriorCheck:
    """Return the verdict on a fit's draws."""
    if not drawn.parts:
        return PosteriorCheck("checked", 0.0, 0, "No parameter is free to move.")
    count = sum(len(part.mode.own) for part in drawn.parts)
    needed = _needed(drawn, converged)
    error = drawn.check.density
    status = "unchecked" if count else "linear"
    if count and drawn.check.excess <= 1 and drawn.mixed and drawn.complete and converged:
        message = (
            f"The draws are checked: on new evaluations, the surrogate's posterior density was "
            f"within {max(error, 0.01):.0%} of the model's on average. Its tails and its "
            "predictions passed too."
        )
        return PosteriorCheck("checked", error, 0, message)
    if drawn.density.flat:
        why = "the data do not determine the size of the errors"
        needed = 0
    elif drawn.density.exact:
        why = "the data are fitted exactly"
        needed = 0
    elif not refine:
        why = "refine=False makes no evaluations to check them"
        needed = 0
    elif not converged:
        why = "the best fit has not converged"
    elif not count:
        why = "no evaluations were left to check them"
    elif drawn.check.excess > 1:
        why = f"on new evaluations, the surrogate's {_fault(drawn.check)}"
        why += "" if needed else ", and it can take no more points"
    elif not drawn.complete:
        why = (
            "several minima fit well, and others like them are probably missing. Narrow the bounds "
            "to the one that you mean, or raise the budget"
        )
    else:
        why = "their chains have not mixed. Try log scales, or hold a parameter fixed"
        needed = 0
    message = f"The draws are {status if count else 'those of the linearized model'}: {why}."
    if needed:
        message += f" About {needed:,} more evaluations would settle it."
    return PosteriorCheck(status, error, needed, message)

"""Whether a fit's draws can be trusted, and what it would take."""

import math
from typing import NamedTuple

from bayes_lookahead.inference.residuals.mode import MAX_POINTS
from bayes_lookahead.inference.residuals.posterior import CHECKED, Draws, error_of, round_size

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


#: That of a run which was saved before there were checks.
UNRECORDED = PosteriorCheck(
    "linear", 1.0, 0, "The draws are only a linear approximation: an earlier release made them."
)


def _needed(drawn: Draws, converged: bool) -> int:
    """Return the evaluations that would settle it, to one digit. Other basins take as many."""
    needed = 0.0 if converged else DESCENT * drawn.best.basis.shape[1]
    for mode, _ in drawn.parts:
        if error_of(mode) > CHECKED and len(mode.own) < MAX_POINTS:
            more = len(mode.own) * min(error_of(mode) / CHECKED - 1, GROWTH)
            needed += 2 * max(more, ROUNDS * round_size(mode) - len(mode.own), round_size(mode))
    digit = 10 ** max(math.floor(math.log10(needed or 1)), 0)
    return int(math.ceil(needed / digit) * digit)


def of(drawn: Draws, converged: bool, refine: bool) -> PosteriorCheck:
    """Return the verdict on a fit's draws."""
    if not drawn.parts:
        return PosteriorCheck("checked", 0.0, 0, "No parameter is free to move.")
    count = sum(len(mode.own) for mode, _ in drawn.parts)
    needed = _needed(drawn, converged)
    error = drawn.error
    status = "unchecked" if count else "linear"
    if count and error <= CHECKED and drawn.mixed and converged:
        message = (
            f"The draws are checked: at evaluations that it had not seen, the surrogate's density "
            f"was right to {max(error, 0.01):.0%}."
        )
        return PosteriorCheck("checked", error, 0, message)
    if drawn.density.flat:
        why = "nothing tells the size of the errors"
        needed = 0
    elif drawn.density.exact:
        why = "the data are fitted exactly"
        needed = 0
    elif not refine:
        why = "refine=False spends nothing on them"
        needed = 0
    elif not converged:
        why = "the best fit has not converged"
    elif not count:
        why = "no evaluations were left to check them"
    elif error > CHECKED:
        why = f"at evaluations that it had not seen, the surrogate's density was {error:.0%} off"
        why += "" if needed else ", and it can take no more points"
    else:
        why = "their chains have not mixed. Try log scales, or hold a parameter fixed"
        needed = 0
    message = f"The draws are {status if count else 'only linear'}: {why}."
    if needed:
        message += f" About {needed:,} more evaluations would settle it."
    return PosteriorCheck(status, error, needed, message)

"""Measurements that the model matches exactly, as a blank's zeros or those before a dose.

They were set and not measured. They say nothing of the parameters, and would pass for errors of
size 0: the scatter would be too small, and its pattern would suggest errors that are not there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead.inference.residuals.misfit import Misfit

#: A value matches its measurement if it differs by at most this share of that.
ROUNDING = 1e-12
#: Matches matter from this share of the measurements on.
MANY = 0.1
#: A zero need not be matched where the misfit is over this multiple of the best.
FAR = 4.0


def without_matched(misfit: Misfit, responses: Sequence[np.ndarray | None], best: int) -> Misfit:
    """Return the misfit with the measurements that all `responses` match as missing ones.

    It stays as it is if those are few, or if the response in the row `best` matches all.
    """
    observed = misfit.observed
    fitted = responses[best]
    if observed is None or fitted is None:
        return misfit
    count = len(observed[misfit.used])
    matched = np.isclose(fitted, observed, ROUNDING, 0)
    if matched.sum() == count:
        return misfit
    reach = FAR * misfit.value(fitted)
    for response in (one for one in responses if one is not None):
        excused = (observed == 0) & (misfit.value(response) > reach)
        matched &= np.isclose(response, observed, ROUNDING, 0) | excused
        if matched.sum() < MANY * count:
            return misfit
    return replace(misfit, observed=np.where(matched, np.nan, observed))

"""How wrong a surrogate was at points that it had not seen: on the whole, in the tails, and in
what it predicts.

A draw takes the error of the new point that lies nearest to it.
"""

from typing import NamedTuple

import numpy as np

#: A tail is this share of the draws on one side of one axis. Its probe is among the outermost.
TAIL = 0.08
OUTERMOST = 0.02
#: A prediction may be off by these shares of its own band and of the typical one, at no cost.
SLACK = 0.01, 0.001


class Check(NamedTuple):
    """Mean errors, each from 0 to 1."""

    #: 1 - the lesser of the predicted and the true density over the greater, over all draws. That
    #: is about twice the total variation distance between the two laws.
    density: float = 1.0
    #: The same over the worst tail.
    tails: float = 1.0
    #: The share of the draws that lie between a prediction and its true value, in the worst entry.
    predictions: float = 1.0

    @property
    def excess(self) -> float:
        """The largest error as a multiple of its limit. The check is passed up to 1."""
        return float(max(np.divide(self, LIMITS)))


LIMITS = Check(0.1, 0.2, 0.05)


def tails(cloud: np.ndarray, share: float) -> np.ndarray:
    """Return (tail, draw): which draws lie in the lower, and then the upper tail of each axis."""
    low, high = np.quantile(cloud, [share, 1 - share], axis=0)
    return np.hstack([cloud <= low, cloud >= high]).T


def misranked(cloud: np.ndarray, predicted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return (point, entry): the share of the `cloud`'s values between the other two."""
    widths = np.subtract(*np.quantile(cloud, [0.95, 0.05], axis=0))
    slack = SLACK[0] * widths + SLACK[1] * np.nanmedian(widths) + 1e-9 * np.abs(true)
    low = np.minimum(predicted, true) + slack / 2
    high = np.maximum(predicted, true) - slack / 2
    between = np.mean((cloud > low[:, None]) & (cloud < high[:, None]), axis=1)
    beyond = np.clip((high - low) / (widths + slack + 1e-300) - 0.25, 0, 1)
    return np.where(np.isfinite(true), np.nan_to_num(np.maximum(between, beyond), nan=1.0), 0.0)


def of(
    cloud: np.ndarray, nearest: np.ndarray, densities: np.ndarray, predictions: np.ndarray
) -> Check:
    """Return the check, from the errors (point,) and (point, entry) of the new points.

    `nearest` (draw,) is the point for each draw of the `cloud`, or -1 if none counts for it.
    """
    counted = nearest >= 0
    if not counted.any():
        return Check()
    nearest = nearest[counted]
    members = tails(cloud[counted], TAIL)
    return Check(
        float(densities[nearest].mean()),
        float((members @ densities[nearest] / members.sum(axis=1)).max()),
        float(predictions[nearest].mean(axis=0).max(initial=0)),
    )

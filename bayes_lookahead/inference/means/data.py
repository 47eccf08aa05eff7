"""One output's replications, condensed for the model of the means."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.means.pairing import least_share, moments, pair, partners_of
from bayes_lookahead.inference.means.unseen import Events, outliers

#: There are at most so many weights. Beyond that, seeds share them in turn.
WEIGHTS = 256
#: In a design's variance, that of the median design counts as so many replications. What the
#: bootstrap lacks of it is Student's t, of at most so many degrees of freedom.
POOLED = 2.0
TAILS = 5.0
#: The chance of an event on each side that has one. An output that has only ever changed with the
#: design, while another has shown the run's noise, has the second.
EVENT = 1 / 3
STEADY_EVENT = 0.04
#: Where designs are not listed, the points that have shown a loss are their neighbours, and so
#: that has this chance.
NEAR_EVENT = 2 / 3
#: The sigma of an event's log-normal size: where some were seen, and where nothing has varied.
SEEN = 0.5
BLIND = 2.0
#: An output has a floor if this share of its values are the least.
OFTEN = 0.25


class Data(NamedTuple):
    """A design's mean is its estimate, and its own and its partners' errors."""

    #: (design,): the estimates; and (design, design): how much of each error reaches each mean.
    estimates: np.ndarray
    passed: np.ndarray
    #: (design, weight): the sums of the deviations from the estimate, and of their own weights.
    sums: np.ndarray
    counts: np.ndarray
    #: (design,): the standard deviation of one value.
    sds: np.ndarray
    #: The degrees of freedom of that t, and (design,): its scale.
    tails: float
    scales: np.ndarray
    #: (design,): the sigma of an event's size.
    sigmas: np.ndarray
    #: (2, design): the chance of an event below the mean and above it, and its median size.
    chances: np.ndarray
    sizes: np.ndarray
    #: Between what a mean must lie: the output's values, if it has just two.
    ends: tuple[float, float]


class Output(NamedTuple):
    """What a whole run has shown of one output."""

    events: Events
    #: Whether it is a constraint's g, whose limit is 0.
    is_limit: bool
    #: Whether it has only ever changed with the design, while another output has varied.
    steady: bool
    #: Its values, if it has taken just two, or else infinities.
    ends: tuple[float, float]
    #: Its least value if it is often at that, as a shortage is at 0, or else -inf.
    floor: float


def is_binary(table: np.ndarray) -> np.ndarray:
    """Return whether each column of (evaluation, output) has at most two values, as yes and no."""
    return np.asarray(((table == table.min(axis=0)) | (table == table.max(axis=0))).all(axis=0))


def outputs_of(table: np.ndarray, points: np.ndarray) -> list[Output]:
    """Describe each column of (evaluation, output). A row has the number of its point."""
    events = [Events.of(values, points) for values in table.T]
    varies = [one.varies for one in events]
    outputs = []
    for k, values in enumerate(table.T):
        low = values.min()
        high = values.max()
        two = low < high and is_binary(values)
        steady = any(varies) and not varies[k] and low < high and not two
        ends = (low, high) if two else (-np.inf, np.inf)
        often = two or (varies[k] and np.mean(values == low) >= OFTEN)
        outputs.append(Output(events[k], k > 0, steady, ends, low if often else -np.inf))
    return outputs


def _folded(table: np.ndarray) -> np.ndarray:
    """Return (design, weight): the sums over the seeds that share each weight."""
    count = min(table.shape[1], WEIGHTS)
    padded = np.pad(table, [(0, 0), (0, -table.shape[1] % count)])
    return np.asarray(padded.reshape(len(table), -1, count).sum(axis=1))


def _pooled(own: np.ndarray, freedom: np.ndarray, otherwise: float) -> np.ndarray:
    """Return each design's figure, drawn towards the median as far as its own values allow."""
    weights = freedom.clip(max=TAILS**2)
    typical = otherwise
    if weights.any():
        typical = float(np.quantile(own, 0.5, weights=weights, method="inverted_cdf"))
    allowed = np.minimum(typical, np.where(own > 0, own / least_share(freedom.clip(1)), np.inf))
    return np.asarray((freedom * own + POOLED * allowed) / (freedom + POOLED))


def _blind_sizes(means: np.ndarray, output: Output) -> np.ndarray:
    """Return (2, design): the sizes of events, where none was seen.

    A constraint may rise by as much as it has to spare, and the objective may move by as much as
    points differ. A steady one only rises.
    """
    if output.ends[0] > -np.inf:
        return np.array([means - output.ends[0], output.ends[1] - means])
    if output.is_limit:
        sizes = np.abs(means)
    else:
        gaps = np.unique(output.events.lows - output.events.lows.min())[1:]
        sizes = np.full(len(means), gaps[len(gaps) // 4] if len(gaps) else abs(means[0]) or 1.0)
    return np.array([sizes * (not (output.is_limit or output.steady)), sizes])


def prepare(values: np.ndarray, output: Output, listed: bool = True) -> Data:
    """Return the model's data from `values` (design, seed), with NaN where there is none."""
    seen = values == values
    counts = seen.sum(axis=1)
    # A limit is on a design's own mean, which no comparison with a partner would sharpen much.
    partners = np.arange(len(seen)) if output.is_limit else partners_of(seen)
    slopes, left, common, weights = pair(values, seen, partners)
    means, deviations, variances = moments(values, seen)
    spread = np.mean(np.square(means[counts > 0])) if output.is_limit else np.var(means[counts > 0])
    means[counts == 0] = np.median(means[counts > 0])

    totals = weights.sum(axis=1).clip(1)
    residuals = deviations - slopes[:, None] * common * deviations[partners]
    shifts = (weights * residuals).sum(axis=1) / totals
    coupling = slopes * common.sum(axis=1) / totals
    passed = np.linalg.inv(np.eye(len(means)) - coupling[:, None] * np.eye(len(means))[partners])
    sums = weights * (residuals - shifts[:, None])

    # One value says nothing of the noise, and a design without any is like the others.
    variances = _pooled(variances, (counts - 1).clip(0), spread) + (counts == 0) * spread
    sds = np.sqrt(variances)
    freedom = (common.sum(axis=1) - 2).clip(0)
    variances *= np.where(freedom > 0, _pooled(left, freedom, 1.0), 1.0)
    lacking = variances / totals - np.square(sums).sum(axis=1) / (totals + 1) / (totals + 2)
    # With many values their own variance is known, and nothing is lacking.
    scales = np.sqrt(lacking.clip(0, variances / totals * (POOLED + 3) / (totals + POOLED + 2)))

    ranges = (extreme.reduce(np.c_[values, means], axis=1) for extreme in (np.fmin, np.fmax))
    sizes = output.events.sizes(means, *ranges)
    blind = np.isnan(sizes[0])
    near = (sizes[1] > 0) & (not (listed or output.is_limit))
    sizes = np.where(blind, _blind_sizes(means, output), sizes)
    # An event that only the partner would have is one of the other sign in their difference.
    sizes = np.maximum(sizes, coupling * sizes[::-1, partners])
    sizes = np.maximum(sizes, (slopes > 0) * outliers(moments(residuals, common)[1], common))
    chances = (STEADY_EVENT if output.steady else EVENT) * (sizes > 0)
    chances[1, near] = NEAR_EVENT
    chances[0] = np.minimum(chances[0], 1 - chances[1])
    return Data(
        means + passed @ shifts,
        passed,
        _folded(sums),
        _folded(weights),
        sds,
        float(np.clip((counts - 1).clip(0).sum(), 1, TAILS)),
        scales * (not output.steady),
        np.where(blind, BLIND, SEEN) * np.isinf(output.ends[0]),
        chances,
        sizes,
        output.ends,
    )

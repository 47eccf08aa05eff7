"""Reduces a run's points and searches to the data of the model of its front."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.front.corners import Corners, beats
from bayes_lookahead.inference.front.model import Evidence, Signs
from bayes_lookahead.inference.gaussian_process import farthest, squared_distances
from bayes_lookahead.search.observed.front.archive import FrontArchive

#: A front is cut into at most so many stretches, and one more for each objective.
STRETCHES = 4
#: The front is compared with what it was after these shares of the points.
EARLIER = 0.3, 0.45, 0.6, 0.7, 0.8, 0.9
#: A smaller move than so many digits of an extent is rounding.
DIGITS = 9
#: The most points of each stretch, and the most missed aims and gaps, that are looked at.
MOST_POINTS = 24
MOST_MISSES = 500
#: Within so many extents, a descent has ended on the front.
ON_FRONT = 0.01
#: The range of the sign `moved`, in extents.
MOVED = 0.03, 3.0


class Ended(NamedTuple):
    """A descent from a uniform start: its end, and how many extents it got past the gaps."""

    #: A row, or None if that is not feasible.
    row: int | None
    moved: float


def anchors_of(archive: FrontArchive) -> np.ndarray:
    """Return (stretch, objective): the front's ends, and then places ever farthest from those."""
    centres = archive.corners.centres(archive.objectives.all)
    places = archive.frame.scaled(centres)
    chosen = farthest(places, np.flatnonzero(archive.corners.ends), STRETCHES + places.shape[1])
    anchors = np.unique(centres[chosen], axis=0)
    return np.asarray(anchors[np.unique(stretches_of(archive, anchors))])


def stretches_of(archive: FrontArchive, anchors: np.ndarray) -> np.ndarray:
    """Return each corner's stretch: that of the nearest anchor."""
    places = archive.frame.scaled(archive.corners.centres(archive.objectives.all))
    return np.asarray(squared_distances(places, archive.frame.scaled(anchors)).argmin(axis=1))


def past_the_gaps(archive: FrontArchive, corners: Corners, rows: np.ndarray) -> np.ndarray:
    """Return by how many extents each row lies beyond the flat front through some corners."""
    frame = archive.frame
    values = archive.objectives.all
    normal, gap = corners.planes(values, frame)
    upper = frame.scaled(corners.upper)
    points = frame.scaled(values[rows])
    beyond = np.vecdot(normal, np.where(upper < np.inf, upper, 0.0)) - gap - points @ normal.T
    for j in range(upper.shape[1]):
        np.minimum(beyond, upper[:, j] - points[:, j, None], out=beyond)
    return np.asarray(beyond.max(axis=1, initial=0.0))


def _lags(archive: FrontArchive, stretch: np.ndarray) -> np.ndarray:
    """Return (stretch, time): how far each has moved since the `EARLIER` times, past its gaps."""
    of_row = np.full(len(archive) + 1, -1)
    of_row[archive.corners.rows] = stretch[:, None]
    times = np.array(list(archive.earlier))
    lags = np.zeros((stretch.max() + 1, len(EARLIER)))
    order = np.argsort(-archive.gains.all)
    for k, share in enumerate(EARLIER if len(times) else ()):
        time = int(times[np.abs(times - share * len(archive)).argmin()])
        since = order[order >= time]
        rows = np.concatenate([since[of_row[since] == s][:MOST_POINTS] for s in range(len(lags))])
        np.maximum.at(lags[:, k], of_row[rows], past_the_gaps(archive, archive.earlier[time], rows))
    return lags.round(DIGITS)


def misses_at(archive: FrontArchive, corners: Corners, missed: np.ndarray) -> np.ndarray:
    """Return how many of the `missed` aims (aim, objective) lie in the middle of each gap."""
    frame = archive.frame
    values = archive.objectives.all
    gap = corners.planes(values, frame)[1]
    widest = np.argsort(-gap)[:MOST_MISSES]
    wide = corners.select(widest)
    sides = wide.sides(values, frame) * frame.extent
    offsets = missed[-MOST_MISSES:] - wide.centres(values)[:, None]
    misses = np.zeros(len(gap), dtype=int)
    misses[widest] = (np.abs(offsets) <= sides[:, None] / 2).all(axis=2).sum(axis=1)
    return misses


def _signs(archive: FrontArchive, ended: Sequence[Ended], lags: np.ndarray, gap: float) -> Signs:
    frame = archive.frame
    values = archive.objectives.all
    front = frame.scaled(values[archive.corners.front])
    agreeing = differing = 0
    for row, moved in ended:
        if row is not None:
            behind = -float(beats(frame.scaled(values[row]), front))
            differs = behind > ON_FRONT or moved > ON_FRONT + gap
            differing += differs
            agreeing += not differs
    return Signs(
        on_front=len(front) / len(archive) - 0.5,
        agreeing=np.log1p(agreeing),
        differing=differing / (1 + differing + agreeing),
        moved=np.log(10 * np.clip(lags[:, 0].max(), *MOVED)),
    )


def gather(
    archive: FrontArchive, anchors: np.ndarray, missed: np.ndarray, ended: Sequence[Ended]
) -> Evidence:
    """Return the evidence of a run that has a front."""
    normal, gap = archive.corners.planes(archive.objectives.all, archive.frame)
    stretch = stretches_of(archive, anchors)
    misses = misses_at(archive, archive.corners, missed)
    lags = _lags(archive, stretch)
    signs = _signs(archive, ended, lags, gap[misses == 0].max(initial=0.0))
    return Evidence(normal, gap, stretch, misses, lags, signs)

"""The track record of the methods that work on a front, and their shares of the evaluations."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayes_lookahead.search.selection import ocba

SURROGATE = "surrogate"
INTERPOLATION = "interpolation"
DESCENT = "descent"
METHODS = SURROGATE, INTERPOLATION, DESCENT
#: For each method, in evaluations for each dimension: when it joins the race.
JOINS = np.array([0, 10, 20])
#: Its gain, as a share of that of all together, before it has a record.
PRIOR = np.array([1.0, 0.5, 0.5])
#: So many evaluations count as one observation of a gain. A descent's are for each dimension.
OBSERVATION = 3
DESCENT_LENGTH = 5
#: A turn's weight is this power of the share of the run that was over at its end.
FADING = 6
#: A gain is never known better than from so many observations, since it changes.
MOST_OBSERVATIONS = 4
#: The surrogate takes the most time, so its share is at most this number over the evaluations.
SURROGATE_POINTS = 800
DRAWS = 256


class Outcome(NamedTuple):
    method: int
    #: The evaluations of the run at the turn's end, and of the turn.
    age: int
    spent: int
    #: The hypervolume that it added, times the power of the age by which such gains shrink.
    gain: float


class TrackRecord:
    """Shares evaluations by OCBA, on draws of each method's gain for one evaluation."""

    def __init__(self, dimensions: int, objectives: int, rng: np.random.Generator) -> None:
        self.dimensions = dimensions
        self.rng = rng
        self.power = objectives / (objectives - 1)
        self.sizes = np.array([OBSERVATION, OBSERVATION, DESCENT_LENGTH * dimensions])
        self.outcomes: list[Outcome] = []
        self.shares = np.eye(len(METHODS))[0]
        #: How many evaluations each is behind its shares. A descent first saves up most of its own.
        self._credit = np.array([0.0, 0.0, -0.6 * self.sizes[-1]])

    def _draws(self, age: int) -> np.ndarray:
        """Return (method, draw): gamma laws about the recent mean gains."""
        method, ages, spent, gains = np.array(self.outcomes or [Outcome(0, age, 1, 1.0)]).T
        weights = (method == np.arange(len(METHODS))[:, None]) * (ages / age) ** FADING
        overall = weights.sum(axis=0) @ gains / (weights.sum(axis=0) @ spent) + 1e-300
        counts = weights @ spent / self.sizes + 0.5
        means = (weights @ gains / self.sizes + 0.5 * PRIOR * overall) / counts
        shapes = np.minimum(counts, MOST_OBSERVATIONS)[:, None]
        return np.asarray(self.rng.gamma(shapes, means[:, None] / shapes, (len(METHODS), DRAWS)))

    def choose(self, age: int) -> str:
        """Return the method that is furthest below its shares."""
        joined = age >= JOINS * self.dimensions
        draws = self._draws(age) * joined[:, None]
        wins = (draws == draws.max(axis=0)).mean(axis=1)
        # The incumbent comes last. A method that wins for certain beats it with a chance of 0.4.
        distances = np.append(-ndtri(np.clip(0.4 * wins, 1 / DRAWS, None)), 0.0)
        sd = np.append(np.where(joined, 1.0, np.nan), 0.0)
        shares = ocba.shares(distances, sd, np.array(len(METHODS)))[:-1]
        if joined[1] and shares[0] > (most := SURROGATE_POINTS / age):
            shares += (shares[0] - most) * np.array([-1, 1, 0])
        self.shares = shares
        return METHODS[int((self._credit + shares).argmax())]

    def charge(self, method: str, count: int) -> None:
        """Note that a method gets so many evaluations."""
        self._credit += count * self.shares
        self._credit[METHODS.index(method)] -= count

    def note(self, method: str, age: int, spent: int, gain: float) -> None:
        self.outcomes.append(Outcome(METHODS.index(method), age, spent, gain * age**self.power))

"""From evidence to probabilities. `benchmarks/calibrate.py` fits the coefficients.

With probability `anchored` the best point marks the optimum's cell. Otherwise each dimension's
interval is drawn by itself. The gap to the minimum is either negligible or, under a power
transform, normal.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np
from scipy.special import expit, ndtri, softmax

from bayes_lookahead.search.evidence import SAME, Evidence

#: No finite search rules out a needle, so no claim is surer than this.
CEILING = 0.99
#: This share of the doubt is spread evenly, for wells that nothing has touched.
EVEN = 0.1
#: The power of (gap / spread) that is normal. A logarithm would make the upper tail far too long.
POWER = 0.15

type Coefficients = dict[str, dict[str, float]]


@cache
def shipped() -> Coefficients:
    text = resources.files(__package__).joinpath("confidence.json").read_text(encoding="utf-8")
    return dict(json.loads(text))


@dataclass
class Belief:
    cell: np.ndarray
    anchored: float
    #: (dimension, interval): the probabilities if the best point is not the anchor.
    otherwise: np.ndarray
    #: The chance that the best value is the minimum, and the law of the transformed gap if not.
    found: float
    gap_law: tuple[float, float]
    #: The share of the negligible gaps that are none at all. The rest lie evenly on a log scale.
    exact: float

    def chance(self, cell: np.ndarray) -> float:
        apart = float(self.otherwise[np.arange(len(cell)), cell].prod())
        return self.anchored * bool((cell == self.cell).all()) + (1 - self.anchored) * apart

    @property
    def p_interval(self) -> np.ndarray:
        own = np.arange(self.otherwise.shape[1]) == self.cell[:, None]
        return np.asarray(self.anchored * own + (1 - self.anchored) * self.otherwise)

    def gaps(self, size: int) -> np.ndarray:
        """Evenly spaced quantiles of (best value - minimum) / spread."""
        levels = (np.arange(size) + 0.5) / size
        low = levels[levels < self.found] / self.found
        negligible = np.where(low < self.exact, 0.0, SAME * 1e-14 ** (1 - low))
        high = (levels[levels >= self.found] - self.found) / (1 - self.found)
        mean, sd = self.gap_law
        return np.concatenate(
            [negligible, np.maximum(mean + sd * ndtri(high), 0) ** (1 / POWER) + SAME]
        )


def believe(evidence: Evidence, coefficients: Coefficients) -> Belief:
    cell, exists, floor = evidence.cell, evidence.exists, evidence.floor
    features = evidence.run | evidence.gap

    def linear(name: str) -> float:
        return sum(weight * features[key] for key, weight in coefficients[name].items())

    def chance(name: str) -> float:
        return CEILING * float(floor + (1 - floor) * evidence.maturity * expit(linear(name)))

    scores = evidence.intervals @ np.array(list(coefficients["interval"].values()))
    otherwise = (1 - EVEN) * softmax(np.where(exists, scores, -np.inf), axis=1)
    otherwise += EVEN * exists / exists.sum(axis=1, keepdims=True)
    gap_law = linear("gap mean"), float(np.exp(linear("gap log sd")))
    return Belief(cell, chance("anchored"), otherwise, chance("found"), gap_law, max(floor, 0.5))

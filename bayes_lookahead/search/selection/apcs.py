"""The approximate probability of correct selection (APCS), from draws of the contenders' minima.

Equation numbers are those of Linz, Huang and Zabinsky (2015).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayes_lookahead.search.selection import ocba

#: The interquartile range of a standard normal.
NORMAL_IQR = 1.3489795
#: Differences in APCS below this are rounding.
TOLERANCE = 1e-9


class Ranking:
    """Several problems of ranking and selection, each among contenders with draws of a minimum.

    Parameters
    ----------
    alpha : (problem, contender, draw)
        NaN for a contender that does not exist.
    n, shape, normal : (problem, contender)
        The sample size, the Weibull shape, and whether the draws are the MLE's normal law.
    """

    def __init__(
        self, alpha: np.ndarray, n: np.ndarray, shape: np.ndarray, normal: np.ndarray
    ) -> None:
        self.alpha = alpha
        self.n = n
        self.shape = shape
        self.normal = normal
        self.rows = np.arange(len(alpha))
        #: The samples that count towards each contender's share.
        self.credited = n
        #: In the shares, an overlap counts as lying between these.
        self.limits = 0.5 / alpha.shape[-1], 0.49

    @cached_property
    def _quartiles(self) -> np.ndarray:
        size = self.alpha.shape[-1]
        return np.asarray(np.sort(self.alpha)[..., [size // 4, size // 2, 3 * size // 4]])

    @cached_property
    def centre(self) -> np.ndarray:
        """The point towards which each contender's draws shrink: their median."""
        return self._quartiles[..., 1]

    @cached_property
    def p_best(self) -> np.ndarray:
        """The chance that no other contender goes lower. Tied ones all count."""
        least = np.fmin.reduce(self.alpha, axis=1, keepdims=True)
        return np.asarray((self.alpha <= least).mean(axis=-1))

    @cached_property
    def best(self) -> np.ndarray:
        """The selected contender of each problem: the likeliest to be lowest."""
        likeliest = self.p_best == self.p_best.max(axis=1, keepdims=True)
        return np.asarray(np.where(likeliest, self.centre, np.inf).argmin(axis=1))

    def _of_best(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[self.rows, self.best, None])

    def beats(self, alpha: np.ndarray) -> np.ndarray:
        """Return each contender's P(alpha_m < alpha_b), where b is the selected one."""
        return np.asarray((alpha < self._of_best(alpha)).mean(axis=-1))

    @cached_property
    def overlap(self) -> np.ndarray:
        """(problem, contender): `beats`, for the draws as they are now."""
        return self.beats(self.alpha)

    @cached_property
    def _common_sd(self) -> np.ndarray:
        return np.where(np.isnan(self.alpha[..., 0]), np.nan, 1.0)

    @cached_property
    def shares(self) -> np.ndarray:
        """(problem, contender): OCBA's shares, by equation (10).

        It is used as printed where all of a problem's contenders took the normal route. The width
        of a skewed posterior mostly records luck: the box that hit a narrow well has the widest,
        would get nearly all samples, and so would hit it again. Such problems use one standard
        deviation for all, and the distances at which normal laws would overlap as the draws do.
        """
        exists = ~np.isnan(self.alpha[..., 0])
        sd = self._common_sd
        distance = -ndtri(np.clip(self.overlap, *self.limits))
        if (normal := (self.normal | ~exists).all(axis=1, keepdims=True)).any():
            distance = np.where(normal, np.abs(self.centre - self._of_best(self.centre)), distance)
            # Quartiles, because draws that are cut off at a value seen have no true variance.
            error = (self._quartiles[..., 2] - self._quartiles[..., 0]) / NORMAL_IQR
            sd = np.where(normal, error * np.sqrt(np.maximum(self.n, 1)), sd)
        return ocba.shares(np.where(exists, distance, np.nan), sd, self.best)

    def allocate(self, problem: int, total: int) -> np.ndarray:
        """Divide `total` samples among one problem's contenders by OCBA."""
        extra = ocba.top_up(self.shares[problem], self.credited[problem], total)
        return ocba.whole_numbers(extra, total)

    def error(self, budget: float) -> np.ndarray:
        """Return the sum over m != b of P(alpha_m < alpha_b), after `budget` more samples each.

        A contender's draws shrink towards its `centre` as n^(-1/2) for shape >= 2, and as
        n^(-1/shape) below.
        """
        if budget <= 0:
            return np.asarray(self.overlap.sum(axis=-1))
        n = np.maximum(self.n, 1)
        centre = self.centre[..., None]
        growth = n / (n + ocba.top_up(self.shares, self.credited, budget))
        shrink = growth ** (1 / np.minimum(self.shape, 2))
        alpha = centre + (self.alpha - centre) * shrink[..., None]
        return np.asarray(self.beats(alpha).sum(axis=-1))


class Contender(NamedTuple):
    """A search that could run next. Values are measured from the best so far."""

    #: Draws of the value at which it would end.
    alpha: np.ndarray
    #: The value that it has reached, its evaluations so far, and the shape of its Weibull.
    found: float
    n: float
    shape: float


class Race(Ranking):
    """One problem of ranking and selection among local searches.

    Contender 0 is the incumbent: the best value so far, which is 0 here. It is the selection, and
    needs no samples. A search that goes on closes in on its minimum, so its draws shrink towards
    the value that it has `found`. Its past evaluations are no replications, so OCBA's shares are
    of the new ones alone.

    A selection is correct if no minimum lies more than an indifference zone below it. That zone is
    log-uniform between the two ends of `zone`, so every digit of accuracy is worth the same.

    Parameters
    ----------
    alpha : (search, draw)
    found, n, shape : (search,)
    """

    def __init__(
        self,
        alpha: np.ndarray,
        found: np.ndarray,
        n: np.ndarray,
        shape: np.ndarray,
        zone: tuple[float, float],
    ) -> None:
        def led_by(first: float, rest: np.ndarray) -> np.ndarray:
            return np.concatenate([np.full((1, *rest.shape[1:]), first), rest])[None]

        normal = np.zeros((1, 1 + len(n)), dtype=bool)
        super().__init__(led_by(0, alpha), led_by(1, n), led_by(1, shape), normal)
        self.zone = zone
        self.credited = np.zeros(normal.shape)
        self.centre = led_by(0, found)
        self.best = np.zeros(1, dtype=int)
        self._common_sd = led_by(0, np.ones(len(n)))

    @classmethod
    def of(cls, contenders: Sequence[Contender], zone: tuple[float, float]) -> "Race":
        alpha, found, n, shape = map(np.array, zip(*contenders, strict=True))
        return cls(alpha, found, n, shape, zone)

    @property
    def chances(self) -> np.ndarray:
        """(search,): the `overlap` of each with the incumbent."""
        return np.asarray(self.overlap[0, 1:])

    def among(self, kept: np.ndarray) -> "Race":
        """Return the race of some of the searches."""
        alpha, found, n, shape = (
            column[0, 1:][kept] for column in (self.alpha, self.centre, self.n, self.shape)
        )
        race = Race(alpha, found, n, shape, self.zone)
        race.limits = self.limits
        return race

    def beats(self, alpha: np.ndarray) -> np.ndarray:
        """Return each search's chance of ending more than the indifference zone below the best."""
        low, high = self.zone
        digits = np.log(np.minimum(np.maximum(-alpha, low), high) / low)
        return np.asarray(digits.mean(axis=-1) / np.log(high / low))


def apcs(strategy: str, own: float, ahead: Sequence[float] | np.ndarray) -> float:
    """Return the APCS, from the `error` of the problem at hand and of those `ahead`.

    (13), "apcs0":  1 − own − Σ ahead        (15), "apcs1":  (1 − own)(1 − Σ ahead)
    """
    later = float(np.sum(ahead))
    if strategy == "apcs1":
        return max(1 - own, 0.0) * max(1 - later, 0.0)
    return 1 - own - later


def stay_or_leave(
    strategy: str, own: Ranking, ahead: Ranking, budget: float
) -> tuple[bool, float, float]:
    """Take the paper's step 4. Returns whether to stay, and the APCS of staying and of leaving.

    Staying shares the `budget` equally between the problem at hand and those `ahead`. Leaving
    gives all of it to those ahead. A tie leaves.
    """
    others = len(ahead.rows)
    shared = budget / (others + 1)
    saved = budget / others
    stay = apcs(strategy, own.error(shared)[0], ahead.error(shared))
    leave = apcs(strategy, own.error(0)[0], ahead.error(saved))
    return stay > leave + TOLERANCE, stay, leave

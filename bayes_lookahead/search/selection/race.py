"""The race: share the next evaluations among contenders by OCBA, or leave them, by the APCS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.search.selection.apcs import Contender, Race, stay_or_leave

#: Draws for each decision.
DRAWS = 512
#: One decision shares out this many increments.
INCREMENTS = 3


class Allocation(NamedTuple):
    """The outcome of a race. Arrays have an entry for each contender."""

    stays: bool
    #: The APCS of staying and of leaving.
    stay: float
    leave: float
    #: Each contender's probability of beating the best value, and its share by OCBA.
    overlap: np.ndarray
    shares: np.ndarray
    #: Its share in whole increments, which is spent if the run stays.
    increments: np.ndarray

    @property
    def action(self) -> str:
        return "stay" if self.stays else "leave"


def decide(
    every: Race, racing: np.ndarray, elsewhere: Contender, strategy: str, increment: int
) -> Allocation:
    """Share the next increments among the contenders that are `racing`. The others sit out.

    The APCS of that is weighed against the APCS of spending them on a minimum `elsewhere`.
    """
    race = every.among(racing)
    shares = np.zeros(len(racing))
    increments = np.zeros(len(racing), dtype=int)
    shares[racing] = race.shares[0, 1:]
    increments[racing] = race.allocate(0, INCREMENTS)[1:]
    verdict = stay_or_leave(strategy, race, Race.of([elsewhere], race.zone), 2 * increment)
    return Allocation(*verdict, every.chances, shares, increments)


def _soon(contender: Contender, evaluations: int) -> np.ndarray:
    """Return draws of the value that a search reaches in so many more evaluations."""
    alpha, found, n, shape = contender
    return np.asarray(alpha + (found - alpha) * (n / (n + evaluations)) ** (1 / min(shape, 2)))


def allocate_with_surrogate(
    paused: Sequence[Contender],
    surrogate: Contender,
    new: Contender,
    zone: tuple[float, float],
    strategy: str,
    increment: int,
) -> Allocation:
    """Share the next increments among the `paused` searches and the `surrogate`, by OCBA.

    They all close in on the same gain, so each counts only in the draws where it gains the most in
    those increments. Once no search leads, the APCS may leave this race for `new` searches.
    """
    alpha = np.array([*(_soon(one, INCREMENTS * increment) for one in paused), surrogate.alpha])
    alpha = np.where(alpha == alpha.min(axis=0), alpha, 0.0)
    every = zip([*paused, surrogate], alpha, strict=True)
    race = Race.of([one._replace(alpha=draws, found=0.0) for one, draws in every], zone)
    made = decide(race, np.ones(len(alpha), dtype=bool), new, strategy, increment)
    return made._replace(stays=made.stays or any(one.found <= 0 for one in paused))


def allocate(
    paused: Sequence[Contender],
    new: Contender,
    elsewhere: Contender,
    zone: tuple[float, float],
    strategy: str,
    increment: int,
) -> Allocation:
    """Share the next increments among the `paused` searches and a `new` one, by OCBA.

    Uniform starts look for the minimum `elsewhere`. A paused search that is a worse bet than a new
    one sits out.
    """
    race = Race.of([*paused, new], zone)
    return decide(race, race.chances >= race.chances[-1], elsewhere, strategy, increment)

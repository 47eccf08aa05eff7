"""What a front's report and diagnostics read from its run: findings, forecast and past claims."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import moocore
import numpy as np

from bayes_lookahead.checks import listed
from bayes_lookahead.inference.front.model import Draws
from bayes_lookahead.result import by_option
from bayes_lookahead.result.finding import Finding, caution, warning
from bayes_lookahead.result.forecast import SECOND_HALF
from bayes_lookahead.result.observed.exact import about_failures, about_the_run
from bayes_lookahead.space import option_text

if TYPE_CHECKING:
    from bayes_lookahead.result.front.result import ParetoResult

#: Of the decisions, those are checked between which the evaluations grew by this factor.
SPACING = 1.5


class PastClaims(NamedTuple):
    """Some of a run's decisions. Distances are in multiples of each one's own epsilon."""

    #: (decision,), and (decision, objective): the 90% epsilon that it stored.
    evaluations: np.ndarray
    epsilon: np.ndarray
    #: (decision,): how far the front of then was beaten by the next of these decisions, and by the
    #: end of the run.
    soon: np.ndarray
    finally_: np.ndarray


class Front:
    def __init__(self, run: "ParetoResult") -> None:
        self.run = run

    # The forecast

    def reachable(self) -> Draws:
        """Return the draws without the pieces that as many evaluations again would not find."""
        draws = self.run.model[1]
        size = draws.piece.shape[1]
        return draws._replace(piece=draws.piece * (np.arange(size) < SECOND_HALF * size))

    def doubled(self) -> Draws:
        """Return the draws as they would be after as many evaluations again.

        A front of k objectives has k - 1 dimensions, so twice the points are closer by the factor
        2^(-1 / (k - 1)).
        """
        draws = self.run.model[1]
        factor = 2 ** (-1 / (len(self.run.objectives) - 1))
        return draws._replace(
            bulge=factor * draws.bulge,
            remaining=factor * draws.remaining,
            piece=draws.piece - self.reachable().piece,
        )

    # The claims of the past

    @cached_property
    def past_claims(self) -> PastClaims:
        """Each of the spaced decisions, held against the points that came later."""
        run = self.run
        decisions = run.current["decisions"]
        spent = decisions["evaluations"].to_numpy()
        epsilon = decisions["epsilon"].to_numpy()
        known = len(run.scores) - run.nfev
        # The search counts a repeated point once.
        first = np.sort(np.unique(run.all_points["x"].to_numpy(), axis=0, return_index=True)[1])
        counts = np.append(known, first[first >= known] + 1)
        kept: list[int] = []
        until = len(counts) - 1
        for k in reversed(range(len(spent))):
            if SPACING * spent[k] <= until and (epsilon[k] > 0).all():
                kept.insert(0, k)
                until = spent[k]
        times = [*counts[spent[kept]], len(run.scores)]
        seen = (run.scores[:time] for time in times)
        fronts = [moocore.filter_dominated(one[one[:, 0] < np.inf]) for one in seen]

        def beaten(i: int, later: np.ndarray) -> float:
            return moocore.epsilon_additive(fronts[i] / epsilon[kept[i]], later / epsilon[kept[i]])

        return PastClaims(
            spent[kept],
            epsilon[kept],
            np.array([beaten(i, fronts[i + 1]) for i in range(len(kept))]),
            np.array([beaten(i, fronts[-1]) for i in range(len(kept))]),
        )

    # The findings

    def findings(self) -> list[Finding]:
        """Return each reason to doubt the front."""
        run = self.run
        found = about_the_run(run, finished=run.success)
        feasible = run.scores[run.scores[:, 0] < np.inf]
        spreads = zip(run.objectives, np.ptp(feasible, axis=0), strict=True)
        if len(feasible) > 1 and (flat := [name for name, spread in spreads if not spread]):
            found.append(warning(f"Every feasible design had the same {listed(flat)}."))
        return found if run.certain else found + about_failures(run) + self._unseen()

    def _unseen(self) -> list[Finding]:
        run = self.run
        x = run.all_points["x"].to_numpy()[run.scores[:, 0] < np.inf]
        unsettled = [
            f"{run.space.names[i]} = {option_text(option)}"
            for i, choice in run.space.choices.items()
            for k, option in enumerate(choice.options)
            if not len(by_option.having(run.space, x, i, k))
        ]
        if not unsettled:
            return []
        sentence = "so a piece of the front with such an option may have been missed."
        return [caution(f"No feasible design is known with {listed(unsettled)}, {sentence}")]

"""The result of a run in which one evaluation gives a design's value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted, listed
from bayes_lookahead.result import by_option, tables
from bayes_lookahead.result.effects import Comparisons
from bayes_lookahead.result.finding import Finding, caution, warning
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import usable
from bayes_lookahead.search.posterior import optima
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.search.posterior.landscape import MAX_DIMENSIONS
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import option_text

if TYPE_CHECKING:
    from bayes_lookahead.result.result import Result
    from bayes_lookahead.result.run import Run

#: An objective is called by its formula, up to this length.
MAX_NAME = 40
#: The priors were learnt on runs with at least so many evaluations for each parameter, and with
#: this many intervals.
SMALL_BUDGET = 25
INTERVALS = 3


def about_the_run(run: "Run", finished: bool) -> list[Finding]:
    found = [caution(sentence) for sentence in run.source.get("notes", ())]
    return found if finished else [*found, caution(f"The run has not finished. {run.message}")]


def about_failures(run: "Run") -> list[Finding]:
    sentence = "An optimum in a region where evaluations fail would be missed."
    return [caution(f"{counted(run.nfail, 'evaluation')} failed. {sentence}")] if run.nfail else []


class Exact:
    """Exact values. The other kinds override what differs."""

    #: The default tolerance is at least this share of the objective scale.
    least_tolerance = 1e-4
    #: Whether each box's draws follow from its Weibull fit alone, so that they can be checked.
    draws_follow_fits = True

    def __init__(self, run: "Result") -> None:
        self.run = run

    @staticmethod
    def can_be_the_answer(session: Session) -> np.ndarray:
        """Return which of the known points the run could take as its answer."""
        return usable(session.space, session.known.x)

    @staticmethod
    def reached(settings: Settings) -> str:
        """Say what the run has done by reaching `best_possible`."""
        return "Reached best_possible"

    @staticmethod
    def has_an_interval(found: Findings) -> bool:
        """Return whether the draws of the optimal value can be stated."""
        return True

    @staticmethod
    def p_feasible(snapshot: Snapshot) -> float:
        """Return the probability that the answer meets the simulation's constraints."""
        return float(not (snapshot.constr > 0).any())

    @classmethod
    def complete(
        cls, groups: dict[str, xr.Dataset], session: Session, snapshot: Snapshot | None
    ) -> None:
        """Add this kind's part to the groups of a new result. Those with draws have `uniform`."""

    @property
    def quantity(self) -> str:
        """The objective's name, or "value" if it has none or is a long formula."""
        source = self.run.source
        name = source.get("objective") or source.get("formulas", {}).get("objective", "")
        name = " ".join(name.split())
        return name if 0 < len(name) <= MAX_NAME else "value"

    @property
    def fit(self) -> xr.Dataset:
        """The group `fit`."""
        raise AttributeError("Only the result of least_squares has residuals and their errors.")

    # The claims

    def regrets(self) -> np.ndarray:
        """Return draws of how far the answer is from the optimal value."""
        return np.abs(self.run.current["result"]["minimum"].to_numpy() - self.run.fun)

    def missed_event(self) -> float:
        return 0.0

    @property
    def saw_every_design(self) -> bool:
        """Whether no better design can have been missed."""
        return self.run.certain

    @property
    def rests_on_boxes(self) -> bool:
        """Whether the claims use the boxes' Weibull fits."""
        return True

    @property
    def models(self) -> list[str]:
        """The other models behind the claims, by their groups in the tree of `diagnose`."""
        return [] if self.run.evidence is None else ["searches"]

    # The tables

    def points(self) -> xr.Dataset:
        """Return the points that can be the answer."""
        return tables.all_points(self.run.current, with_known=True)

    def comparisons(self) -> Comparisons:
        run = self.run
        return Comparisons(run.space, run.all_points, seeds=np.zeros(len(run.scores)), fewest=1)

    def local_optima(self, best: optima.LocalOptimum) -> list[optima.LocalOptimum]:
        """Return the distinct ends of the local searches, after the `best` point."""
        run = self.run
        seen = run.all_points["x"].to_numpy(), run.scores
        searches = run.current.children["searches"].to_dataset()
        return optima.of_searches(run.space, searches, seen, best, run.sign)

    def optimum_columns(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Return further columns for the local optima that have these values."""
        return {}

    def option_chances(self, d: int) -> np.ndarray:
        """Return the probability of each option of the Choice on axis d."""
        return np.asarray(self.run.p_interval.to_numpy()[d, : self.run.space.counts[d]])

    def best_with(self, i: int, k: int) -> by_option.Best:
        """Return the best design that has option k of parameter i."""
        run = self.run
        x = run.all_points["x"].to_numpy()
        rows = by_option.having(run.space, x, i, k)
        if not len(rows):
            return by_option.Best(by_option.UNTRIED)
        best = rows[run.scores[rows].argmin()]
        if run.scores[best] < np.inf:
            return by_option.Best(by_option.FEASIBLE, float(run.sign * run.scores[best]), x[best])
        failed = run.all_points["failed"][rows].all()
        return by_option.Best(by_option.FAILED if failed else by_option.INFEASIBLE)

    def details(self) -> dict[str, Any]:
        """Return what only a fit has, as plain data."""
        return {"parameters": {}, "notes": [], "model_check": {}, "posterior_check": {}}

    # The findings

    def findings(self) -> list[Finding]:
        """Return each reason to doubt the result."""
        run = self.run
        found = about_the_run(run, finished=run.success or run.maxcv > 0)
        if run.flat:
            found.append(warning("Every value was the same. It may be a penalty or a plateau."))
        if self.saw_every_design:
            return found
        return found + self._uncalibrated() + about_failures(run) + self._unseen()

    def _uncalibrated(self) -> list[Finding]:
        space = self.run.space
        unlike = [
            (space.dimensions > MAX_DIMENSIONS, f"{space.dimensions} parameters"),
            (space.discrete.any(), "integers, steps or choices"),
            (space.intervals != INTERVALS, f"{space.intervals} intervals"),
            (self.run.nfev < SMALL_BUDGET * space.dimensions, "very few evaluations for its size"),
        ]
        if not (found := [text for differs, text in unlike if differs]):
            return []
        return [
            caution(
                f"This run has {listed(found)}, so its probabilities are approximate. They were "
                f"calibrated on runs with up to {MAX_DIMENSIONS} continuous parameters, and "
                f"{SMALL_BUDGET} or more evaluations for each."
            )
        ]

    def _unseen(self) -> list[Finding]:
        """Return where the optimum may lie although the claims say otherwise."""
        run = self.run
        found = []
        unsettled = [
            f"{one.choice} = {option_text(one.option)}"
            for one in by_option.options(run)
            if one.status in (by_option.INFEASIBLE, by_option.UNTRIED) and one.probability >= 0
        ]
        if unsettled:
            found.append(
                f"No feasible design is known with {listed(unsettled)}, so the chance that such an "
                "option wins is only a guess."
            )
        low, high = run.space.box_bounds(run.cell).T
        if ((run.point < low) | (run.point > high)).any():
            found.append("The best point seen lies outside the selected box.")
        return list(map(caution, found))

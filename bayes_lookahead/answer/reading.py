"""A run as reports, comparisons and the command line read it. None of this is public."""

import json
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.answer import Answer
from bayes_lookahead.inference import multistart
from bayes_lookahead.search.policy import history


class Reading(Answer):
    """Points here are numbers in users' units, with each Choice as its option's position."""

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        self.space, self.settings, self.sign = self._space, self._settings, self._sign
        self.point, self.cell = self._x, tree["result"]["cell"].to_numpy()
        self.name, self.budget = (tree["settings"].attrs[key] for key in ("name", "budget"))
        #: What the command line or Optuna adds. docs/formats.md lists the keys.
        self.source: dict[str, Any] = json.loads(tree["settings"].attrs.get("source", "{}"))
        self.title = self.source.get("title") or self.name
        #: Counts and figures that reports quote.
        self.figures: dict[Any, Any] = tree["result"].attrs
        #: Whether a feasible point has a value, so that there are draws.
        self.found = "uniform" in tree.children
        #: Whether it is a fit to measurements that has such a point.
        self.fitted = "fit" in tree.children
        #: Whether the model was fitted to searches, and not to uniform values.
        self.searched = "evidence" in tree.children
        #: Whether its boxes then have a fit each, as they do from format version 4.
        self.raced = self.searched and "threshold" in tree["boxes"]
        #: Earlier formats' noisy runs make claims about their finalists only.
        self.about_finalists = self.settings.noisy and int(tree.attrs["format_version"]) < 3
        self.side = "maximum" if self.settings.maximize else "minimum"

    @classmethod
    def of(cls, result: Answer) -> "Reading":
        if not isinstance(result, Answer):
            raise TypeError(f"This takes a Result, not {type(result).__name__}.")
        return result if isinstance(result, Reading) else cls(result.tree)

    @property
    def limits(self) -> list[tuple[str, float, float]]:
        """Each g as (name, sign, bound), where g = sign * (the named quantity - bound)."""
        plain = [(f"g{k + 1}", 1.0, 0.0) for k in range(len(self.constr))]
        return [tuple(one) for one in self.source.get("limits", ())] or plain

    @property
    def paid(self) -> xr.Dataset:
        """`x`, `value`, `failed`, `feasible` and perhaps `g`: usable known points, then ours."""
        return self._paid

    @property
    def scores(self) -> np.ndarray:
        """Those points' values in the search's sign: +inf where failed or infeasible."""
        return self._scores

    @property
    def running_best(self) -> np.ndarray:
        """The lowest score, known points' included, after each of the run's own evaluations."""
        return np.minimum.accumulate(self.scores)[len(self.scores) - self.nfev :]

    @property
    def constants(self) -> multistart.Constants:
        """Those of the multistart model that the run used. Formats up to 3 stored none."""
        stored = self.tree["evidence"].attrs.get("constants")
        return multistart.Constants(**json.loads(stored)) if stored else multistart.shipped()

    def minima_at(self, look: int) -> multistart.Minima:
        """Return the multistart model's data at one decision, or with -1 for the result."""
        read = history.minima_at if self.raced else history.minima_in_version_3
        return read(self.tree["evidence"].to_dataset(), look)

    @property
    def bound(self) -> float:
        """`best_possible` in the search's sign, or -inf if none holds."""
        stated = self.settings.best_possible
        return -np.inf if stated is None or "beaten" in self.figures else self.sign * stated

    @cached_property
    def spread(self) -> float:
        """How far typical good values lie from the best. It is the unit of what matters."""
        if spread := self.figures.get("spread"):
            return float(spread)
        rises = np.unique(self.scores[self.scores < np.inf]) - self.sign * self.fun
        return float(np.quantile(rises[rises > 0], 0.25)) if (rises > 0).any() else 0.0

    def tolerance(self, share: float) -> float:
        """This share of the spread, rounded to one digit so that a sentence can quote it."""
        return float(f"{share * self.spread:.0e}")

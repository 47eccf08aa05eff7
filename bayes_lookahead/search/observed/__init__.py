"""What is observed: exact values, a fit's residuals, replications of either, or a front."""

from dataclasses import replace
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.base import Search
from bayes_lookahead.search.engine.runner import Runner
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Trials
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.front.search import FrontSearch
from bayes_lookahead.search.observed.noise.fit import NoisyFit
from bayes_lookahead.search.observed.noise.search import NoisySearch
from bayes_lookahead.search.observed.points import PointSearch
from bayes_lookahead.search.observed.published import PublishedSearch
from bayes_lookahead.search.observed.residuals import DefaultFit, PublishedFit
from bayes_lookahead.space import Space


def point_search(run: Settings | SearchOptions) -> type[PointSearch]:
    """Return the search on exact values that a run has, or with noise wraps.

    The kind of run is chosen here and in `search_for`, and nowhere else in the search.
    """
    if run.objectives:
        return FrontSearch
    if run.misfit:
        return DefaultFit if run.refine else PublishedFit
    return DefaultSearch if run.refine else PublishedSearch


def resolve(space: Space, budget: int, given: SearchOptions, workers: int = 1) -> Settings:
    """Check users' options and fill in the defaults."""
    kind = point_search(given)
    settings = kind.settings_of(budget, given)
    points = settings.points(budget)
    if given.n_initial is not None:
        count = checks.whole("n_initial, which is part of the budget,", given.n_initial, 1, points)
        settings = replace(settings, n_initial=count)
    settings = kind.sized(settings, space.dimensions, points, workers)
    return kind.suited(settings, space, points - settings.n_initial)


def search_for(space: Space, settings: Settings, trials: Trials, slots: int) -> Search:
    """Return the search that these settings ask for."""
    runner = Runner(trials, settings.sign, settings.batch_size, slots)
    kind: Any = point_search(settings)
    if settings.noisy:
        return (NoisyFit if settings.misfit else NoisySearch)(space, settings, runner, kind)
    runner.width = settings.batch_size if kind.fills_batches else 1
    search: Search = kind(space, settings, runner)
    return search

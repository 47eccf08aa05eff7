"""What is observed: exact values, a fit's residuals, replications of either, or a front."""

from bayes_lookahead.search.base import Search
from bayes_lookahead.search.engine.runner import Runner
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.engine.trials import Trials
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.front.search import FrontSearch
from bayes_lookahead.search.observed.noise.fit import NoisyFit
from bayes_lookahead.search.observed.noise.search import NoisySearch
from bayes_lookahead.search.observed.published import PublishedSearch
from bayes_lookahead.search.observed.residuals import DefaultFit, PublishedFit
from bayes_lookahead.space import Space


def search_for(space: Space, settings: Settings, trials: Trials, slots: int) -> Search:
    """Return the search that these settings ask for. The kind of run is chosen here, once."""
    runner = Runner(trials, settings.sign, settings.batch_size, slots)
    if settings.objectives:
        return FrontSearch(space, settings, runner)
    default, published, replicated = (
        (DefaultFit, PublishedFit, NoisyFit)
        if settings.misfit
        else (DefaultSearch, PublishedSearch, NoisySearch)
    )
    exact: type[ExactSearch] = default if settings.refine else published
    if settings.noisy:
        return replicated(space, settings, runner, exact)
    runner.width = settings.batch_size if exact.fills_batches else 1
    return exact(space, settings, runner)

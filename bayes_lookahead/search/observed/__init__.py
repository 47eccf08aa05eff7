"""What is observed: exact values, a fit's residuals, or replications of either."""

from bayes_lookahead.search.base import Search
from bayes_lookahead.search.engine.runner import Runner
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.noise.fit import NoisyFit
from bayes_lookahead.search.observed.noise.search import NoisySearch
from bayes_lookahead.search.observed.published import PublishedSearch
from bayes_lookahead.search.observed.residuals import DefaultFit, PublishedFit
from bayes_lookahead.space import Space


def search_for(space: Space, settings: Settings, runner: Runner) -> Search:
    """Return the search that these settings ask for. The kind of run is chosen here, once."""
    default, published, replicated = (
        (DefaultFit, PublishedFit, NoisyFit)
        if settings.misfit
        else (DefaultSearch, PublishedSearch, NoisySearch)
    )
    exact: type[ExactSearch] = default if settings.refine else published
    if settings.noisy:
        return replicated(space, settings, runner, exact)
    return exact(space, settings, runner)

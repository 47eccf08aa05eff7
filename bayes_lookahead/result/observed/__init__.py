"""What a run observed: exact values, replications or residuals.

Each kind is a class that supplies the parts of a result in which the kinds differ. A new kind
subclasses `Exact`, and adds itself here and to `reporting/observed`.
"""

from collections.abc import Container

from bayes_lookahead.result.observed.chosen import Chosen
from bayes_lookahead.result.observed.exact import Exact
from bayes_lookahead.result.observed.replications import Replications
from bayes_lookahead.result.observed.residuals import NoisyResiduals, Residuals
from bayes_lookahead.search.engine.settings import Settings

__all__ = ["Chosen", "Exact", "NoisyResiduals", "Replications", "Residuals", "kind_of"]


def kind_of(settings: Settings, source: Container[str] = ()) -> type[Exact]:
    if "chosen" in source:
        return Chosen
    if settings.misfit:
        return NoisyResiduals if settings.noisy else Residuals
    return Replications if settings.noisy else Exact

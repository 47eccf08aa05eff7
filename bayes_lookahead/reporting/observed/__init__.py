"""What each kind of run says: its rows of the summary, its answers, and its page's template."""

from collections.abc import Callable
from typing import Any

from bayes_lookahead.reporting.observed.chosen import ChosenView
from bayes_lookahead.reporting.observed.exact import ExactView
from bayes_lookahead.reporting.observed.front import FrontView
from bayes_lookahead.reporting.observed.replications import ReplicationsView
from bayes_lookahead.reporting.observed.residuals import NoisyResidualsView, ResidualsView
from bayes_lookahead.reporting.observed.view import View
from bayes_lookahead.result import AnyResult, observed
from bayes_lookahead.result.front.observed import Front

VIEWS: dict[type, Callable[..., View]] = {
    observed.Exact: ExactView,
    observed.Replications: ReplicationsView,
    observed.Residuals: ResidualsView,
    observed.NoisyResiduals: NoisyResidualsView,
    observed.Chosen: ChosenView,
    Front: FrontView,
}


def view_of(run: AnyResult, tolerance: Any = None) -> View:
    return VIEWS[type(run.observed)](run, tolerance)

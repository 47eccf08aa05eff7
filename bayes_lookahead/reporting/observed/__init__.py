"""What each kind of run says: its rows of the summary, its answers, and its page's template."""

from bayes_lookahead.reporting.observed.exact import ExactView
from bayes_lookahead.reporting.observed.replications import ReplicationsView
from bayes_lookahead.reporting.observed.residuals import NoisyResidualsView, ResidualsView
from bayes_lookahead.result import Result, observed

VIEWS = {
    observed.Exact: ExactView,
    observed.Replications: ReplicationsView,
    observed.Residuals: ResidualsView,
    observed.NoisyResiduals: NoisyResidualsView,
}


def view_of(run: Result, tolerance: float | None = None) -> ExactView:
    return VIEWS[type(run.observed)](run, tolerance)

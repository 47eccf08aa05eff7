"""Every plot of the report. Each function returns a matplotlib figure."""

from bayes_lookahead.reporting.plots.answer import intervals, minimum, partition
from bayes_lookahead.reporting.plots.front import front, parallel, parameters
from bayes_lookahead.reporting.plots.residuals import correlation, draws, fit
from bayes_lookahead.reporting.plots.search import budget, chains, decisions, thresholds

__all__ = [
    "budget",
    "chains",
    "correlation",
    "decisions",
    "draws",
    "fit",
    "front",
    "intervals",
    "minimum",
    "parallel",
    "parameters",
    "partition",
    "thresholds",
]

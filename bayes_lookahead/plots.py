"""Every plot of the report. Each function returns a matplotlib figure."""

from bayes_lookahead.reporting.answer_plots import intervals, minimum, partition
from bayes_lookahead.reporting.fit_plots import correlation, draws, fit
from bayes_lookahead.reporting.search_plots import budget, chains, decisions, thresholds

__all__ = [
    "budget",
    "chains",
    "correlation",
    "decisions",
    "draws",
    "fit",
    "intervals",
    "minimum",
    "partition",
    "thresholds",
]

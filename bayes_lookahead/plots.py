"""Every plot of the report. Each function returns a matplotlib figure."""

from bayes_lookahead.reporting.answer_plots import intervals, minimum, partition
from bayes_lookahead.reporting.search_plots import budget, chains, decisions, thresholds

__all__ = ["budget", "chains", "decisions", "intervals", "minimum", "partition", "thresholds"]

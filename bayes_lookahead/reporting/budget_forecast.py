"""What doubling the budget would gain, as counts over the stored draws of that gain."""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.result import Result


class Forecast(NamedTuple):
    """The `chance` of a gain above `least`, and of such gains the median and the central 80%."""

    least: float
    chance: float
    likely: float
    low: float
    high: float


def gain_draws(run: Result) -> np.ndarray | None:
    """Return the draws of the gain.

    The published method, old files and unfinished runs have none.
    """
    answer = run.tree["result"]
    if "gain" not in answer or not (run.has_draws and run.settings.refine):
        return None
    draws = answer["gain"].to_numpy()
    return draws if np.isfinite(draws).all() else None


def forecast(run: Result, least: float) -> Forecast | None:
    """Count the draws that gain more than `least`."""
    if (draws := gain_draws(run)) is None:
        return None
    gains = draws[draws > least]
    sizes = np.quantile(gains, [0.5, 0.1, 0.9]) if len(gains) else np.full(3, np.nan)
    return Forecast(least, len(gains) / len(draws), *sizes.tolist())

"""The multistart model: is there a minimum lower than those found, how low, and where?

Its data are the distinct minima at which independent local searches have ended. `basins` models
how often each was reached, and `excesses` their values. `wells` adds a minimum that is unlike them
all. `model` is the whole in PyMC, and `sampler` its fast sampler. docs/confidence-method.md gives
the equations.

Values are in units of the objective scale, measured from the lowest minimum found. Places are in
the unit cube.
"""

from bayes_lookahead.inference.multistart.data import Constants, Minima, shipped
from bayes_lookahead.inference.multistart.sampler import Draws, place, sample, single_basin

__all__ = ["Constants", "Draws", "Minima", "place", "sample", "shipped", "single_basin"]

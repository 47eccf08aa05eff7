"""A run's result: `build` lays a session out as an xarray.DataTree, and `Result` reads it."""

from bayes_lookahead.result.result import Result, load

__all__ = ["Result", "load"]

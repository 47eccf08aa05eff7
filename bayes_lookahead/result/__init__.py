"""A run's result: a session is laid out as an xarray.DataTree, which a `Result` reads."""

from bayes_lookahead.result.front.result import ParetoResult
from bayes_lookahead.result.kinds import build_tree, load, result_in, result_of
from bayes_lookahead.result.result import Result

type AnyResult = Result | ParetoResult

__all__ = ["AnyResult", "ParetoResult", "Result", "build_tree", "load", "result_in", "result_of"]

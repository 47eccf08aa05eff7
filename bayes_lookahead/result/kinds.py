"""Makes the result that suits a run: a `Result` for one objective, a `ParetoResult` for several."""

import json
import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr

from bayes_lookahead.checks import counted
from bayes_lookahead.result import build
from bayes_lookahead.result.front import build as front_build
from bayes_lookahead.result.front.result import ParetoResult
from bayes_lookahead.result.result import Result
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage.files import PathLike, load_tree


def build_tree(session: Session, name: str, late: bool = False, source: Any = None) -> xr.DataTree:
    """Return the run so far. If its claims cannot be computed, it still has every evaluation.

    `late` says that it was ended by `max_time`. `source` is what a problem file adds to reports.
    """
    tree_of: Callable[..., xr.DataTree] = (
        front_build.tree_of if session.settings.objectives else build.tree_of
    )
    try:
        tree = tree_of(session, session.snapshot(), name, late, source or {})
    except Exception as error:
        tree = tree_of(session, None, name, late, source or {})
        fault = f"{type(error).__name__}: {error}"
        message = (
            f"An internal error ({fault}) leaves this run without probabilities. Its "
            f"{counted(session.told, 'evaluation is', 'evaluations are')} kept."
        )
        tree["result"].attrs |= {"success": 0, "message": message, "fault": fault}
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return tree


def result_in(tree: xr.DataTree) -> Result | Any:
    """Return the result that reads this tree."""
    several = "objectives" in json.loads(tree["settings"].attrs["options"])
    return ParetoResult(tree) if several else Result(tree)


def result_of(session: Session, name: str, late: bool = False, source: Any = None) -> Result | Any:
    return result_in(build_tree(session, name, late, source))


def load(path: PathLike) -> Result | Any:
    """Open a saved run, of this release or of any earlier one.

    Parameters
    ----------
    path : path
        A file that `Result.save` wrote, such as the command line's `run.nc`.

    Returns
    -------
    Result, or for several objectives ParetoResult

    Raises
    ------
    ValueError
        If the file is foreign, damaged, or of a later format.

    Examples
    --------
    >>> import tempfile
    >>> from bayes_lookahead import minimize
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     load(minimize(sum, [(0, 1)], budget=30).save(f"{folder}/run.nc")).nfev
    30
    """
    tree = load_tree(path)
    try:
        return result_in(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: its settings cannot be read ({error!r}).") from error

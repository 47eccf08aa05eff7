"""`Run`: what every result has, whether it is of one objective or of several."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_lookahead.result import tables
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.space import Space
from bayes_lookahead.storage.files import PathLike, save_tree, write_whole
from bayes_lookahead.storage.measurements import misfit_in
from bayes_lookahead.storage.upgrade import upgraded


class Run:
    """A run's problem, its evaluations and how it ended, read from one xarray.DataTree."""

    #: What `dir` shows, and docs/api.md promises.
    public: tuple[str, ...] = ()

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        #: The tree in today's layout, which all code reads. It differs from `tree` only if the run
        #: was saved in an earlier format.
        self.current = upgraded(tree)
        stored = self.current["settings"].attrs
        self.space = Space.restore(json.loads(stored["space"]))
        self.settings = Settings.restore(json.loads(stored["options"]), misfit_in(self.current))
        self.name = stored["name"]
        self.budget = stored["budget"]
        #: What the command line or Optuna adds. docs/formats.md lists the keys.
        self.source: dict[str, Any] = json.loads(stored.get("source", "{}"))
        self.title = self.source.get("title") or self.name
        #: Counts and figures that reports quote.
        self.figures: dict[Any, Any] = self.current["result"].attrs
        self.success = bool(self.figures["success"])
        self.message = str(self.figures["message"])
        #: Whether the answer is known to be optimal, so that no claim rests on a sample.
        self.certain = bool(self.figures.get("exhausted") or self.figures.get("reached"))
        failed = self.current["evaluations"]["failed"].to_numpy()
        self.nfev = len(failed)
        self.nfail = int(failed.sum())

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table of the evaluations, in the order asked.

        Returns
        -------
        pandas.DataFrame
            The parameters, `value`, `failed`, `origin`, `batch` and `error`; and any seeds,
            constraints and outputs. A column whose name a parameter has taken ends in "_".
        """
        return tables.evaluations(self.current, self.space)

    def to_csv(self, path: PathLike) -> Path:
        """Write `to_dataframe()` to a CSV file, which `known=` can read.

        Parameters
        ----------
        path : path
            Text that a spreadsheet would run as a formula gets a leading ' there.
        """
        return self.write_table(self.to_dataframe(), path, index=True)

    def write_table(self, table: pd.DataFrame, path: PathLike, index: bool = False) -> Path:
        """Write a table of points as CSV. An option None is spelled out, so that it reads back."""
        from bayes_lookahead.reporting.text import csv_text

        for name in (self.space.names[i] for i in self.space.choices):
            options = ["None" if v is None else v for v in table[name]]
            table[name] = pd.Series(options, table.index, object)
        return write_whole(path, csv_text(table, index).encode())

    def save(self, path: PathLike) -> Path:
        """Write the whole result as netCDF, for `load`.

        Parameters
        ----------
        path : path
            If writing fails, a file that was there stays as it was.
        """
        return save_tree(self.tree, path)

    @property
    def finished(self) -> bool:
        """Whether the same call would add nothing to the run."""
        return bool(self.nfev >= self.budget or (self.success and not self.figures["late"]))

    @property
    def limits(self) -> list[tuple[str, float, float]]:
        """Each g as (name, sign, bound), where g = sign * (the named quantity - bound)."""
        plain = [(f"g{k + 1}", 1.0, 0.0) for k in range(self.settings.n_constraints)]
        return [tuple(one) for one in self.source.get("limits", ())] or plain

    def __repr__(self: Any) -> str:
        from bayes_lookahead.reporting.summary import plain

        return plain(self)

    def _repr_html_(self: Any) -> str:
        from bayes_lookahead.reporting.summary import html

        return html(self)

    def __getstate__(self) -> dict[str, Any]:
        """The tree has all else. Optuna's sampler gives the point in the study's own terms."""
        return {key: value for key, value in vars(self).items() if key in ("tree", "x", "params")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, state["tree"])
        vars(self).update({key: state[key] for key in state.keys() & {"x", "params"}})

    def __dir__(self) -> list[str]:
        return list(self.public)

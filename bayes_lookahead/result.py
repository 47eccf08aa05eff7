"""What a run returns: a view of one xarray.DataTree."""

import json
import numbers
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead.inference.fit import central_interval
from bayes_lookahead.search.engine.settings import Settings, for_uniform_values
from bayes_lookahead.space import WHOLE, Space
from bayes_lookahead.storage.files import PathLike, load_tree, save_tree, write_whole


class Result:
    """The outcome of a run, in the user's names, units and sign.

    Attributes
    ----------
    x, fun : (D,) ndarray, float
        The best point and its value. In a noisy run, the winner and its estimated mean.
    params : dict
        `x` by name.
    constr, maxcv : (n_constraints,) ndarray, float
        The simulation's constraint values at `x`, and the largest violation: 0 if it is feasible.
    nfev, nfail : int
        Evaluations made, and how many of them failed.
    success, message : bool, str
        Whether the run came to its end with a best point, and why it ended.
    box : (D, 2) ndarray
        The selected cell of the grid.
    p_correct : float
        The probability that `box` holds a global optimum.
    p_interval : xarray.DataArray
        The same for each interval of each free parameter.
    luckiest : float
        The best single value. It differs from `fun` only in a noisy run.
    tree : xarray.DataTree
        Settings, evaluations, draws and every decision.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        answer, evaluations = tree["result"], tree["evaluations"]
        self._x = answer["x"].to_numpy()
        self.x, self.box = (
            self._space.public(self._x),
            self._space.public(answer["box"].to_numpy().T).T,
        )
        self.constr = answer["g"].to_numpy().copy() if "g" in answer else np.empty(0)
        self.maxcv = float(self.constr.max(initial=0.0))
        self.fun, self.p_correct = float(answer["fun"].item()), float(answer["p_correct"].item())
        self.p_interval = answer["p_interval"]
        self.success, self.message = bool(answer.attrs["success"]), str(answer.attrs["message"])
        failed = evaluations["failed"].to_numpy()
        self.nfev, self.nfail = len(failed), int(failed.sum())
        usable = evaluations["feasible"].to_numpy() if "feasible" in evaluations else ~failed
        good = self._sign * evaluations["value"].to_numpy()[usable]
        self.luckiest = self._sign * float(good.min()) if len(good) else np.nan
        self.params = self._space.mapping(self._x)

    @cached_property
    def _space(self) -> Space:
        return Space.restore(json.loads(self.tree["settings"].attrs["space"]))

    @cached_property
    def _settings(self) -> Settings:
        return Settings.restore(json.loads(self.tree["settings"].attrs["options"]))

    @property
    def _sign(self) -> float:
        return self._settings.sign

    @property
    def draws(self) -> xr.Dataset:
        """The draws that every stated probability is a count over.

        `alpha` (box, draw) is each box's minimum; with `maximize`, its maximum. The boxes cover
        the domain, so the least `alpha` of a draw is the global minimum. `selected` marks `box`.
        `holds` (draw, dimension, interval) says which intervals hold a minimizer.
        """
        if "boxes" in self.tree.children:
            return self.tree.children["boxes"].to_dataset()
        if "uniform" not in self.tree.children:
            raise ValueError(f"There are no draws. {self.message}")
        raise ValueError(
            "This run was saved in format version 1, which kept no draws over boxes. Its "
            "p_correct, p_interval, p_within and minimum_interval are as they were saved."
        )

    def p_within(self, tol: float) -> float:
        """The probability that `fun` is within `tol` of the optimal value."""
        if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not float(tol) >= 0:
            raise ValueError(f"tol must be a number from 0 up, not {tol!r}.")
        return float(np.mean(np.abs(self.tree["result"]["minimum"].to_numpy() - self.fun) <= tol))

    @property
    def missed_basin(self) -> float:
        """How large a basin could have been missed, as a share of the domain.

        A larger one holds one of the run's uniform points with a probability of 95% or more.
        """
        if self.tree["result"].attrs.get("exhausted"):
            return 0.0
        if "uniform" not in self.tree.children:
            return 1.0
        count = int((self.tree["uniform"]["region"].to_numpy() == WHOLE).all(axis=1).sum())
        return float(1 - 0.05 ** (1 / count)) if count else 1.0

    def minimum_interval(self, level: float = 0.9) -> tuple[float, float]:
        """(low, high) that holds the global minimum with probability `level`.

        With `maximize` it is for the maximum. In a noisy run it is for the optimum of the mean,
        and only then may it lie on both sides of `fun`.
        """
        ends = central_interval(self._sign * self.tree["result"]["minimum"].to_numpy(), level)
        low, high = sorted(self._sign * end for end in ends)
        return low, high

    @property
    def runners_up(self) -> pd.DataFrame:
        """Other boxes, likeliest first: each with its probability, best value and best point."""
        if "runners_up" not in self.tree.children:
            return pd.DataFrame(columns=["box", "probability", "value"])
        node = self.tree["runners_up"]
        labels = [self._space.label(cell) for cell in node["cell"].to_numpy()]
        columns = {name: node[name].to_numpy() for name in ("probability", "value")}
        return self._frame(node["x"].to_numpy(), {"box": labels, **columns})

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each evaluation. A column whose name a parameter has taken ends in "_"."""
        node, errors = self.tree["evaluations"], self.tree["errors"]
        index = pd.Index(node["evaluation"].to_numpy(), name="evaluation")
        columns = {str(name): v.to_numpy() for name, v in node.data_vars.items() if v.ndim == 1}
        if "g" in node:
            columns |= zip(node["constraint"].to_numpy(), node["g"].to_numpy().T, strict=True)
        messages = pd.Series(
            errors["message"].to_numpy(), errors["evaluation"].to_numpy(), dtype=object
        )
        columns["error"] = messages.reindex(index, fill_value="").to_numpy()
        return self._frame(node["x"].to_numpy(), columns).set_axis(index)

    def _frame(self, x: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        space = self._space
        table: dict[str, Any] = {
            name: v.astype(int) if whole else v
            for name, whole, v in zip(space.names, space.whole, x.T, strict=True)
        }
        for i, choice in space.choices.items():
            options = np.array(choice.options, dtype=object)[x[:, i].astype(int)]
            alike = choice.numeric and len(set(map(type, choice.options))) == 1
            table[space.names[i]] = pd.Series(options.tolist(), dtype=None if alike else object)
        for name, column in columns.items():
            while name in table:
                name += "_"
            table[name] = column
        return pd.DataFrame(table)

    def to_csv(self, path: PathLike) -> Path:
        """Write `to_dataframe()`. Text that a spreadsheet would run gets a leading '."""
        from bayes_lookahead.reporting.text import csv_text

        table = self.to_dataframe()
        for name in (self._space.names[i] for i in self._space.choices):
            table[name] = pd.Series(
                ["None" if v is None else v for v in table[name]], table.index, object
            )
        return write_whole(path, csv_text(table).encode())

    def save(self, path: PathLike) -> Path:
        """Write the whole result as netCDF, for `load`."""
        return save_tree(self.tree, path)

    def diagnose(self, boxes: Any = None) -> xr.DataTree:
        """Refit boxes' uniform values under NUTS, for ArviZ, and give each a verdict.

        A default run's tree also has `searches`: the same for the model of where searches ended,
        which its probabilities rest on.

        Parameters
        ----------
        boxes : sequence, optional
            Each box maps parameter names to interval numbers, such as `{"rate": 0}`; `{}` is the
            whole domain. By default, the boxes that decided the run.
        """
        from bayes_lookahead.reporting import searches
        from bayes_lookahead.reporting.boxes import searched, subjects
        from bayes_lookahead.reporting.diagnostics import diagnose

        settings = self._settings
        options = for_uniform_values(settings.fit, self._space.dimensions)
        tree = diagnose(subjects(self, boxes), options, settings.seed, self._sign)
        if boxes is None and searched(self):
            tree["searches"] = searches.diagnose(self)
        return tree

    def report(self, path: PathLike = "report.html", *, diagnostics: bool = True) -> Path:
        """Write one self-contained page. The diagnostics compile the PyMC model on first use."""
        from bayes_lookahead.reporting.page import render

        return write_whole(path, render(self, diagnostics).encode())

    def __repr__(self) -> str:
        from bayes_lookahead.reporting.text import plain

        return plain(self)

    def _repr_html_(self) -> str:
        from bayes_lookahead.reporting.text import html

        return html(self)


def load(path: PathLike) -> Result:
    """Open a file written by `Result.save`. A foreign or damaged one raises ValueError."""
    tree = load_tree(path)
    try:
        return Result(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: its settings cannot be read ({error!r}).") from error

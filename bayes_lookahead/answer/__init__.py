"""What a run found: a view of one xarray.DataTree."""

import json
import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead.answer import minima
from bayes_lookahead.inference.estimate import central_interval
from bayes_lookahead.search.boxes import evidence
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.space import WHOLE, Space
from bayes_lookahead.storage.calibration import misfit_in


class Answer:
    """The figures and tables of a run. `Result` documents them, and adds files and reports."""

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
        exact = np.zeros(len(self.constr))
        self.constr_error = answer["g_error"].to_numpy().copy() if "g_error" in answer else exact
        feasible = "uniform" in tree.children or ("fault" in answer.attrs and self.maxcv == 0)
        self.p_feasible = float(answer["p_feasible"].item() if "p_feasible" in answer else feasible)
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
        return Settings.restore(
            json.loads(self.tree["settings"].attrs["options"]), misfit_in(self.tree)
        )

    @property
    def _sign(self) -> float:
        return self._settings.sign

    @property
    def draws(self) -> xr.Dataset:
        """The draws that every stated probability is a count over.

        `alpha` (box, draw) is each box's minimum; with `maximize`, its maximum. The boxes cover
        the domain, so the least `alpha` of a draw is the global minimum. `selected` marks `box`.
        `threshold`, `shape` and `scale` (box, draw) are each box's own Weibull, and `route` says
        how it was fitted. `holds` (draw, dimension, interval) marks those that hold a minimizer.
        """
        if "boxes" in self.tree.children:
            return self.tree.children["boxes"].to_dataset()
        if "uniform" not in self.tree.children:
            raise ValueError(f"There are no draws. {self.message}")
        raise ValueError(
            "This run was saved in format version 1, which kept no draws over boxes. Its "
            "p_correct, p_interval, p_within and minimum_interval are as they were saved."
        )

    @property
    def _fit(self) -> xr.Dataset:
        if not self._settings.misfit:
            raise AttributeError("Only the result of least_squares has residuals and their errors.")
        if "fit" not in self.tree.children:
            raise ValueError(f"Nothing was fitted. {self.message}")
        return self.tree.children["fit"].to_dataset()

    @property
    def residuals(self) -> np.ndarray:
        """In a fit: the model at `x` less the measurements, NaN where one is missing."""
        response, misfit = self._fit["response"].to_numpy(), self._settings.misfit
        assert misfit
        return misfit.residuals(response).reshape(misfit.shape or -1).copy()

    @property
    def parameters(self) -> pd.DataFrame:
        """In a fit: each parameter's `value`, `std_error`, and `low` and `high` at 90%.

        The standard error is the linear model's at `x`. The interval is a count over the draws in
        `tree["posterior"]`. `note` says where either needs care, and `notes` says why.
        """
        fit = self._fit
        low, high = fit["ends"].to_numpy().T
        columns = {
            "value": self.x,
            "std_error": fit["std_error"].to_numpy(),
            "low": low,
            "high": high,
        }
        index = pd.Index(self._space.names, name="parameter")
        return pd.DataFrame(columns | {"note": fit["note"].to_numpy()}, index, copy=True)

    @property
    def correlation(self) -> pd.DataFrame:
        """In a fit: the correlations of the parameters' errors, by the linear model at `x`."""
        names = self._space.names
        return pd.DataFrame(self._fit["correlation"].to_numpy(), names, names, copy=True)

    @property
    def notes(self) -> list[str]:
        """In a fit: sentences on where its errors cannot be taken at face value."""
        return list(json.loads(self._fit.attrs["notes"]))

    @property
    def outputs(self) -> dict[str, float]:
        """What a problem file's `[outputs]` read at `x`. In a noisy run, their means."""
        tables = []
        for node in (self.tree[n] for n in ("known", "evaluations") if n in self.tree.children):
            if "outputs" in node:
                here = (node["x"].to_numpy() == self._x).all(axis=1) & ~node["failed"].to_numpy()
                tables.append(node["outputs"].to_pandas()[here])
        return pd.concat(tables).mean().dropna().to_dict() if tables else {}

    def p_within(self, tol: float) -> float:
        """The probability that `fun` is within `tol` of the optimal value."""
        if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not float(tol) >= 0:
            raise ValueError(f"tol must be a number from 0 up, not {tol!r}.")
        return float(np.mean(np.abs(self.tree["result"]["minimum"].to_numpy() - self.fun) <= tol))

    @property
    def missed_basin(self) -> float:
        """How large a basin could have been missed, as a share of the domain.

        A basin is the set of points from which our descent ends at one minimum. A larger one holds
        one of the uniform starts that the run followed down, with a probability of 95% or more.
        """
        figures = self.tree["result"].attrs
        if figures.get("exhausted") or figures.get("reached"):
            return 0.0
        if "followed" in figures or "uniform" not in self.tree.children:
            return evidence.missed_basin(int(figures.get("followed", 0)))
        # Formats up to 3 counted every uniform point, and keep that figure.
        count = int((self.tree["uniform"]["region"].to_numpy() == WHOLE).all(axis=1).sum())
        return evidence.missed_basin(count)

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

    @cached_property
    def _paid(self) -> xr.Dataset:
        parts = [self.tree.children["evaluations"].to_dataset().drop_vars("evaluation")]
        if "known" in self.tree.children and not self._settings.noisy:
            known = self.tree.children["known"].to_dataset().rename(point="evaluation")
            parts.insert(0, known.isel(evaluation=known["usable"].to_numpy()))
        names = [n for n in ("x", "value", "failed", "feasible", "g") if n in parts[-1]]
        table = xr.concat([part[names] for part in parts], "evaluation")
        return table if "feasible" in table else table.assign(feasible=~table["failed"])

    @cached_property
    def _scores(self) -> np.ndarray:
        return np.where(self._paid["feasible"], self._sign * self._paid["value"].to_numpy(), np.inf)

    @property
    def minima(self) -> pd.DataFrame:
        """The distinct local optima that were found, best first.

        Each has its parameters, its `value`, and how many searches `reached` it. It has not
        `converged` if they were given up on the way, so that its true value is a little better.
        A noisy run lists its finalists that lie apart, with their means. A run without local
        searches has only its best point. In a fit, `as_good` marks those that the data cannot tell
        from the best, at 90%.
        """
        sign, groups = self._sign, self.tree.children
        best = minima.Optimum(self._x, sign * self.fun, 1, False)
        rows = [best] if "uniform" in groups else []
        if rows and "searches" in groups:
            ends = groups["searches"].to_dataset()
            seen = self._paid["x"].to_numpy(), self._scores
            if not self._settings.noisy:
                rows = minima.distinct(self._space, ends, seen, best, sign)
            elif "finalists" in groups:
                rows = minima.apart(
                    self._space, ends, seen, groups["finalists"].to_dataset(), best, sign
                )
        columns = {
            "value": sign * np.array([row.value for row in rows]),
            "reached": np.array([row.reached for row in rows], dtype=int),
            "converged": np.array([row.converged for row in rows], dtype=bool),
        }
        if "fit" in groups:
            columns["as_good"] = ~(columns["value"] - self.fun > groups["fit"].attrs["as_good"])
        return self._frame(np.reshape([row.x for row in rows], (-1, len(self._x))), columns)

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
        for name, column in node["outputs"].to_pandas().items() if "outputs" in node else ():
            columns[f"{name}{'_' * (name in columns)}"] = column.to_numpy()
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

"""`ParetoResult`: the front that a run found, and how much better it could be."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.front.corners import Frame
from bayes_lookahead.result import tables
from bayes_lookahead.result.front import knee
from bayes_lookahead.result.front.build import model_in
from bayes_lookahead.result.front.choice import chosen
from bayes_lookahead.result.front.observed import Front
from bayes_lookahead.result.result import Result
from bayes_lookahead.result.run import Run
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.storage.files import PathLike, write_whole


class ParetoResult(Run):
    """The outcome of a run with several objectives, in the user's names, units and signs.

    Attributes
    ----------
    objectives : dict
        Each objective's direction, by its name.
    x, fun : (design, D) and (design, objective) ndarray
        The parameters and the objectives of `front`, as arrays.
    nfev, nfail : int
        Evaluations made, and how many of them failed.
    success, message : bool, str
        Whether the run came to its end with a front, and why it ended.
    tree : xarray.DataTree
        Settings, evaluations, draws and every decision.
    """

    public = (
        *("front", "knee", "objectives", "x", "fun", "extent"),
        *("nfev", "nfail", "success", "message"),
        *("p_within", "epsilon", "hypervolume", "choose", "tree", "draws"),
        *("to_dataframe", "to_csv", "save", "diagnose", "report"),
    )

    #: What plots of the decisions go by.
    method = "front"

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        assert self.settings.objectives
        self.objectives: Objectives = self.settings.objectives
        #: There are draws once a feasible point has values.
        self.has_draws = "draws" in self.current.children
        self.x = self.space.public(self.current["front"]["x"].to_numpy())
        self.fun = self.current["front"]["values"].to_numpy().copy()
        self.observed = Front(self)

    @property
    def front(self) -> pd.DataFrame:
        """The feasible designs that no other dominates: parameters, objectives and other outputs.

        They are in the order of the first objective, and include any `known` points.
        """
        node = self.current["front"]
        columns = dict(zip(self.objectives, node["values"].to_numpy().T, strict=True))
        if "outputs" in node:
            columns |= {name: one.to_numpy() for name, one in node["outputs"].to_pandas().items()}
        own = {name: one for name, one in columns.items() if name not in self.space.names}
        return tables.with_points(self.space, node["x"].to_numpy(), own)

    @property
    def knee(self) -> pd.Series:
        """The row of `front` where it bulges most: a compromise, if you have no limits in mind.

        It has the best sum of the objectives, each as a share of its `extent`. If that is no better
        than at an end, it is the design whose worst objective is best.
        """
        return self.front.astype(object).iloc[knee.knee(self.scaled)]

    @property
    def extent(self) -> dict[str, float]:
        """Each objective's range along the front."""
        return dict(zip(self.objectives, self.frame.extent.tolist(), strict=True))

    @property
    def draws(self) -> xr.Dataset:
        """The draws that every stated probability is a count over.

        `epsilon` (draw) is the most by which a design beats the front in every objective at once,
        as a share of each `extent`. For each stretch of the front, `threshold` and `shape`
        (stretch, draw) are its Weibull, `remaining` is how far it has yet to move, and `piece` how
        far an unfound piece lies beyond it.
        """
        return self._group("draws")

    def p_within(self, tolerance: Mapping[str, float]) -> float:
        """Return the probability that no design beats the front by so much in every objective.

        So whatever design you could name, the front has one that is nowhere worse by more than
        that.

        Parameters
        ----------
        tolerance : mapping
            A distance for each objective, in its units, from 0 up.
        """
        given = self.objectives.tolerances(tolerance)
        return self.share_within(self.model[1], given) if self.has_draws else 0.0

    def epsilon(self, level: float = 0.9) -> dict[str, float]:
        """Return the tolerances at which `p_within` is `level`, in proportion to the `extent`.

        Parameters
        ----------
        level : float
            The probability that no design beats the front by more.
        """
        level = checks.probability("level", level)
        share = np.quantile(self.draws["epsilon"], level, method="higher") * (1 + 1e-12)
        return {name: float(share * extent) for name, extent in self.extent.items()}

    def hypervolume(self, reference: Mapping[str, float]) -> float:
        """Return the volume that the front dominates, up to a reference point.

        Parameters
        ----------
        reference : mapping
            For each objective, the worst value that counts.
        """
        point = list(self.objectives.numbers(reference, "reference").values())
        maximized = (self.objectives.signs < 0).tolist()
        return float(
            moocore.hypervolume(self.fun, point, maximise=maximized) if len(self.fun) else 0
        )

    def choose(self, objective: str, *constraints: str) -> Result:
        """Return the best design in one objective within further limits. It evaluates nothing.

        Parameters
        ----------
        objective : str
            One of the `objectives`, which keeps its direction.
        *constraints : str
            Comparisons of outputs and parameters, such as "range >= 400".

        Returns
        -------
        Result
            Its claims are about the optimum of that problem, and come from this front's draws.

        Examples
        --------
        >>> from bayes_lookahead import pareto
        >>> def fun(x):
        ...     return {"a": x[0], "b": 1 / x[0]}
        >>> r = pareto(fun, [(1, 3)], 30, {"a": "min", "b": "min"}, rng=0)
        >>> round(r.choose("a", "b <= 0.5").fun)
        2
        """
        from bayes_lookahead.reporting.recipe import followed_by, recipe

        call = f"r = r.choose({', '.join(map(repr, [objective, *constraints]))})"
        return chosen(self, objective, constraints, followed_by(recipe(self), call))

    def to_dataframe(self) -> pd.DataFrame:
        """Return a table of the evaluations, in the order asked.

        Returns
        -------
        pandas.DataFrame
            The parameters, `failed`, `origin`, `batch` and `error`, any constraints, and the
            objectives and other outputs. A column whose name a parameter has taken ends in "_".
        """
        return tables.evaluations(self.current, self.space, without=("value",))

    def diagnose(self) -> xr.DataTree:
        """Check the model behind the claims, and give each part a verdict.

        Returns
        -------
        xarray.DataTree
            ArviZ's groups and `verdict` for each stretch's Weibull, refitted under NUTS, along a
            dimension `box`. `claims` holds the run's earlier claims against what it found later.
        """
        from bayes_lookahead.diagnostics.front import diagnose

        return diagnose(self)

    def report(
        self,
        path: PathLike = "report.html",
        *,
        diagnostics: bool = True,
        tolerance: Mapping[str, float] | None = None,
    ) -> Path:
        """Write the report: one HTML page that needs no network.

        Parameters
        ----------
        path : path
        diagnostics : bool
            Add the verdicts of `diagnose`. The first use compiles a PyMC model.
        tolerance : mapping, optional
            The change of each objective that matters to you. By default it is the run's own, or
            else about 2% of each `extent`.
        """
        from bayes_lookahead.reporting.page import render

        given = None if tolerance is None else self.objectives.tolerances(tolerance)
        return write_whole(path, render(self, diagnostics, given).encode())

    # For reports and commands. None of these is public.

    def _group(self, name: str) -> xr.Dataset:
        if not self.has_draws:
            missing = "are no draws" if len(self.fun) else "is no front"
            raise ValueError(f"There {missing}. {self.message}")
        return self.current.children[name].to_dataset()

    def share_within(self, draws: model.Draws, tolerance: Mapping[str, float]) -> float:
        """Return the share of these draws in which the front is within a checked tolerance."""
        extents = np.array(list(tolerance.values())) / self.frame.extent
        return draws.share_within(self.model[0], extents)

    @cached_property
    def all_points(self) -> xr.Dataset:
        """`x`, `value`, `failed`, `feasible` and any `g` of usable known points, then of ours."""
        return tables.all_points(self.current, with_known=True)

    @cached_property
    def scores(self) -> np.ndarray:
        """The objectives of `all_points`, with lower as better and +inf where not feasible."""
        parts = [self.current["evaluations"].to_dataset()]
        if known := self.current.children.get("known"):
            parts.insert(0, known.to_dataset().isel(point=known["usable"].to_numpy()))
        values = np.vstack([self._objectives_in(part) for part in parts])
        feasible = self.all_points["feasible"].to_numpy()
        return np.where(feasible[:, None], self.objectives.signs * values, np.inf)

    def _objectives_in(self, points: xr.Dataset) -> np.ndarray:
        if "outputs" not in points:  # They all failed.
            return np.full((len(points["value"]), len(self.objectives)), np.nan)
        return points["outputs"].reindex(output=list(self.objectives)).to_numpy()

    @property
    def scaled(self) -> np.ndarray:
        """`fun` in extents from the ideal point, with lower as better."""
        return self.frame.scaled(self.objectives.signs * self.fun)

    @cached_property
    def frame(self) -> Frame:
        """The box that the front spans, with lower as better."""
        if len(self.fun) and not self.has_draws:
            return Frame.of(self.objectives.signs * self.fun, self.scores[self.all_points.feasible])
        stored = self._group("frame")
        ideal, nadir = (self.objectives.signs * stored[n].to_numpy() for n in ("ideal", "nadir"))
        return Frame(ideal, nadir, stored["extent"].to_numpy())

    @cached_property
    def model(self) -> tuple[model.Evidence, model.Draws]:
        return model_in(self.current)

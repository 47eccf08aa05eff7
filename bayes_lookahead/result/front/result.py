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
from bayes_lookahead.result.front.build import model_in
from bayes_lookahead.result.front.choice import chosen
from bayes_lookahead.result.result import Result
from bayes_lookahead.result.run import Run
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.storage.files import PathLike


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
        *("front", "objectives", "x", "fun", "extent", "nfev", "nfail", "success", "message"),
        *("p_within", "epsilon", "hypervolume", "choose", "tree", "draws"),
        *("to_dataframe", "to_csv", "save", "diagnose", "report"),
    )

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        assert self.settings.objectives
        self.objectives: Objectives = self.settings.objectives
        #: There are draws once a feasible point has values.
        self.has_draws = "draws" in self.current.children
        self.x = self.space.public(self.current["front"]["x"].to_numpy())
        self.fun = self.current["front"]["values"].to_numpy().copy()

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
        given = np.array(list(self.objectives.tolerances(tolerance).values()))
        if not self.has_draws:
            return 0.0
        evidence, draws = self.model
        return float(np.mean(draws.epsilons(evidence, given / self.frame.extent).max(axis=0) <= 1))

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
        return chosen(self, objective, constraints)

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
        raise NotImplementedError

    def report(self, path: PathLike = "report.html") -> Path:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{self.front}\n{self.message}"

    # For reports and commands. None of these is public.

    def _group(self, name: str) -> xr.Dataset:
        if not self.has_draws:
            raise ValueError(f"There is no front. {self.message}")
        return self.current.children[name].to_dataset()

    @cached_property
    def frame(self) -> Frame:
        """The box that the front spans, with lower as better."""
        stored = self._group("frame")
        ideal, nadir = (self.objectives.signs * stored[n].to_numpy() for n in ("ideal", "nadir"))
        return Frame(ideal, nadir, stored["extent"].to_numpy())

    @cached_property
    def model(self) -> tuple[model.Evidence, model.Draws]:
        return model_in(self.current)

"""`Result`: what a run found, read from one xarray.DataTree."""

import json
import numbers
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.options import Priors
from bayes_lookahead.inference.weibull.estimate import central_interval
from bayes_lookahead.options import LANDSCAPES
from bayes_lookahead.result import by_option, tables
from bayes_lookahead.result.effects import Comparisons, NoEffect
from bayes_lookahead.result.fit.model_check import ModelCheck
from bayes_lookahead.result.fit.posterior_check import PosteriorCheck
from bayes_lookahead.result.observed import kind_of
from bayes_lookahead.result.rescore import rescored
from bayes_lookahead.result.run import Run
from bayes_lookahead.search.engine.settings import SEVERAL_MINIMA, Settings
from bayes_lookahead.search.observed import point_search
from bayes_lookahead.search.policy import history
from bayes_lookahead.search.posterior import evidence, optima
from bayes_lookahead.search.posterior.draws import Assumptions
from bayes_lookahead.storage.files import PathLike, write_whole

#: What `dir` shows, and docs/api.md promises. The other attributes serve reports and commands.
PUBLIC = (
    *("x", "fun", "fun_error", "params", "constr", "maxcv", "constr_error", "p_feasible"),
    *("nfev", "nfail"),
    *("success", "message", "box", "p_correct", "p_interval", "luckiest", "tree", "draws"),
    *("p_within", "minimum_interval", "missed_basin", "missed_event"),
    *("runners_up", "minima", "by_option", "no_effect", "outputs"),
    *("residuals", "parameters", "correlation", "notes", "posterior_check", "model_check"),
    *("landscape", "rescore"),
    *("to_dataframe", "to_csv", "save", "diagnose", "report"),
)


class Result(Run):
    """The outcome of a run, in the user's names, units and sign.

    Attributes
    ----------
    x, fun : (D,) ndarray, float
        The best point and its value. In a noisy run, the recommended design and its true mean's
        posterior median.
    fun_error : float
        The standard error of that mean. It is 0 without noise.
    params : dict
        `x` by name.
    constr, maxcv : (n_constraints,) ndarray, float
        The simulation's constraint values at `x`, and the largest violation: 0 if it is feasible.
        In a noisy run they are means over its replications.
    constr_error, p_feasible : (n_constraints,) ndarray, float
        The standard errors of those means, and the probability that `x` is feasible.
    nfev, nfail : int
        Evaluations made, and how many of them failed.
    success, message : bool, str
        Whether the run came to its end with a best point, and why it ended.
    box : (D, 2) ndarray
        The selected box: one interval of each parameter's range.
    p_correct : float
        The probability that `box` holds a global optimum.
    p_interval : xarray.DataArray
        The same for each interval of each free parameter.
    landscape : str or None
        The landscape that the claims assume, or None where they rest on none.
    luckiest : float
        The best single value. It differs from `fun` only in a noisy run.
    tree : xarray.DataTree
        Settings, evaluations, draws and every decision.

    Examples
    --------
    >>> from bayes_lookahead import minimize
    >>> r = minimize(lambda p: (p["a"] - 2) ** 2, {"a": (-3, 3)}, budget=100, rng=0)
    >>> round(r.params["a"], 6), r.box.tolist(), r.p_within(0.01) > 0.5
    (2.0, [[1.0, 3.0]], True)
    """

    public = PUBLIC

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        current = self.current
        self.sign = self.settings.sign
        self.side = "maximum" if self.settings.maximize else "minimum"
        #: There are draws once a feasible point has a value.
        self.has_draws = "uniform" in current.children
        self.observed = kind_of(self.settings, self.source)(self)
        self.quantity = self.observed.quantity
        #: "race" or "paper". Diagnostics, plots, pages and comparisons have a module for each.
        self.method = "paper" if "own_split" in current.children.get("decisions", ()) else "race"
        #: Whether it was saved with all that its claims rest on.
        self.can_rescore = "findings" in tree.children

        answer = self.current["result"]
        evaluations = self.current["evaluations"]
        #: `x` as numbers, with each Choice as its option's position; and `box` as interval numbers.
        self.point = answer["x"].to_numpy()
        self.cell = answer["cell"].to_numpy()
        self.x = self.space.public(self.point)
        self.params = self.space.mapping(self.point)
        self.box = self.space.public(answer["box"].to_numpy().T).T
        self.fun = float(answer["fun"].item())
        self.fun_error = float(answer["fun_error"].item()) if "fun_error" in answer else 0.0
        self.p_correct = float(answer["p_correct"].item())
        self.p_interval = answer["p_interval"]
        self.landscape: str | None = answer.attrs.get("landscape")

        self.constr = answer["g"].to_numpy().copy() if "g" in answer else np.empty(0)
        self.maxcv = float(self.constr.max(initial=0.0))
        exact = np.zeros(len(self.constr))
        self.constr_error = answer["g_error"].to_numpy().copy() if "g_error" in answer else exact
        feasible = self.has_draws or ("fault" in answer.attrs and self.maxcv == 0)
        self.p_feasible = float(answer["p_feasible"].item() if "p_feasible" in answer else feasible)

        failed = evaluations["failed"].to_numpy()
        usable = evaluations["feasible"].to_numpy() if "feasible" in evaluations else ~failed
        good = self.sign * evaluations["value"].to_numpy()[usable]
        self.luckiest = self.sign * float(good.min()) if len(good) else np.nan

    # The claims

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
        if not self.has_draws:
            raise ValueError(f"There are no draws. {self.message}")
        raise ValueError(
            "This run was saved in format version 1, which kept no draws over boxes. Its "
            "p_correct, p_interval, p_within and minimum_interval are as they were saved."
        )

    def p_within(self, tol: float) -> float:
        """Return the probability that `fun` is within `tol` of the optimal value.

        In a noisy run it is about the true mean of the recommended design, and not its estimate.

        Parameters
        ----------
        tol : float
            A distance in the objective's units, from 0 up.
        """
        if isinstance(tol, bool) or not isinstance(tol, numbers.Real) or not float(tol) >= 0:
            raise ValueError(f"tol must be a number from 0 up, not {tol!r}.")
        return float(np.mean(self.observed.regrets() <= tol))

    def minimum_interval(self, level: float = 0.9) -> tuple[float, float]:
        """Return a central credible interval for the optimal value.

        Parameters
        ----------
        level : float
            The probability that the interval holds it.

        Returns
        -------
        low, high : float
            With `maximize` they are for the maximum. In a noisy run they are for the optimum of
            the mean, and only then may they lie on both sides of `fun`.
        """
        ends = central_interval(self.sign * self.current["result"]["minimum"].to_numpy(), level)
        low, high = sorted(self.sign * end for end in ends)
        return low, high

    @property
    def missed_basin(self) -> float:
        """How large a basin could have been missed, as a share of the domain.

        A basin is the set of points from which our descent ends at one minimum. A larger one holds
        one of the uniform starts that the run followed down, with a probability of 95% or more.
        """
        if self.observed.saw_every_design:
            return 0.0
        return evidence.missed_basin(int(self.figures.get("followed", 0)))

    @property
    def missed_event(self) -> float:
        """How rare an event could have been missed, as its chance in one replication.

        A likelier one would have struck one of the recommended design's n replications, with a
        probability of 95% or more. It is about 3 / n, and 0 in a run without noise.
        """
        return self.observed.missed_event()

    def rescore(
        self,
        *,
        landscape: str | None = None,
        inference: str | None = None,
        priors: Priors | None = None,
    ) -> "Result":
        """Return the result that the same evaluations give under other assumptions.

        Nothing is evaluated. The point and the box stay, and all probabilities and intervals of
        the optimum are drawn again. The search itself would have gone otherwise.

        Parameters
        ----------
        landscape, inference, priors : optional
            As in `minimize`. Each one that is left out stays as it was. If the run has found
            several minima, "single" warns and gives "typical".

        Raises
        ------
        ValueError
            If the run has no feasible point, or was saved in format version 5 or earlier.

        Examples
        --------
        >>> from bayes_lookahead import minimize
        >>> r = minimize(lambda x: x @ x, [(-3, 4)] * 2, budget=100, rng=0)
        >>> r.rescore(landscape="hidden").p_correct < r.rescore(landscape="single").p_correct
        True
        """
        if not self.has_draws:
            raise ValueError(f"There is nothing to rescore. {self.message}")
        if not self.can_rescore:
            raise ValueError(
                f"This run was saved in format version {self.tree.attrs['format_version']}, which "
                "kept its claims but not all that they rest on, so it cannot be rescored. With its "
                "checkpoint, the same call gives a result that can."
            )
        fit = self.settings.fit
        fit = replace(fit, inference=fit.inference if inference is None else inference)
        fit = replace(fit, priors=fit.priors if priors is None else priors)
        name = self.assumed if landscape is None else landscape
        name = checks.choice("landscape", name, LANDSCAPES)
        settings = replace(self.settings, fit=fit, landscape=name)
        settings = point_search(settings).suited(settings, self.space)
        if landscape == "single" and optima.several(self.local_optima):
            warnings.warn(SEVERAL_MINIMA, stacklevel=2)
            settings = replace(settings, landscape="typical")
        return self.under(settings)

    # Tables

    @property
    def runners_up(self) -> pd.DataFrame:
        """Other boxes, likeliest first: each with its probability, best value and best point."""
        return tables.runners_up(self.current, self.space)

    @property
    def minima(self) -> pd.DataFrame:
        """The distinct local optima that were found, best first.

        Each has its parameters, its `value`, and how many searches `reached` it. It has not
        `converged` if they were given up on the way, so that its true value is a little better.
        A noisy run lists where its descents ended, or every listed option, with the mean there. A
        run without local searches has only its best point. In a fit, `as_good` marks those that the
        data cannot tell from the best, at 90%.
        """
        values = self.sign * np.array([one.value for one in self.local_optima])
        columns = self.observed.optimum_columns(values)
        return tables.optima(self.space, self.local_optima, values, columns)

    @property
    def by_option(self) -> pd.DataFrame:
        """The best design under each option of each Choice, and the chance that the option wins.

        A row has the `choice`, its `option`, the `probability` that the optimum has that option,
        the best `value`, the number of `evaluations`, a `status`, and the design's parameters.
        The status is "best" for the option of `x`, and else "feasible". An option without a value
        has "none feasible", "all failed" or "never tried"; or with noise "dropped", if none of its
        designs was a finalist. In a fit the probability is the option's share of the posterior.
        """
        return by_option.table(self)

    @property
    def no_effect(self) -> list[str]:
        """The parameters that have shown no effect, under the options of `x`.

        Each was changed alone, and that never changed the objective or a constraint. One that was
        never changed alone is not listed, whatever its effect.
        """
        return list(self.effects)

    @property
    def outputs(self) -> dict[str, float]:
        """The named outputs at `x`. In a noisy run, the means."""
        return tables.outputs_at(self.current, self.point)

    # Of a fit to measurements

    @property
    def residuals(self) -> np.ndarray:
        """In a fit: the model at `x` less the measurements, NaN where one is missing."""
        response = self.observed.fit["response"].to_numpy()
        misfit = self.settings.misfit
        assert misfit
        return misfit.residuals(response).reshape(misfit.shape or -1).copy()

    @property
    def parameters(self) -> pd.DataFrame:
        """In a fit: each parameter's `value`, `std_error`, and `low` and `high` at 90%.

        The standard error is the linear model's at `x`. The interval is a count over the draws in
        `tree["posterior"]`. `note` says where either needs care, and `notes` says why. The value is
        `x`, unless the measurements' errors are of a kind for which that is far off.
        """
        fit = self.observed.fit
        index = pd.Index(self.space.names, name="parameter")
        (low, high) = fit["ends"].to_numpy().T
        errors = fit["std_error"].to_numpy()
        values = fit["value"].to_numpy()
        columns = {"value": values, "std_error": errors, "low": low, "high": high}
        return pd.DataFrame(columns | {"note": fit["note"].to_numpy()}, index, copy=True)

    @property
    def correlation(self) -> pd.DataFrame:
        """In a fit: the correlations of the parameters' errors, by the linear model at `x`."""
        names = self.space.names
        return pd.DataFrame(self.observed.fit["correlation"].to_numpy(), names, names, copy=True)

    @property
    def notes(self) -> list[str]:
        """In a fit: sentences on where its errors cannot be taken at face value."""
        return list(json.loads(self.observed.fit.attrs["notes"]))

    @property
    def posterior_check(self) -> PosteriorCheck:
        """In a fit: whether its draws are checked, and if not, why.

        It has a `status` of "checked", "unchecked" or "linear", the surrogate's `error`, about how
        many more `evaluations` would settle it, and a `message` that says all this.
        """
        return PosteriorCheck(**json.loads(self.observed.fit.attrs["check"]))

    @property
    def model_check(self) -> ModelCheck:
        """In a fit: whether the model fits the measurements.

        It has a `status` of "passed", "failed" or "untested", the `p_value` of a posterior
        predictive check for a trend in the residuals, and a `message`.
        """
        return ModelCheck(**json.loads(self.observed.fit.attrs["model_check"]))

    # Reports and diagnostics

    def diagnose(self, boxes: Any = None) -> xr.DataTree:
        """Refit boxes under NUTS, for ArviZ, and give each a verdict.

        Parameters
        ----------
        boxes : sequence, optional
            Each box maps parameter names to interval numbers, such as `{"rate": 0}`; `{}` is the
            whole domain. Their uniform values are fitted. By default, the run's own fits.

        Returns
        -------
        xarray.DataTree
            ArviZ's groups and `verdict`, along a dimension `box`. A default run's tree also has
            `searches`: the same for the multistart model.
        """
        from bayes_lookahead.diagnostics.whole_run import diagnose

        return diagnose(self, boxes)

    def report(
        self,
        path: PathLike = "report.html",
        *,
        diagnostics: bool = True,
        tolerance: float | None = None,
    ) -> Path:
        """Write the report: one HTML page that needs no network.

        Parameters
        ----------
        path : path
        diagnostics : bool
            Check the fits under NUTS. The first use compiles the PyMC models.
        tolerance : float, optional
            The change of the value that matters to you. The page says how sure it is of being that
            near the optimum, whether more budget would gain that much, and how far each parameter
            can move. By default it is the run's own, or else about 1% of the best value.
        """
        from bayes_lookahead.reporting.page import render

        if tolerance is not None and not checks.finite("tolerance", tolerance, low=0):
            raise ValueError("The report's tolerance must be above 0.")
        return write_whole(path, render(self, diagnostics, tolerance).encode())

    # For reports and commands. None of these is public.

    @cached_property
    def comparisons(self) -> Comparisons:
        """The evaluations that differ in one parameter alone."""
        return self.observed.comparisons()

    @cached_property
    def effects(self) -> dict[str, NoEffect]:
        """The evidence for each name in `no_effect`."""
        return self.comparisons.without_effect(self.point) if self.has_draws else {}

    @cached_property
    def all_points(self) -> xr.Dataset:
        """`x`, `value`, `failed`, `feasible` and any `g` of usable known points, then of ours."""
        return self.observed.points()

    @cached_property
    def scores(self) -> np.ndarray:
        """The values of `all_points`, with lower as better and +inf where failed or infeasible."""
        points = self.all_points
        return np.where(points["feasible"], self.sign * points["value"].to_numpy(), np.inf)

    @property
    def running_best(self) -> np.ndarray:
        """The lowest score, known points' included, after each of the run's own evaluations."""
        return np.minimum.accumulate(self.scores)[len(self.scores) - self.nfev :]

    @property
    def constants(self) -> multistart.Constants:
        """The constants of the multistart model that the claims rest on."""
        return history.constants_of(self.current.children["findings"].to_dataset())

    @property
    def assumed(self) -> str:
        """The landscape of the claims, or else the one that was asked for."""
        return self.landscape or self.settings.landscape

    def under(self, settings: Settings) -> "Result":
        """Return the claims under checked settings. Their own landscape keeps its constants."""
        name = settings.landscape
        shipped = multistart.shipped(name, settings.noisy)
        constants = self.constants if name == self.assumed else shipped
        assumed = Assumptions(name, constants, settings.fit)
        return Result(rescored(self.current, self.space, settings, assumed))

    @cached_property
    def local_optima(self) -> list[optima.LocalOptimum]:
        """The distinct local optima, best first."""
        if not self.has_draws:
            return []
        best = optima.LocalOptimum(self.point, self.sign * self.fun, 1, False)
        return self.observed.local_optima(best) if "searches" in self.current else [best]

    @cached_property
    def evidence(self) -> xr.Dataset | None:
        """The multistart model's data, if the run has any."""
        groups = {node.path: node for node in self.current.subtree}
        found = groups.get("/evidence", groups.get("/findings/minima"))
        return None if found is None else found.to_dataset()

    def minima_at(self, look: int) -> multistart.Minima:
        """Return the multistart model's data at one decision, or with -1 for the result."""
        assert self.evidence is not None
        return history.minima_at(self.evidence, look)

    @property
    def flat(self) -> bool:
        """Whether all feasible points had the same value."""
        values = self.scores[self.scores < np.inf]
        return len(values) > 1 and not np.ptp(values)

    @cached_property
    def objective_scale(self) -> float:
        """How far typical good values lie from the best: their lower quartile's distance."""
        if stored := self.figures.get("spread"):
            return float(stored)
        excesses = np.unique(self.scores[self.scores < np.inf]) - self.sign * self.fun
        return float(np.quantile(excesses[excesses > 0], 0.25)) if (excesses > 0).any() else 0.0


@overload
def checked(result: Any) -> Result: ...
@overload
def checked[R: Run](result: Any, kind: type[R]) -> R: ...
def checked(result: Any, kind: type[Run] = Result) -> Run:
    """Return the argument of a public function, or refuse one that is not of this `kind`."""
    if not isinstance(result, kind):
        hint = " Its choose() gives one." if kind is Result and isinstance(result, Run) else ""
        name = "Result" if kind is Run else kind.__name__
        raise TypeError(f"This takes a {name}, not {type(result).__name__}.{hint}")
    return result

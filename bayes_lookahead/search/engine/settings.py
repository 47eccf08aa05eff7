"""Everything that, with the bounds and the budget, determines a run."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.inference.options import FitOptions, Priors
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.options import LANDSCAPES, STRATEGIES, SearchOptions
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.trials import Readout

SEVERAL_MINIMA = (
    "landscape='single' says that there is one basin, but searches have converged at distinct "
    "minima. So landscape='typical' is assumed."
)


@dataclass(frozen=True)
class Settings:
    """The options of a search, checked and with their defaults filled in. See `minimize`."""

    seed: int
    n_initial: int
    batch_size: int
    strategy: str
    fit: FitOptions
    refine: bool
    confidence: float | None
    maximize: bool
    noisy: bool
    replications: int
    n_constraints: int = 0
    tolerance: float | None = None
    best_possible: float | None = None
    landscape: str = "typical"
    #: In a fit, the measurements. Files keep them apart from the other settings.
    misfit: Misfit | None = None
    #: In a search for a front: its objectives, and the tolerance of each for `confidence`.
    objectives: Objectives | None = None
    tolerances: dict[str, float] | None = None

    def __post_init__(self) -> None:
        if self.misfit and self.noisy:
            object.__setattr__(self, "misfit", replace(self.misfit, stochastic=True))

    @cached_property
    def sign(self) -> float:
        """The factor that turns users' values into the search's, of which lower is better."""
        return -1.0 if self.maximize else 1.0

    def compared(self, readout: Readout) -> dict[str, float]:
        """Return all that two evaluations of one point must agree in, by name, in users' signs."""
        first, *others = self.objectives or ["the value"]
        limits = {f"g{k}": g for k, g in enumerate(readout.constr, 1)}
        named = readout.named or {}
        return {first: readout.value} | limits | {one: named.get(one, np.nan) for one in others}

    def points(self, budget: int) -> int:
        """Return how many points a search may plan for. A noisy run keeps half for new seeds."""
        return max(1, budget // (2 * self.replications)) if self.noisy else budget

    def whole_batches(self, count: int, size: int) -> int:
        """Round a number of points up, so that their trials fill batches of this size."""
        width = -(-size // self.replications)
        return -(-count // width) * width

    def describe(self) -> dict[str, Any]:
        """Return plain data, with the names of `minimize`'s arguments."""
        data = asdict(replace(self, misfit=None))
        del data["misfit"]
        if self.objectives:
            data["objectives"] = dict(self.objectives)
        else:
            del data["objectives"], data["tolerances"]
        return {**data.pop("fit"), **data}

    def data(self) -> dict[str, Any] | None:
        """Return a fit's measurements as plain data."""
        return self.misfit.describe() if self.misfit else None

    @classmethod
    def restore(cls, data: dict[str, Any], misfit: Misfit | None = None) -> "Settings":
        fit = FitOptions(data["inference"], data["sampler"], data["tail"], Priors(**data["priors"]))
        given = {f.name: data[f.name] for f in fields(cls) if f.name in data}
        if "objectives" in given:
            given["objectives"] = Objectives(given["objectives"])
        return cls(fit=fit, misfit=misfit, **given)


def for_uniform_values(fit: FitOptions, dimensions: int) -> FitOptions:
    """Fill in the default prior for a tail of uniform values. A smooth minimum's shape is D / 2."""
    return replace(fit, priors=fit.priors.filled(dimensions / 2, 0.6))


def _replications(budget: int, given: SearchOptions) -> int:
    if given.noisy:
        checks.whole("budget of a noisy run", budget, 20)
        count = 1 if given.replications is None else given.replications
        return checks.whole("replications", count, 1, budget // 10)
    if given.replications is not None:
        raise ValueError("replications needs noisy=True, and an objective that takes a seed.")
    return 1


def checked_settings(budget: int, given: SearchOptions) -> Settings:
    """Return the options as settings, with 0 for `n_initial` and for an absent `batch_size`."""
    priors = Priors() if given.priors is None else given.priors
    confidence = given.confidence
    tolerance = given.tolerance
    best_possible = given.best_possible
    batch_size = given.batch_size
    if confidence is not None:
        confidence = checks.probability("confidence", confidence)
    if tolerance is not None:
        tolerance = checks.finite("tolerance", tolerance, low=0)
        if confidence is None:
            raise ValueError(
                "tolerance needs confidence, such as confidence=0.9: the run then stops once its "
                "best value is that probably within tolerance of the optimum."
            )
    if best_possible is not None:
        best_possible = checks.finite("best_possible", best_possible)
    if batch_size is not None:
        batch_size = checks.whole("batch_size", batch_size, 1, checks.MAX_BUDGET)
    return Settings(
        seed=checks.seed_from(given.rng),
        n_initial=0,
        batch_size=batch_size or 0,
        strategy=checks.choice("strategy", given.strategy, STRATEGIES),
        fit=FitOptions(given.inference, given.sampler, given.tail, priors),
        refine=checks.flag("refine", given.refine),
        confidence=confidence,
        maximize=checks.flag("maximize", given.maximize),
        noisy=checks.flag("noisy", given.noisy),
        replications=_replications(budget, given),
        n_constraints=checks.whole("n_constraints", given.n_constraints, 0, checks.MAX_CONSTRAINTS),
        tolerance=tolerance,
        best_possible=best_possible,
        landscape=checks.choice("landscape", given.landscape, LANDSCAPES),
        misfit=given.misfit,
    )

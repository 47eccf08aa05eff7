"""Everything that, with the bounds and the budget, determines a run."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.inference.options import FitOptions, Priors
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.options import DEFAULTS, LANDSCAPES, STRATEGIES, SearchOptions
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.trials import Readout

#: The published method keeps draws for every increment, so their number is limited.
MAX_INCREMENTS = 5000
#: With `confidence` the budget is only a cap. The run then opens as if it had at most this many
#: evaluations for each dimension.
PLANNED = 200
SEVERAL_MINIMA = (
    "landscape='single' says that there is one basin, but searches have converged at distinct "
    "minima. So landscape='typical' is assumed."
)
#: The options that a search for a front refuses, each with what to do instead.
NOT_FOR_A_FRONT = {
    "noisy": "It needs exact values. Fix the simulation's seeds, and average over enough of them.",
    "replications": "It needs exact values. Average over fixed seeds within your function.",
    "objective": "List it among the objectives.",
    "maximize": 'Give each objective its direction, "min" or "max".',
    "best_possible": "To search only a part of the front, limit the objectives in constraints.",
    "refine": "The published method has one objective.",
    "landscape": "Its probabilities have one prior, which learns from the run.",
}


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

    @property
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


def suited(settings: Settings, dimensions: int, points: int = 0) -> Settings:
    """Return settings as their method needs them for so many more points, or refuse them.

    The published method has its own default prior and no local searches, and keeps all its draws.
    """
    if settings.refine:
        return settings
    if settings.landscape != "typical" and not settings.noisy:
        raise ValueError(
            f"landscape={settings.landscape!r} is a prior for what local searches find, and "
            "refine=False has none. Leave out one of the two."
        )
    least = -(-points // MAX_INCREMENTS)
    checks.whole("With refine=False and this budget, batch_size", settings.batch_size, least)
    return replace(settings, fit=for_uniform_values(settings.fit, dimensions))


def _replications(budget: int, given: SearchOptions) -> int:
    if given.noisy:
        checks.whole("budget of a noisy run", budget, 20)
        count = 1 if given.replications is None else given.replications
        return checks.whole("replications", count, 1, budget // 10)
    if given.replications is not None:
        raise ValueError("replications needs noisy=True, and an objective that takes a seed.")
    return 1


def _checked(budget: int, given: SearchOptions) -> Settings:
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
    if given.misfit:
        if given.objective is not None:
            raise ValueError("A fit minimizes its own loss, so leave out objective.")
        if given.maximize:
            raise ValueError("A fit looks for the least misfit: leave out maximize.")
        best_possible = checks.finite("best_possible", best_possible or 0, low=0)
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


def check_for_a_front(given: SearchOptions) -> None:
    for name, reason in NOT_FOR_A_FRONT.items():
        if getattr(given, name) != DEFAULTS[name]:
            raise ValueError(f"A front cannot have {name}={getattr(given, name)!r}. {reason}")


def _for_a_front(budget: int, given: SearchOptions) -> Settings:
    """Return the settings of a search for a front. Its `value` is the first objective."""
    objectives: Objectives = given.objectives
    check_for_a_front(given)
    if (given.confidence is None) != (given.tolerance is None):
        example = ", ".join(f'"{name}": ...' for name in objectives)
        raise ValueError(
            f"A front needs confidence and tolerance together, as in confidence=0.9, tolerance="
            f"{{{example}}}. It then stops once no design is likely to beat it by that much."
        )
    tolerances = None if given.tolerance is None else objectives.tolerances(given.tolerance)
    if tolerances and not min(tolerances.values()):
        raise ValueError("A run can stop only if each objective's tolerance is above 0.")
    first = replace(given, tolerance=None, maximize=bool(objectives.signs[0] < 0))
    return replace(_checked(budget, first), objectives=objectives, tolerances=tolerances)


def _with_default_sizes(settings: Settings, dimensions: int, points: int, workers: int) -> Settings:
    """Fill in the sizes for the default search. The workers set the batch size and nothing else."""
    size = settings.batch_size or workers
    least = dimensions // 2 + 1 if settings.misfit else 2 * dimensions + 1
    planned = points if settings.confidence is None else min(points, PLANNED * dimensions)
    wanted = least if settings.landscape == "single" else max(least, planned // 32)
    sample = min(settings.whole_batches(max(min(wanted, points // 3), 1), size), points)
    return replace(settings, n_initial=settings.n_initial or sample, batch_size=size)


def _with_published_sizes(
    settings: Settings, dimensions: int, points: int, workers: int
) -> Settings:
    """Fill in the sizes for the published method. A batch is its increment."""
    sample = settings.n_initial or max(points // 3, 1)
    increment = settings.whole_batches(max((points - sample) // (5 * dimensions), 3), workers)
    return replace(settings, n_initial=sample, batch_size=settings.batch_size or increment)


def resolve(dimensions: int, budget: int, given: SearchOptions, workers: int = 1) -> Settings:
    """Check users' options and fill in the defaults."""
    settings = (_for_a_front if given.objectives else _checked)(budget, given)
    points = settings.points(budget)
    if given.n_initial is not None:
        count = checks.whole("n_initial, which is part of the budget,", given.n_initial, 1, points)
        settings = replace(settings, n_initial=count)
    with_sizes = _with_default_sizes if settings.refine else _with_published_sizes
    settings = with_sizes(settings, dimensions, points, workers)
    return suited(settings, dimensions, points - settings.n_initial)

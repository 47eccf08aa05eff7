"""Paired runs of several paths."""

import contextlib
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.comparison.summary import Experiment
from bayes_lookahead.diagnostics.subjects import fits_of
from bayes_lookahead.driver.minimize import minimize
from bayes_lookahead.driver.progress import progress_bar
from bayes_lookahead.evaluation.objective import Objective
from bayes_lookahead.evaluation.workers import Workers
from bayes_lookahead.inference.weibull import mle
from bayes_lookahead.options import DEFAULTS, INFERENCES, STRATEGIES, Options
from bayes_lookahead.result import Result
from bayes_lookahead.search.observed import resolve
from bayes_lookahead.space import Space

FORMAT = "bayes-lookahead comparison"
VERSION = 1
MEASURES = ("right", "fun", "p_correct", "low", "high", "covered", "mle_unusable", "seconds")
#: What a comparison sets itself, or cannot use.
REFUSED = (
    *("inference", "strategy", "noisy", "replications", "confidence", "tolerance"),
    *("asynchronous", "timeout", "max_time", "callback", "objective"),
)


def _budgets(budgets: Any) -> list[int]:
    given = budgets if np.iterable(budgets) else [budgets]
    return sorted({checks.whole("A budget", b, 1, checks.MAX_BUDGET) for b in given})


def cost(budgets: Any, seeds: int, paths: int) -> tuple[int, str]:
    """Return the number of evaluations that a comparison takes, and a sentence on it."""
    budgets = _budgets(budgets)
    count = sum(budgets) * checks.whole("seeds", seeds, 2, 100_000) * paths
    return count, (
        f"This costs at most {count:,} evaluations: {paths} paths x {seeds} seeds x "
        f"({' + '.join(f'{b:,}' for b in budgets)})."
    )


def _unusable(run: Result) -> float:
    """Return the share of the deciding fits without an MLE whose shape is above 2."""
    fitted = fits_of(run).decisive if run.has_draws else []
    tails = [box.sample.tail(run.settings.fit.tail) for box in fitted if box.route]
    fits = mle.maximize([tail for tail in tails if tail])
    return 1 - sum(bool(fit and fit.regular) for fit in fits) / len(tails) if tails else np.nan


class Shared:
    """The objective for all runs of one seed: a point that several ask for is evaluated once."""

    def __init__(self, fun: Callable[..., Any], remember: bool) -> None:
        self.fun = fun
        self.remember = remember
        self.seconds = 0.0
        self.known: dict[str, Any] = {}

    def __call__(self, x: Any, *args: Any) -> Any:
        key = repr(x if isinstance(x, dict) else x.tolist()) if self.remember else ""
        if key not in self.known or not self.remember:
            start = time.perf_counter()
            self.known[key] = self.fun(x, *args)
            self.seconds += time.perf_counter() - start
        return self.known[key]


@dataclass
class Plan:
    """The runs of a comparison: every path at every budget, for one seed at a time."""

    fun: Callable[..., Any]
    bounds: Any
    runs: list[tuple[str, str, int]]
    optimum: np.ndarray | None
    minimum: float | None
    options: dict[str, Any]

    def __call__(self, seed: int) -> list[list[float]]:
        shared = Shared(self.fun, not self.options.get("vectorized"))
        return [self._run(shared, seed, *run) for run in self.runs]

    def _run(
        self, shared: Shared, seed: int, inference: str, strategy: str, budget: int
    ) -> list[float]:
        options = {**self.options, "inference": inference, "strategy": strategy, "rng": seed}
        if folder := options.get("checkpoint"):
            options["checkpoint"] = Path(folder) / f"{inference}-{strategy}-{budget}-{seed}.jsonl"
        start = time.perf_counter() - shared.seconds
        r = minimize(shared, self.bounds, budget, progress=False, **options)
        seconds = time.perf_counter() - shared.seconds - start
        low, high = r.minimum_interval(0.9)
        x = self.optimum
        least = self.minimum
        box = r.space.box_bounds(r.cell)
        right = np.nan if x is None else r.success and ((box[:, 0] <= x) & (x <= box[:, 1])).all()
        covered = np.nan if least is None else low <= least <= high
        return [
            float(v) for v in (right, r.fun, r.p_correct, low, high, covered, _unusable(r), seconds)
        ]


def _optimum(space: Space, given: Any) -> np.ndarray | None:
    if given is None:
        return None
    if isinstance(given, Mapping):
        given = [given.get(name, np.nan) for name in space.names]
    values = list(given) if np.iterable(given) else [given]
    for i, choice in space.choices.items() if len(values) == len(space.names) else ():
        values[i] = choice.position(values[i])
    x = np.array(values, dtype=float)
    low, high = space.bounds.T
    if x.shape != low.shape or not ((low <= x) & (x <= high)).all():
        raise ValueError(
            f"optimum must give all {len(space.names)} parameters, within their bounds."
        )
    return x


def _names(what: str, given: Sequence[str], options: Sequence[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    return [checks.choice(f"Each of {what}", name, options) for name in names or [""]]


def run_experiment(
    fun: Callable[..., Any],
    bounds: Any,
    budgets: Any,
    seeds: int,
    paths: tuple[Sequence[str], Sequence[str]],
    truth: tuple[Any, float | None],
    workers: Any,
    progress: bool | None,
    options: dict[str, Any],
) -> Experiment:
    """Check the arguments of `compare`, run all seeds, and collect them in a dataset."""
    allowed = [key for key in DEFAULTS if key not in REFUSED]
    for key in options.keys() - set(allowed):
        hint = checks.suggestion(
            "seeds" if key == "replications" else key,
            [*allowed, "seeds", "budgets", "inferences", "strategies"],
        )
        raise TypeError(
            f"compare has no option {key!r}. It runs deterministic objectives to the end of "
            f"their budgets.{hint}"
        )
    options = {"refine": False, **options}
    inferences = _names("inferences", paths[0], INFERENCES)
    strategies = _names("strategies", paths[1], STRATEGIES)
    given = Options.of(options)
    budgets = _budgets(budgets)
    space = Space(bounds, given.intervals, given.constraints, given.x0)
    checks.whole("The number of budgets", len(budgets), 1)
    for budget in budgets:
        resolve(space, budget, given)
    args = given.args
    Objective(fun, args if isinstance(args, tuple) else (args,), space.named, False, False)
    first = checks.seed_from(options.get("rng") or 0)
    plan = Plan(
        fun,
        bounds,
        list(product(inferences, strategies, budgets)),
        _optimum(space, truth[0]),
        truth[1],
        options,
    )
    count, text = cost(budgets, seeds, len(inferences) * len(strategies))
    if progress is not False:
        print(text, file=sys.stderr, flush=True)

    rows = {}
    with (
        contextlib.closing(Workers(workers, plan)) as pool,
        progress_bar(progress, seeds, "seed") as bar,
    ):

        def report(seed: int, values: Any, error: Exception | None) -> None:
            if error:
                raise error
            rows[seed] = values
            bar.update()

        jobs = ((seed, seed) for seed in range(first, first + seeds))
        pool.run(lambda: next(jobs, None), report)
    coords = {
        "seed": sorted(rows),
        "inference": inferences,
        "strategy": strategies,
        "budget": budgets,
    }
    table = np.reshape([rows[seed] for seed in sorted(rows)], [*map(len, coords.values()), -1])
    attrs = {"format": FORMAT, "format_version": VERSION, "most_evaluations": count}
    return Experiment(
        xr.Dataset(
            {name: (list(coords), table[..., i]) for i, name in enumerate(MEASURES)}, coords, attrs
        )
    )

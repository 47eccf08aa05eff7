"""What is said of a run with several objectives."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted, listed, percent
from bayes_lookahead.reporting import along, budget_forecast, start
from bayes_lookahead.reporting.observed.view import View
from bayes_lookahead.reporting.text import (
    NAMED,
    Reply,
    aligned,
    joined,
    number,
    point_text,
)
from bayes_lookahead.result import ParetoResult, tables
from bayes_lookahead.result.finding import Finding
from bayes_lookahead.result.front import knee
from bayes_lookahead.search.engine.trials import signed
from bayes_lookahead.search.known import lowest
from bayes_lookahead.space import span_text

#: The default tolerance is this share of each objective's extent, rounded to one digit.
RELATIVE = 0.02
#: The most starting points that are shown.
MOST_STARTS = 5
UNSEEN = "a better piece of any size could be missed: no descent from a random start has ended"


class InUse(NamedTuple):
    """The design in use, with its objectives in the user's signs."""

    start: start.Start
    fun: np.ndarray
    #: "your start", with its number if there are several.
    label: str


class Design(NamedTuple):
    """A row of the table of designs, as text."""

    name: str
    values: list[str]
    point: str


def _span(values: np.ndarray) -> str:
    low = float(values.min())
    return span_text(low, values.max()) if values.max() > low else number(low, 5)


class FrontView(View):
    template = "front.html"
    function = "pareto"
    run: ParetoResult

    def __init__(
        self, run: ParetoResult, given_tolerance: Mapping[str, float] | None = None
    ) -> None:
        self.run = run
        self.given_tolerance = given_tolerance or run.settings.tolerances

    @cached_property
    def tolerance(self) -> Mapping[str, float]:
        extents = self.run.extent.items()
        return self.given_tolerance or {name: float(f"{RELATIVE * e:.0e}") for name, e in extents}

    def amounts(self, values: Iterable[float], digits: int = 2) -> str:
        """Return a distance in each objective, as in "0.1 in mass and 10 in range"."""
        pairs = zip(values, self.run.objectives, strict=True)
        return listed([f"{number(float(value), digits)} in {name}" for value, name in pairs])

    def spans(self, rows: np.ndarray | slice) -> list[str]:
        """Return each objective's range over some of the front's designs."""
        columns = self.run.fun[rows].T
        return [_span(one) if len(one) else "" for one in columns]

    # The summary

    def facts(self) -> dict[str, str]:
        run = self.run
        if not len(run.fun):
            return {"no result": run.message} | self.nearest()
        rows = {
            "front": self.what_was_found(),
            "ranges": self.ranges() if len(run.fun) > 1 else "",
            "designs": aligned(
                [["", *run.objectives, ""], *([n, *v, point] for n, v, point in self.designs())]
            ),
            "gain": " ".join(self.gain()) if run.has_draws else "",
        }
        claims = {"how sure": "unknown: this run has no probabilities, and its status says why"}
        return rows | (self.claims() if run.has_draws else claims) | self.closing()

    def claims(self) -> dict[str, str]:
        if self.run.certain:
            return {
                "how sure": "certain: every point was evaluated, so this is the true front",
                "options": self.options(),
            }
        sure, epsilon = self._forecast()
        return {
            "how sure": f"{percent(self.run.p_within(self.tolerance))} probability {self._within}",
            "epsilon": f"90% probability that none does so by {self._epsilon}",
            "more budget": f"with {self._more}, expect the first probability to be {sure}, and "
            f"epsilon to be {epsilon}",
            "unseen": "" if self.run.figures["followed"] else UNSEEN,
            "options": self.options(),
        }

    @property
    def _within(self) -> str:
        amounts = self.amounts(self.tolerance.values(), 6)
        return f"that no design beats this front by {amounts} at once"

    @property
    def _more(self) -> str:
        """As many evaluations again. Known points must be doubled too."""
        return counted(len(self.run.scores), "more evaluation")

    @property
    def _epsilon(self) -> str:
        return self.amounts(self.run.epsilon().values())

    def what_was_found(self) -> str:
        run = self.run
        names = listed(list(run.objectives))
        feasible = len(np.unique(run.all_points["x"][run.all_points["feasible"]], axis=0))
        if len(run.fun) > 1:
            return (
                f"{len(run.fun):,} designs with different trade-offs between {names}, of "
                f"{feasible:,} feasible ones evaluated"
            )
        if feasible == 1:
            return "1 design, the only feasible one evaluated"
        return (
            f"1 design, the best in every objective of {feasible:,} feasible ones evaluated: "
            f"{names} have shown no conflict"
        )

    def ranges(self) -> str:
        named = zip(self.run.objectives.items(), self.spans(slice(None)), strict=True)
        return joined([f"{name} {span} ({way})" for (name, way), span in named])

    def _design(self, name: str, fun: np.ndarray, x: np.ndarray) -> Design:
        values = [number(value, 5) for value in fun.tolist()]
        return Design(name, values, point_text(self.run.space.mapping(x), NAMED, 4))

    def designs(self) -> list[Design]:
        """Return the ends, the knee and the designs in use."""
        run = self.run
        names: dict[int, list[str]] = {}
        for name, row in zip(run.objectives, knee.ends(run.scaled), strict=True):
            names.setdefault(row, []).append(name)
        labels = {row: f"best {', '.join(own)}" for row, own in names.items()}
        labels = {0: "best"} if len(run.fun) == 1 else labels
        labels.setdefault(knee.knee(run.scaled), "knee")
        x = run.current["front"]["x"].to_numpy()
        rows = [self._design(labels[row], run.fun[row], x[row]) for row in sorted(labels)]
        worked = [one for one in self.in_use if not np.isnan(one.start.value)]
        return rows + [self._design(one.label, one.fun, one.start.x) for one in worked]

    def nearest(self) -> dict[str, str]:
        """Return rows on the point that violates least, in a run that found no feasible one."""
        points = self.run.all_points
        if points["failed"].all():
            return {}
        g = points["g"].to_numpy()
        row = lowest(signed(np.column_stack([points["value"], g]), 1.0))
        point = point_text(self.run.space.mapping(points["x"].to_numpy()[row]), NAMED)
        return {"nearest": point, "it breaks": start.broken(self.run, g[row])}

    def options(self) -> str:
        first = next(iter(self.run.objectives))
        rows = []
        for choice, parts in along.options(self.run).items():
            rows.append([choice, "designs", first])
            rows += [[f"  {p.name}", f"{len(p.rows):,}", self.spans(p.rows)[0]] for p in parts]
        return aligned(rows)

    # The designs in use

    @cached_property
    def in_use(self) -> list[InUse]:
        """The first few of `x0` that were evaluated."""
        run = self.run
        found = []
        for one in start.evaluated(run)[:MOST_STARTS]:
            position = 1 + (run.space.starts == one.x).all(axis=1).argmax()
            label = f"your start {position}" if len(run.space.starts) > 1 else "your start"
            [fun] = run.objectives.of([tables.outputs_at(run.current, one.x)])
            found.append(InUse(one, fun, label))
        return found

    def gain(self) -> list[str]:
        """Say how much the front gains over each `x0` in each objective, with no other worse."""
        count = len(self.run.space.starts)
        if count == 1:
            return [sentence for one in self.in_use for sentence in self._gain_over(one)]
        said = [
            f"{one.label.capitalize()}: {' '.join(self._gain_over(one))}" for one in self.in_use
        ]
        if count > MOST_STARTS:
            said.append(f"These are the first {MOST_STARTS} of your {count} starting points.")
        return said

    def _gain_over(self, design: InUse) -> list[str]:
        run = self.run
        first, fun, _ = design
        if np.isnan(first.value):
            return [start.FAILED]
        gains = run.objectives.signs * (fun - run.fun)
        most = gains[(gains >= 0).all(axis=1)].max(axis=0, initial=0.0)
        parts = [
            f"{name} by {start.change_text(value, -sign * gain)}"
            for name, value, sign, gain in zip(
                run.objectives, fun, run.objectives.signs, most, strict=True
            )
            if gain
        ]
        improves = "With no other objective worse, the front improves"
        by = ", or ".join(parts)
        if first.feasible and parts:
            return [f"{improves} your starting point's {by}."]
        if first.feasible:
            return ["Your starting point is on the front: nothing has beaten it."]
        unbeaten = "No feasible design that was found is better in every objective."
        return [
            f"Your starting point breaks {start.broken(run, first.g)}.",
            f"{improves} its {by}." if parts else unbeaten,
        ]

    # The answers on the page's first screen

    def how_sure(self) -> Reply:
        run = self.run
        if run.certain:
            return Reply("Certain", ["Every point of the domain was evaluated."])
        return Reply(
            f"{percent(run.p_within(self.tolerance))} sure",
            [
                f"That is the chance {self._within}.",
                f"The chance is 90% that none does so by {self._epsilon}.",
            ],
        )

    @cached_property
    def chance_of_help(self) -> float:
        """The chance that more than the tolerance is left, where twice the budget would reach."""
        return 1 - self.run.share_within(self.run.observed.reachable(), self.tolerance)

    def _forecast(self) -> tuple[str, str]:
        """Return `p_within` and the 90% epsilon as they would be after twice the evaluations."""
        run = self.run
        doubled = run.observed.doubled()
        epsilon = np.quantile(doubled.epsilon(run.model[0]), 0.9) * run.frame.extent
        return percent(run.share_within(doubled, self.tolerance)), self.amounts(epsilon)

    def more_budget(self) -> Reply:
        if self.run.certain:
            return Reply("No", [budget_forecast.EXHAUSTED])
        sure, epsilon = self._forecast()
        return Reply(
            budget_forecast.headline(self.chance_of_help),
            [
                f"With {self._more}, expect to be {sure} sure at the same tolerance.",
                f"The amounts that have a chance of 90% would be {epsilon}.",
            ],
        )

    def grounds(self) -> str:
        """Return what the descents from uniform starts showed, and the chance of a piece."""
        run = self.run
        piece = percent(float(np.mean(run.model[1].piece.max(axis=0) > 0)))
        shown = "No descent from a random start has ended, so none has confirmed this front."
        if followed := run.figures["followed"]:
            shown = (
                f"Of {counted(followed, 'descent')} from a random start, "
                f"{run.figures['agreeing']} ended on this front, and {run.figures['differing']} "
                "ended behind it or moved it."
            )
        return f"{shown} The chance of a piece that no search has found is {piece}."

    def about_the_knee(self) -> str:
        if knee.bulges(self.run.scaled):
            return (
                "The knee is where the front bulges most: the sum of the objectives is best there, "
                "with each measured as a share of its range."
            )
        return (
            "The front does not bulge, so its knee is only the most even compromise: the design "
            "whose worst objective is best, with each measured as a share of its range."
        )

    def how_to_choose(self) -> str:
        """Return a call of `choose` with limits that the knee meets."""
        run = self.run
        first, *others = run.objectives
        values = run.fun[knee.knee(run.scaled)]
        steps = 10 ** np.floor(np.log10(run.frame.extent / 10)) * run.objectives.signs
        bounds = (np.ceil(values / steps) * steps + 0.0)[1:]
        limits = [
            f"{name} {'<=' if run.objectives[name] == 'min' else '>='} {bound:.12g}"
            for name, bound in zip(others, bounds, strict=True)
        ]
        return f"best = r.choose({', '.join(map(repr, [first, *limits]))})"

    # What the page and the recipe ask of every kind

    def findings(self) -> list[Finding]:
        return self.run.observed.findings()

    def diagnosis(self) -> xr.DataTree:
        return xr.DataTree() if self.run.certain else self.run.diagnose()

    def fit_names(self) -> dict[str, str]:
        return {"claims": "the earlier claims"}

    def as_called(self, options: dict[str, Any]) -> dict[str, Any]:
        options = super().as_called(options)
        del options["objectives"], options["maximize"]
        options["tolerance"] = options.pop("tolerances")
        return options

    def objective_arguments(self) -> dict[str, str]:
        return {"objectives": repr(dict(self.run.objectives))}

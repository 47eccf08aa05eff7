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
UNSEEN = "a better piece of any size could be missed: no descent from a random start has ended"


class InUse(NamedTuple):
    """The design in use, with its objectives in the user's signs."""

    start: start.Start
    fun: np.ndarray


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
        reply = self.more_budget()
        return {
            "how sure": f"{percent(self.run.p_within(self.tolerance))} probability {self._within}",
            "epsilon": f"90% probability that none does so by {self._epsilon}",
            "more budget": f"Would it help? {reply.headline}. {' '.join(reply.sentences)}",
            "unseen": "" if self.run.figures["followed"] else UNSEEN,
            "options": self.options(),
        }

    @property
    def _within(self) -> str:
        amounts = self.amounts(self.tolerance.values(), 6)
        return f"that no design beats this front by {amounts} at once"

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
        """Return the ends, the knee and the design in use."""
        run = self.run
        names: dict[int, list[str]] = {}
        for name, row in zip(run.objectives, knee.ends(run.scaled), strict=True):
            names.setdefault(row, []).append(name)
        labels = {row: f"best {', '.join(own)}" for row, own in names.items()}
        labels = {0: "best"} if len(run.fun) == 1 else labels
        labels.setdefault(knee.knee(run.scaled), "knee")
        x = run.current["front"]["x"].to_numpy()
        rows = [self._design(labels[row], run.fun[row], x[row]) for row in sorted(labels)]
        if self.in_use and not np.isnan(self.in_use.start.value):
            rows.append(self._design("your start", self.in_use.fun, self.in_use.start.x))
        return rows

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

    # The design in use

    @cached_property
    def in_use(self) -> InUse | None:
        """The first of `x0` that is feasible, or else the first."""
        run = self.run
        if not (starts := start.evaluated(run)):
            return None
        first = max(starts, key=lambda one: one.feasible)
        return InUse(first, run.objectives.of([tables.outputs_at(run.current, first.x)])[0])

    def gain(self) -> list[str]:
        """Say how much the front gains over `x0` in each objective, with no other one worse."""
        run = self.run
        if not self.in_use:
            return []
        first, fun = self.in_use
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

    def more_budget(self) -> Reply:
        run = self.run
        if run.certain:
            return Reply("No", [budget_forecast.EXHAUSTED])
        doubled = run.observed.doubled()
        epsilon = np.quantile(doubled.epsilons(run.model[0]).max(axis=0), 0.9) * run.frame.extent
        more = counted(len(run.scores), "more evaluation")  # Known points must be doubled too.
        sure = percent(run.share_within(doubled, self.tolerance))
        return Reply(
            budget_forecast.headline(self.chance_of_help),
            [
                f"With {more}, expect to be {sure} sure at the "
                f"same tolerance, and 90% sure to within {self.amounts(epsilon)}."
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

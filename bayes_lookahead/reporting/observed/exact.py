"""What is said of a run with exact values."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.diagnostics.subjects import fits_of
from bayes_lookahead.inference.multistart.basins import Start as Origin
from bayes_lookahead.reporting import budget_forecast, claim, design, start
from bayes_lookahead.reporting.observed.view import View
from bayes_lookahead.reporting.text import (
    NAMED,
    Reply,
    interval_sentence,
    interval_text,
    joined,
    limit_text,
    number,
    point_text,
)
from bayes_lookahead.reporting.tolerance import tolerance_of, tolerance_text
from bayes_lookahead.result import Result, by_option
from bayes_lookahead.result.finding import Finding


class ExactView(View):
    """The words for exact values. The other kinds override what differs."""

    template = "exact.html"
    function = "minimize"
    run: Result
    #: What a design has, what `fun` is, and what the table of options says.
    noun = "value"
    answer = "best value"
    option_chance = "chance to win"
    option_value = "best found"
    best_option = "the design above"

    def __init__(self, run: Result, given_tolerance: float | None = None) -> None:
        self.run = run
        self.given_tolerance = given_tolerance

    @cached_property
    def tolerance(self) -> float:
        return tolerance_of(self.run, self.given_tolerance)

    @property
    def outputs(self) -> dict[str, float]:
        return self.run.outputs

    # The summary

    def facts(self) -> dict[str, str]:
        run = self.run
        if np.isnan(run.fun):
            return {"no result": run.message}
        claims = self.claims() if run.has_draws else {}
        return self.opening() | self._outputs() | claims | self.closing()

    def _outputs(self) -> dict[str, str]:
        run = self.run
        shown = {run.quantity, *(name for name, _, _ in run.limits)} - {"value", "misfit"}
        others = {name: value for name, value in run.outputs.items() if name not in shown}
        pairs = zip(run.constr.tolist(), run.constr_error.tolist(), strict=True)
        limits = [limit_text(run, k, *pair) for k, pair in enumerate(pairs)]
        rows = {"outputs": point_text(others, NAMED), "constraints": joined(limits)}
        if run.constr_error.any():
            chance = percent(run.p_feasible)
            rows["p_feasible"] = f"{chance} probability that the point is feasible"
        return rows

    def opening(self) -> dict[str, str]:
        """Return the rows before the outputs: the design, its value, and its gain."""
        run = self.run
        point = "best point" if run.p_feasible or run.has_draws else "nearest"
        name = "" if run.quantity == "value" else f"{run.quantity} = "
        return {
            point: design.design_text(run, run.point),
            self.answer if run.has_draws else "its value": name + self.value_text(),
            "gain": " ".join(self.gain()) if run.has_draws else "",
            "no effect": "\n".join(design.no_effect(run)),
        }

    def claims(self) -> dict[str, str]:
        """Return the rows after the outputs: the probabilities, and what they assume."""
        run = self.run
        subject, optimum = self.compared()
        chance = percent(run.p_within(self.tolerance), run.certain)
        within = tolerance_text(run, self.tolerance)
        assumed = (
            run.landscape and f'"{run.landscape}": this assumes {claim.ASSUMES[run.landscape]}'
        )
        return {
            "how sure": f"{chance} probability that {subject} is within {within} of the best "
            "possible",
            optimum: f"{interval_text(run)} (90% interval)",
            "more budget": budget_forecast.in_words(run, self.tolerance),
            "options": self.options(),
            "box": design.box_text(run),
            "p_correct": f"{design.box_chance(run)} probability that the box holds the optimum",
            **claim.in_words(run, self.answer),
            "signs": self.signs() if claim.parts(run) else "",
            "landscape": assumed or "",
            **self.risks(),
        }

    def risks(self) -> dict[str, str]:
        """Return the rows on what the run could have missed."""
        run = self.run
        return (
            {"unseen": claim.unseen(run)} if run.missed_basin and run.landscape != "single" else {}
        )

    def options(self) -> str:
        return design.options_text(
            self.run, self.option_chance, self.option_value, self.best_option
        )

    def value_text(self) -> str:
        return f"{self.run.fun:.10g}"

    def compared(self) -> tuple[str, str]:
        """Return what is compared with the optimum, and what that is called."""
        return f"this {self.run.quantity}", self.run.side

    def gain(self) -> list[str]:
        return start.gain(self.run)

    def signs(self) -> str:
        """Return what the searches showed that speaks of a better optimum."""
        run = self.run
        if run.evidence is None or run.landscape == "single":
            return ""
        data = run.minima_at(-1)
        best, *others = data.neighbours.astype(int).tolist()
        once = others.count(1) + (best == 1)
        found = []
        if max(others, default=0) > 2 * best:
            found.append(f"a worse optimum was reached {max(others)} times, and this one {best}")
        if others and once:
            found.append(f"{counted(once, 'optimum was', 'optima were')} reached only once")
        if data.unexplained:
            found.append("the residuals are far above the scatter of the data")
        if run.current["boxes"]["search"].to_numpy()[0] == "stalled":
            found.append("the best search has stalled at a kink")
        return "; ".join(found)

    # The answers on the page's first screen

    def headline(self) -> str:
        run = self.run
        plain = f"{'Highest' if run.settings.maximize else 'Lowest'} value"
        return f"{plain if run.quantity == 'value' else run.quantity} = {number(run.fun)}"

    def what_to_use(self) -> Reply:
        """Give the best value by name, and its gain over the start or over earlier results."""
        sentences = self.gain()
        uniform = self.run.current["uniform"]["value"].to_numpy()
        if not (sentences or len(self.run.space.starts)) and np.isfinite(uniform).sum() > 2:
            typical = number(np.median(uniform[np.isfinite(uniform)]), 3)
            sentences.append(f"No starting point was given. Random points gave about {typical}.")
        return Reply(self.headline(), sentences)

    def how_sure(self) -> Reply:
        """Give the chance of being within the tolerance, and the evidence for it."""
        run = self.run
        if run.figures.get("exhausted"):
            return Reply("Certain", ["Every point of the domain was evaluated."])
        if run.figures.get("reached"):
            return Reply("Certain", ["The value is the best possible one, as you stated it."])
        within = f"{self.compared()[0]} is within {tolerance_text(run, self.tolerance)}"
        return Reply(
            f"{percent(run.p_within(self.tolerance))} sure to within {number(self.tolerance)}",
            [f"That is the chance that {within} of the best possible.", *self.grounds()],
        )

    def grounds(self) -> list[str]:
        """Return sentences on the optimum's interval, and on what the searches showed."""
        run = self.run
        sentences = [interval_sentence(run, f"The global {run.side}")]
        if run.evidence is not None:
            if run.minima_at(-1).hits[Origin.SCAN] > 0:
                sentences.append(
                    "The parameters act independently, and a fine grid on each agrees."
                )
            reached = [one.reached for one in run.local_optima]
            here = reached[0] if sum(reached[1:]) else "all"
            sentences.append(
                f"Of the {sum(reached)} searches that found an optimum, {here} ended here."
                if sum(reached) > 1
                else "No second search has confirmed this point."
            )
        if signs := self.signs():
            sentences.append(f"Signs of a better one: {signs}.")
        if run.landscape and run.landscape != "typical":
            sentences.append(f"This assumes {claim.ASSUMES[run.landscape]}.")
        if run.landscape != "single":
            sentences.append(f"{claim.unseen(run).capitalize()}.")
        return sentences

    def more_budget(self) -> Reply:
        return budget_forecast.reply(self.run, self.tolerance, self.beside_forecast)

    def beside_forecast(self) -> str:
        best = self.run.running_best
        count = int(np.argmax(best <= best[-1] + self.tolerance)) + 1
        within = number(self.tolerance)
        return f"The run has been within {within} of its final value since evaluation {count:,}."

    def what_else(self) -> Reply:
        """Count the close local optima, and the close designs under other options."""
        run = self.run
        optima = run.local_optima[1:]
        rivals = {one.x.tobytes(): (one.value, one.x) for one in optima}
        for one in by_option.options(run):
            has_effect = one.choice not in run.effects
            if one.status == by_option.FEASIBLE and one.x is not None and has_effect:
                rivals[one.x.tobytes()] = (run.sign * one.value, one.x)
        if not rivals:
            why = "" if "searches" in run.current else " This run kept no record of local searches."
            return Reply("Nothing found", [f"No other local optimum was found.{why}"])
        values, points = zip(*sorted(rivals.values(), key=lambda pair: pair[0]), strict=True)
        behind = np.abs(np.array(values) - run.sign * run.fun)
        near = int(np.count_nonzero(behind <= self.tolerance))
        others = counted(len(behind), "other local optimum", "other local optima")
        if len(rivals) > len(optima):
            others = counted(len(behind), "rival design")
        equal = behind[0] <= 1e-9 * run.objective_scale
        lag = "is as good" if equal else f"is {number(behind[0], 2)} worse"
        return Reply(
            counted(near, "close rival") if near else "Nothing close",
            [
                f"The run found {others}, {near or 'none'} of them within "
                f"{number(self.tolerance)} of the best.",
                f"The next best {lag}, at {point_text(run.space.mapping(points[0]), 4, 3)}.",
            ],
        )

    # What the page asks of every kind

    def findings(self) -> list[Finding]:
        return self.run.observed.findings()

    def diagnosis(self) -> xr.DataTree:
        from bayes_lookahead.diagnostics import whole_run

        return whole_run.decisive(self.run)

    def fit_names(self) -> dict[str, str]:
        models = {"searches": "the multistart model", "means": "the designs' means"}
        return fits_of(self.run).names | models | {"front": "the model of the front"}

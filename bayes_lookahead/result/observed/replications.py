"""The result of a noisy run, whose claims are about the true means of its finalists."""

import numpy as np
import xarray as xr

from bayes_lookahead.checks import percent
from bayes_lookahead.inference.means.sampler import standard_error
from bayes_lookahead.inference.means.unseen import missed_event
from bayes_lookahead.result import by_option, tables
from bayes_lookahead.result.effects import Comparisons
from bayes_lookahead.result.finding import Finding, caution, note, warning
from bayes_lookahead.result.observed.exact import Exact
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.posterior import optima
from bayes_lookahead.search.posterior.findings import Findings
from bayes_lookahead.search.session import Session

#: The recommended design gets a warning if its probability of being feasible is below this.
SURELY_FEASIBLE = 0.95
#: Noisy outputs that are counts may tie by chance, so it takes so many ties to show no effect.
FEWEST_COMPARISONS = 20


def _about_answer(answer: xr.Dataset) -> list[Finding]:
    """Return what the group `result` shows to be in doubt. The run's message has it too."""
    figures = answer.attrs
    found = []
    if "noise" in figures:
        found.append(caution("The values proved noisy, so the run went on as with noisy=True."))
    if figures.get("lost"):
        lost = f"{figures['lost']} of its {figures['replicated']} replications"
        found.append(
            warning(f"The recommended point failed in {lost}, and its mean is that of the others.")
        )
    if (chance := float(answer.get("p_feasible", 1))) < SURELY_FEASIBLE:
        how = "probably breaks" if (answer["g"] > 0).any() else "may break"
        feasible = f"its chance of being feasible is {percent(chance)}"
        found.append(warning(f"The recommended point {how} a constraint: {feasible}."))
    return found


class Replications(Exact):
    """Noisy values. A single one may be lucky, so only a finalist has a value: its mean."""

    least_tolerance = 0.01
    draws_follow_fits = False

    @staticmethod
    def has_an_interval(found: Findings) -> bool:
        """Not while the findings have only a ceiling, since one value does not limit a mean."""
        return found.ceiling is None

    @staticmethod
    def p_feasible(snapshot: Snapshot) -> float:
        assert snapshot.constr_draws is not None
        return float((snapshot.constr_draws <= 0).all(axis=1).mean())

    @classmethod
    def complete(
        cls, groups: dict[str, xr.Dataset], session: Session, snapshot: Snapshot | None
    ) -> None:
        """Add the seeds, and the draws of the answer's true mean and of its constraints."""
        seeds = [-1 if trial.seed is None else trial.seed for trial in session.trials.finished()]
        groups["evaluations"]["seed"] = "evaluation", np.array(seeds, dtype=int)
        answer = groups["result"]
        if noise := session.noise:
            answer.attrs["noise"] = (1 if noise.output else session.sign) * np.array(noise[1:])
        if snapshot and snapshot.constr_draws is not None and "g" in answer:
            answer["g_draws"] = ("g_draw", "constraint"), snapshot.constr_draws
            answer["g_error"] = "constraint", standard_error(snapshot.constr_draws)
        if snapshot and snapshot.mean_draws is not None and "uniform" in groups:
            answer["true_mean"] = "draw", session.sign * snapshot.mean_draws
            replicated = answer.attrs["replicated"] - answer.attrs["lost"] > 1
            answer["fun_error"] = standard_error(snapshot.mean_draws) if replicated else np.inf
            answer.attrs["message"] += "".join(f" {one.sentence}" for one in _about_answer(answer))

    @property
    def finalists(self) -> xr.Dataset:
        """The designs that were compared, with the recommended one first."""
        return self.run.current.children["finalists"].to_dataset()

    @property
    def listed(self) -> bool:
        """Whether the domain is so small that each of its designs was replicated."""
        return bool(self.run.figures.get("listed"))

    def regrets(self) -> np.ndarray:
        answer = self.run.current["result"]
        if "true_mean" in answer and np.isfinite(answer["minimum"]).all():
            return self.run.sign * (answer["true_mean"] - answer["minimum"]).to_numpy()
        return super().regrets()

    def missed_event(self) -> float:
        if not self.run.has_draws:
            return 1.0
        return missed_event(int(self.finalists["replications"][0] - self.run.figures["lost"]))

    @property
    def saw_every_design(self) -> bool:
        return self.listed or super().saw_every_design

    @property
    def rests_on_boxes(self) -> bool:
        """They do where common seeds cancel the noise."""
        return "means" not in self.run.current["findings"]

    @property
    def models(self) -> list[str]:
        return super().models + (["means"] if "values" in self.finalists else [])

    def points(self) -> xr.Dataset:
        return tables.all_points(self.run.current, with_known=False)

    def comparisons(self) -> Comparisons:
        seeds = self.run.current["evaluations"]["seed"].to_numpy()
        return Comparisons(self.run.space, self.run.all_points, seeds, FEWEST_COMPARISONS)

    def local_optima(self, best: optima.LocalOptimum) -> list[optima.LocalOptimum]:
        run = self.run
        finalists = self.finalists
        if self.listed and run.space.unordered.all():
            means = run.sign * finalists["mean"].to_numpy()
            rows = zip(finalists["x"].to_numpy()[1:], means[1:], strict=True)
            others = (optima.LocalOptimum(x, mean, 1, False) for x, mean in rows)
            return [best, *sorted(others, key=lambda one: one.value)]
        seen = run.all_points["x"].to_numpy(), run.scores
        searches = run.current.children["searches"].to_dataset()
        ends = finalists.isel(finalist=finalists["descended"].to_numpy())
        return optima.of_finalists(run.space, searches, seen, ends, best, run.sign)

    def best_with(self, i: int, k: int) -> by_option.Best:
        if self.run.has_draws:
            x, means, chances = (self.finalists[n].to_numpy() for n in ("x", "mean", "p_feasible"))
            rows = by_option.having(self.run.space, x, i, k)
            if len(feasible := rows[chances[rows] >= 0.5]):
                best = feasible[np.argmin(self.run.sign * means[feasible])]
                return by_option.Best(by_option.FEASIBLE, float(means[best]), x[best])
            if len(rows):
                return by_option.Best(by_option.INFEASIBLE)
        luckiest = super().best_with(i, k)
        if luckiest.status == by_option.FEASIBLE:
            return by_option.Best(by_option.DROPPED, x=luckiest.x)
        return luckiest

    def findings(self) -> list[Finding]:
        found = _about_answer(self.run.current.children["result"].to_dataset())
        if "noise" in self.run.figures:
            advice = "With a seed argument and noisy=True, common seeds could cancel some noise."
            found.append(note(advice))
        return found + super().findings()

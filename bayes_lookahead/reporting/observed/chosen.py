"""What is said of a design that `choose` took from a front."""

from bayes_lookahead.checks import percent
from bayes_lookahead.reporting import budget_forecast
from bayes_lookahead.reporting.observed.exact import ExactView
from bayes_lookahead.reporting.text import Reply, number

REFINE = "To look for it, run minimize with this objective and these limits, and known=the front."


class ChosenView(ExactView):
    """No search has aimed at this optimum, so there is no forecast of what one would gain."""

    template = "chosen.html"

    def claims(self) -> dict[str, str]:
        return super().claims() | {"more budget": "" if self.run.certain else self._left()}

    def _left(self) -> str:
        chance = percent(1 - self.run.p_within(self.tolerance))
        return f"{chance} probability that over {number(self.tolerance)} is left to gain. {REFINE}"

    def more_budget(self) -> Reply:
        if self.run.certain:
            return super().more_budget()
        chance = 1 - self.run.p_within(self.tolerance)
        return Reply(budget_forecast.headline(chance), [self._left()])

    def grounds(self) -> list[str]:
        return [*super().grounds(), "These claims come from the draws of the whole front."]

    def what_else(self) -> Reply:
        if self.run.space.choices:
            return super().what_else()
        return Reply("See the front", ["The run looked for the front, and not for local optima."])

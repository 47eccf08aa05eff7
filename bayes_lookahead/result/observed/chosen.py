"""The result of `ParetoResult.choose`: exact values, with claims from the draws of a front."""

from bayes_lookahead.result.finding import Finding
from bayes_lookahead.result.observed.exact import Exact


class Chosen(Exact):
    @property
    def rests_on_boxes(self) -> bool:
        return False

    @property
    def models(self) -> list[str]:
        return ["front"]

    def _uncalibrated(self) -> list[Finding]:
        """The runs on which the multistart model was calibrated say nothing of these claims."""
        return []

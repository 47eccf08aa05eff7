"""`View`: what the summary, the page and the recipe ask of every kind of run."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from bayes_lookahead.result import AnyResult
from bayes_lookahead.result.finding import Finding, Severity


class View(ABC):
    """The words for one kind of run."""

    #: The page's template, and the function that makes such a run.
    template: str
    function: str
    run: AnyResult

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """Return the rows of the summary, by their labels. Empty ones are left out."""

    @abstractmethod
    def findings(self) -> list[Finding]:
        """Return each reason to doubt a run that has draws."""

    @abstractmethod
    def diagnosis(self) -> xr.DataTree:
        """Check the models that the claims rest on."""

    @abstractmethod
    def fit_names(self) -> dict[str, str]:
        """Return what the page calls the rows of that diagnosis."""

    def closing(self) -> dict[str, str]:
        """Return the summary's last rows: the warnings, and how the run ended."""
        run = self.run
        found = self.findings() if run.has_draws else []
        warnings = (text for level, text in found if level is Severity.WARNING)
        return {
            "warning": "\n".join(text for text in warnings if text not in run.message),
            "status": run.message + (f" {run.nfail:,} failed." if run.nfail else ""),
        }

    # The call that repeats the run

    def as_called(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return a run's options as the user gave them."""
        return options | {"noisy": False, "replications": None}

    def data_arguments(self) -> dict[str, str]:
        """Return further arguments of `function`. One that is its own name must be defined."""
        return {}

    def objective_arguments(self) -> dict[str, str]:
        """Return the arguments of `function` that name what is optimized."""
        formulas = self.run.source.get("formulas", {})
        return {"objective": repr(formulas["objective"])} if "objective" in formulas else {}

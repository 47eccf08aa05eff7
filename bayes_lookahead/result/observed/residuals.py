"""The result of a fit to measurements."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.result.finding import Finding, Severity
from bayes_lookahead.result.fit.groups import groups as fit_groups
from bayes_lookahead.result.observed.exact import Exact
from bayes_lookahead.result.observed.replications import Replications
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage.measurements import data_group


class Residuals(Exact):
    """The residuals of a model, whose parameters have a posterior."""

    @staticmethod
    def can_be_the_answer(session: Session) -> np.ndarray:
        return np.asarray(Exact.can_be_the_answer(session) & session.known.with_responses)

    @staticmethod
    def reached(settings: Settings) -> str:
        return Exact.reached(settings) if settings.best_possible else "Fitted the data exactly"

    @classmethod
    def complete(
        cls, groups: dict[str, xr.Dataset], session: Session, snapshot: Snapshot | None
    ) -> None:
        """Add the measurements, and the posterior with its checks."""
        super().complete(groups, session, snapshot)
        assert session.settings.misfit
        groups["data"] = data_group(session.settings.misfit)
        if snapshot and "uniform" in groups:
            groups |= fit_groups(session, snapshot, groups["result"]["x"].to_numpy())

    @property
    def quantity(self) -> str:
        return "misfit"

    @property
    def fit(self) -> xr.Dataset:
        if not self.run.has_draws:
            raise ValueError(f"Nothing was fitted. {self.run.message}")
        return self.run.current.children["fit"].to_dataset()

    def optimum_columns(self, values: np.ndarray) -> dict[str, np.ndarray]:
        if not self.run.has_draws:
            return {}
        return {"as_good": ~(values - self.run.fun > self.fit.attrs["as_good"])}

    def option_chances(self, d: int) -> np.ndarray:
        """Return each option's share of the posterior's draws."""
        space = self.run.space
        drawn = self.fit["options"].to_numpy()[list(space.choices).index(space.free[d])]
        counts = np.bincount(drawn, minlength=space.counts[d])
        return np.asarray(counts / (len(drawn) or np.nan))

    def notes(self) -> list[Finding]:
        """Return `Result.notes`, each with its severity."""
        severities = map(Severity, json.loads(self.fit.attrs["severities"]))
        return list(map(Finding, severities, self.run.notes))

    def details(self) -> dict[str, Any]:
        run = self.run
        if not run.has_draws:
            return super().details()
        return {
            "parameters": run.parameters.to_dict("index"),
            "notes": run.notes,
            "model_check": run.model_check._asdict(),
            "posterior_check": run.posterior_check._asdict(),
        }


class NoisyResiduals(Residuals, Replications):
    """Those of a stochastic model."""

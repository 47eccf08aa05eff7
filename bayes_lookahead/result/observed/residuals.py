"""The result of a fit to measurements."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.result.observed.exact import Exact
from bayes_lookahead.result.observed.replications import Replications


class Residuals(Exact):
    """The residuals of a model, whose parameters have a posterior."""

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

"""What is said of a fit to measurements, which is about its parameters and not about boxes."""

import math
from typing import Any

import numpy as np

from bayes_lookahead.checks import counted, listed, percent
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.reporting import claim
from bayes_lookahead.reporting.observed.exact import ExactView
from bayes_lookahead.reporting.observed.replications import ReplicationsView
from bayes_lookahead.reporting.text import NAMED, interval_sentence
from bayes_lookahead.result.fit.notes import FAR_FROM_LINEAR, NOT_FIXED


def rounded(value: Any, error: float) -> str:
    """Return a value to the second digit of its error."""
    if isinstance(value, str) or value is None or isinstance(value, bool):
        return repr(value)
    if not (0 < error < math.inf and value and math.isfinite(value)):
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(digits, 2), 12)
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


class ResidualsView(ExactView):
    """The words for a fit."""

    template = "residuals.html"
    function = "least_squares"
    option_chance = "probability"
    best_option = "the best fit"

    @property
    def misfit(self) -> Misfit:
        assert self.run.settings.misfit
        return self.run.settings.misfit

    def opening(self) -> dict[str, str]:
        run = self.run
        if not run.has_draws:
            return super().opening()
        lines = [
            f"{p['name']} = {p['value']}"
            + (f" ± {p['error']}" if p["error"] and not p["misleading"] else "")
            + (f" (90%: {p['interval']})" if p["interval"] else "")
            + (f", {p['note']}" if p["note"] else "")
            for p in self.parameters()
        ]
        if len(lines) > 2 * NAMED + 1:
            lines[2 * NAMED :] = [f"and {len(lines) - 2 * NAMED} more"]
        return {
            "model": run.model_check.message,
            "parameters": "\n".join(lines),
            "options": self.options(),
            "notes": "\n".join(run.notes),
            "draws": run.posterior_check.message,
            "misfit": f"{run.fun:.10g}. {self.scatter()}",
            "best fit": self.better_fit(),
        }

    def claims(self) -> dict[str, str]:
        return {}

    def better_fit(self) -> str:
        """Say how likely it is that a fit has a lower misfit than the one that was found."""
        run = self.run
        if run.certain:
            return "No fit can be better."
        sentences = [interval_sentence(run, "The least possible misfit")]
        if run.landscape == "single":
            sentences.append("No other minimum was looked for.")
        elif parts := claim.parts(run):
            sentences.append(
                f"The probability of a better fit elsewhere is {percent(parts.p_lower)}, in a "
                f'"{run.landscape}" landscape.'
            )
        return " ".join(sentences)

    def parameters(self) -> list[dict[str, Any]]:
        """Return each parameter's name, value, standard error, interval and note.

        The error is `misleading` where the interval is nothing like the value give or take a few.
        """
        rows = []
        stored = list(self.run.current["scatter"]) if "scatter" in self.run.current.children else []
        other_errors = "power" in stored or "correlation" in stored
        values = self.run.space.mapping(self.run.parameters["value"].to_numpy())
        for name, row in self.run.parameters.loc[list(values)].iterrows():
            error = row["std_error"]
            value = values[str(name)]
            fine = min(error, (row["high"] - row["low"]) / 3) if error > 0 else 0.0
            ends = " to ".join(rounded(row[end], fine) for end in ("low", "high"))
            unlike = other_errors and not 2.5 * error < row["high"] - row["low"] < 4.5 * error
            rows.append(
                {
                    "name": str(name),
                    "value": rounded(value, fine if error < math.inf else 0.0),
                    "error": rounded(error, error) if 0 < error < math.inf else "",
                    "interval": ends if row["low"] < row["high"] or (error > 0) else "",
                    "note": row["note"],
                    "misleading": unlike
                    or any(word in row["note"] for word in (FAR_FROM_LINEAR, NOT_FIXED)),
                }
            )
        return rows

    def misfit_in_words(self) -> str:
        """Say what a fit minimizes."""
        misfit = self.misfit
        residuals = {"poisson": "deviance residuals", "lognormal": "residuals of the logarithms"}
        words = residuals.get(misfit.likelihood, "residuals")
        loss = "squared" if misfit.loss == "linear" else f"{misfit.loss} loss of the"
        words = f"{loss} {words}"
        words += " over sigma" if misfit.sigma is not None else ""
        words += ", with each curve weighted by its scatter" if misfit.scatter == "each" else ""
        return f"the sum of the {words}" + (
            ", and a term for each prior" if self.run.space.priors else ""
        )

    def _by_curve(self) -> list[str]:
        """Return each estimated scatter's posterior median, with the name of its curve."""
        if "scatter" not in self.run.current.children or "sigma" not in self.run.current["scatter"]:
            return []
        medians = self.run.current["scatter"]["sigma"].median(("chain", "draw"))
        pairs = zip(medians.to_numpy(), medians["curve"].to_numpy(), strict=True)
        return [f"{size:.3g} in {name}" for size, name in pairs]

    def scatter(self) -> str:
        """Say how large the residuals are."""
        misfit = self.misfit
        figures = self.run.current["fit"].attrs
        data = counted(int(np.count_nonzero(~np.isnan(self.run.residuals))), "measurement")
        if not math.isfinite(scale := figures["scale"]):
            return f"There are {data}."
        if len(sizes := self._by_curve()) > 1:
            return f"The {data} scatter about the model by {listed(sizes, 6)}."
        size = f"{scale:.3g}"
        if misfit.stated:
            size += (
                " times sigma" if misfit.sigma is not None else " times what Poisson's law gives"
            )
        elif misfit.likelihood == "lognormal":
            size += " in their logarithms"
        freedom = counted(int(figures["degrees_of_freedom"]), "degree") + " of freedom"
        return f"The {data} scatter about the model by {size}, with {freedom}."

    def data_arguments(self) -> dict[str, str]:
        misfit = self.misfit
        arrays = {n: n for n in ("observed", "against", "sigma") if getattr(misfit, n) is not None}
        law = {k: repr(v) for k, v in misfit.describe().items() if k in ("likelihood", "scatter")}
        loss = {"loss": repr(misfit.loss), "f_scale": repr(misfit.f_scale)}
        return arrays | law | (loss if misfit.loss != "linear" else {})


class NoisyResidualsView(ResidualsView, ReplicationsView):
    """The words for a fit of a stochastic model."""

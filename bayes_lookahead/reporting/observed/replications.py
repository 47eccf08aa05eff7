"""What is said of a noisy run: of the recommended design's true mean, and of its rivals."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.inference.means.unseen import missed_event
from bayes_lookahead.reporting import start
from bayes_lookahead.reporting.claim import ASSUMES
from bayes_lookahead.reporting.design import design_text
from bayes_lookahead.reporting.observed.exact import ExactView
from bayes_lookahead.reporting.text import Reply, error_text, interval_sentence, number, point_text
from bayes_lookahead.result import Result

#: The table has at most so many designs and outputs. A rival is close from this chance of being
#: the best on.
MAX_DESIGNS = 8
MAX_OUTPUTS = 6
CLOSE = 0.05
INTERVAL = 0.05, 0.95


def _with_interval(middle: float, low: float, high: float) -> str:
    """Return a figure with its interval, to the digits that the interval warrants."""
    if not high > low:
        return number(float(middle))
    size = max(abs(low), abs(high))
    digits = int(np.clip(2 + np.log10(size / (high - low)), 2, 10)) + 1
    return "{} ({} to {})".format(*(number(float(v), digits) for v in (middle, low, high)))


def _of_draws(draws: np.ndarray) -> str:
    """Return the median of the draws, with their central 90%."""
    return _with_interval(np.median(draws), *np.quantile(draws, INTERVAL))


def _of_values(values: np.ndarray) -> str:
    """Return a mean with its 90% interval: Jeffreys's for a share, and else Student's."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return "".join(number(float(value), 4) for value in values)
    if np.isin(values, (0, 1)).all():
        law = stats.beta(values.sum() + 0.5, len(values) - values.sum() + 0.5)
        return _with_interval(values.mean(), *law.ppf(INTERVAL))
    half = stats.t.ppf(INTERVAL[1], len(values) - 1) * stats.sem(values - values[0])
    return _with_interval(values.mean(), values.mean() - half, values.mean() + half)


def _outputs(run: Result) -> pd.DataFrame:
    """Return each evaluation's constrained quantities, and then its other named outputs."""
    node = run.current["evaluations"]
    columns = {
        name: bound + sign * node["g"].to_numpy()[:, k]
        for k, (name, sign, bound) in enumerate(run.limits)
    }
    if "outputs" in node:
        columns |= {name: one.to_numpy() for name, one in node["outputs"].to_pandas().items()}
    columns.pop(run.quantity, None)  # The table has its estimated mean.
    return pd.DataFrame(columns, index=range(run.nfev)).iloc[:, :MAX_OUTPUTS]


class ReplicationsView(ExactView):
    """The words for a noisy run."""

    template = "replications.html"
    noun = "mean"
    answer = "mean value"
    option_value = "mean"

    @cached_property
    def finalists(self) -> xr.Dataset:
        return self.run.current.children["finalists"].to_dataset()

    @cached_property
    def behind(self) -> np.ndarray:
        """(finalist, draw): how much worse than the recommended design each is."""
        draws = self.run.sign * self.finalists["draws"].to_numpy()
        return np.asarray(draws - draws[0])

    @cached_property
    def start(self) -> int | None:
        """The best of the finalists that are starting points."""
        x, means, chances = (self.finalists[n].to_numpy() for n in ("x", "mean", "p_feasible"))
        rows = np.flatnonzero((x[:, None] == self.run.space.starts).all(axis=2).any(axis=1))
        means = self.run.sign * means
        return min(rows.tolist(), key=lambda k: (chances[k] < 0.5, means[k]), default=None)

    @property
    def shown(self) -> list[int]:
        """The finalists in the table: the likeliest, and the start."""
        rows = list(range(min(len(self.behind), MAX_DESIGNS)))
        return rows if self.start is None or self.start in rows else [*rows[:-1], self.start]

    @property
    def outputs(self) -> dict[str, float]:
        """The outputs' means, without the objective's, which `fun` estimates better."""
        return {name: one for name, one in self.run.outputs.items() if name != self.run.quantity}

    def rivals(self) -> list[dict[str, Any]]:
        """Return a row for each finalist that is shown."""
        evaluations = self.run.current["evaluations"]
        worked = ~evaluations["failed"].to_numpy()
        outputs = _outputs(self.run)
        rows: list[dict[str, Any]] = []
        for k in self.shown:
            design = self.finalists.isel(finalist=k)
            x = design["x"].to_numpy()
            here = outputs[worked & (evaluations["x"].to_numpy() == x).all(axis=1)]
            rows.append(
                {
                    "letter": chr(ord("A") + len(rows)),
                    "point": design_text(self.run, x, 4),
                    "start": k == self.start,
                    "mean": _of_draws(design["draws"].to_numpy()),
                    "behind": _of_draws(self.behind[k]) if k else "",
                    "outputs": {name: _of_values(one.to_numpy()) for name, one in here.items()},
                    **{n: design[n].item() for n in ("replications", "p_feasible", "p_best")},
                }
            )
        return rows

    def rare_events(self) -> str:
        """Say how rare an event could have been missed."""
        run = self.run
        if run.missed_event > 0.5:
            return "even a common event could be missed: the design has had too few replications"
        rarer = f"{1 / run.missed_event:,.0f}"
        text = f"an event could be missed if it occurs less than once in {rarer} replications"
        counts = self.finalists["replications"].to_numpy()
        if not run.observed.saw_every_design or len(counts) < 2:
            return text
        of_rival = 1 / missed_event(counts[1:].min())
        return f"{text} of this design, or once in {of_rival:,.0f} of a rival"

    def risks(self) -> dict[str, str]:
        luckiest = f"{self.run.luckiest:.10g} (one replication)"
        return {"luckiest": luckiest, "rare events": self.rare_events()} | super().risks()

    def value_text(self) -> str:
        run = self.run
        if 0 < run.fun_error < np.inf:
            return f"{run.fun:.6g}{error_text(run.fun_error)}"
        return super().value_text()

    def compared(self) -> tuple[str, str]:
        return "its true mean", "best mean"

    def gain(self) -> list[str]:
        """Give the gain from the draws if the start is a finalist, and else from its values."""
        if (k := self.start) is None:
            seen = found.seen if (found := start.start_of(self.run)) else np.empty(0)
            error = error_text(stats.sem(seen)) if len(seen) > 1 else " in its one replication"
            return start.gain(self.run, error)
        if k == 0:
            return [start.UNBEATEN]
        gain = _of_draws(self.behind[k]).replace("(", "(90%: ")
        mean = number(float(self.finalists["mean"][k]), 4)
        sentences = [f"The gain over your starting point is {gain}, from a mean of {mean}."]
        if (chance := float(self.finalists["p_feasible"][k])) < 0.5:
            sentences.append(f"That point is feasible with a chance of only {percent(chance)}.")
        return sentences

    def signs(self) -> str:
        return ""

    def headline(self) -> str:
        run = self.run
        error = error_text(run.fun_error) if np.isfinite(run.fun_error) else ""
        name = "Mean" if run.quantity == "value" else f"Mean {run.quantity}"
        return f"{name} = {number(run.fun, 5 if error else 6)}{error}"

    def what_to_use(self) -> Reply:
        headline, sentences = super().what_to_use()
        count = counted(int(self.run.figures["replicated"]), "replication")
        return Reply(headline, [*sentences, f"This design has had {count}."])

    def grounds(self) -> list[str]:
        run = self.run
        sentences = []
        if len(run.constr):
            sentences.append(f"It is feasible with a chance of {percent(run.p_feasible)}.")
        sentences.append(interval_sentence(run, "The best mean"))
        sentences.append(f"{self.rare_events().capitalize()}.")
        if run.landscape:
            sentences.append(f"For untried designs, this assumes {ASSUMES[run.landscape]}.")
        elif not run.missed_basin:
            sentences.append("Every design was simulated.")
        return sentences

    def beside_forecast(self) -> str:
        return "This forecast has not been checked for noisy runs."

    def what_else(self) -> Reply:
        """Count the rivals that may be the best, or are probably feasible and nearly as good."""
        x, chances, feasible = (self.finalists[n].to_numpy() for n in ("x", "p_best", "p_feasible"))
        if len(chances) < 2:
            return Reply("Nothing found", ["No other design was compared."])
        near = (np.median(self.behind, axis=1) <= self.tolerance) & (feasible >= 0.5)
        count = int(np.count_nonzero((near | (chances >= CLOSE))[1:]))
        first = point_text(self.run.space.mapping(x[1]), 4, 3)
        sentences = [
            f"Of {len(chances)} designs compared, this one is the best with a chance of "
            f"{percent(chances[0])}.",
            f"The likeliest rival has {percent(chances[1])}: {first}.",
        ]
        return Reply(counted(count, "close rival") if count else "Nothing close", sentences)

    def as_called(self, options: dict[str, Any]) -> dict[str, Any]:
        noticed = "noise" in self.run.figures
        return super().as_called(options) if noticed else options

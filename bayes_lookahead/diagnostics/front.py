"""The checks on the model of a front. Importing this module loads PyMC and ArviZ."""

import json
from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

from bayes_lookahead.checks import counted
from bayes_lookahead.diagnostics import measures, verdict, weibull
from bayes_lookahead.diagnostics.boxes import Subject, options_for
from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.weibull.estimate import Estimate, Sample
from bayes_lookahead.result import ParetoResult, Result
from bayes_lookahead.result.finding import note
from bayes_lookahead.search.observed.front.race import RECORDED
from bayes_lookahead.streams import Stream

#: Two sets of 2,048 draws from one law lie further apart less than once in a million times.
SAME_LAW = 0.09
#: With fewer decisions, no count of misses would be improbable enough to fail.
FEWEST = 2


def _follow(run: ParetoResult) -> np.ndarray:
    """Return for each stretch whether its stored draws are like new ones from the stored fits."""
    evidence, stored = run.model
    thresholds = run.draws["threshold"].to_numpy()
    pairs = zip(evidence.samples, thresholds, strict=True)
    fits = [Estimate(Sample(sample), None, alpha=alpha) for sample, alpha in pairs]
    constants = model.Constants(**json.loads(run.draws.attrs["constants"]))
    rng = Stream.DIAGNOSTICS.generator(run.settings.seed)
    again = model.Draws.of(evidence, fits, constants, rng)
    again = again.certain() if run.certain else again
    epsilons = stored.epsilons(evidence)
    compared = (
        (stored.remaining, again.remaining),
        (stored.piece, again.piece),
        (epsilons, again.epsilons(evidence)),
    )
    distances = [list(map(measures.distance, one, other)) for one, other in compared]
    counted_from_them = np.allclose(run.draws["epsilon"], epsilons.max(axis=0))
    return np.asarray((np.max(distances, axis=0) <= SAME_LAW) & counted_from_them)


def stretches(run: ParetoResult) -> list[Subject]:
    """Return each stretch's sample, with the draws that the run had from it."""
    table = {name: one.to_numpy() for name, one in run.draws.data_vars.items()}
    found = []
    for k, (sample, follows) in enumerate(zip(run.model[0].samples, _follow(run), strict=True)):
        place = zip(run.objectives, table["anchor"][k], strict=True)
        found.append(
            Subject(
                f"stretch {k}, at {', '.join(f'{name} = {value:.4g}' for name, value in place)}",
                Sample(sample),
                table["threshold"][k],
                table["route"][k],
                table["reason"][k],
                searched=True,
                shapes=table["shape"][k],
                consistent=bool(follows),
                short=f"stretch {k}",
            )
        )
    return found


def claims(run: ParetoResult) -> xr.DataTree:
    """Count how often the front of a decision was beaten by more than the epsilon that it stored.

    Each is held only against the points before the next one that is checked. Otherwise one late
    find would count against them all, and the binomial test would fail on healthy runs.
    """
    past = run.observed.past_claims
    count = len(past.soon)
    missed = int(np.count_nonzero(past.soon > 1))
    measured = {}
    found = [note("Not checked: the run has made too few decisions.")]
    if count >= FEWEST:
        measured["later_p"] = float(stats.binom.sf(missed - 1, count, 1 - RECORDED))
        sentence = (
            f"At {missed} of {counted(count, 'earlier decision')}, the next points beat the front "
            f"by more than its {RECORDED:.0%} epsilon. By the end of the run, that had happened "
            f"at {np.count_nonzero(past.finally_ > 1)}."
        )
        found = [*verdict.findings(measured, "front"), note(sentence)]
    seen = {
        "evaluations": ("decision", past.evaluations),
        "epsilon": (("decision", "objective"), past.epsilon),
        "beaten_soon": ("decision", past.soon),
        "beaten_finally": ("decision", past.finally_),
    }
    row = verdict.row(found, count, measured, checked=bool(measured))
    groups = {
        "observed_data": xr.Dataset(seen, {"objective": list(run.objectives)}),
        "verdict": xr.Dataset(row),
    }
    return xr.DataTree.from_dict(groups)


def diagnose(run: ParetoResult) -> xr.DataTree:
    """Refit each stretch's Weibull, and hold the claims against what the run found later."""
    if not run.has_draws:
        raise ValueError(f"There is nothing to diagnose. {run.message}")
    tree = weibull.diagnose(stretches(run), partial(options_for, run), run.settings.seed)
    tree["claims"] = claims(run)
    return tree


def of_a_choice(run: Result) -> xr.DataTree:
    """Return the verdict on the claims of `choose`, whose result does not keep the front."""
    why = "Not checked: the draws come from the front's model. The front's diagnose() checks that."
    row = verdict.row([note(why)], run.nfev, {}, checked=False)
    return xr.DataTree.from_dict({"verdict": xr.Dataset(row)})

"""The Weibull fits, refitted under NUTS for ArviZ. Importing this module loads PyMC and ArviZ."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from bayes_lookahead.diagnostics import measures, verdict
from bayes_lookahead.diagnostics.boxes import Subject
from bayes_lookahead.diagnostics.measures import DRAWS
from bayes_lookahead.inference import nuts
from bayes_lookahead.inference.options import CHAINS, FitOptions, Priors
from bayes_lookahead.inference.rounded import model as rounded_model
from bayes_lookahead.inference.rounded import quadrature as rounded
from bayes_lookahead.inference.weibull import model
from bayes_lookahead.inference.weibull.estimate import ENOUGH, REASONS
from bayes_lookahead.inference.weibull.tail import Tail
from bayes_lookahead.result.finding import Finding, note, warning
from bayes_lookahead.streams import Stream

#: In the model's own coordinates, so many tuning steps mix as well as twice as many.
TUNE = 200
#: Predictive draws and log likelihoods are kept for at most this many of a tail's values.
MAX_OBSERVED = 2000
SAMPLE = ("chain", "draw")


def _pointwise(
    tail: Tail, posterior: xr.Dataset, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return replicates of the lowest values, and the log density of each given those below it."""
    log_gap, shape, scale = (
        posterior[n].to_numpy()[..., None] for n in ("log_gap", "shape", "scale")
    )
    r = min(tail.r, MAX_OBSERVED)
    gap = np.exp(log_gap)
    at_risk = tail.at_risk()[:r]
    hazard = (rng.exponential(size=(CHAINS, DRAWS, r)) / at_risk).cumsum(axis=-1)
    replicates = tail.low - tail.width * gap + scale * hazard ** (1 / shape)
    log_reduced = np.log(tail.z[:r] + gap) + np.log(tail.width / scale)
    exposure = at_risk * np.diff(np.exp(shape * log_reduced), axis=-1, prepend=0.0)
    return replicates, np.log(shape / scale) + (shape - 1) * log_reduced - exposure


def _unchecked(subject: Subject) -> str:
    """Return why a box's draws of the threshold cannot be held against NUTS's, or nothing."""
    if subject.route == "exact":
        return REASONS[subject.reason]
    return REASONS["ties"] if subject.alpha is not None and subject.sample.ties > 1 else ""


def _findings(subject: Subject, measured: dict[str, float]) -> list[Finding]:
    """Return what the checks found, what they left out, and how much the prior decides."""
    found = verdict.findings(measured, subject.route)
    if why := _unchecked(subject):
        sentence = f"Not checked: the threshold does not rest on the Weibull alone, since {why}."
    else:
        moves = f"moves the median by {100 * measured['prior_shift']:.0f} percentiles"
        sentence = f"Halving or doubling the shape's prior {moves}."
    return [*found, note(sentence)]


def _measure(
    subject: Subject, tail: Tail, trace: xr.DataTree, options: FitOptions, rng: np.random.Generator
) -> dict[str, float]:
    """Return the measures that apply to one fit."""
    posterior = trace["posterior"]
    log_gap, shape = (posterior[name].to_numpy().ravel() for name in ("log_gap", "shape"))
    distances = []
    if subject.alpha is not None and not _unchecked(subject):
        alpha = np.minimum(tail.low - tail.width * np.exp(log_gap), subject.found)
        distances.append(measures.distance(alpha, subject.alpha))
    if subject.shapes is not None and subject.route == "posterior":
        distances.append(measures.distance(shape, subject.shapes))
    found = measures.convergence(trace, ("log_gap", "shape"))
    if distances:
        found["distance"] = float(np.max(distances))
    thin = slice(None, None, 1 + tail.r // 1000)
    tail_p = measures.tail_p_value(tail, log_gap[thin], shape[thin], rng)
    prior_shift, tail_shift = measures.shifts(subject.sample, tail, options.priors, rng)
    if subject.route != "exact":
        found["prior_shift"] = prior_shift
    if not subject.searched:  # These two assume independent values, which block minima are not.
        found |= {"tail_p": tail_p, "tail_shift": tail_shift}
    return found


def _groups(
    tail: Tail, trace: xr.DataTree, options: FitOptions, sign: float, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups for one fit."""
    posterior = trace["posterior"].to_dataset()
    replicates, log_likelihood = _pointwise(tail, posterior, rng)
    order = {"order": np.arange(1, replicates.shape[-1] + 1)}
    coords = {"chain": np.arange(CHAINS), "draw": np.arange(DRAWS)}
    mean, sigma, inverse_gap = options.priors.terms
    # Draws from the all but flat priors would only swamp a plot.
    prior = {"shape": (SAMPLE, rng.lognormal(mean, sigma, (CHAINS, DRAWS)))}
    if inverse_gap:
        gap = np.abs(rng.standard_cauchy((CHAINS, DRAWS))) / inverse_gap
        prior["alpha"] = (SAMPLE, sign * (tail.low - tail.width * gap))
    log_prior = {
        "shape": stats.norm.logpdf(np.log(posterior["shape"]), mean, sigma),
        "alpha": stats.halfcauchy.logpdf(
            np.exp(posterior["log_gap"]), scale=1 / (inverse_gap or 1 / model.WIDE_GAP)
        ),
        "scale": stats.norm.logpdf(posterior["log_scale"], scale=model.WIDE_SCALE),
    }
    return {
        "posterior": posterior[["alpha", "shape", "scale", "log_gap"]].assign(
            alpha=sign * posterior["alpha"]
        ),
        "sample_stats": trace["sample_stats"].to_dataset()[
            ["diverging", "energy", "logp", "step_size", "depth"]
        ],
        "prior": xr.Dataset(prior, coords),
        "log_prior": xr.Dataset({k: (SAMPLE, v) for k, v in log_prior.items()}, coords),
        "posterior_predictive": xr.Dataset(
            {"tail": ((*SAMPLE, "order"), sign * replicates)}, coords | order
        ),
        "log_likelihood": xr.Dataset(
            {"tail": ((*SAMPLE, "order"), log_likelihood)}, coords | order
        ),
        "observed_data": xr.Dataset({"tail": ("order", sign * tail.values[:MAX_OBSERVED])}, order),
    }


def _join(fitted: dict[str, dict[str, xr.Dataset]]) -> dict[str, xr.Dataset]:
    """Stack the boxes. ArviZ takes no padding, so all tails are cut to the shortest."""
    if not fitted:
        return {}
    labels = np.array(list(fitted), dtype=object)
    groups = {
        name: xr.concat(
            [one[name] for one in fitted.values()], "box", join="inner", combine_attrs="drop"
        )
        .assign_coords(box=labels)
        .transpose(*SAMPLE, "box", ..., missing_dims="ignore")
        for name in next(iter(fitted.values()))
    }
    each = groups["sample_stats"]
    # ArviZ wants one flag and one energy for each draw: those of the boxes taken as one model.
    groups["sample_stats"] = each.rename({name: f"box_{name}" for name in each}).assign(
        diverging=each["diverging"].any("box"),
        energy=each["energy"].sum("box"),
        lp=each["logp"].sum("box"),
    )
    return groups


def diagnose(
    subjects: Sequence[Subject],
    options_for: Callable[[Subject], FitOptions],
    seed: int,
    sign: float = 1.0,
) -> xr.DataTree:
    """Refit each subject, and return one tree with a dimension `box`.

    A box with too few distinct values for a tail appears in the `verdict` group only.
    """
    fitted = {}
    rows: list[dict[str, object]] = []
    for subject in subjects:
        sample = subject.sample
        options = options_for(subject)
        tail = sample.untied_tail(options.tail)
        measured = dict[str, float]()
        if tail is None and sample.ties > 1:
            found = [note("Not fitted: the best values are all equal, and taken as the minimum.")]
        elif tail is None or len(sample.untied) < ENOUGH:
            found = [note(f"Not fitted: too few distinct values ({len(sample.untied)}).")]
        else:
            rng = Stream.DIAGNOSTICS.generator(seed, len(rows))
            backend = nuts.Compiled if options.sampler == "nuts" else nuts.stored_direct
            trace = model.sample(tail, options.priors, CHAINS, DRAWS, rng, backend, TUNE)
            measured = _measure(subject, tail, trace, options, rng)
            fitted[subject.name] = _groups(tail, trace, options, sign, rng)
            measured |= measures.influence(fitted[subject.name])
            found = _findings(subject, measured)
        if not subject.consistent:
            found.append(warning("The stored draws do not follow from this fit."))
        checked = bool(measured) and not _unchecked(subject)
        row = verdict.row(found, sample.n, measured, checked)
        rows.append(row | {"ranges": subject.label, "route": subject.route})
    verdicts = xr.Dataset(
        {key: ("box", np.array([row[key] for row in rows])) for key in rows[0]},
        {"box": np.array([subject.name for subject in subjects], dtype=object)},
    )
    return xr.DataTree.from_dict({**_join(fitted), "verdict": verdicts})


def diagnose_rounded(bins: rounded.Bins, priors: Priors, seed: int) -> xr.DataTree:
    """Refit rounded values, and check the fast sampler against NUTS."""
    rng = Stream.DIAGNOSTICS.generator(seed)
    trace = nuts.Direct(rounded_model.build(bins, priors)).sample({}, 0.99, CHAINS, DRAWS, rng)
    measured = measures.convergence(trace, ("gap", "shape"))
    gap = trace["posterior"]["gap"].to_numpy().ravel()
    measured["distance"] = measures.distance(gap, rounded.sample(bins, priors, len(gap), rng)[0])
    count = int(bins.counts.sum() + bins.beyond.sum())
    row = verdict.row(verdict.findings(measured, "posterior"), count, measured)
    trace["observed_data"] = xr.Dataset({"counts": ("bin", bins.counts)})
    trace["verdict"] = xr.Dataset(row | {"route": "posterior"})
    return trace

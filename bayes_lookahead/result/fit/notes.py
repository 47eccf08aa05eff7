"""Where a fit's standard errors cannot be taken at face value, in words."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from bayes_lookahead.checks import counted, listed, percent
from bayes_lookahead.inference.residuals.check import LIMITS
from bayes_lookahead.inference.residuals.density import ErrorDraws
from bayes_lookahead.inference.residuals.draws import Draws
from bayes_lookahead.inference.residuals.laplace import REJECTED, TAIL, UNIFORM, Laplace
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.result.finding import Finding, caution, note, warning
from bayes_lookahead.space import Space
from bayes_lookahead.space.parameters import condition_text

#: Draws press on a bound if the first share of them lie within the second share of their interval.
PRESSED = 0.005
REACH = 0.02
#: Two parameters move together if their rank correlation is above this.
TIED = 0.9
#: An interval is far from linear if an end is off by this share of the linear one's half.
CURVED = 0.5
#: Another minimum is named if it has this share of the draws.
LIKELY = 0.02
#: Two parameters trade off one for one if their changes agree to within this share.
EVEN = 0.03
#: Curves scatter unequally if their residuals' sizes differ by this factor.
UNEQUAL = 3.0
#: A kind of errors is named from this probability on, and a change of their size by this factor.
PROBABLE = 0.5
CHANGED = 1.5
#: The note on a parameter whose error is not known.
UNKNOWN = "cannot tell"
NOT_FIXED = "not fixed by the data"
FAR_FROM_LINEAR = "far from linear"
MOVED = caution(
    "The least-squares estimate, which is the result's x, lies outside the intervals. The values "
    "shown are those of the likeliest draw."
)
EXTENDED = caution(
    "The least-squares estimate lies outside the central 90% of the draws, and its curve may leave "
    "the band. The intervals are extended to include it."
)


def _combination(names: list[str], x: np.ndarray, change: np.ndarray) -> str:
    """Name what stays the same when two parameters at `x` move by `change`, if it is simple."""
    a, b = names
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = change[0] * x[1] / (change[1] * x[0])
        absolute = change[0] / change[1]
    forms = {"*": relative + 1, "/": relative - 1, "+": absolute + 1, "-": absolute - 1}
    sign = min(forms, key=lambda sign: np.nan_to_num(abs(forms[sign]), nan=np.inf))
    return f"{a} {sign} {b}" if abs(forms[sign]) < EVEN else "a combination of them"


def _loose(space: Space, x: np.ndarray, best: Laplace, loose: np.ndarray) -> list[str]:
    """Name each group of parameters that can move together without changing the fit."""
    axes = np.flatnonzero(loose)
    wide = best.directions[:, best.widths >= min(UNIFORM, best.widths.max(initial=0))]
    projector = (wide @ wide.T)[np.ix_(axes, axes)]
    sizes = np.sqrt(projector.diagonal())
    count, group = connected_components(np.abs(projector) > 0.1 * np.outer(sizes, sizes))
    notes = []
    for members in (np.flatnonzero(group == k) for k in range(count)):
        names = [space.free_names[d] for d in axes[members]]
        at = axes[members]
        if len(names) == 1:
            notes.append(f"The data do not fix {names[0]}.")
            continue
        fixed = "only a combination of them"
        if len(names) == 2:
            change = projector[members[0], members] * space.derivative(x)[at]
            fixed = "only " + _combination(names, x[space.free[at]], change)
        notes.append(f"The data do not fix {listed(names, 10)} one by one, but {fixed}.")
    return notes


class Shapes(NamedTuple):
    """What the draws show of each free parameter."""

    #: Whether the bounds and not the data limit it.
    loose: np.ndarray
    #: -1 if it is on its lower bound, 1 on its upper, and otherwise 0.
    on_bound: np.ndarray
    #: Whether its interval is far from that of the linear model.
    curved: np.ndarray

    @classmethod
    def of(cls, space: Space, best: Laplace, points: np.ndarray) -> "Shapes":
        """Judge the draws (draw, D) in the cube."""
        points = best.centred(space.beside(points, best.point))
        low, high = np.quantile(points, [TAIL, 1 - TAIL], axis=0)
        moves = (high > low) & ~space.unordered & space.active(best.point)
        reach = REACH * (high - low)
        at_low = (np.mean(points < reach, axis=0) > PRESSED) & (best.on_bound >= 0)
        at_high = (np.mean(points > 1 - reach, axis=0) > PRESSED) & (best.on_bound <= 0)
        pressed = moves & best.loose & ((high - low > 0.5) | at_low | at_high)
        ranks = points.argsort(axis=0).argsort(axis=0)
        tied = np.abs(np.atleast_2d(np.corrcoef(ranks.T))) > TIED
        loose = moves & tied[:, pressed].any(axis=1)
        on_bound = np.where(loose | space.unordered | ~space.active(best.point), 0, best.on_bound)
        scatter = best.scatter
        freedom = scatter.freedom if scatter.freedom > 0 else np.inf
        half = special.stdtrit(freedom, 1 - TAIL) * best.errors.clip(max=1e9)
        linear = np.clip([best.centre - half, best.centre + half], 0, 1)
        off = np.abs([low, high] - linear).max(axis=0) > CURVED * np.minimum(half, high - low)
        return cls(loose, on_bound, moves & off & ~loose & (on_bound == 0) & ~space.discrete)


def _another_minimum(space: Space, drawn: Draws) -> tuple[np.ndarray, list[str]]:
    """Return the parameters in which the likely minima differ, and a sentence on that."""
    total = len(drawn)
    best = drawn.best
    differs = (drawn.exchanges != np.arange(space.dimensions)).any(axis=0) & ~best.loose
    notes = []
    if differs.any():
        notes.append(
            f"Terms of the model can change places, so each minimum has "
            f"{len(np.unique(drawn.exchanges, axis=0))} copies that fit as well. The intervals "
            "take in all of them. For those of one copy, give each term its own bounds."
        )
    for mode, offsets, _ in drawn.parts:
        point = mode.linear.point
        way = np.abs(space.offsets(point, best.point)) * space.active(point)
        apart = ~best.loose & (way > 2 * best.errors + 1e-4 * best.units)
        among = len(drawn.parts) == 1 or mode.covers(best.point[None])
        if among or len(offsets) < LIKELY * total or not apart.any():
            continue
        differs |= apart
        named = space.mapping(space.to_user(point))
        values = [(name, named[name]) for name in np.array(space.free_names)[apart].tolist()]
        where = listed(
            [f"{k} = {v:.5g}" if isinstance(v, float) else f"{k} = {v!r}" for k, v in values], 6
        )
        notes.append(
            f"Another minimum fits as well, at {where}, and has {len(offsets) / total:.0%} of the "
            "draws. The intervals take in every such minimum; the standard errors are the best "
            "one's."
        )
    return differs, notes[:1]


def of_parameters(
    space: Space, x: np.ndarray, drawn: Draws, shapes: Shapes, converged: bool
) -> tuple[list[str], list[Finding]]:
    """Return a word on each parameter, and findings on them all."""
    best = drawn.best
    notes = []
    flags = ["fixed"] * len(x)
    vague = best.jacobian.vague.any() and drawn.check.density > LIMITS.density
    unknown = vague or drawn.density.flat
    loose = best.loose if unknown else shapes.loose
    has_prior = np.isin(space.free, list(space.priors))
    differs, elsewhere = _another_minimum(space, drawn)
    # A prior, a scatter for each curve, a constraint or failures move an interval too.
    plain = not (space.priors or differs.any()) and len(drawn.density.scatters) == 1
    plain &= drawn.density.is_plain
    free = not (space.region or (drawn.parts and drawn.parts[0].mode.evaluated.constr.size))
    plain &= not (drawn.density.exact or any(mode.failures.found for mode, *_ in drawn.parts))
    curved = shapes.curved & ~loose & (plain and free)

    def named(mask: np.ndarray) -> str:
        return listed([space.free_names[d] for d in np.flatnonzero(mask)], 10)

    if not converged:
        notes.append(warning("The best search had not converged, so the values may still change."))
    if drawn.density.flat:
        notes.append(
            warning(
                "There are too few measurements to tell the parameters' errors: no more than there "
                "are parameters. Give sigma, or more data."
            )
        )
    elif vague:
        notes.append(
            warning(f"Too few evaluations lie near the fit to tell the errors of {named(loose)}.")
        )
    else:
        notes += map(caution, _loose(space, x, best, loose))
    if shapes.on_bound.any():
        notes.append(
            caution(f"On a bound: {named(shapes.on_bound)}. The fit may be better beyond it.")
        )
    if curved.any():
        notes.append(
            caution(
                f"The posterior of {named(curved)} is far from the linear approximation. Use the "
                "interval, and not the standard error."
            )
        )
    notes += map(caution, elsewhere)
    if not free:
        notes.append(
            note(
                "The intervals allow for all constraints; the standard errors only for equalities."
            )
        )
    if any(mode.failures.found for mode, *_ in drawn.parts):
        notes.append(
            caution("The model fails in a region near the fit, which the draws leave out.")
        )
    elif any(mode.failures.at_random for mode, *_ in drawn.parts):
        notes.append(note("The failures near the fit show no pattern, so the draws ignore them."))
    if space.priors:
        notes.append(
            note("The values and intervals allow for the priors; the standard errors do not.")
        )
    for d, i in enumerate(space.free):
        words = {
            "held at its best option": space.unordered[d],
            UNKNOWN if unknown else NOT_FIXED: loose[d],
            f"on its {'upper' if best.on_bound[d] > 0 else 'lower'} bound": shapes.on_bound[d],
            FAR_FROM_LINEAR: curved[d],
            "differs in another minimum": differs[d],
            "has a prior": has_prior[d],
        }
        flags[i] = ", ".join(word for word, holds in words.items() if holds)
    for i in np.flatnonzero(~space.conditions.present(x)):
        flags[i] = f"absent unless {condition_text(space.parameters[space.names[i]])}"
    return flags, notes


def of_unused(given: Misfit, kept: Misfit) -> list[Finding]:
    """Return findings on the measurements that take no part in the posterior."""
    if given.observed is None or kept.observed is None:
        return []
    notes = []
    missing = np.isnan(given.observed)
    if missing.any():
        subject = counted(int(missing.sum()), "missing measurement is", "missing measurements are")
        notes.append(note(f"{subject} left out."))
    if matched := int(np.isnan(kept.observed).sum() - missing.sum()):
        subject = counted(matched, "measurement is", "measurements are")
        notes.append(note(f"{subject} matched exactly by the model, and left out of the errors."))
    return notes


def of_data(misfit: Misfit, response: np.ndarray, drawn: Draws) -> list[Finding]:
    """Return findings on the measurements, and on what their residuals show."""
    scatter = drawn.best.scatter
    notes = []
    weighted = np.full(len(response), np.nan)
    weighted[misfit.used] = misfit.influence(misfit.weighted(response))[0]
    if misfit.stated and misfit.loss == "linear" and scatter.spare > 0:
        stated = "sigma" if misfit.sigma is not None else "Poisson's law allows"
        times = f"The residuals are {scatter.seen:.2g} times as large as {stated}"
        too_small = special.chdtr(scatter.spare, scatter.seen**2 * scatter.spare) < REJECTED
        if not drawn.density.known:
            notes.append(note(f"{times}, so the errors are enlarged to match."))
        elif too_small and misfit.sigma is not None and not drawn.best.noise:
            notes.append(caution(f"{times}. The errors follow sigma, and may be too wide."))
    if drawn.best.noise:
        notes.append(
            note("The errors include the model's own noise: the data count as one run of it.")
        )
    curves = []
    for series, rows in misfit.curves(len(response)):
        values = weighted[rows][~np.isnan(weighted[rows])]
        if len(values) > 4 and values.any():
            curves.append((series.name, np.sqrt(np.mean(values**2))))
    exact = misfit.observed is not None and np.allclose(
        response[misfit.used], misfit.observed[misfit.used], 1e-6, 0
    )
    if len(curves) > 1 and not exact and misfit.scatter == "shared":
        least, *_, most = sorted(curves, key=lambda curve: curve[1])
        ratio = f"The residuals of {most[0]} are {most[1] / least[1]:.2g} times those of {least[0]}"
        if len(drawn.density.scatters) > 1:
            notes.append(
                note(
                    f"{ratio}, so the intervals give each curve its own scatter. The values and "
                    'standard errors weigh them alike, unless you set scatter="each".'
                )
            )
        elif most[1] > UNEQUAL * least[1] and drawn.density.known:
            notes.append(caution(f"{ratio}, but they weigh alike. Give each curve its own sigma."))
    return notes


def of_errors(drawn: Draws, errors: ErrorDraws) -> list[Finding]:
    """Return findings on the kinds of errors that most draws have."""
    density = drawn.density
    misfit = density.misfit
    models = density.models
    excess = np.array([model.size.excess for model in models])[errors.models]
    neighbours = np.array([one.drift.rho * (1 - one.drift.white) for one in models])[errors.models]
    magnitudes = models[0].magnitudes
    ends = magnitudes.argsort()
    ends = ends[magnitudes[ends] > 0][[-1, 0]] if magnitudes.any() else ends[[0, 0]]
    ratios = np.array([np.divide(*model.sizes[ends]) for model in models])
    ratios = ratios[errors.models]
    notes = []
    if (chance := np.mean(excess > 0)) > PROBABLE:
        notes.append(
            f"The counts scatter {np.sqrt(1 + np.median(excess)):.2g} times as much as Poisson's "
            f"law allows, so they are taken as negative binomial ({percent(chance)} probable)."
        )
    changes = np.abs(np.log(ratios)) > np.log(CHANGED)
    if (chance := changes.mean()) > PROBABLE:
        ratio = float(f"{np.median(ratios[changes]):.2g}")
        kind = "relative errors" if misfit.likelihood == "lognormal" else "errors"
        level = "the effect of one parameter" if misfit.observed is None else "the value"
        notes.append(
            f"The {kind} {'grow' if ratio > 1 else 'shrink'} with {level} ({percent(chance)} "
            f"probable): at the largest they are about {ratio:,g} times those at the smallest."
        )
    if (chance := np.mean(neighbours > 0)) > PROBABLE:
        drifts = [models[k].drift for k in errors.models[neighbours > 0]]
        size = f"by about {np.median(neighbours[neighbours > 0]):.2f}"
        kind = f"Neighbouring residuals are correlated {size}"
        across = np.mean([one.across for one in drifts]) > PROBABLE
        if np.mean([one.gain for one in drifts]) > PROBABLE:
            kind = f"Each {'row' if across else 'curve'} is off by a factor of its own"
        elif across:
            kind = f"The curves' residuals in one row are correlated {size}"
        elif np.mean([one.rho == 1 for one in drifts]) > PROBABLE:
            kind = "The residuals accumulate along the curve, like a random walk"
        notes.append(f"{kind} ({percent(chance)} probable).")
    if notes:
        notes[-1] += " The intervals allow for that; the standard errors are the classical ones."
    return list(map(note, notes))

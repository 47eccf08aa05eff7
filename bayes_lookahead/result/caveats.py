"""Where a fit's standard errors cannot be taken at face value, in words."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from bayes_lookahead.checks import counted, listed
from bayes_lookahead.inference.residuals.laplace import REJECTED, UNIFORM, Laplace, Scatter
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.space import Space

#: A direction whose slope has an error of this share of the strongest slope was not measured.
VAGUE = 0.01
#: Two parameters trade off one for one if their changes agree to within this share.
EVEN = 0.03
#: Neighbouring residuals are alike if their correlation is above this, and far beyond chance.
RUNS = 0.4
#: Curves scatter unequally if their residuals' sizes differ by this factor.
UNEQUAL = 3.0
#: The note on a parameter whose error is not known.
UNKNOWN = "cannot tell"


def _combination(names: list[str], x: np.ndarray, change: np.ndarray) -> str:
    """Name what stays the same when two parameters at `x` move by `change`, if it is simple."""
    a, b = names
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = change[0] * x[1] / (change[1] * x[0])
        absolute = change[0] / change[1]
    forms = {"*": relative + 1, "/": relative - 1, "+": absolute + 1, "-": absolute - 1}
    sign = min(forms, key=lambda sign: np.nan_to_num(abs(forms[sign]), nan=np.inf))
    return f"{a} {sign} {b}" if abs(forms[sign]) < EVEN else "a combination of them"


def _loose(space: Space, x: np.ndarray, best: Laplace) -> list[str]:
    """Name each group of parameters that can move together without changing the fit."""
    axes = np.flatnonzero(best.loose)
    wide = best.directions[:, best.widths > UNIFORM]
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


def of_parameters(
    space: Space, x: np.ndarray, minima: list[Laplace], stretched: np.ndarray, converged: bool
) -> tuple[list[str], list[str]]:
    """Return a word on each parameter, and sentences on them all. `minima` has the best first."""
    best = minima[0]
    notes = []
    flags = ["fixed"] * len(x)
    slopes = best.jacobian
    vague = (~slopes.resolved & (slopes.errors > VAGUE * slopes.values[:1])).any()
    unknown = vague or np.isnan(best.scatter.scale)

    def named(mask: np.ndarray) -> str:
        return listed([space.free_names[d] for d in np.flatnonzero(mask)], 10)

    if not converged:
        notes.append("The best search had not converged, so the values may still change.")
    if np.isnan(best.scatter.scale):
        notes.append(
            "There are too few measurements to tell the parameters' errors: no more than there "
            "are parameters. Give sigma, or more data."
        )
    elif vague:
        notes.append(
            f"Too few evaluations lie near the fit to tell the errors of {named(best.loose)}."
        )
    else:
        notes += _loose(space, x, best)
    bound = (best.on_bound != 0) & ~space.unordered & ~best.loose
    if bound.any():
        notes.append(f"On a bound: {named(bound)}. The fit may be better beyond it.")
    if stretched.any():
        notes.append(
            f"The model is far from linear in {named(stretched)}. Trust the interval, which was "
            "widened to points that fit as well, more than the standard error."
        )
    if others := [one for one in minima[1:] if _differs(one, best).any()]:
        point = space.mapping(space.to_user(others[0].point))
        differs = _differs(others[0], best)
        values = [(name, point[name]) for name in np.array(space.free_names)[differs].tolist()]
        where = listed(
            [f"{k} = {v:.5g}" if isinstance(v, float) else f"{k} = {v!r}" for k, v in values], 6
        )
        notes.append(
            f"Another minimum fits as well, at {where}. The intervals take in every such minimum; "
            "the standard errors are the best one's."
        )
    for d, i in enumerate(space.free):
        words = {
            "held at its best option": space.unordered[d],
            UNKNOWN if unknown else "not fixed by the data": best.loose[d],
            f"on its {'upper' if best.on_bound[d] > 0 else 'lower'} bound": bound[d],
            "far from linear": stretched[d],
            "differs in another minimum": any(_differs(one, best)[d] for one in others),
        }
        flags[i] = ", ".join(word for word, holds in words.items() if holds)
    return flags, notes


def _differs(other: Laplace, best: Laplace) -> np.ndarray:
    """Return the parameters in which two minima differ, of those that the data fix."""
    return np.asarray(~best.loose & (np.abs(other.point - best.point) > 2 * best.errors + 1e-4))


def of_data(misfit: Misfit, response: np.ndarray, scatter: Scatter, constrained: bool) -> list[str]:
    """Return sentences on the measurements, and on what their residuals show."""
    notes = []
    weighted = np.full(len(response), np.nan)
    weighted[misfit.used] = misfit.influence(misfit.weighted(response))[0]
    if missing := int(np.isnan(weighted).sum()):
        notes.append(
            f"{counted(missing, 'missing measurement is', 'missing measurements are')} left out."
        )
    if misfit.sigma is not None and misfit.loss == "linear" and scatter.spare > 0:
        times = f"The residuals are {scatter.seen:.2g} times as large as sigma"
        if scatter.freedom < np.inf:
            notes.append(f"{times}, so the errors are enlarged to match. The model may not fit.")
        elif special.chdtr(scatter.spare, scatter.seen**2 * scatter.spare) < REJECTED:
            notes.append(f"{times}. The errors follow sigma, and may be too wide.")
    curves = []
    for series, rows in misfit.curves(len(response)):
        rows = rows if misfit.against is None else rows[misfit.against[rows].argsort(kind="stable")]
        values = weighted[rows][~np.isnan(weighted[rows])]
        if len(values) > 4 and values.any():
            curves.append((series.name, values / np.abs(values).max(), np.sqrt(np.mean(values**2))))
    exact = misfit.observed is not None and np.allclose(
        response[misfit.used], misfit.observed[misfit.used], 1e-6, 0
    )
    runs = [n for n, v, _ in curves if v[1:] @ v[:-1] > max(RUNS, 3 / len(v) ** 0.5) * (v @ v)]
    if runs and not exact and misfit.against is not None:
        which = f" of {listed(runs)}" if all(runs) else ""
        notes.append(
            f"Neighbouring residuals{which} lie on the same side, so the model misses a trend or "
            "the errors are not independent. The intervals are then too narrow."
        )
    if len(curves) > 1 and not exact:
        least, *_, most = sorted(curves, key=lambda curve: curve[2])
        if most[2] > UNEQUAL * least[2]:
            notes.append(
                f"The residuals of {most[0]} are {most[2] / least[2]:.2g} times those of "
                f"{least[0]}, but they weigh alike. Give each curve its own sigma."
            )
    if constrained:
        notes.append("Of the constraints, the intervals allow only for equalities.")
    return notes

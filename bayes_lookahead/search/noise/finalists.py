"""Replicated points of a noisy run, and how they compare."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.trials import mean_of

#: The noise that all finalists show together counts for this many replications of each.
POOLED = 2
#: This many replications may overrule the survey's measure of the noise.
MANY = 8
#: Values have rare outliers if their standard deviation is over this many interquartile ranges.
OUTLIERS = 2.0


@dataclass(eq=False)
class Finalist:
    """A point of the cube, with its outputs under the selection's seeds, in their order."""

    point: np.ndarray
    #: Whether it comes from the averaging stage, which takes it nearer to its minimum.
    averaged: bool = False
    outputs: list[np.ndarray] = field(default_factory=list)

    @property
    def values(self) -> np.ndarray:
        return np.array([row[0] for row in self.outputs])

    @property
    def good(self) -> np.ndarray:
        return np.asarray(self.values[self.values < np.inf])

    @property
    def sd(self) -> float:
        return float(self.good.std(ddof=1)) if len(self.good) > 1 else 0.0

    @property
    def constr(self) -> np.ndarray:
        """The mean of each constraint."""
        table = np.array(self.outputs)[:, 1:].T
        return np.where(np.ptp(table.clip(max=1e100), axis=1) == 0, table[:, 0], mean_of(table))

    @property
    def constr_errors(self) -> np.ndarray:
        """The standard error of each of those means."""
        table = np.array(self.outputs)[self.values < np.inf, 1:]
        if len(table) < 2:
            return np.zeros(table.shape[1])
        return np.asarray((table - table[0]).std(axis=0, ddof=1) / np.sqrt(len(table)))


class Noise(NamedTuple):
    """The standard deviation of the noise that common seeds do not cancel."""

    sd: float
    freedom: float


class Contrasts(NamedTuple):
    """Each finalist's mean, with its standard error and degrees of freedom.

    The mean is +inf if the finalist always failed, or breaks a constraint on average.
    """

    mean: np.ndarray
    error: np.ndarray
    freedom: np.ndarray


def own_noise(table: np.ndarray) -> Noise:
    """Estimate the noise from values (point, seed), as the residual of a two-way layout.

    What each point has in common is taken out, and so is what each seed has.
    """
    table = table[(table < np.inf).sum(axis=1) > 1]
    table = table[:, (table < np.inf).all(axis=0)]
    if not (freedom := max(table.shape[0] - 1, 0) * max(table.shape[1] - 1, 0)):
        return Noise(np.inf, 0)
    rest = table - table.mean(axis=0)
    rest -= rest.mean(axis=1, keepdims=True)
    return Noise(float(np.sqrt(np.square(rest).sum() / freedom)), freedom)


def revised(noise: Noise, finalists: list[Finalist], winner: np.ndarray) -> Noise:
    """Raise the noise to what all replications have shown, since a few seeds may have hidden it.

    That is the largest noise in a paired difference. If the `winner`'s values have rare outliers,
    nothing shows that those strike all points alike, so all their variance counts.
    """
    base = max(finalists, key=lambda finalist: len(finalist.values))
    pairs = (own_noise(np.array([f.values, base.values[: len(f.values)]])) for f in finalists)
    seen = [pair.sd for pair in pairs if pair.freedom >= MANY]
    if len(winner) >= MANY and winner.std() > OUTLIERS * np.ptp(np.quantile(winner, [0.25, 0.75])):
        seen.append(float(winner.std()))
    return noise._replace(sd=max(noise.sd, *seen, 0.0))


def contrasts(finalists: list[Finalist], noise: Noise) -> Contrasts:
    """Estimate each finalist's mean from paired differences, in which shared noise cancels.

    It is the most replicated finalist's mean, plus the mean difference from that one seed by seed.
    """
    base = max(finalists, key=lambda f: (len(f.good), -f.good.sum()))
    rows = []
    for finalist in finalists:
        own = finalist.values[: len(base.values)]
        other = base.values[: len(finalist.values)]
        both = (own < np.inf) & (other < np.inf)
        gaps = own[both] - other[both]
        count = int(both.sum())
        if not count or (finalist.constr > 0).any():
            rows.append((np.inf, 0.0, 1))
            continue
        variance = (count * gaps.var() + POOLED * 2 * noise.sd**2) / (count - 1 + POOLED)
        error = 0.0 if finalist is base else np.sqrt(variance / count)
        rows.append((gaps.mean() + base.good.mean(), error, count - 1 + POOLED))
    return Contrasts(*np.array(rows).T)


def table(
    archive: Archive, finalists: list[Finalist], mean: np.ndarray, draws: np.ndarray, sign: float
) -> xr.Dataset:
    """Return the group `finalists` of a saved run. `draws` (draw, finalist) are of true means."""
    wins = draws == draws.min(axis=1, keepdims=True)
    columns = {
        "mean": sign * mean,
        "sd": [finalist.sd for finalist in finalists],
        "replications": [len(finalist.outputs) for finalist in finalists],
        "p_best": (wins / wins.sum(axis=1, keepdims=True)).mean(axis=0),
    }
    x = archive.to_user(np.array([finalist.point for finalist in finalists]))
    variables = {name: ("finalist", np.asarray(column)) for name, column in columns.items()}
    return xr.Dataset({"x": (("finalist", "parameter"), x), **variables})

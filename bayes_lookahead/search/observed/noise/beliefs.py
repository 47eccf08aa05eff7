"""What a noisy run believes of its designs: draws of their true means, and the one to recommend."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_lookahead.inference.means import data, sampler, ties
from bayes_lookahead.search.observed.noise.replications import Design, Replications

#: A design is judged by this quantile of its draws, or if it is listed by their median. A penalty
#: of so many objective scales is added for the chance that it is infeasible.
CAUTION = 0.7
PENALTY = 2.0
#: It is feasible with at least this probability, as long as any design is.
FEASIBLE = 0.75
#: A descent's later nominee replaces an earlier one, unless it is as good in fewer draws than this.
AS_GOOD = 0.05
#: For that it needs half as many replications, or this many.
ENOUGH = 30
#: Where feasibility is in doubt, it also needs so many replications, or half as many as any other
#: of those that are so likely to be feasible.
PROVEN = 20
#: A design is on a plateau until so many of its values have beaten that.
GAINS = 5


@dataclass(frozen=True)
class Beliefs:
    """Draws of the true means of some designs. Lower is better."""

    designs: list[Design]
    #: (design, seed, output), with NaN where there is no replication and +inf where one failed.
    table: np.ndarray
    #: (draw, design): the objective's means, and whether those of all constraints are met.
    means: np.ndarray
    feasible: np.ndarray
    #: (design, draw, constraint): the constraints' means.
    constr: np.ndarray
    #: The objective scale.
    unit: float
    #: Whether the objective has only changed with the design, while a constraint has shown noise.
    steady: bool
    #: Whether the designs are all those of a finite space.
    listed: bool
    #: Whether the draws also rest on designs that later ones have replaced.
    replaced: bool = False

    @cached_property
    def values(self) -> np.ndarray:
        """(design, seed): the objective, with NaN where there is none."""
        return np.where(self.table[..., 0] < np.inf, self.table[..., 0], np.nan)

    @cached_property
    def counts(self) -> np.ndarray:
        """(design,): the replications that worked."""
        return np.asarray(np.count_nonzero(self.values == self.values, axis=1))

    @cached_property
    def p_feasible(self) -> np.ndarray:
        return np.asarray(self.feasible.mean(axis=0))

    @cached_property
    def _eligible(self) -> np.ndarray:
        """(design,): whether it is likely enough to be feasible."""
        seen = self.counts >= min(self.counts.max(), 2)
        return np.asarray(seen & (self.p_feasible >= min(FEASIBLE, self.p_feasible[seen].max())))

    @cached_property
    def _needed(self) -> int:
        """The replications for a recommendation. Under noisy constraints, few pass by luck."""
        in_doubt = ((self.p_feasible > 0) & (self.p_feasible < 1)).any()
        return int(in_doubt * np.ceil(min(self.counts[self._eligible].max() / 2, PROVEN)))

    @cached_property
    def best(self) -> int:
        """The recommended design."""
        return self._best_of(self._eligible & (self.counts >= self._needed))

    @property
    def lacking(self) -> np.ndarray:
        """(design,): the replications that are all that keeps one from being recommended."""
        favourite = np.arange(len(self.designs)) == self._best_of(self._eligible)
        return np.asarray(favourite * (self._needed - self.counts).clip(0))

    def _best_of(self, safe: np.ndarray) -> int:
        if not self.p_feasible[safe].any():
            worst = [np.median(one, axis=0).max() for one in self.constr]
            return int(np.where(safe, worst, np.inf).argmin())
        caution = 0.5 if self.listed else CAUTION
        cautious = np.quantile(self.means, caution, axis=0)
        level = self.means[:, [np.where(safe, cautious, np.inf).argmin()]]
        scores = np.quantile(self.means - level, caution, axis=0)
        return int(np.where(safe, scores - PENALTY * self.unit * self.p_feasible, np.inf).argmin())

    @property
    def design(self) -> Design:
        return self.designs[self.best]

    @cached_property
    def points(self) -> np.ndarray:
        return np.array([design.point for design in self.designs])

    @property
    def level(self) -> np.ndarray:
        """(draw,): the recommended design's mean."""
        return np.asarray(self.means[:, self.best])

    @property
    def had(self) -> np.ndarray:
        """(design,): the replications, with those that failed."""
        return np.asarray(np.count_nonzero(~np.isnan(self.table[..., 0]), axis=1))

    @property
    def allowed_means(self) -> np.ndarray:
        """(draw, design): the means, with +inf where a design is infeasible."""
        return np.where(self.feasible, self.means, np.inf)

    def has_gained(self, worst: float) -> bool:
        """Return whether the recommended design has beaten the `worst` value more than seldom."""
        return bool(np.count_nonzero(self.values[self.best] < worst) >= GAINS)

    def only(self, kept: np.ndarray) -> "Beliefs":
        designs = [self.designs[k] for k in kept]
        draws = self.means[:, kept], self.feasible[:, kept], self.constr[kept]
        replaced = len(kept) < len(self.designs)
        alike = self.unit, self.steady, self.listed
        return Beliefs(designs, self.table[kept], *draws, *alike, replaced)

    def replaces(self, later: int, earlier: int) -> bool:
        """Return whether a descent's later nominee should stand in for an earlier one.

        The descent has fitted many more values than the two have of their own. So the later one is
        taken for better, unless those say otherwise.
        """
        new = self.designs[later]
        old = self.designs[earlier]
        if old.source is None or new.source is not old.source or new.round <= old.round:
            return False
        known = self.counts[later] >= min(self.counts[earlier] / 2, ENOUGH)
        safe = self.p_feasible[later] >= self.p_feasible[earlier] - 0.02
        as_good = np.mean(self.means[:, later] <= self.means[:, earlier]) >= AS_GOOD
        return bool(known and safe and as_good)


def believe(
    archive: Replications,
    designs: Sequence[Design],
    size: int,
    rng: np.random.Generator,
    chosen_too: bool = False,
    compared: Sequence[Design] = (),
) -> Beliefs | None:
    """Draw the designs' true means, or return None if none has a value.

    A nominee that has no value yet is left out, and so is a design that has always failed.
    `chosen_too` also counts the values on the fixed seeds. Designs that were once `compared` with
    these take part in the pooling of near ties, since it is the unlucky ones that were dropped.
    """
    table, _ = archive.table(designs, chosen_too)
    listed = archive.listed
    worked = table[..., 0] < np.inf
    if not worked.any():
        return None
    untried = np.isnan(table[..., 0]).all(axis=1) & listed
    kept = np.flatnonzero(worked.any(axis=1) | untried)
    table = table[kept][:, worked.any(axis=0) | (table[kept, :, 0] == np.inf).any(axis=0)]
    worked = table[..., 0] < np.inf
    values = np.where(worked[..., None], table, np.nan).transpose(2, 0, 1)
    outputs = archive.described()
    prepared = [data.prepare(*pair, listed) for pair in zip(values, outputs, strict=True)]
    objective, *limits = sampler.sample(prepared, size, rng)
    constr = np.reshape([one.means for one in limits], (len(limits), size, len(kept))).T
    # The doubt about a steady constraint is the same at every design, and so decides nothing.
    steady = np.array([one.steady for one in outputs[1:]], dtype=bool)
    estimates = np.array([one.estimates for one in prepared]).T[:, None, 1:]
    feasible = (np.where(steady, estimates, constr) <= 0).all(axis=2).T
    chances = feasible.mean(axis=0)
    eligible = chances >= chances.max() / 2
    tried = eligible & worked.any(axis=1)
    keys = {design.key for design in designs}
    dropped = {design.key: design for design in compared if design.key not in keys}
    former = _former(archive, list(dropped.values()), size, rng)
    seen = ties.pooled(objective.seen, prepared[0].sds, tried, listed, rng, former)
    means = objective._replace(seen=seen).means
    centres = np.median(means, axis=0)
    others = archive.outputs[archive.sample, 0] if archive.sample and not chosen_too else centres
    unit = _objective_scale(others, centres[eligible].min())
    if archive.mostly_worst:  # The sample's values then say nothing of the size of a gain.
        values = archive.outputs[archive.worked, 0]
        unit = max(unit, float(np.mean(values.max() - values)))
    designs = [designs[k] for k in kept.tolist()]
    found = Beliefs(designs, table, means, feasible, constr, unit, outputs[0].steady, listed)
    nominees = [k for k, design in enumerate(designs) if design.source]
    standing = [i for i in range(len(kept)) if not any(found.replaces(j, i) for j in nominees)]
    return found.only(np.array(standing))


def _former(
    archive: Replications, designs: Sequence[Design], size: int, rng: np.random.Generator
) -> ties.Former | None:
    """Draw the objective's means at designs that are no longer compared, if any has a value."""
    if not designs:
        return None
    values = archive.table(designs)[0][..., 0]
    worked = values < np.inf
    if not worked.any():
        return None
    values = np.where(worked, values, np.nan)[worked.any(axis=1)][:, worked.any(axis=0)]
    prepared = data.prepare(values, archive.described()[0], archive.listed)
    [drawn] = sampler.sample([prepared], size, rng)
    return ties.Former(drawn.seen, prepared.sds)


def _objective_scale(values: np.ndarray, level: float) -> float:
    """Return the lower quartile of the distances of these values from the `level`."""
    gaps = np.abs(values - level)
    gaps = np.sort(gaps[(gaps > 0) & (gaps < np.inf)])
    return float(gaps[len(gaps) // 4] if len(gaps) else abs(level) or 1.0)

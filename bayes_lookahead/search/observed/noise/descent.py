"""A descent of the mean, by response surfaces on ever new seeds.

Each round evaluates its centre and mirrored pairs of points around it. A few pairs share a seed,
so that every evaluation both searches and averages (Kiefer and Wolfowitz, 1952). The next centre is
the minimizer of a surface through all values nearby.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference import surface
from bayes_lookahead.search.engine.archive import OPEN
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.observed.noise.local_model import LocalModel, Outlook, room
from bayes_lookahead.search.observed.noise.replications import Design, Replications

#: The first width of the region on each axis and the largest, in widths of the domain. A step goes
#: at most one width.
WIDTH = 0.15
WIDEST = 0.4
#: In one round a width changes by at most these factors.
SHRINK = 0.72
GROW = 1.35
#: A width aims at a curvature of this many σ over the cube root of the stencils so far, and at a
#: change of at most the second in any log odds that bind.
SIGNAL = 1.6
LOG_ODDS = 1.0
#: Across a lopsided valley it aims lower, by the share of the noise that seeds leave or by this.
NARROWEST = 0.2
#: It is at most the distance to the bound, or this share of the other axes' median distance.
CRAMPED = 0.45
#: The noise is at most this multiple of its first estimate. A step is taken back if it is worse by
#: so many errors of that size.
PURE = 1.3
WORSE = 3.0
#: So many pairs share a seed, and there is a diagonal one for so many axes.
PAIRS = 4
#: A descent has at least so many rounds. Once it has arrived, each adds this share to its values.
MIN_ROUNDS = 3
ROUND = 0.25
#: At an infeasible centre, it has arrived only after so many rounds in a row without a whole step.
#: Noise alone stops it for fewer, and it would then count as a local minimum.
STALLED = 3
#: Nominees keep within each constraint by so many errors. The last is the next centre.
MARGINS = (2.0, 1.0)
#: Where the region is at most so many steps of a grid wide, the best points with smaller margins
#: are nominees too: so many for each margin.
COARSE = 4
ON_GRID = 3
#: The draws of where it would end, for a decision.
OUTLOOK = 48


class Descent:
    """The state of one descent, which `Rounds` advance. It nominates its centres as designs.

    `noises` are first estimates of each output's noise.
    """

    def __init__(
        self,
        archive: Replications,
        start: np.ndarray,
        noises: np.ndarray,
        width: float,
    ) -> None:
        self.archive = archive
        self.space = space = archive.space
        self.axes = space.active_axes(start, ~space.unordered)
        self.centre = start
        self.widths = np.maximum(width, space.step(start)[self.axes])
        self.noises = noises
        #: What the noise is at most, so that more is the surface's misfit.
        self.pure_noise = PURE * noises[0] or np.inf
        self.rounds = 0
        self.spent = 0
        #: How often it went on because none of its nominees had a value.
        self.retries = 0
        #: Whether it has stopped taking whole steps in one direction.
        self.arrived = not len(self.axes)
        #: The descent into whose region it has run, if any.
        self.joined: Descent | None = None
        self.nominees = [archive.design(start, self)]
        self.start = self.nominees[0].key
        #: The nominees that later ones have pushed out.
        self.former: list[Design] = []
        self.model: LocalModel | None = None
        self.outlook: Outlook | None = None
        d = len(self.axes)
        self.n_pairs = d + -(-d // PAIRS) if d > 1 else d
        self._previous = start
        self._last_step = np.zeros(d)
        self._stalled = 0

    @property
    def final(self) -> "Descent":
        return self.joined.final if self.joined else self

    def stencil(self, rng: np.random.Generator) -> tuple[np.ndarray, list[int]]:
        """Return points and their seeds: a pair along each axis, and some along diagonals.

        Each seed also gets the centre, and the first seed the centre before. Common seeds sharpen a
        slope, but tell less of a constraint's level. So at rest on noisy constraints only
        one pair shares a seed, and nothing does if all the noise is in rare events.
        """
        archive = self.archive
        d = len(self.axes)
        diagonals = 0.7 * rng.choice([-1, 1], (self.n_pairs - d, d))
        diagonals *= rng.random(diagonals.shape).argsort(axis=1) < PAIRS
        moves = rng.permutation(np.vstack([np.eye(d), diagonals]))
        moves *= rng.uniform(0.6, 1, (len(moves), 1))
        down, up = room(self.space.centred(self.centre)[self.axes], self.widths)
        share = 1 if archive.varies[1:].any() and self.arrived else PAIRS
        groups = []
        for group in np.array_split(moves, max(-(-len(moves) // share), 1)):
            points = np.tile(self.centre, (1 + 2 * len(group), 1))
            points[1:, self.axes] += np.vstack([group, -group]).clip(-down, up) * self.widths
            groups.append(np.vstack([self.centre, self.space.project(points[1:])]))
        groups[0] = np.vstack([groups[0], self._previous])
        points = np.vstack(groups)
        if self.model and self.model.rare.any() and not archive.varies[0]:
            return points, archive.new_seeds(len(points))
        return points, np.repeat(archive.new_seeds(len(groups)), list(map(len, groups))).tolist()

    def fitted(self, archive: Replications) -> LocalModel:
        """Return a model of the values that an archive has now, about the last centre."""
        widths = self.model.widths if self.model else self.widths
        return LocalModel(archive, self._previous, widths, self.noises)

    def retreat(self) -> None:
        """Go back from a centre that fails, or is clearly worse than the one before."""
        self.rounds += 1
        self.nominees = [
            one for one in self.nominees if (one.point != self.centre).any()
        ] or self.nominees
        self.centre = self._previous
        self.widths = np.maximum(SHRINK**2 * self.widths, self.space.step(self.centre)[self.axes])
        self.arrived = True

    def accepts(self, points: np.ndarray, seeds: np.ndarray, values: np.ndarray) -> bool:
        """Return whether a round's values show a centre that works, and is not clearly worse."""
        worked = values < np.inf
        at_centre = (points == self.centre).all(axis=1)
        here = at_centre & worked
        before = (points == self._previous).all(axis=1) & worked
        _, new, old = np.intersect1d(seeds[here], seeds[before], return_indices=True)
        rises = values[here][new] - values[before][old]
        if self.model and len(self.model.surfaces) > len(self.archive.varies):
            return bool(worked.any())  # At an edge, a centre that fails says where that is.
        if self.archive.n_constraints or not len(rises):
            return bool(here.any() if at_centre.any() else worked.any())
        return bool(rises.mean() <= WORSE * self.pure_noise / np.sqrt(len(rises)))

    def advance(self, replications: int, rng: np.random.Generator) -> None:
        """Step to the minimizer of a new model. A nominee may get so many `replications`."""
        archive = self.archive
        self.rounds += 1
        self._previous = self.centre
        if not len(self.axes):
            return
        self.model = model = LocalModel(archive, self.centre, self.widths, self.noises)
        self.noises = model.noises
        margins = MARGINS if len(model.surfaces) > 1 else MARGINS[-1:]
        points = [model.best_points(margin, replications, rng)[0] for margin in margins]
        if self.space.discrete[self.axes].all() and self.arrived:
            steps = self.space.step(self.centre)[self.axes]
            count = ON_GRID if (self.widths <= COARSE * steps).all() else 0
            rivals = (model.best_points(margin, replications, rng)[:count] for margin in (0.0, 0.5))
            points = [*np.vstack(list(rivals)), *points]
        points = [point for point in points if self.space.allows(archive.to_user(point[None]))]
        self.centre = points[-1] if points else self.centre
        self.former += [one for one in self.nominees if one.round < self.rounds - 1]
        self.nominees = [one for one in self.nominees if one.round >= self.rounds - 1]
        self.nominees += [archive.design(point, self, self.rounds) for point in points]
        [step] = model.offsets(self.centre[None])
        onward = (np.abs(step) > 0.9) & (step * self._last_step >= 0)
        broken = model.broken(model.means @ surface.terms(step[None])[0])
        self._stalled = 0 if onward.any() else self._stalled + 1
        self.arrived = self._stalled >= (STALLED if broken.any() else 1)
        self._last_step = step
        weights = broken if broken.any() else model.multipliers
        self.widths = self._next_widths(model, weights, onward)

    def _next_widths(
        self, model: LocalModel, weights: np.ndarray, onward: np.ndarray
    ) -> np.ndarray:
        """Return widths that keep noise and bias in balance, and that grow along the way `onward`.

        The `weights` sum the outputs to what the steps minimize: the Lagrangian, or the broken
        constraints. Its curvature across a width should be a few of its errors. Where seeds cancel
        most of the noise, a narrow region costs little, and spares a lopsided valley its bias. A
        region keeps clear of a bound, unless the slope presses it there.
        """
        d = len(self.axes)
        slopes, squares = np.hsplit(model.means[:, 1 : 1 + 2 * d], 2)
        slope_errors, square_errors = np.hsplit(model.errors[:, 1 : 1 + 2 * d], 2)
        curvatures = np.hypot(weights @ squares, weights @ square_errors / 2) + 1e-300
        stencils = max(model.count / (2 * self.n_pairs + 1), 1)
        noises = np.r_[min(model.noises[0], self.pure_noise), model.noises[1:]]
        wanted = SIGNAL * np.linalg.norm(weights * noises) / np.cbrt(stencils)
        lopsided = np.abs(model.means[0, -d:]) > model.errors[0, -d:]
        unshared = max(model.surfaces[0].noise / model.surfaces[0].spread, NARROWEST)
        wanted *= np.where(lopsided & (weights[0] > 0), unshared, 1)
        sure = np.abs(slopes) - slope_errors
        odds = sure[model.rare & (weights > 0)].max(axis=0, initial=1e-9)
        factors = np.sqrt(np.minimum(wanted / curvatures, LOG_ODDS / odds)).clip(SHRINK, GROW)
        widths = self.widths * np.where(onward, GROW, factors)
        centre = self.space.centred(self.centre)[self.axes]
        gaps = np.minimum(centre, 1 - centre)
        pressed = np.sign(0.5 - centre) * slopes[0] > 2 * (slope_errors[0] + np.abs(squares[0]))
        clear = np.maximum(gaps, CRAMPED * np.median(gaps))
        widths = np.minimum(widths, np.maximum(clear, np.where(pressed, 1, 0.4) * self.widths))
        least = np.maximum(self.space.step(self.centre), 1e3 * self.space.min_step)[self.axes]
        return np.asarray(np.maximum(np.minimum(widths, WIDEST), least))

    def holds(self, points: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
        """Return which of the points lie in its region, as regions of these `widths` see it."""
        gaps = np.abs(self.space.offsets(points, self.centre))
        alike = ~gaps[:, self.space.unordered].any(axis=1)
        if alike.any():  # Under other options, a region may have other axes.
            alike &= (gaps[:, self.axes] <= np.sqrt(widths * self.widths).clip(max=WIDTH)).all(
                axis=1
            )
        return np.asarray(alike)


class Terms(NamedTuple):
    """What a turn of a descent may spend, and on what its rounds depend."""

    #: No round starts once the first is spent, and none is planned to go beyond the second.
    allowance: int
    most: int
    #: The least stencils in a round, and the workers that it should keep busy.
    stencils: int
    width: int
    #: How many replications a nominee may get in the end.
    replications: int


class Rounds(Sequential):
    """Advances a descent until it arrives, joins one of the `others`, or has used its allowance."""

    origin = "descent"

    def __init__(
        self, descent: Descent, others: Sequence[Descent], terms: Terms, rng: np.random.Generator
    ) -> None:
        super().__init__(descent.archive)
        self.descent = descent
        self.others = others
        self.terms = terms
        self.rng = rng

    def _round(self) -> Steps[bool]:
        """Evaluate a round's stencils, and return whether its centre is accepted."""
        descent = self.descent
        terms = self.terms
        parts = [descent.stencil(self.rng)]
        size = len(parts[0][1])
        wanted = ROUND * descent.model.count if descent.arrived and descent.model else 0
        count = min(round(wanted / size), (terms.most - len(self.rows)) // size)
        count = max(count, terms.stencils, -(-(2 * terms.width - 1) // size))
        parts += [descent.stencil(self.rng) for _ in range(count - 1)]
        points = np.vstack([points for points, _ in parts])
        seeds = [seed for _, part in parts for seed in part]
        first = len(self.rows)
        yield self.ask(points, seeds=seeds, stragglers=terms.width - 1)
        descent.spent += len(points)
        told = np.not_equal(self.rows[first:], OPEN)
        values = self.archive.outputs_at(self.rows[first:])[:, 0]
        return descent.accepts(points[told], np.array(seeds)[told], values[told])

    def steps(self) -> Steps[None]:
        descent = self.descent
        while len(self.rows) < self.terms.allowance:
            if (yield from self._round()):
                descent.advance(self.terms.replications, self.rng)
            else:
                descent.retreat()
            near = (
                one
                for one in self.others
                if one.holds(descent.centre[None], descent.widths) and not one.joined
            )
            descent.joined = next(near, None)
            if descent.joined:
                return
            if descent.arrived and descent.rounds >= MIN_ROUNDS:
                break
        if descent.model:
            known = np.array([one.point for one in descent.nominees])
            descent.outlook = descent.model.outlook(OUTLOOK, known, self.rng)

"""A fit's posterior over all minima that fit well: where to evaluate next, and its draws."""

import copy
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.check import Check
from bayes_lookahead.inference.residuals.density import Density
from bayes_lookahead.inference.residuals.draws import Draws, Part
from bayes_lookahead.inference.residuals.evaluated import NEAR, Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace
from bayes_lookahead.inference.residuals.mode import MAX_POINTS, Mode
from bayes_lookahead.inference.residuals.symmetry import Exchange, Symmetry, exchanged

#: A minimum takes part if it lies within the likelihood-ratio region of this level. A wider basin
#: than the best one's may make up for a log likelihood that is lower, by at most so much.
LEVEL = 0.99
WIDER = 7.0
MAX_MODES = 8
#: A mode has so many rounds before another begins, unless it passes. It may take that one in.
FIRST_ROUNDS = 4
#: Chains have mixed if their autocorrelation time is below this.
MIXED = 4.0
#: A mode has weight with this share of the draws.
WEIGHTY = 0.02
#: The searches agree if so many of them, and this share, have ended at the best fit's log density,
#: give or take so much.
AGREEING = 3, 0.25
ALIKE = 0.1


class Minimum(NamedTuple):
    """Where a search has ended: a row of the evaluated points, and its axes' `units` there."""

    row: int
    units: np.ndarray


class Agreement(NamedTuple):
    """What the searches' ends say of the best fit."""

    #: Enough of them have reached its level.
    agreed: bool
    #: Only one has, and others have ended elsewhere.
    alone: bool
    #: They do not agree, and one has ended nearly as well. So do searches that only fit the noise.
    rivalled: bool

    @classmethod
    def of(cls, levels: np.ndarray) -> "Agreement":
        """Judge the ends' log densities. The best fit's is first."""
        gaps = levels[0] - levels
        alike = np.abs(gaps) < ALIKE
        agreed = bool(alike.sum() >= max(AGREEING[0], AGREEING[1] * len(gaps)))
        rivalled = not agreed and (gaps[~alike] < WIDER).any()
        return cls(agreed, bool(alike.sum() == 1 < len(gaps)), bool(rivalled))


def round_size(mode: Mode) -> int:
    """Return the number of points for a mode's next round."""
    least = 2 * mode.size + 4
    return max(least, len(mode.own) // 3) if mode.own else least


def _log_volume(linear: Laplace) -> float:
    """Return the log of a basin's volume in the cube, by the linear model."""
    lengths = np.sqrt(2 * np.pi) * linear.widths * np.linalg.norm(linear.directions, axis=0)
    return float(np.log(lengths.clip(1e-100, 1)).sum())


def _log_densities(density: Density, evaluated: Evaluated, rows: Sequence[int]) -> np.ndarray:
    space = evaluated.space
    priors = space.prior_residuals(space.to_user(evaluated.points[list(rows)]))
    return np.asarray(density.at(evaluated.table(rows)) - np.square(priors).sum(axis=1) / 2)


class Posterior:
    """The modes so far. Each takes in the minima that lie among its draws or their images."""

    def __init__(self, dimensions: int) -> None:
        self.modes: list[Mode] = []
        self.symmetry = Symmetry(dimensions)
        #: The minima that take part, and those of them that are in no mode yet.
        self._minima: list[Minimum] = []
        self._waiting: list[Minimum] = []
        #: The log density of every mode's minimum and theirs, with what a wider basin adds.
        self._levels: dict[int, float] = {}
        self._volumes: dict[int, float] = {}

    def update(self, evaluated: Evaluated, minima: Sequence[Minimum]) -> None:
        """Take up the evaluations, and the `minima` with the best first."""
        self.evaluated = evaluated
        # An option that leaves no parameter to vary has no mode.
        movable = evaluated.space.active(self._points(minima)) & ~evaluated.space.unordered
        minima = [minima[0], *compress(minima[1:], movable.any(axis=1)[1:] | ~movable[0].any())]
        self.best = evaluated.linearized(*minima[0])
        self.density = Density(evaluated, self.best)
        copies = [Minimum(row, np.ones_like(minima[0].units)) for row in self.symmetry.copies]
        begun = [Minimum(mode.row, mode.linear.units) for mode in self.modes]
        self._weigh([*minima, *copies, *begun])
        self._minima = [one for one in minima if one.row in self._levels]
        self.agreement = Agreement.of(
            _log_densities(self.density, evaluated, [one.row for one in minima])
        )
        self._waiting = [one for one in (*minima, *copies) if one.row in self._levels]
        if evaluated.stochastic:
            self._keep_nearby(minima[0].row)
        modes = [mode for mode in self.modes if mode.row in self._levels]
        self.modes = []
        for mode in modes:
            if not self._is_an_image(mode):
                self.modes.append(mode)
                self._take_in(mode)

    def _weigh(self, minima: list[Minimum]) -> None:
        """Find the levels of the minima that take part. The best is first."""
        levels = _log_densities(self.density, self.evaluated, [one.row for one in minima])
        least = levels[0] - special.chdtri(max(self.size, 1), 1 - LEVEL) / 2
        for k in np.flatnonzero((levels < least) & (levels > least - WIDER))[:MAX_MODES]:
            row, units = minima[k]
            if row not in self._volumes:
                linear = self.evaluated.linearized(row, units, self.best.scatter)
                measured = not linear.jacobian.vague.any()
                self._volumes = self._volumes | {row: _log_volume(linear) if measured else -np.inf}
            levels[k] += max(self._volumes[row] - _log_volume(self.best), 0)
        pairs = zip(minima, levels.tolist(), strict=True)
        self._levels = {one.row: level for one, level in pairs if level >= least}

    def _keep_nearby(self, best: int) -> None:
        """Keep only a mode at the best fit. A stochastic model's misfits cannot weigh others."""
        point = self.evaluated.points[best]
        self._levels = {best: 0.0}
        for mode in self.modes:
            near = np.abs(mode.linear.offsets(point)).max() < NEAR
            if (near and self.evaluated.alike(best)[mode.row]) or mode.covers(point[None]):
                self._levels = {mode.row: 0.0}
                self._waiting = []

    @property
    def size(self) -> int:
        return int(self.best.basis.shape[1])

    def _covered(self, mode: Mode, points: np.ndarray) -> np.ndarray:
        """Return which points lie among a mode's draws, or have an image that does."""
        covered = mode.covers(points)
        if len(self.symmetry.group) > 1:
            cloud = mode.linear.points(mode.cloud)
            covered |= mode.covers(self.symmetry.nearest(self.evaluated.space, points, cloud))
        return covered

    def _is_an_image(self, mode: Mode) -> bool:
        point = mode.linear.point[None]
        symmetric = len(self.symmetry.group) > 1
        return symmetric and any(self._covered(earlier, point)[0] for earlier in self.modes)

    def _points(self, minima: Sequence[Minimum]) -> np.ndarray:
        return self.evaluated.points[[one.row for one in minima]]

    def _take_in(self, mode: Mode) -> None:
        """Stop waiting for the minima that a mode covers."""
        covered = self._covered(mode, self._points(self._waiting)) if self._waiting else ()
        self._waiting = [
            one
            for one, inside in zip(self._waiting, covered, strict=True)
            if not inside and one.row != mode.row
        ]

    @property
    def _more(self) -> bool:
        """Whether a minimum waits for a mode, and can have one."""
        return bool(self._waiting) and len(self.modes) < MAX_MODES

    def _begin_mode(self, rng: np.random.Generator) -> Mode:
        row, units = self._waiting.pop(0)
        self.modes.append(Mode(row, self.evaluated.linearized(row, units, self.best.scatter), rng))
        return self.modes[-1]

    def _doubts(self) -> list[float]:
        """Return each mode's excess of error, times its density as a share of the best one's."""
        top = max(self._levels.values())
        return [
            mode.check.excess * np.exp((self._levels[mode.row] - top) / mode.temperature**2)
            if len(mode.own) < MAX_POINTS + round_size(mode)
            else 0.0
            for mode in self.modes
        ]

    @property
    def _informative(self) -> bool:
        return bool(self.size and not (self.density.flat or self.density.exact))

    @property
    def exchange(self) -> Exchange | None:
        """The next exchange of parameters that is worth an evaluation, if any."""
        if self.evaluated.stochastic or not self._informative:
            return None
        return self.symmetry.untried(self.evaluated.space, self.best, self._points(self._minima))

    @property
    def doubt(self) -> float:
        """How unsure it is, from 0 to 1. It is 0 if evaluations would not help.

        A stochastic model's error falls only as 1 / √n, so most of its n points are needed when it
        has nearly passed. Its doubt stays at 1 until then.
        """
        if not self._informative:
            return 0.0
        if self._more or self.exchange:
            return 1.0
        excess = max(self._doubts(), default=0.0)
        return (1.0 if self.evaluated.stochastic else min(excess / 10, 1)) * (excess > 1)

    def next_mode(self, rng: np.random.Generator) -> Mode:
        """Return the mode that is least sure, with its surrogate and its cloud up to date."""
        young = [one.rounds < FIRST_ROUNDS and one.check.excess > 1 for one in self.modes]
        if self._more and not any(young):
            self._begin_mode(rng)
            number = len(self.modes) - 1
        else:
            number = young.index(True) if self._more else int(np.argmax(self._doubts()))
        self.modes[number] = mode = self.modes[number].refitted(self.evaluated, self.density)
        mode.heat(rng)
        self._take_in(mode)
        return mode

    def updated(self, evaluated: Evaluated, minima: Sequence[Minimum]) -> "Posterior":
        """Return a copy that has taken these up. Drawing from it changes nothing here."""
        view = copy.copy(self)
        view.update(evaluated, minima)
        return view

    def _draw_rows(self, count: int, rng: np.random.Generator) -> Draws:
        """Return draws among the evaluated points, where only options can change."""
        evaluated = self.evaluated
        rows = [evaluated.best]
        if evaluated.space.unordered.all() and not (self.density.flat or self.density.exact):
            allowed = np.flatnonzero(evaluated.worked & (evaluated.constr <= 0).all(axis=1))
            rows = allowed[np.unique(evaluated.points[allowed], True, axis=0)[1]].tolist()
        weights = special.softmax(_log_densities(self.density, evaluated, rows))
        return Draws.among(evaluated, self.best, self.density, rng.choice(rows, count, p=weights))

    def _may_miss_minima(self, modes: list[Mode]) -> bool:
        """Return whether minima that have weight are left out, or are likely not to be found yet.

        If f₁ were reached once and f₂ twice, about f₁ (f₁ - 1) / (2 f₂ + 2) are unseen (Chao,
        1987). A mode that is alone under its options says nothing of that.
        """
        if not self._informative:
            return False
        ends = self._points(self._minima)
        rows = [mode.row for mode in modes]
        rivals = [mode for mode in modes if self.evaluated.alike(mode.row)[rows].sum() > 1]
        hits = [int(self._covered(mode, ends).sum()) for mode in rivals]
        once = hits.count(1)
        twice = hits.count(2)
        return bool(self._waiting or self.exchange or once * (once - 1) >= 2 * twice + 2)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Return `count` draws, after beginning a mode for each minimum that still waits.

        The modes share them by their integrals. Each has its own chains, and a chain of the result
        takes each state from one of them at random (Carlin and Chib, 1995).
        """
        if not self.size:
            return self._draw_rows(count, rng)
        if not self._informative:  # No likelihood weighs other minima.
            self._waiting = self._waiting[: MAX_MODES if self.density.exact else 1]
        modes: list[Mode] = []
        states = []
        masses = []
        times = []
        while len(modes) < len(self.modes) or self._more:
            number = len(modes)
            mode = self.modes[number] if number < len(self.modes) else self._begin_mode(rng)
            mode = mode.refitted(self.evaluated, self.density)
            if self._waiting or len(self.modes) > 1:
                mode.heat(rng)
            self._take_in(mode)
            offsets, time = mode.chains(count, rng)
            mass = 0.0
            if self._more or len(self.modes) > 1:
                images = exchanged(self.evaluated.space, mode.linear.point, self.symmetry.group)
                own_images = int(mode.covers(images).sum())
                mass = mode.log_mass(offsets, rng) - np.log(max(own_images, 1))
            new = np.ones(count, dtype=bool)
            for earlier in modes:
                new &= ~self._covered(earlier, mode.linear.points(offsets))
            masses.append(mass + np.log(new.mean()) if new.any() else -np.inf)
            times.append(time)
            states.append(np.resize(offsets[new], offsets.shape))
            modes.append(mode)
        weights = special.softmax(np.nan_to_num(masses, nan=-1e300, posinf=-1e300, neginf=-1e300))
        ends = np.rint(count * weights.cumsum()[:-1]).astype(int)
        places = np.split(rng.permutation(count), ends)
        parts = [
            Part(mode, mode.snapped(offsets[at]), at)
            for mode, offsets, at in zip(modes, states, places, strict=True)
            if len(at)
        ]
        weighty = [part.mode for part in parts if len(part.places) > WEIGHTY * count]
        group = self.symmetry.group
        return Draws(
            self.evaluated,
            self.best,
            self.density,
            parts,
            group[rng.integers(len(group), size=count)],
            Check(*(weights @ [mode.check for mode in modes]).tolist()),
            mixed=bool(weights @ times < MIXED),
            complete=not self._may_miss_minima(weighty),
        )

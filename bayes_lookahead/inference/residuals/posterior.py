"""A fit's posterior over all minima that fit well: where to evaluate next, and its draws."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_lookahead.inference.residuals.density import Density
from bayes_lookahead.inference.residuals.evaluated import NEAR, Evaluated
from bayes_lookahead.inference.residuals.laplace import Laplace
from bayes_lookahead.inference.residuals.mode import MAX_POINTS, Mode

#: A minimum takes part if it lies within the likelihood-ratio region of this level.
LEVEL = 0.99
MAX_MODES = 8
#: A surrogate passes its check with an error up to this.
CHECKED = 0.1
#: A mode has so many rounds before another begins, unless it passes. It may take that one in.
FIRST_ROUNDS = 4
#: The most rounds of the final draws' chains, and what those may remember of their starts.
ROUNDS = 20
MIXED = 0.6


class Minimum(NamedTuple):
    """Where a search has ended: a row of the evaluated points, and its axes' `units` there."""

    row: int
    units: np.ndarray


class Part(NamedTuple):
    """A mode's draws, as offsets."""

    mode: Mode
    offsets: np.ndarray


class Draws(NamedTuple):
    """A posterior's draws by mode, and how far they can be trusted."""

    best: Laplace
    density: Density
    parts: list[Part]
    #: The surrogates' mean error at their last check, where 1 stands for none.
    error: float
    #: Whether the chains have forgotten their starts.
    mixed: bool


def error_of(mode: Mode) -> float:
    return mode.errors[-1] if mode.errors else 1.0


def round_size(mode: Mode) -> int:
    """Return the number of points for a mode's next round."""
    least = 2 * mode.size + 4
    return max(least, len(mode.own) // 3) if mode.own else min(least, 16)


class Posterior:
    """The modes so far. Each takes in the minima that lie among its draws."""

    def __init__(self) -> None:
        self.modes: list[Mode] = []
        #: The minima that are in no mode yet, and the log likelihood of every mode's and theirs.
        self._waiting: list[Minimum] = []
        self._levels: dict[int, float] = {}

    def update(self, evaluated: Evaluated, minima: Sequence[Minimum]) -> None:
        """Take up the evaluations, and the `minima` with the best first."""
        self.evaluated = evaluated
        self.best = evaluated.linearized(*minima[0])
        self.density = Density(evaluated, self.best)
        rows = [*(mode.row for mode in self.modes), *(minimum.row for minimum in minima)]
        space = evaluated.space
        levels = self.density.log(self.density.misfits(self.density.terms(evaluated.table(rows))))
        priors = space.prior_residuals(space.to_user(evaluated.points[rows]))
        levels = levels - np.square(priors).sum(axis=1) / 2
        least = levels[len(self.modes)] - special.chdtri(max(self.size, 1), 1 - LEVEL) / 2
        self._levels = {
            row: level for row, level in zip(rows, levels.tolist(), strict=True) if level >= least
        }
        self._waiting = [one for one in minima if one.row in self._levels]
        if evaluated.stochastic:
            self._keep_nearby(minima[0].row)
        self.modes = [mode for mode in self.modes if mode.row in self._levels]
        for mode in self.modes:
            self._take_in(mode)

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

    def _take_in(self, mode: Mode) -> None:
        """Stop waiting for the minima that a mode covers."""
        points = self.evaluated.points[[one.row for one in self._waiting]]
        covered = mode.covers(points) if len(points) else ()
        self._waiting = [
            one
            for one, inside in zip(self._waiting, covered, strict=True)
            if not inside and one.row != mode.row
        ]
        if len(self.modes) >= MAX_MODES:
            self._waiting = []

    def _begin_mode(self, rng: np.random.Generator) -> Mode:
        row, units = self._waiting.pop(0)
        self.modes.append(Mode(row, self.evaluated.linearized(row, units, self.best.scatter), rng))
        return self.modes[-1]

    def _doubts(self) -> list[float]:
        """Return each mode's error, times its likelihood as a share of the best one's."""
        top = max(self._levels.values())
        return [
            error_of(mode) * np.exp((self._levels[mode.row] - top) / mode.temperature**2)
            if len(mode.own) < MAX_POINTS + round_size(mode)
            else 0.0
            for mode in self.modes
        ]

    @property
    def doubt(self) -> float:
        """How unsure it is, from 0 to 1. It is 0 if evaluations would not help."""
        if self.density.flat or self.density.exact or not self.size:
            return 0.0
        doubt = max(self._doubts(), default=0.0)
        return 1.0 if self._waiting else doubt * (doubt > CHECKED)

    def next_mode(self, rng: np.random.Generator) -> Mode:
        """Return the mode that is least sure, with its surrogate and its cloud up to date."""
        young = [len(one.errors) < FIRST_ROUNDS and error_of(one) > CHECKED for one in self.modes]
        if self._waiting and not any(young):
            self._begin_mode(rng)
            number = len(self.modes) - 1
        else:
            number = young.index(True) if self._waiting else int(np.argmax(self._doubts()))
        self.modes[number] = mode = self.modes[number].refitted(self.evaluated, self.density)
        mode.heat(rng)
        self._take_in(mode)
        return mode

    def draws(
        self, evaluated: Evaluated, minima: Sequence[Minimum], count: int, rng: np.random.Generator
    ) -> Draws:
        """Return `count` draws, and change nothing. The modes share them by their integrals."""
        view = copy.copy(self)
        view.update(evaluated, minima)
        return view.draw(count, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Return `count` draws, after beginning a mode for each minimum that still waits."""
        if not self.size:
            return Draws(self.best, self.density, [], 0.0, True)
        if self.density.flat or self.density.exact:  # No likelihood weighs other minima.
            self._waiting = self._waiting[: MAX_MODES if self.density.exact else 1]
        parts: list[Part] = []
        masses = []
        memories = []
        while len(parts) < len(self.modes) or self._waiting:
            number = len(parts)
            mode = self.modes[number] if number < len(self.modes) else self._begin_mode(rng)
            mode = mode.refitted(self.evaluated, self.density)
            if self._waiting or len(self.modes) > 1:
                mode.heat(rng)
            self._take_in(mode)
            offsets, memory = mode.sample(count, 1.0, ROUNDS, rng)
            mass = 0.0
            if self._waiting or len(self.modes) > 1:
                mass = mode.log_mass(offsets, rng)
            new = np.ones(count, dtype=bool)
            for earlier in parts:
                new &= ~earlier.mode.covers(mode.linear.points(offsets))
            masses.append(mass + np.log(new.mean()) if new.any() else -np.inf)
            memories.append(memory)
            parts.append(Part(mode, offsets[new]))
        weights = special.softmax(np.nan_to_num(masses, nan=-1e300, posinf=-1e300, neginf=-1e300))
        counts = np.diff(np.rint(count * np.r_[0, weights.cumsum()]).astype(int))
        error = float(weights @ [error_of(part.mode) for part in parts])
        kept = [
            Part(mode, np.resize(offsets, (share, self.size)))
            for (mode, offsets), share in zip(parts, counts, strict=True)
            if share
        ]
        return Draws(self.best, self.density, kept, error, bool(weights @ memories < MIXED))

"""Points spread evenly over a region, however small it is, and the search for its first one."""

from collections import Counter

import numpy as np
from scipy import optimize

from bayes_lookahead.space.region import Region

#: Points kept as a picture of the region, and uniform points tried for them.
POOL = 192
TRIES = 4000
#: With this many hits among those, uniform points are drawn by rejection.
ROOMY = 40
#: Otherwise this many points are projected into the region, and walk for this many steps.
SEEDS = 48
BURN_IN = 25
#: Steps that part a new point from the one that it was copied from, and tries within a step.
WALK = 6
SHRINKS = 8
#: Rejection within a box gives up after this many rounds, of eight tries each.
ROUNDS = 12
#: A box is taken to lie outside the region after this many projections in a row have left it.
PROJECTIONS = 3


def _within(points: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    return np.asarray(((low <= points) & (points <= high)).all(axis=-1))


def _exact(region: Region) -> np.ndarray | None:
    """Find a point that meets the linear constraints on the grids, by integer programming."""
    cube = region.cube
    linear = [c for c in region.constraints if c.matrix is not None]
    if not linear or not cube.discrete.any() or cube.choices:
        return None
    # The unknowns count steps on a grid, and widths of the domain elsewhere.
    units = np.where(cube.discrete, cube.spacing, cube.high - cube.low)
    rows = []
    for c in linear:
        assert c.matrix is not None
        matrix = c.matrix[:, cube.free] * units
        base = c.matrix @ cube.bounds[:, 0]
        size = np.abs(matrix).max(axis=1) + 1e-300
        rows.append((matrix / size[:, None], (c.low - base) / size, (c.high - base) / size))
    found = optimize.milp(
        np.zeros(cube.dimensions),
        integrality=cube.discrete,
        bounds=optimize.Bounds(0, np.where(cube.discrete, cube.levels - 1, 1)),
        constraints=rows,
        options={"node_limit": 100_000},
    )
    if found.x is None:
        return None
    x = cube.bounds[:, 0].copy()
    x[cube.free] += found.x * units
    return region.project(cube.to_unit(cube.nearest(x)[0]), keep_grids=True)


def _violation(region: Region, u: np.ndarray) -> np.ndarray:
    breach = region.breach(region.cube.to_user(u)) - region.allowance
    return np.asarray(np.clip(breach / region.scale, 0, 1e100).sum(axis=1))


def _evolved(region: Region) -> np.ndarray:
    """Minimize the violation by differential evolution, for constraints whose slopes mislead."""
    found = optimize.differential_evolution(
        lambda u: _violation(region, u.T),
        [(0, 1)] * region.cube.dimensions,
        maxiter=400,
        popsize=max(300 // region.cube.dimensions, 5),
        callback=lambda intermediate_result: intermediate_result.fun == 0,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=0,
    )
    return min(region.project(found.x), found.x, key=lambda u: _violation(region, u[None])[0])


class Sampler:
    """Draws uniform points within the constraints: by rejection, or else by a Markov chain.

    Its `pool` of feasible points depends on the problem alone. `starts` may lie in the region.
    """

    def __init__(self, region: Region, starts: np.ndarray) -> None:
        self.region = region
        self.cube = region.cube
        rng = np.random.default_rng(0)
        tried = self.cube.snap(rng.random((TRIES, self.cube.dimensions)))
        violation = _violation(region, tried)
        self.pool = tried[violation == 0]
        self.roomy = len(self.pool) >= ROOMY
        #: Whether there is a nonlinear equality. A chain must be projected back onto it at every
        #: step, so uniform points are projected instead, once each.
        self.curved = any(c.matrix is None and (c.low == c.high).any() for c in region.constraints)
        if not self.roomy:
            nearest = tried[violation.argsort(kind="stable")[: SEEDS // 2]]
            self.pool = self._seeds(np.vstack([nearest, tried[: SEEDS // 2]]), starts)
            # Where most projections fail, the chain has to spread the few that did not.
            self.curved &= 2 * len(self.pool) > SEEDS
            self.pool = self.pool[np.arange(POOL) % len(self.pool)]
            for _ in range(0 if self.curved else BURN_IN):
                self.pool = self._step(self.pool, 0.0, 1.0, rng)

    def holds(self, u: np.ndarray) -> np.ndarray:
        return self.region.holds(self.cube.to_user(u))

    def _seeds(self, points: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return feasible points: the projections of these, or else what a search for one finds."""
        region = self.region
        seeds = np.vstack([self.pool, starts, *map(region.project, points)])
        for method in (_exact, _evolved):
            if not self.holds(seeds).any() and (point := method(region)) is not None:
                seeds = np.vstack([seeds, point])
        if not self.holds(seeds).any():
            x = self.cube.to_user(seeds[_violation(region, seeds).argmin()])
            raise ValueError(
                "No point within the bounds was found that meets the constraints. The nearest, "
                f"{self.cube.point_text(x)}, {region.complaint(x)}. If you know one that does, "
                "pass it as x0."
            )
        return np.asarray(self.cube.snap(seeds[self.holds(seeds)]))

    def _step(
        self,
        points: np.ndarray,
        low: np.ndarray | float,
        high: np.ndarray | float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Move each point by slice sampling (Neal, 2003), along a difference of the pool's points.

        These follow the region's shape, and lie within its linear equalities. A few directions are
        random, so that a pool which has collapsed can spread.
        """
        count = len(points)
        region = self.region
        lines = np.subtract(*self.pool[rng.integers(len(self.pool), size=(2, count))])
        free = (rng.random(count) < 0.1) | ~lines.any(axis=1)
        lines[free] = rng.normal(size=lines[free].shape) * 10 ** rng.uniform(-3, 0, (free.sum(), 1))
        left = -2 * rng.random(count)
        right = left + 2
        moved = points.copy()
        waiting = np.ones(count, dtype=bool)
        for turn in range(SHRINKS):
            t = rng.uniform(left, right)
            if not turn and self.cube.discrete.any():  # A whole difference stays on the grids.
                t = np.where(rng.random(count) < 0.5, np.sign(t), t)
            trials = points + t[:, None] * lines
            rows = np.flatnonzero(waiting & _within(trials, low, high))
            trials = self.cube.snap(trials)
            good = self.holds(trials[rows])
            if region.equal.any() and not turn % 4:
                for k in np.flatnonzero(~good):
                    trials[rows[k]] = region.project(trials[rows[k]])
                good = self.holds(trials[rows]) & _within(trials, low, high)[rows]
            moved[rows[good]] = trials[rows[good]]
            waiting[rows[good]] = False
            left = np.where(t < 0, t, left)
            right = np.where(t < 0, right, t)
        return moved

    def sample(self, low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a point of the region in each box.

        Where none is found, the point lies outside it.
        """
        points = low + rng.random(low.shape) * (high - low)
        missing = np.flatnonzero(~self.holds(points))
        for _ in range(ROUNDS if self.roomy else 0):
            rows = missing.repeat(8)
            trials = low[rows] + rng.random(low[rows].shape) * (high - low)[rows]
            good = self.holds(trials)
            points[rows[good]] = trials[good]
            missing = np.setdiff1d(missing, rows[good])
        for row in missing if self.curved else ():
            near = self.region.project(points[row])
            if _within(near, low[row], high[row]) and self.holds(near[None]):
                points[row] = near
                missing = missing[missing != row]
        left: Counter[bytes] = Counter()
        for row in missing:
            within = np.flatnonzero(_within(self.pool, low[row], high[row]))
            if len(within):
                points[row] = self.pool[rng.choice(within)]
            elif left[box := low[row].tobytes() + high[row].tobytes()] < PROJECTIONS:
                near = self.region.project(points[row])
                if _within(near, low[row], high[row]):
                    points[row] = near
                    left[box] = 0
                else:
                    left[box] += 1
        rows = missing[self.holds(points[missing])]
        for _ in range(WALK if len(rows) else 0):
            points[rows] = self._step(points[rows], low[rows], high[rows], rng)
        return np.asarray(points)

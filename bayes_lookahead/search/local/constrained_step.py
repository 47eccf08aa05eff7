"""The trust region's step within constraints: cheap ones exactly, the others by models.

Once feasible, the descent stays so. Each step minimizes the objective's model subject to

    c_j(s) + margin_j |s|² ≤ 0

where c_j is the quadratic model of a constraint. The second term is the inner boundary path of
NOWPAC (Augustin and Marzouk, 2014). Here its factor follows the model's recent errors.
"""

from functools import lru_cache

import numpy as np

from bayes_lookahead.search.engine.searcher import Steps
from bayes_lookahead.search.local.constrained_subproblem import Cheap, Problem, Quadratics, solve
from bayes_lookahead.search.local.quadratic_model import SHORTEST, QuadraticModel
from bayes_lookahead.search.local.region import LOCAL, Model, Region, Step, Trial
from bayes_lookahead.search.local.restoration import pattern_moves
from bayes_lookahead.search.local.search import LocalSearch

#: A constraint is left out if it would take this many times its steepest rise to reach 0.
OUT_OF_REACH = 3
#: A margin is this multiple of its model's last error, or this share of the margin before.
CAUTION = 1.5
FORGETTING = 0.3
#: Steps keep this far inside a modelled constraint, in its scale, for the sake of rounding.
CLEARANCE = 1e-14
#: The leader crawls along a constraint if its last steps together went this many radii.
STEADY = 2.0


def cheap_constraints(region: Region) -> Cheap | None:
    """Return the cheap constraints within reach, as functions of the offset.

    Between a grid's values a constraint has no value, so there it is taken as linear.
    """
    space = region.space
    if (rules := space.region) is None:
        return None
    excess, slopes = rules.linearized(region.point, region.axes)
    slopes = slopes @ region.frame
    units = np.linalg.norm(slopes, axis=1)
    near = (units > 0) & (excess > -10 * OUT_OF_REACH * units)
    units = units[near]
    shift = np.where(rules.equal, excess, excess.clip(0))[near]
    if region.lattice:
        levels = (excess[near] - shift) / units
        normals = slopes[near] / units[:, None]
        return Cheap(lambda z: levels + normals @ z, lambda z: normals, rules.equal[near])

    @lru_cache(1)
    def at(z: bytes) -> np.ndarray:
        x = space.to_user(region.points(np.frombuffer(z)[None]))
        return np.asarray(np.minimum((rules.excess(x)[0, near] - shift) / units, 1e3))

    @lru_cache(1)
    def gradients(z: bytes) -> np.ndarray:
        [point] = region.points(np.frombuffer(z)[None])
        slopes = rules.linearized(point, region.axes)[1][near]
        return np.asarray(slopes @ region.frame / units[:, None])

    return Cheap(lambda z: at(z.tobytes()), lambda z: gradients(z.tobytes()), rules.equal[near])


class ConstrainedStep(Step):
    """While the centre is infeasible, its steps lower the largest constraint."""

    def __init__(self, search: LocalSearch, dimensions: int) -> None:
        self.search = search
        archive = search.archive
        self.archive = archive
        self.scales = archive.constraint_scales()
        self.models = [
            QuadraticModel(archive, dimensions, scale, column)
            for column, scale in enumerate(self.scales, 1)
        ]
        #: Each constraint's margin, for each squared width of the domain.
        self.margins = np.zeros(archive.n_constraints)
        #: The constraints that were within reach at the last step, and their models.
        self._near = np.empty(0, dtype=int)
        self._limits = Quadratics.of(np.empty(0), [], dimensions)
        #: The steps so far, and those until the last pattern moves.
        self._steps = 0
        self._last_detour = 0

    def _fit(self, region: Region, z: np.ndarray, rows: np.ndarray) -> bool:
        """Fit each constraint that is within reach."""
        levels = self.archive.outputs[region.row, 1:] / self.scales
        changes = self.archive.outputs[rows, 1:] / self.scales - levels
        steepest = (np.abs(changes.T) / np.maximum(np.linalg.norm(z, axis=1), 0.1)).max(axis=1)
        near = np.flatnonzero(levels + OUT_OF_REACH * steepest > 0)
        models = [self.models[j] for j in near]
        if not all(model.fit(region, z, rows) for model in models):
            return False
        self._near = near
        self._limits = Quadratics.of(levels[near], models, len(region.axes))
        return True

    def _problem(self, region: Region, model: Model) -> Problem:
        """Return the subproblem, with each constraint's model tightened."""
        levels, slopes, hessians = self._limits
        feasible = bool(self.archive.values.all[region.row] < np.inf)
        if feasible:
            metric = region.frame.T @ region.frame
            hessians = hessians + 2 * self.margins[self._near, None, None] * metric
        limits = Quadratics(np.minimum(levels + CLEARANCE, levels.clip(0)), slopes, hessians)
        objective = Quadratics.of(np.zeros(1), [model], len(region.axes))
        cheap = cheap_constraints(region)
        return Problem(objective, limits, cheap, region.frame, region.centre, feasible)

    def choose(self, region: Region, model: Model, z: np.ndarray, rows: np.ndarray) -> Trial | None:
        self._steps += 1
        if not self._fit(region, z, rows):
            return None
        problem = self._problem(region, model)
        step = model.lowest(region)
        deflected = not problem.allows(step)
        if deflected:
            step = solve(problem, np.zeros(len(step)))
        grids = region.space.discrete[region.axes]
        if grids.any() and not grids.all():
            step = solve(problem, region.offsets(region.points(step[None]))[0], grids)
        [step] = region.offsets(region.space.project(region.points(step[None])))
        if problem.feasible:
            predicted = max(model.decrease(step), 0.0)
            shows = model.shows(region, step, predicted)
        else:
            predicted = float(self._limits.levels.max() - self._limits.at(step).max())
            shows = predicted > 0 and step @ step >= SHORTEST**2
        if not shows:
            self.margins *= FORGETTING
        return Trial(step, predicted, shows, deflected, (self._near, self._limits.at(step)))

    def learn(self, region: Region, trial: Trial, row: int) -> None:
        """Set each margin by how much its model erred."""
        if self.archive.values.all[region.row] == np.inf or trial.limits is None:
            return
        near, expected = trial.limits
        errors = self.archive.limits_at(row)[near] / self.scales[near] - expected
        wanted = CAUTION * errors / np.square(region.frame @ trial.z).sum()
        self.margins[near] = np.maximum(FORGETTING * self.margins[near], wanted)

    def inside(self, region: Region, moves: np.ndarray) -> np.ndarray:
        rules = region.space.region
        assert rules
        excess, slopes = rules.linearized(region.point, region.axes)
        moved = np.zeros(moves.shape)
        for k, move in enumerate(moves @ region.frame.T):
            back = rules.correction(region.centre + move, excess + slopes @ move, slopes)
            if back is not None:
                moved[k] = region.inverse @ (move + back)
        return region.offsets(region.points(moved))

    def detour(self, region: Region, earlier: np.ndarray) -> Steps[None]:
        """Make pattern moves if the leader crawls along a constraint, but ever more seldom."""
        archive = self.archive
        way = np.linalg.norm(region.space.offsets(region.point, earlier))
        crawls = region.radius < min(way / STEADY, LOCAL)
        leads = archive.values.all[region.row] <= archive.best < np.inf
        due = self._steps > 2 * self._last_detour + 3 * len(region.axes) + 6
        possible = archive.n_constraints and not region.lattice
        if possible and crawls and leads and due:
            self._last_detour = self._steps
            yield from pattern_moves(self.search, region.axes, earlier)

"""A descent to the nearest minimum, on continuous and discrete axes in turn."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.compass import compass, grid_moves, options
from bayes_lookahead.search.local.constrained import ConstrainedTrustRegion
from bayes_lookahead.search.local.gauss_newton import GaussNewton
from bayes_lookahead.search.local.quasi_newton import QuasiNewton
from bayes_lookahead.search.local.results import Kind, LocalResult, LocalResults
from bayes_lookahead.search.local.trust_region import LOCAL, ORIGIN, TrustRegion

#: A quadratic in more dimensions has too many terms for a fit to repay them.
MAX_TRUST_REGION = 12
#: The same with `constraints`, which a trust region follows more surely than SLSQP does.
MAX_CONSTRAINED = 24
#: SLSQP's first step, over the trust radius. Its line search shortens a step cheaply.
GRADIENT_REACH = 2.5
#: The longest compass step, in widths of the domain.
COMPASS = 0.25


@dataclass
class Descent:
    """Chooses the local methods that suit the problem, and runs them on one `result`.

    With `use_surrogate` a trust-region method saves evaluations. Without, SLSQP on finite
    differences saves time. A fit uses Gauss-Newton, and discrete axes get compass steps.
    """

    archive: Archive
    results: LocalResults
    result: LocalResult
    use_surrogate: bool
    width: int
    rng: np.random.Generator

    def __post_init__(self) -> None:
        space = self.space = self.archive.space
        few = np.count_nonzero(~space.discrete) <= MAX_CONSTRAINED
        #: Whether it follows constraints by models. SLSQP can follow those that cost nothing.
        self.constrained = bool(
            self.archive.n_constraints or (space.region and (few or self.archive.noisy))
        )
        self.use_trust_region = (
            self.constrained
            or self.archive.noisy
            or (self.use_surrogate and space.dimensions <= MAX_TRUST_REGION)
        )
        self.continuous = np.flatnonzero(~space.discrete)
        #: Whether a constraint held the last descent back.
        self.active = False

    def _trust_region(
        self, result: LocalResult, axes: np.ndarray, radius: float, coarse: bool = False
    ) -> Task[None]:
        """Run the trust-region method on these axes. A `coarse` run ends once it is local."""
        kind = ConstrainedTrustRegion if self.archive.constrained else TrustRegion
        model = kind(self.archive, self.results, result, axes, self.width, self.rng)
        model.coarse |= coarse
        yield from model.run(radius)
        self.active = isinstance(model, ConstrainedTrustRegion) and model.active

    def _gauss_newton(self, axes: np.ndarray, radius: float) -> Task[bool]:
        """Descend on a fit's residuals. Returns False if other methods must go on."""
        result = self.result
        if self.archive.responses and result.value < np.inf:
            yield from GaussNewton(
                self.archive, self.results, result, axes, self.width, self.rng
            ).run(radius)
        return bool(self.archive.responses and (result.converged or result.same_as))

    def _continuous_descent(self, radius: float) -> Task[None]:
        """Descend on the continuous axes. SLSQP finishes what a trust region leaves undone."""
        result = self.result
        result.converged = False
        if (yield from self._gauss_newton(self.continuous, radius)):
            return
        if self.use_trust_region:
            yield from self._trust_region(result, self.continuous, radius)
            radius = LOCAL / 10
        if not (
            result.converged or result.same_as or result.blocked_by_failures or self.constrained
        ):
            yield from QuasiNewton(
                self.archive, self.results, result, GRADIENT_REACH * radius
            ).run()

    def _coarse_descent(self, radius: float) -> Task[None]:
        """Descend roughly on all ordered axes, and again after each change to a better option."""
        result, space = self.result, self.space
        while True:
            result.converged = False
            if not (yield from self._gauss_newton(np.flatnonzero(~space.unordered), radius)):
                yield from self._trust_region(
                    result, np.flatnonzero(~space.unordered), radius, coarse=True
                )
            if result.same_as or not space.choices:
                return
            before = result.point
            points = space.project(result.point + options(space, result.point))
            result.update_best(points, (yield Request(points, ORIGIN)))
            if result.point is before:
                return
            radius = max(radius / 2, 2 * LOCAL)

    def _refit_neighbours(self) -> Task[None]:
        """Try each neighbour on the grids, with a short descent on the continuous axes.

        On a constraint, a step of a grid pays only once those axes have followed.
        """
        result, space, archive = self.result, self.space, self.archive
        points = result.point + np.vstack(
            [grid_moves(space, result.point, 0.0), options(space, result.point)]
        )
        for point in space.snap(points[((points > 0) & (points < 1)).all(axis=1)]):
            point = space.region.project(point, keep_grids=True) if space.region else point
            [value] = yield Request(point[None], ORIGIN)
            if archive.outputs_at(point[None])[0, 0] < np.inf:
                trial = LocalResult(Kind.DEPENDENT, point, point, value)
                yield from self._trust_region(trial, self.continuous, 2 * LOCAL, coarse=True)
                if trial.value < result.value:
                    result.update_best(trial.point[None], np.array([trial.value]))
                    return

    def run(self, radius: float) -> Task[None]:
        """Descend from a first trust `radius`, in widths of the domain, until no axis gains."""
        result, space = self.result, self.space
        if not space.discrete.any():
            yield from self._continuous_descent(radius)
            return
        result.converged = False
        if (
            self.use_trust_region
            and (radius > LOCAL or result.value == np.inf)
            and not space.unordered.all()
        ):
            yield from self._coarse_descent(radius)
            radius = LOCAL
            if result.same_as or (result.converged and result.value > self.archive.best):
                return
        # Options compare fairly only once the continuous axes have been descended.
        if self.use_trust_region or not (space.choices and len(self.continuous)):
            yield from compass(self.archive, result, min(radius, COMPASS))
        if not len(self.continuous):
            result.mark_converged(0.0)
        while len(self.continuous) and not result.same_as:
            yield from self._continuous_descent(radius)
            before, radius = result.value, min(radius, LOCAL)
            yield from compass(self.archive, result, 0.0)
            if result.value == before <= self.archive.best < np.inf and self.active:
                yield from self._refit_neighbours()
            if result.value == before:
                return

"""A descent to the nearest minimum, by the methods that suit the problem."""

import numpy as np

from bayes_lookahead.search.engine.searcher import Status, Steps
from bayes_lookahead.search.local.bundle import Bundle
from bayes_lookahead.search.local.cma_es import CmaEs, default_population
from bayes_lookahead.search.local.compass import compass, grid_moves, on_grids, options
from bayes_lookahead.search.local.constrained_step import ConstrainedStep
from bayes_lookahead.search.local.kinks import at_kink
from bayes_lookahead.search.local.quadratic_model import QuadraticModel
from bayes_lookahead.search.local.quasi_newton import QuasiNewton
from bayes_lookahead.search.local.region import LOCAL, Model, Step
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.local.trust_region import TrustRegion

#: A quadratic in more dimensions has too many terms for a fit to repay them.
MAX_TRUST_REGION = 12
#: The same with `constraints`, which a trust region follows more surely than SLSQP does.
MAX_CONSTRAINED = 24
#: A trust region takes half a millisecond a point. It is used on budgets up to this many times D,
#: and on larger ones for the first evaluations, as many as the second times D. A budget that is
#: only a cap does not count as large until the first has been spent.
SMALL_BUDGET = 400
FIRST_EVALUATIONS = 40
#: SLSQP's first step, over the trust radius. Its line search shortens a step cheaply.
GRADIENT_REACH = 2.5
#: The same for a bold descent. BFGS corrects a curvature that it has set too low in one line
#: search, and one that it has set too high only over many gradients.
BOLD_REACH = 2500.0
#: In widths of the domain: the longest compass step, and the first width of CMA-ES at failures.
COMPASS = 0.25
EDGE_SIGMA = 0.02


class Descent:
    """Takes the best point of `search` downhill, on continuous and discrete axes in turn.

    A trust region saves evaluations, and SLSQP on finite differences saves time. Discrete axes get
    compass steps.
    """

    def __init__(self, search: LocalSearch) -> None:
        self.search = search
        self.archive = search.archive
        self.space = search.space
        self.use_trust_region = self._needs_model() or self._worth_a_model()
        #: Whether a constraint held the last trust region back.
        self.deflected = False
        #: The length on each axis by which a trust region measures its steps.
        self.units = np.ones(self.space.dimensions)

    @property
    def continuous(self) -> np.ndarray:
        """The continuous axes that exist at the search's best point."""
        return self.space.active_axes(self.search.reached.point, ~self.space.discrete)

    def _needs_model(self) -> bool:
        """Return whether SLSQP is unfit. It can follow only the constraints that cost nothing."""
        archive = self.archive
        few_with_cheap = self.space.region and len(self.continuous) <= MAX_CONSTRAINED
        return bool(archive.noisy or archive.n_constraints or few_with_cheap)

    def _worth_a_model(self) -> bool:
        """Return whether evaluations are so few, or so coarse, that a fit repays its time."""
        context = self.search.context
        dimensions = self.space.dimensions
        first = SMALL_BUDGET if context.capped else FIRST_EVALUATIONS
        few = context.budget <= SMALL_BUDGET * dimensions or self.archive.spent < first * dimensions
        return dimensions <= MAX_TRUST_REGION and (few or self.archive.rounding.printed)

    def run(self, radius: float) -> Steps[Status]:
        """Descend from a first trust `radius` on each axis, in widths of the domain."""
        status = yield from self._descend(radius * np.sqrt(self.space.dimensions))
        # CMA-ES can follow the edge of a hidden constraint, and a descent cannot.
        if status is Status.BLOCKED and self.search.reached.value <= self.archive.best:
            size = default_population(self.space.dimensions)
            return (yield from CmaEs(self.search, EDGE_SIGMA, size, surrogate=False).run())
        return status

    def _descend(self, radius: float) -> Steps[Status]:
        if self.space.discrete.any():
            return self._on_all_axes(radius)
        return self._on_continuous_axes(radius)

    def _model(self, row: int, dimensions: int) -> Model:
        """Return the model for a trust region that sets out from a row."""
        return QuadraticModel(self.archive, dimensions, self.archive.unit())

    def _trust_region(
        self,
        row: int,
        axes: np.ndarray,
        radius: float,
        coarse: bool = False,
        watchful: bool = False,
        shape: np.ndarray | None = None,
    ) -> Steps[Status]:
        """Run a trust region on these axes."""
        archive = self.archive
        axes = axes[self.space.active(archive.points.all[row])[axes]]
        if not len(axes):
            return Status.STOPPED
        model = self._model(row, len(axes))
        step = ConstrainedStep(self.search, len(axes)) if archive.constrained else Step()
        method = TrustRegion(self.search, row, axes, model, step, self.units[axes], shape)
        status = yield from method.run(radius, coarse, watchful)
        self.deflected = method.deflected
        return status

    def _on_continuous_axes(self, radius: float) -> Steps[Status]:
        """Descend as if the function were smooth, and go on along any kink where that rests.

        A search that takes up a stalled one begins along the kink, with more patience.
        """
        result = self.search.reached
        if not len(self.continuous):
            return self.search.rest(0.0)
        if result.stalled:
            return (yield from self._along_kink(patient=True))
        status = yield from self._smoothly(radius)
        if status is not Status.KINKED:
            return status
        result.kink = result.point if result.kink is None else result.kink
        return (yield from self._along_kink(patient=False))

    def _smoothly(self, radius: float, shape: np.ndarray | None = None) -> Steps[Status]:
        """Descend by a method for smooth functions, and test its end for a kink.

        A trust region whose `shape` suits a kink runs to its end. Any other stops at the first.
        """
        search = self.search
        if self.use_trust_region:
            status = yield from self._trust_region(
                search.row, self.continuous, radius, watchful=shape is None, shape=shape
            )
        else:
            status = yield from QuasiNewton(search).run(self._reach() * radius)
        if status is Status.CONVERGED and search.heeds_kinks:
            steps = len(search.reached.rows)
            if (yield from at_kink(search)):
                return Status.KINKED
            del search.reached.rows[steps:]  # The test's points say nothing of how it converged.
        return status

    def _along_kink(self, patient: bool) -> Steps[Status]:
        """Descend by the bundle method. If that stalls in the lead, the smooth method goes on.

        Planes fit a curved ridge or a cusp badly, but they show which way it runs.
        """
        bundle = Bundle(self.search, self.continuous, patient)
        status = yield from bundle.run()
        if status is Status.STOPPED and self.search.reached.value <= self.archive.best:
            status = yield from self._smoothly(*bundle.ellipsoid())
        return Status.STOPPED if status is Status.KINKED else status

    def _reach(self) -> float:
        """Return SLSQP's reach. The leader is bold where gradients cost much and no point fails."""
        archive = self.archive
        many = len(self.continuous) > MAX_TRUST_REGION
        safe = not archive.constrained and archive.values.all.max() < np.inf
        leads = self.search.reached.value <= archive.best
        return BOLD_REACH if many and safe and leads else GRADIENT_REACH

    def _on_all_axes(self, radius: float) -> Steps[Status]:
        """Descend roughly, and then on discrete and continuous axes in turn, until none gains."""
        search = self.search
        space = self.space
        result = search.reached
        far = radius > LOCAL or result.value == np.inf
        if self.use_trust_region and far and not space.unordered.all():
            status = yield from self._roughly(radius)
            radius = LOCAL
            behind = status is Status.CONVERGED and result.value > self.archive.best
            if status is Status.MERGED or behind:
                return status
        # Options compare fairly only once the continuous axes have been descended.
        if self.use_trust_region or not (space.choices and len(self.continuous)):
            yield from compass(search, min(radius, COMPASS))
        if not len(self.continuous):
            return search.rest(0.0)
        while (status := (yield from self._on_continuous_axes(radius))) is not Status.MERGED:
            before = result.value
            improvement = result.improvement
            radius = min(radius, LOCAL)
            yield from compass(search, 0.0)
            leads = result.value <= self.archive.best < np.inf
            if result.value == before and leads and self.deflected:
                yield from self._refit_neighbours()
            if result.value == before:
                return search.rest(improvement) if status is Status.CONVERGED else status
        return status

    def _roughly(self, radius: float) -> Steps[Status]:
        """Descend on all ordered axes, and again after each change to a better option."""
        search = self.search
        ordered = np.flatnonzero(~self.space.unordered)
        while True:
            status = yield from self._trust_region(search.row, ordered, radius, coarse=True)
            if status is Status.MERGED or not self.space.choices:
                return status
            before = search.row
            point = search.reached.point
            yield search.ask(self.space.project(point + options(self.archive, point)))
            if search.row == before:
                return status
            radius = max(radius / 2, 2 * LOCAL)

    def _refit_neighbours(self) -> Steps[None]:
        """Try each neighbour on the grids, with a short descent on the continuous axes.

        On a constraint, a step of a grid pays only once those axes have followed.
        """
        search = self.search
        best = search.row
        point = search.reached.point
        moves = grid_moves(self.space, point, 0.0), options(self.archive, point)
        points = point + np.vstack(moves)
        for neighbour in points[(np.abs(self.space.centred(points) - 0.5) < 0.5).all(axis=1)]:
            yield search.ask(on_grids(self.space, neighbour[None]))
            row = search.rows[-1]
            if self.archive.outputs_at([row])[0, 0] < np.inf:
                axes = np.flatnonzero(~self.space.discrete)
                yield from self._trust_region(row, axes, 2 * LOCAL, coarse=True)
            if search.row != best:
                return

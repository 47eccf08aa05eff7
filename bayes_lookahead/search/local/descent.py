"""A descent to the nearest minimum, on continuous and discrete axes in turn."""

from dataclasses import dataclass

import numpy as np

from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.engine.tasks import Request, Task
from bayes_lookahead.search.local.compass import compass, options, strides
from bayes_lookahead.search.local.constrained import Constrained
from bayes_lookahead.search.local.ends import FOLLOWER, End, Ends
from bayes_lookahead.search.local.gauss_newton import GaussNewton
from bayes_lookahead.search.local.gradient import Gradient
from bayes_lookahead.search.local.modelled import LOCAL, ORIGIN, Modelled

#: A quadratic in more dimensions has too many terms for a fit to repay them.
MAX_MODELLED = 12
#: The same with `constraints`, along which a model is the surer guide.
MAX_CONSTRAINED = 24
#: SLSQP's first step, over the trust radius. Its line search shortens a step cheaply.
GRADIENT_REACH = 2.5
#: The longest compass step, in widths of the domain.
COMPASS = 0.25


@dataclass
class Descent:
    """A `thrifty` descent saves evaluations by a model, and the other saves time by gradients."""

    ledger: Ledger
    ends: Ends
    end: End
    thrifty: bool
    width: int
    rng: np.random.Generator

    def __post_init__(self) -> None:
        space = self.space = self.ledger.space
        few = np.count_nonzero(~space.discrete) <= MAX_CONSTRAINED
        #: Whether it follows constraints by models. SLSQP can follow those that cost nothing.
        self.constrained = bool(self.ledger.limits or (space.region and (few or self.ledger.noisy)))
        self.modelled = (
            self.constrained
            or self.ledger.noisy
            or (self.thrifty and space.dimensions <= MAX_MODELLED)
        )
        self.continuous = np.flatnonzero(~space.discrete)
        #: Whether a constraint held the last descent back.
        self.pressed = False

    def _model(self, end: End, axes: np.ndarray, radius: float, rough: bool = False) -> Task[None]:
        kind = Constrained if self.ledger.constrained else Modelled
        model = kind(self.ledger, self.ends, end, axes, self.width, self.rng)
        model.rough |= rough
        yield from model.run(radius)
        self.pressed = isinstance(model, Constrained) and model.pressed

    def _gauss_newton(self, axes: np.ndarray, radius: float) -> Task[bool]:
        """In a fit, descend on the residuals. Returns False if other methods must go on."""
        end = self.end
        if self.ledger.responses and end.value < np.inf:
            yield from GaussNewton(self.ledger, self.ends, end, axes, self.width, self.rng).run(
                radius
            )
        return bool(self.ledger.responses and (end.settled or end.repeats))

    def _smooth(self, radius: float) -> Task[None]:
        end = self.end
        end.settled = False
        if (yield from self._gauss_newton(self.continuous, radius)):
            return
        if self.modelled:
            yield from self._model(end, self.continuous, radius)
            radius = LOCAL / 10
        if not (end.settled or end.repeats or end.walled or self.constrained):
            yield from Gradient(self.ledger, self.ends, end, GRADIENT_REACH * radius).run()

    def _outline(self, radius: float) -> Task[None]:
        """A rough descent on all ordered axes, again after each change to a better option."""
        end, space = self.end, self.space
        while True:
            end.settled = False
            if not (yield from self._gauss_newton(np.flatnonzero(~space.unordered), radius)):
                yield from self._model(end, np.flatnonzero(~space.unordered), radius, rough=True)
            if end.repeats or not space.choices:
                return
            before = end.point
            points = space.mend(end.point + options(space, end.point))
            end.offer(points, (yield Request(points, ORIGIN)))
            if end.point is before:
                return
            radius = max(radius / 2, 2 * LOCAL)

    def _refit_neighbours(self) -> Task[None]:
        """On a constraint, a step of a grid pays only once the continuous axes have followed."""
        end, space, ledger = self.end, self.space, self.ledger
        points = end.point + np.vstack([strides(space, end.point, 0.0), options(space, end.point)])
        for point in space.snap(points[((points > 0) & (points < 1)).all(axis=1)]):
            point = space.region.project(point, keep_grids=True) if space.region else point
            [value] = yield Request(point[None], ORIGIN)
            if ledger.outputs_at(point[None])[0, 0] < np.inf:
                trial = End(FOLLOWER, point, point, value)
                yield from self._model(trial, self.continuous, 2 * LOCAL, rough=True)
                if trial.value < end.value:
                    end.offer(trial.point[None], np.array([trial.value]))
                    return

    def run(self, radius: float) -> Task[None]:
        end, space = self.end, self.space
        if not space.discrete.any():
            yield from self._smooth(radius)
            return
        end.settled = False
        if self.modelled and (radius > LOCAL or end.value == np.inf) and not space.unordered.all():
            yield from self._outline(radius)
            radius = LOCAL
            if end.repeats or (end.settled and end.value > self.ledger.best):
                return
        # Options compare fairly only once the continuous axes have been descended.
        if self.modelled or not (space.choices and len(self.continuous)):
            yield from compass(self.ledger, end, min(radius, COMPASS), self.rng)
        if not len(self.continuous):
            end.settle(0.0)
        while len(self.continuous) and not end.repeats:
            yield from self._smooth(radius)
            before, radius = end.value, min(radius, LOCAL)
            yield from compass(self.ledger, end, 0.0, self.rng)
            if end.value == before <= self.ledger.best < np.inf and self.pressed:
                yield from self._refit_neighbours()
            if end.value == before:
                return

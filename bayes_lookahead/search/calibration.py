"""The evaluations that a fit spends on its parameters' posterior."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals import symmetry
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.matched import without_matched
from bayes_lookahead.inference.residuals.posterior import Minimum, Posterior, round_size
from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.search.engine.searcher import UNDER_WAY, Proposal, Sequential, Steps
from bayes_lookahead.search.engine.trials import LARGEST
from bayes_lookahead.search.local.results import LocalResults

#: Besides the best, so many of the lowest ends of searches may be minima of the posterior.
CANDIDATES = 256
#: A round has at least so many points, or else shows too little.
FEWEST = 4
#: An exchange of parameters is confirmed at one of so many first points.
EARLY = 10
#: The step of a difference.
STEP = 1e-4
#: A fit has settled if so many evaluations for each dimension have lowered χ² by less than this.
SETTLING = 15
SETTLED = 0.05


class State(NamedTuple):
    """What a posterior is made from. The best of the minima is first."""

    evaluated: Evaluated
    minima: list[Minimum]
    #: The evaluated point that each row of the archive belongs to.
    places: np.ndarray


def _of_other_options(archive: Archive, rows: list[int]) -> list[int]:
    """Return the best row of each set of options that none of these `rows` has, the best first.

    A descent leaves an option for a better one, so that its minimum may be no search's end.
    """
    options = archive.points.all[:, archive.space.unordered]
    if not options.size:
        return []
    order = archive.values.all.argsort(kind="stable")
    order = np.r_[rows, order[archive.values.all[order] < np.inf]]
    firsts = np.sort(np.unique(options[order], axis=0, return_index=True)[1])
    return list(order[firsts[firsts >= len(rows)]][:CANDIDATES].tolist())


def state_of(archive: Archive, results: LocalResults) -> State:
    """Return the state of a deterministic fit."""
    assert archive.misfit
    rows = range(len(archive))
    responses = [archive.responses.get(row, [None])[0] for row in rows]
    evaluated = Evaluated(
        archive.space,
        without_matched(archive.misfit, responses, archive.best_row),
        archive.points.all,
        responses,
        archive.outputs[:, 1:].clip(max=LARGEST),
        archive.best_row,
        np.ones(len(rows)),
    )
    ends = sorted(results.minima, key=lambda result: result.value)[:CANDIDATES]
    lowest = [archive.best_row, *(archive.lowest(one.rows) for one in ends)]
    chosen = dict.fromkeys(lowest + _of_other_options(archive, lowest))
    minima = [Minimum(row, results.units_at(archive.points.all[row])) for row in chosen]
    return State(evaluated, minima, np.array(rows))


def has_settled(archive: Archive) -> bool:
    """Return whether a fit's last evaluations have gained far less than the data could tell.

    A descent may crawl on for long, as where a parameter has no slope at the minimum.
    """
    window = SETTLING * archive.space.dimensions
    if not archive.misfit or archive.spent <= window or archive.best_row not in archive.responses:
        return False
    count = archive.residuals([archive.best_row]).size
    rise = 1.0 if archive.misfit.stated else archive.best / count
    return bool(archive.values.all[:-window].min() - archive.best < SETTLED * rise)


class Calibration:
    """A fit's `posterior`, and its share of the evaluations. `state` says what is known now."""

    def __init__(self, archive: Archive, state: Callable[[], State], rng: np.random.Generator):
        self.archive = archive
        self.state = state
        self.rng = rng
        self.posterior = Posterior(archive.space.dimensions)
        self.last: Round | None = None
        #: The evaluations that it has had, and those of the run when it could first have any.
        self.spent = 0
        self._began: int | None = None
        self._seen: object = None

    @property
    def running(self) -> bool:
        return self.last is not None and self.last.status in UNDER_WAY

    def doubt(self, minima: object) -> float:
        """Return how unsure the posterior is. `minima` is any value that changes when they do."""
        if self.archive.space.conditions and self.archive.responses:
            # A descent soon leaves for the best option, and so ends under no other.
            minima = minima, _of_other_options(self.archive, [self.archive.best_row])
        if self._seen != minima:
            self._seen = minima
            evaluated, found, _ = self.state()
            self.posterior.update(evaluated, found)
        return self.posterior.doubt

    def is_due(self, minima: object, elsewhere: float) -> bool:
        """Return whether it is next, given the chance of a lower minimum `elsewhere`.

        While the searches agree, it is. Otherwise the two share the evaluations in proportion to
        their doubts.
        """
        if self._began is None:
            self._began = self.archive.spent
        searched = self.archive.spent - self._began - self.spent
        if self.running or not (doubt := self.doubt(minima)):
            return False
        return self.posterior.agreement.agreed or doubt * searched >= elsewhere * self.spent

    def next_round(
        self, left: int, width: int, seeds: Callable[[int], Sequence[int]] | None = None
    ) -> "Round":
        self.last = Round(self, left, width, seeds)
        return self.last


class Round(Sequential):
    """Evaluates draws from the surrogate's posterior, and checks the surrogate on them.

    It has at most `left` points, in batches of `width`, and each has one of the `seeds` if any.
    """

    origin = "posterior"

    def __init__(
        self,
        calibration: Calibration,
        left: int,
        width: int,
        seeds: Callable[[int], Sequence[int]] | None,
    ) -> None:
        super().__init__(calibration.archive)
        self.calibration = calibration
        self.left = left
        self.width = width
        self.seeds = seeds

    def _spend(self, points: np.ndarray) -> Proposal:
        self.left -= len(points)
        self.calibration.spent += len(points)
        return self.ask(points, seeds=self.seeds and self.seeds(len(points)))

    def _is_copy(self, row: int, exchange: symmetry.Exchange) -> Steps[bool]:
        """Evaluate a row's image. Returns whether it has the same response."""
        point = symmetry.image(self.space, self.archive.points.all[row], exchange)
        if point is None:
            return False
        yield self._spend(point[None])
        evaluated = self.calibration.state().evaluated
        return self.rows[-1] != FORBIDDEN and symmetry.same(evaluated, row, self.rows[-1])

    def _try(self, exchange: symmetry.Exchange) -> Steps[None]:
        """Find out whether the model's terms can change places in this way."""
        posterior = self.calibration.posterior
        evaluated = posterior.evaluated
        copy = self.rows[-1] if (yield from self._is_copy(evaluated.best, exchange)) else None
        exact = False
        if copy is not None and posterior.symmetry.may_fold(evaluated, posterior.best, exchange):
            early = np.flatnonzero(evaluated.worked)[:EARLY]
            points = evaluated.points[early]
            moved = np.abs(points - symmetry.exchanged(self.space, points, np.array(exchange)))
            exact = yield from self._is_copy(early[moved.sum(axis=1).argmax()], exchange)
        posterior.symmetry.note(exchange, copy, exact)
        if copy is not None and not exact and self.left >= 2 * self.space.dimensions:
            # No search has been there, and its own surrogate needs its slopes.
            point = self.archive.points.all[copy]
            steps = np.diag(np.maximum(STEP, self.space.step(point)))[~self.space.unordered]
            yield self._spend(self.space.project(point + np.vstack([steps, -2 * steps])))

    def steps(self) -> Steps[None]:
        calibration = self.calibration
        posterior = calibration.posterior
        posterior.update(*calibration.state()[:2])
        while self.left >= 2 and (exchange := posterior.exchange):
            yield from self._try(exchange)
            posterior.update(*calibration.state()[:2])
        if self.left < FEWEST or not posterior.doubt:
            return
        mode = posterior.next_mode(calibration.rng)
        count = -(-round_size(mode) // self.width) * self.width
        count = self.left if self.left < count + FEWEST else count
        yield self._spend(mode.design(count))
        rows = np.array(self.rows[-count:])
        evaluated, _, places = calibration.state()
        mode.judge(evaluated, places[rows[rows != FORBIDDEN]])

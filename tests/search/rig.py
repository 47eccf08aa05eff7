"""A searcher on its own, whose values the test gives out in place of a runner."""

import numpy as np

from bayes_lookahead.search.engine.archive import FORBIDDEN, Archive
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.searcher import Status
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.local.results import LocalResults
from bayes_lookahead.search.local.search import Context
from bayes_lookahead.search.observed.front.archive import FrontArchive
from bayes_lookahead.search.observed.noise.replications import Replications


class Rig:
    """Holds a `context` with some uniform points. `fun` gives outputs, or a fit's residuals."""

    def __init__(self, fun, space, seed=0, workers=1, uniform=7, **kind):
        self.fun = fun
        self.space = space
        self.archive = self.new_archive(**kind)
        self.rng = np.random.default_rng(seed)
        results = LocalResults(space)
        self.context = Context(self.archive, results, self.rng, workers, budget=2000)
        #: By number, the points that have been proposed and not answered.
        self.open = {}
        self.seeds = {}
        boxes = np.tile(space.whole_domain(), (uniform, 1))
        rows = [self.evaluate(point) for point in space.sample(boxes, self.rng)]
        self.archive.add_uniform(rows, boxes)

    def new_archive(self, **kind):
        return Archive(self.space, **kind)

    def evaluate_open(self, number):
        return self.evaluate(self.open.pop(number))

    def evaluate(self, point, repeat=False):
        """Return the archive's row for a point."""
        archive = self.archive
        points = self.space.snap(point[None])
        [x] = archive.to_user(points)
        if not self.space.allows(x[None]).all():
            return FORBIDDEN
        if x.tobytes() in archive.rows and not repeat:
            return archive.rows[x.tobytes()]
        row = len(archive)
        outputs = self.fun(x)
        if archive.misfit and np.isfinite(outputs).all():
            archive.add_details(row, [Readout(0.0, response=outputs)])
            outputs = outputs @ outputs
        archive.add(points, np.atleast_2d(outputs))
        archive.rows[x.tobytes()] = row
        return row

    def collect(self, searcher):
        """Take its proposals until it waits or has ended, and return them."""
        proposals = []
        while searcher.status is Status.READY and (proposal := searcher.propose()):
            self.open |= zip(proposal.numbers, proposal.points, strict=True)
            self.seeds |= zip(proposal.numbers, proposal.seeds or (), strict=False)
            proposals.append(proposal)
        return proposals

    def answer(self, searcher, numbers):
        searcher.take(numbers, [self.evaluate_open(number) for number in numbers])


class FrontRig(Rig):
    """The same with a second objective: the squared distance from the origin."""

    def new_archive(self, n_constraints=0):
        return FrontArchive(self.space, n_constraints, Objectives(a="min", b="min"))

    def evaluate(self, point, repeat=False):
        row = super().evaluate(point, repeat)
        if row == len(self.archive.gains.all):
            [x] = self.archive.to_user(self.archive.points.all[[row]])
            named = {"a": self.archive.outputs[row, 0], "b": x @ x}
            self.archive.add_details(row, [Readout(0.0, named=named)])
        return row


class NoisyRig(Rig):
    """The same with a row for each trial, whose seed shifts its value."""

    def new_archive(self, n_constraints=0):
        return Replications(self.space, n_constraints, 100)

    def evaluate_open(self, number):
        return self.evaluate(self.open.pop(number), self.seeds[number])

    def evaluate(self, point, seed=0):
        [x] = self.archive.to_user(self.space.snap(point[None]))
        if not self.space.allows(x[None]).all():
            return FORBIDDEN
        value, *limits = np.atleast_1d(self.fun(x))
        readout = Readout(value + np.random.default_rng(seed).normal(), tuple(limits))
        self.archive.adopt([StoredTrial(0, x, seed, "", None, 0, readout)], 1.0)
        return len(self.archive) - 1

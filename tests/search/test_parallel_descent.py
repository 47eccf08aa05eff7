"""A trust-region descent with several points under way."""

import numpy as np
import pytest
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.local.results import Kind, LocalResults
from bayes_lookahead.search.local.trust_region import LEADER_WIDTH, TrustRegion
from bayes_lookahead.space import Space


class Descent:
    """One descent on Rosenbrock's function, whose values the test gives out."""

    def __init__(self, workers, seed):
        self.rng, self.archive = np.random.default_rng(seed), Archive(Space([(-2, 2)] * 3, 3))
        self.evaluate(self.rng.random((7, 3)))
        results = LocalResults(np.ones(3))
        self.result = results.open(Kind.DESCENT, self.archive.best_point, self.archive.best)
        method = TrustRegion(self.archive, results, self.result, np.arange(3), workers, self.rng)
        self.task = method.run(0.2)
        self.request = next(self.task)

    def evaluate(self, points):
        self.archive.add(points, values := rosen(self.archive.to_user(points).T))
        return values

    def tell(self, which):
        """Give it these of the values under way. Returns the points that it still waits for."""
        points = self.request.points
        values = np.full(len(points), np.nan)
        values[which] = self.evaluate(points[which])
        self.request.fresh = 1
        self.request = self.task.send(values)
        return points[np.isnan(values)]

    def tell_one(self):
        return self.tell([self.rng.integers(len(self.request.points))])

    def turns_to(self, target, tell):
        for turn in range(2000):
            if self.result.value < target:
                return turn
            tell(self)
        return np.inf


def test_each_value_that_comes_is_followed_by_one_new_point():
    descent = Descent(8, 0)
    for _ in range(40):
        waiting = descent.tell_one()
        assert len(descent.request.points) == LEADER_WIDTH
        assert np.array_equal(descent.request.points[:-1], waiting)


def test_a_descent_that_loses_the_lead_hands_its_workers_back():
    descent = Descent(8, 0)
    descent.archive.add(np.zeros((1, 3)), np.array([-1.0]))
    for expected in (4, 3, 2, 1, 1, 1):
        descent.tell_one()
        assert len(descent.request.points) == expected


def test_five_points_under_way_more_than_halve_the_time():
    def turns(workers, tell):
        return np.median([Descent(workers, seed).turns_to(1e-8, tell) for seed in range(7)])

    alone = turns(1, Descent.tell_one)
    assert turns(8, lambda descent: descent.tell(slice(None))) < alone / 2
    assert turns(8, Descent.tell_one) / LEADER_WIDTH < alone / 2


@pytest.mark.parametrize("asynchronous", [False, True])
def test_eight_workers_polish_what_a_coordinate_search_has_found(asynchronous):
    def best(seed):
        rng = np.random.default_rng(seed)
        options = {"rng": seed, "batch_size": 8, "asynchronous": asynchronous}
        optimizer = bl.Optimizer([(-4, 5)] * 2, 400, **options)
        while not optimizer.done:
            optimizer.ask()
            trial = optimizer.pending[rng.integers(len(optimizer.pending))]
            optimizer.tell(trial, np.sum(trial.x**2 + 10 * (1 - np.cos(2 * np.pi * trial.x))))
        return optimizer.result().fun

    assert sum(best(seed) < 1e-9 for seed in range(6)) >= 5

"""A trust-region descent with several points under way."""

import numpy as np
import pytest
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.search.local.descent import Descent as Downhill
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.local.trust_region import LEADER_WIDTH
from bayes_lookahead.space import Space
from tests.search.rig import Rig


class FromTheBest(LocalSearch):
    def steps(self):
        self.set_out(self.archive.best_row, Kind.DESCENT)
        return Downhill(self).run(0.2 / np.sqrt(3))


class Descent(Rig):
    """One descent on Rosenbrock's function, whose values the test gives out."""

    def __init__(self, workers, seed, fun=rosen, **kind):
        super().__init__(fun, Space([(-2, 2)] * 3, 3), seed, workers, **kind)
        self.context.budget = 1000
        self.search = FromTheBest(self.context)
        self.collect(self.search)

    def tell(self, numbers):
        self.answer(self.search, numbers)
        return self.collect(self.search)

    def tell_all(self):
        return self.tell(list(self.open))

    def tell_one(self):
        return self.tell([int(self.rng.choice(list(self.open)))])

    def turns_to(self, target, tell):
        for turn in range(2000):
            if self.archive.best < target:
                return turn
            if not self.open:
                break
            tell(self)
        return np.inf


def in_a_ball(x):
    return [rosen(x), x @ x - 2]


@pytest.mark.parametrize("kind", [{}, {"fun": in_a_ball, "n_constraints": 1, "uniform": 20}])
def test_each_value_that_comes_is_followed_by_one_new_point(kind):
    descent = Descent(8, 0, **kind)
    for _ in range(15 if kind else 40):
        [proposal] = descent.tell_one()
        assert len(proposal.points) == 1
        assert len(descent.open) == LEADER_WIDTH


def test_a_descent_that_loses_the_lead_hands_its_workers_back():
    descent = Descent(8, 0)
    descent.archive.add(np.zeros((1, 3)), np.array([[-1.0]]))
    for expected in (4, 3, 2, 1, 1, 1):
        descent.tell_one()
        assert len(descent.open) == expected


@pytest.mark.slow
def test_five_points_under_way_more_than_halve_the_time():
    def turns(workers, tell):
        return np.median([Descent(workers, seed).turns_to(1e-8, tell) for seed in range(7)])

    alone = turns(1, Descent.tell_one)
    assert turns(8, Descent.tell_all) < alone / 2
    assert turns(8, Descent.tell_one) / LEADER_WIDTH < alone / 2


@pytest.mark.slow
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

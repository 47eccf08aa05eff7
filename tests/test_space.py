import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import bayes_lookahead as bl
from bayes_lookahead.problems import H1, H2, H3
from bayes_lookahead.space import Space
from tests.support import Counted, holds


def test_named_log_integer_and_fixed_parameters():
    def profit(p):
        assert (type(p["staff"]), p["tax"]) == (int, 0.2)
        return 10 - (np.log10(p["rate"]) + 5) ** 2 - (p["staff"] - 7) ** 2

    bounds = {
        "rate": bl.Parameter(1e-6, 1, log=True),
        "tax": (0.2, 0.2),
        "staff": bl.Parameter(1, 9, integer=True),
    }
    r = bl.minimize(profit, bounds, 300, rng=0, maximize=True)
    assert r.params == pytest.approx({"rate": 1e-5, "tax": 0.2, "staff": 7}, rel=1e-4)
    assert r.box == pytest.approx(np.array([[1e-6, 1e-4], [0.2, 0.2], [7, 9]]))
    assert list(r.p_interval["dimension"]) == ["rate", "staff"]
    assert list(r.to_dataframe())[:3] == list(bounds)
    assert r.minimum_interval()[0] >= r.fun == pytest.approx(10)


@pytest.mark.parametrize("seed", range(40))
def test_points_lie_in_the_box_of_their_cell(seed):
    rng = np.random.default_rng(seed)
    low = rng.integers(1, 50, 3)
    kinds = rng.random((2, 3)) < 0.5
    bounds = list(map(bl.Parameter, low, low + rng.choice([1, 2, 5, 1000], 3), *kinds))
    space = Space(bounds, rng.integers(2, 9))
    for u in space.snap(np.vstack([rng.random((40, 3)), np.zeros(3), np.ones(3)])):
        assert holds(space.box_bounds(space.cell(u)), space.to_user(u))


def test_every_integer_is_equally_likely():
    space = Space([bl.Parameter(0, 3, integer=True)], 3)
    x = space.to_user((np.arange(400)[:, None] + 0.5) / 400)
    assert np.bincount(x[:, 0].astype(int)).tolist() == [100] * 4


@pytest.mark.parametrize("refine", [True, False])
def test_a_small_lattice_is_exhausted_once(refine):
    fun = Counted()
    r = bl.minimize(fun, [bl.Parameter(-2, 2, integer=True)] * 2, 500, rng=0, refine=refine)
    lattice = list(itertools.product(range(-2, 3), repeat=2))
    assert sorted(fun.calls[:-1]) == lattice
    assert r.to_dataframe()["origin"].iloc[-1] == "noise check"
    assert (r.fun, r.p_correct) == (min(map(fun.fun, lattice)), 1)


@pytest.mark.parametrize("refine", [True, False])
def test_a_larger_lattice_repeats_no_point(refine):
    fun = Counted()
    bl.minimize(fun, [bl.Parameter(-7, 7, integer=True)] * 2, 200, rng=0, refine=refine)
    assert len(fun.calls) - len(set(fun.calls)) <= 1


@pytest.mark.parametrize(("problem", "cell"), [(H1, [0, 0]), (H2, [1, 1, 1]), (H3, [0, 1, 1])])
def test_shipped_optima(problem, cell):
    space, x = Space(problem.bounds, 3), np.array(problem.x, dtype=float)
    assert space.cell(space.to_unit(x)).tolist() == cell
    points = space.to_user(np.random.default_rng(0).random((200_000, len(x))))
    assert problem(points).min() >= problem.minimum
    line = minimize_scalar(lambda t: problem([t, *x[1:]]), (x[0] - 0.01, x[0], x[0] + 0.01))
    assert problem.minimum == pytest.approx(line.fun, abs=1e-12)


def test_a_series_among_the_starts_is_read_by_name():
    bounds, start = {"a": (0, 1), "b": (0, 1)}, {"b": 0.9, "a": 0.1}
    assert bl.Optimizer(bounds, 9, x0=[pd.Series(start)]).ask(1)[0].params == start


def test_a_huge_choice_is_refused_unread():
    with pytest.raises(ValueError, match="at most 100"):
        bl.Choice(range(10**12))

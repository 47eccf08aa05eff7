"""The model of searches, against simulations of the process that it describes."""

import numpy as np
import pytest
from scipy.special import expit

import bayes_lookahead as bl
from bayes_lookahead.search.boxes import posterior, priors
from bayes_lookahead.search.boxes.evidence import TYPICAL_STEEPNESS, gather
from bayes_lookahead.search.engine.ledger import Ledger
from bayes_lookahead.search.local.ends import DESCENT, Ends
from bayes_lookahead.search.policy.choice import allocate
from bayes_lookahead.space import Space
from tests.support import SQUARE, assert_counts, bowl, noisy_bowl, rugged


def evidence_of(*searches):
    """Each search is (where it ended, its value), in four dimensions."""
    space, rng = Space([(0, 1)] * 4, 3), np.random.default_rng(0)
    ledger, ends = Ledger(space), Ends(space.apart)
    ledger.add(rng.random((20, 4)), 10 + rng.random(20))
    ledger.add_uniform(list(range(20)), np.tile(space.root(), (20, 1)))
    for at, value in searches:
        ledger.add(np.full((1, 4), at), np.array([value]))
        end = ends.open(DESCENT, np.full(4, at), value)
        end.settle(0.0)
        ends.close(end)
    return gather(ledger, ends)._replace(funnel=0.5, steepness=TYPICAL_STEEPNESS)


def simulated(c, count, rng):
    """Which end each of the searches comes to. The floor is number 0."""
    if rng.random() < c.single:
        chance = 1 - posterior.STALLS
    else:
        chance = rng.beta(c.reach_firmness * c.reach, c.reach_firmness * (1 - c.reach))
    ends, strays = [], []
    for _ in range(count):
        if rng.random() < chance:
            ends.append(0)
            continue
        new = rng.random() < c.novelty / (c.novelty + len(strays))
        strays.append(len(ends) + 1 if new else strays[rng.integers(len(strays))])
        ends.append(strays[-1])
    return ends


@pytest.mark.parametrize("pattern", ["aa", "aaa", "aab", "abc"])
def test_the_odds_are_those_of_the_process_that_they_assume(pattern):
    """Among simulated runs that repeat as in the pattern, how often is end `a` the floor?"""
    c, rng, floors = priors.shipped(), np.random.default_rng(0), []
    for _ in range(40_000):
        ends = simulated(c, len(pattern), rng)
        same = [ends.index(end) for end in ends] == [pattern.index(name) for name in pattern]
        if same and (ends[0] == 0 or 0 not in ends):
            floors.append(ends[0] == 0)
    e = evidence_of(*((0.2 * "abc".index(name), "abc".index(name)) for name in pattern))
    assert expit(posterior.log_odds(e, c)) == pytest.approx(np.mean(floors), abs=0.025)


def test_equal_values_far_apart_count_for_less_than_one_end():
    together, apart = (evidence_of(*((0.5 + k * step, 1.0) for k in range(4))) for step in (0, 0.1))
    assert posterior.log_odds(apart, priors.shipped()) < posterior.log_odds(
        together, priors.shipped()
    )


def test_ocba_turns_to_the_next_rival_once_the_first_has_had_its_share():
    cells = np.array([[0, 0]] * 40 + [[2, 1]] * 25 + [[1, 2]], dtype=np.int8)
    assert allocate(cells, 256, []) == [0, 40, 65]
    assert allocate(cells, 256, [cells[0]] * 3)[0] == 40


@pytest.mark.parametrize("options", [{}, {"maximize": True}, {"refine": False}, {"noisy": True}])
def test_every_figure_is_a_count(options):
    fun = noisy_bowl if "noisy" in options else rugged
    r = bl.minimize(fun, SQUARE, 150, rng=0, **options)
    sign = -1 if "maximize" in options else 1
    assert_counts(r, sign)
    least = (sign * r.draws["alpha"]).min("box")
    assert r.p_within(0.05) == np.mean(np.abs(sign * r.fun - least) <= 0.05)
    assert r.p_within(0) <= r.p_within(0.05) <= r.p_within(np.inf) == 1


def test_the_splits_show_the_same_draws(refined):
    alpha = refined.tree["draws"]["alpha"].to_numpy()
    assert (alpha.min(axis=1) == refined.draws["alpha"].min("box").to_numpy()).all()
    assert ((alpha == alpha.min(axis=1, keepdims=True)).mean(axis=2) == refined.p_interval).all()


@pytest.mark.parametrize("tol", [-1, np.nan, "0.1", None])
def test_a_tolerance_is_a_number_from_zero_up(refined, tol):
    with pytest.raises(ValueError, match="tol"):
        refined.p_within(tol)


def test_a_basin_of_the_stated_size_is_hit_nineteen_times_in_twenty():
    r = bl.minimize(bowl, SQUARE, 400, rng=0)
    count = r.to_dataframe()["origin"].isin(["initial", "uniform"]).sum()
    hit = (np.random.default_rng(0).random((20_000, count)) < r.missed_basin).any(axis=1)
    assert hit.mean() == pytest.approx(0.95, abs=0.01)
    assert "a basin under" in repr(r)

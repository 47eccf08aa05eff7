"""The multistart model: its fast sampler against PyMC, and against the process it describes."""

from collections import Counter

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart import basins
from bayes_lookahead.inference.multistart import model as multistart_model
from bayes_lookahead.inference.multistart import priors as multistart_priors
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.inference.options import FitOptions, Priors
from benchmarks import learn
from tests.support import nuts

C, ORDERED = multistart.shipped(), np.zeros(4, dtype=bool)


def minima(excesses, counts, start=Start.UNIFORM, **more):
    kind, counts = np.eye(len(Start))[start], np.array(counts, float)
    fields = {"point": np.full(4, 0.3), "step": 0.02, "scatter": np.full(4, 0.2), "plateau": False}
    return multistart.Minima(
        wells=True,
        unit=1.0,
        excesses=np.array(excesses, float),
        counts=counts,
        hits=kind * counts[0],
        misses=kind * counts[1:].sum(),
        **fields | {"effort": 0, "sharpness": 0, "correlation": 0, "converged": True} | more,
    )


def sample(data, size=6000, unordered=ORDERED, constants=C, **options):
    rng = np.random.default_rng(0)
    return multistart.sample(data, constants, FitOptions(**options), unordered, size, rng)


DATA = {
    "one": minima([0], [1], converged=False),
    "all agree": minima([0], [12], sharpness=-1.5),
    "a near tie": minima([0, 1e-5, 0.3], [1, 2, 1], Start.SELECTED),
    "wells in a bowl": minima([0, 0.3, 0.6, 0.7], [1, 20, 2, 1], effort=-0.8),
    "censored": minima([0, *np.linspace(0.1, 0.2, 11)], np.ones(40), Start.EVOLUTION),
    "far above the prior": minima([0, 3, 5], [2, 1, 1]),
    "a close fit": minima([0, 0.5], [8, 1], effort=-1.5, room=0.01),
    "a plateau": minima([0], [9], plateau=True),
}


@pytest.mark.slow
@nuts
@pytest.mark.parametrize("name", DATA)
def test_the_fast_sampler_matches_nuts(name):
    priors = Priors(gap_scale=0.05) if name == "a near tie" else Priors()
    exact, fast = (sample(DATA[name], sampler=s, priors=priors) for s in ("nuts", "quadrature"))
    assert fast.unrelated.mean() == pytest.approx(exact.unrelated.mean(), abs=0.06)
    for field, limit in (("gap", 0.06), ("shape", 0.08), ("scale", 0.13)):
        assert stats.ks_2samp(getattr(fast, field), getattr(exact, field)).statistic < limit


@pytest.mark.slow
@nuts
def test_the_place_is_the_pymc_models():
    data, unordered = DATA["a near tie"], np.array([False, False, False, True])
    fast, model = sample(data, unordered=unordered), multistart_model.build(data, C, FitOptions())
    multistart_model.add_place(model, data, C, unordered)
    lower, unrelated = fast.gap[fast.well == 0] > 0, fast.unrelated[fast.well == 0]
    chances = {"p_reached": 1 - lower.mean(), "p_unrelated_if_lower": unrelated[lower].mean()}
    points = pm.draw(pm.do(model, chances | {"p_unrelated": 0.5})["point"], 3000, random_seed=0)
    for axis in (0, 3):
        assert stats.ks_2samp(points[:, axis], fast.point[:, axis]).statistic < 0.05


def simulated(count, worth, rng):
    """Draw a landscape from the prior, and the minima of its searches. The global one is 0."""
    prior = multistart_priors.count_prior(minima([0], [1]), 4, C)
    cells = rng.choice(prior.weights.size, count, p=prior.weights.ravel())
    for unrelated, s, a in zip(*np.unravel_index(cells, prior.weights.shape), strict=True):
        s, a = basins.OTHERS[s], basins.CONCENTRATIONS[a]
        share = rng.beta(C.reach * C.reach_weight, (1 - C.reach) * C.reach_weight)
        share = 1.0 if not s else rng.beta(a, s * a) if unrelated else share
        ends, others = [], []
        for w in worth:
            if rng.random() < 1 - (1 - share) ** w:
                ends.append(0)
                continue
            # Pólya's urn is the Dirichlet with its shares summed out.
            if rng.random() < len(others) / (s * a + len(others)):
                others.append(others[rng.integers(len(others))])
            else:
                others.append(1 + rng.integers(s))
            ends.append(others[-1])
        yield ends


@pytest.mark.parametrize(
    ("start", "worth"), [(Start.UNIFORM, 1), (Start.SELECTED, C.selected_worth)]
)
def test_the_counts_have_the_probability_of_the_process(start, worth):
    """How often do four searches fall into each pattern, with the first at the global minimum?"""
    seen, runs = Counter(), 30_000
    for ends in simulated(runs, [worth] * 4, np.random.default_rng(0)):
        seen[tuple(map(ends.index, ends)), 0 in ends, ends[0] == 0] += 1 / runs
    for pattern, counts in {
        (0, 0, 0, 0): [4],
        (0, 0, 0, 3): [3, 1],
        (0, 1, 1, 3): [1, 2, 1],
        (0, 1, 2, 3): [1] * 4,
    }.items():
        data = minima(range(len(counts)), counts, start)
        prior = multistart_priors.count_prior(data, 4, C)
        states = basins.log_states(
            multistart_priors.partitions(data), data.hits, data.misses, prior
        )
        expected = seen[pattern, True, True], seen[pattern, False, False]
        assert np.exp(states).sum(axis=0) == pytest.approx(expected, rel=0.08, abs=0.003)


def test_a_well_that_all_have_missed_has_the_probability_of_the_process():
    c = C._replace(well=0.4, well_share=0.05, well_by_agreement=0.0, well_by_apart=0.0)
    rng = np.random.default_rng(0)
    shares = rng.gamma(0.5, 2 * c.well_share, 50_000) * (rng.random(50_000) < c.well)
    missed = rng.poisson(12 * shares) == 0
    well = sample(minima([0], [12]), constants=c).well
    assert np.mean(well > 0) == pytest.approx(np.mean(shares[missed] > 0), abs=0.01)
    assert np.median(well[well > 0]) == pytest.approx(c.depth, rel=0.1)


def test_narrow_minima_beside_a_wide_one_speak_of_a_well():
    def chance(counts, scatter=0.2, **more):
        excesses = [0, 0.3, 0.5][: len(counts)]
        smooth = {"effort": 1.4, "roughness": -1.4, "scatter": np.full(4, scatter)}
        data = minima(excesses, counts, **smooth | more)
        return np.mean(sample(data).well > 0)

    assert chance([30]) < 0.01
    assert chance([10, 10, 10], scatter=0.08) < chance([2, 27, 1]) / 10
    assert chance([2, 27, 1]) > 0.3
    assert chance([2, 27, 1], scatter=0.08) < chance([2, 27, 1]) - 0.1
    assert chance([2, 27, 1], roughness=0.5) < chance([2, 27, 1]) / 2
    assert chance([2, 27, 1], roughness=0, same_options=np.array([2.0])) < 0.02


def test_an_unfinished_search_is_less_in_doubt_the_longer_its_value_has_stood():
    fresh, old = (minima([0], [4], converged=False, standing=standing) for standing in (0, 3))
    assert np.mean(sample(old).gap > 0) < np.mean(sample(fresh).gap > 0) - 0.05


def test_three_searches_that_agree_leave_doubt():
    assert np.mean(sample(minima([0], [3], sharpness=0.5)).gap > 0) > 0.15


def test_minima_beyond_the_tail_are_censored():
    """The lowest 12 of 200 quantiles give back the law's 6% quantile, where the tail ends."""
    law = stats.weibull_min(1.2, scale=0.2)
    excesses = np.r_[0, law.ppf((np.arange(11) + 1) / 200)]
    drawn = sample(minima(excesses, [300, *np.ones(199)]))
    low = stats.weibull_min.ppf(0.06, drawn.shape, scale=drawn.scale) - drawn.gap + drawn.well
    assert np.median(low) == pytest.approx(law.ppf(0.06), rel=0.3)


def test_agreement_makes_a_lower_minimum_less_likely():
    chances = [np.mean(sample(minima([0], [n])).gap > 0) for n in (1, 4, 16, 64)]
    assert chances == sorted(chances, reverse=True)
    assert chances[-1] < chances[0] / 3


def test_a_start_that_was_picked_for_its_value_is_worth_less():
    uniform, picked = (sample(minima([0], [6], s)).gap > 0 for s in (Start.UNIFORM, Start.SELECTED))
    assert picked.mean() > uniform.mean()


def test_minima_that_were_seen_once_speak_of_unseen_ones():
    """Good and Turing's rule, on the same number of searches."""
    rare, even = (sample(minima([0, 0.2, 0.3, 0.5], counts)) for counts in ([1, 21, 1, 1], [6] * 4))
    assert np.mean(rare.gap > 0) > np.mean(even.gap > 0) + 0.05


@pytest.mark.parametrize("name", ["one", "a near tie", "wells in a bowl", "censored"])
def test_the_constants_are_learnt_on_the_probabilities_that_are_drawn(name):
    data = DATA[name]
    score = learn.Score([(data, np.ones(len(learn.GAPS)), 0.0, data.point, True)])
    [selected], _, [within] = score.chances(C)
    drawn = sample(data)
    assert selected == pytest.approx(np.mean((drawn.point < 1 / 3).all(axis=1)), abs=0.03)
    assert within == pytest.approx(np.mean(drawn.gap[:, None] <= learn.GAPS, axis=0), abs=0.03)

"""The models behind a noisy run: of designs' means, of their constraints, and the surfaces."""

import numpy as np
import pytest
from scipy import stats

from bayes_lookahead.inference import surface
from bayes_lookahead.inference.means import constraints, sampler, seeds
from bayes_lookahead.search.noise.findings import THOROUGH
from bayes_lookahead.search.noise.pool import QUICK


def replications(rng, means, counts, common=0.0, own=1.0):
    """Each design has had the first so many seeds."""
    noise = own * rng.normal(size=(len(means), max(counts))) + common * rng.normal(size=max(counts))
    return np.where(np.arange(max(counts)) < np.c_[counts], np.c_[means] + noise, np.nan)


def draw(values, step=0.0):
    data = sampler.prepare(values, step)
    return sampler.sample(data, THOROUGH, np.random.default_rng(0)).means


def test_one_design_has_about_students_law():
    values = replications(np.random.default_rng(0), [3], [30])
    law = stats.t(29, values.mean(), stats.sem(values[0]))
    assert stats.kstest(draw(values)[:, 0], law.cdf).statistic < 0.05


def test_common_seeds_sharpen_a_difference_and_lend_their_level():
    values = replications(np.random.default_rng(0), [0, 1], [400, 20], common=10, own=0.1)
    means = draw(values)
    assert np.diff(means).std() == pytest.approx(0.1 * np.sqrt(2 / 20), rel=0.4)
    assert np.diff(means).mean() == pytest.approx(1, abs=0.1)
    assert means[:, 1].std() == pytest.approx(10 / np.sqrt(400), rel=0.2)


def test_draws_follow_a_shift_and_a_scale():
    values = replications(np.random.default_rng(0), [0, 1, 5], [9, 5, 3], common=1)
    assert (draw(1e6 + 1e-3 * values) - 1e6) * 1e3 == pytest.approx(draw(values), abs=1e-3)


@pytest.mark.parametrize("counts", [[1], [500], [3, 2, 0], [300, 40, 7, 1], [5, 5], [4, 4]])
def test_condensed_seeds_have_the_same_likelihood(counts):
    rng = np.random.default_rng(0)
    means = rng.normal(size=len(counts))
    own = rng.lognormal(size=len(counts))
    values = replications(rng, means, counts, common=2)

    def log_density(misses, seen):
        return stats.multivariate_normal.logpdf(misses[seen], cov=np.diag(own[seen]) + 3)

    whole = sum(log_density(one - means, one == one) for one in values.T)
    columns = seeds.condense(values == values, np.nan_to_num(values))
    misses = columns.values - columns.loadings * means[:, None]
    logs = list(map(log_density, misses.T, columns.seen.T > 0))
    assert columns.repeats @ logs == pytest.approx(whole)
    assert len(logs) <= len(counts) * (len(counts) + 2)


def test_degenerate_tables_give_finite_draws():
    rng = np.random.default_rng(0)
    for _ in range(60):
        count = rng.choice([1, 2, 7])
        means = rng.choice([0, 1e-9, 1, 1e12]) * rng.normal(size=count)
        counts = np.r_[rng.choice([1, 2, 50]), rng.choice([0, 1, 3], count - 1)]
        values = replications(rng, means, counts, *rng.choice([0, 1e-8, 1], 2))
        assert np.isfinite(sampler.sample(sampler.prepare(values), QUICK, rng).means).all()


def test_values_that_agree_by_chance_are_no_proof():
    assert draw(np.zeros((2, 20)), step=1.0).std(axis=0) == pytest.approx([0.04] * 2, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("common", [0, 3])
def test_intervals_of_the_winner_cover(common):
    rng = np.random.default_rng(0)
    ranks = []
    for _ in range(200):
        truth = 0.4 * rng.standard_t(2, 8)
        means = draw(replications(rng, truth, rng.integers(3, 25, 8), common))
        best, second = means.mean(axis=0).argsort()[:2]
        gap = means[:, best] - means[:, second] < truth[best] - truth[second]
        ranks.append([np.mean(means[:, best] < truth[best]), gap.mean()])
    assert (stats.kstest(ranks, "uniform").pvalue > 0.002).all()


def test_the_pymc_model_has_the_normal_law_of_each_seeds_values():
    from bayes_lookahead.inference.means import model

    rng = np.random.default_rng(0)
    data = sampler.prepare(replications(rng, [0, 1, 3], [6, 4, 2], common=1))
    built = model.build(data)
    ours, theirs = [], []
    for _ in range(2):
        own, shared, free = rng.lognormal(size=3), rng.lognormal(), rng.normal(size=3)
        given = {"own": own, "shared": shared, "free": free}
        ours.append(built["values"].eval(given, mode="FAST_COMPILE"))
        means = built["mean"].eval({"free": free}, mode="FAST_COMPILE")
        misses = data.deviations.T + data.first - (means - data.origin) / data.unit
        logs = [
            stats.multivariate_normal.logpdf(miss[seen], cov=np.diag(own[seen]) + shared)
            for miss, seen in zip(misses, data.seen.T > 0, strict=True)
        ]
        theirs.append(sum(logs))
    assert np.diff(ours) == pytest.approx(np.diff(theirs))


@pytest.mark.slow
def test_the_gibbs_sampler_agrees_with_nuts_on_the_pymc_model():
    from bayes_lookahead.inference.means import model

    rng = np.random.default_rng(1)
    values = replications(rng, [0, 0.2, 0.3, 0.5, 4], [40, 30, 12, 5, 3], 2, np.c_[[1, 1, 2, 1, 3]])
    fast = draw(values)
    slow = model.sample(sampler.prepare(values), 1000, rng)["posterior/mean"].values.reshape(-1, 5)
    for first, second in [(fast, slow), (np.diff(fast), np.diff(slow))]:
        assert stats.ks_2samp(first, second).statistic.max() < 0.07


def test_a_constraint_of_two_values_has_jeffreys_law_and_an_exact_one_no_doubt():
    values = np.c_[np.r_[0.95, np.full(29, -0.05)], np.full(30, -0.1)]
    ends = np.array([[-0.05, np.nan], [0.95, np.nan]])
    rare, exact = constraints.sample(values, np.zeros(2), ends, 4000, np.random.default_rng(0)).T
    assert stats.kstest(rare + 0.05, stats.beta(1.5, 29.5).cdf).pvalue > 0.001
    assert (exact == -0.1).all()


def test_a_surface_sees_through_common_noise():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (80, 2))
    seeds = np.arange(80) // 4
    away = z - [0.4, -0.2]
    values = away[:, 0] ** 2 + away.sum(axis=1) ** 2 + 100 * rng.normal(size=20)[seeds]
    found = surface.fit(z, values, seeds, 10, 0.01)
    gradient, hessian = surface.quadratic(found.mean, 2)
    assert -np.linalg.solve(hessian, gradient) == pytest.approx([0.4, -0.2], abs=0.01)
    assert found.spread > 1000 * found.noise


def test_a_surfaces_errors_are_honest():
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(100):
        z = rng.uniform(-1, 1, (60, 3))
        values = z @ [1, 0, -2] + 3 * np.square(z).sum(axis=1) + rng.normal(size=60)
        found = surface.fit(z, values, np.arange(60) // 5, 10, 1.0)
        scores += [*(found.mean[1:4] - [1, 0, -2]) / np.sqrt(found.covariance.diagonal()[1:4])]
    assert 0.75 < np.std(scores) < 1.25


def test_log_odds_cross_zero_at_the_limit():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (5000, 1))
    high = rng.random(5000) < 1 / (1 + 9 * np.exp(-2 * (z[:, 0] - 0.3)))
    found = surface.fit_logistic(z, high, np.arange(5000), 0.1)
    assert surface.terms(np.array([[0.3]])) @ found.mean == pytest.approx([0], abs=0.2)


def test_an_outcome_that_is_repeated_under_its_seed_tells_nothing_new():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (300, 1))
    high = rng.random(300) < 0.1
    once = surface.fit_logistic(z, high, np.arange(300), 0.1)
    rows = np.repeat(np.arange(300), 3)
    thrice = surface.fit_logistic(z[rows], high[rows], rows, 0.1)
    np.testing.assert_allclose(thrice.covariance, once.covariance, atol=1e-9)

"""The model of designs' true means."""

import numpy as np
import pytest
from scipy import stats

from bayes_lookahead.inference.means import data, sampler, ties, unseen
from tests.support import assert_covers


def replications(rng, means, counts, common=0.0, own=1.0):
    """Each design has had the first so many seeds."""
    noise = own * rng.normal(size=(len(means), max(counts))) + common * rng.normal(size=max(counts))
    return np.where(np.arange(max(counts)) < np.c_[counts], np.c_[means] + noise, np.nan)


def prepare(values):
    seen = values == values
    [output] = data.outputs_of(values[seen][:, None], np.nonzero(seen)[0])
    return data.prepare(values, output)


def draw(values, size=4000):
    return sampler.sample([prepare(values)], size, np.random.default_rng(0))[0].means


def test_one_design_has_about_students_law():
    values = replications(np.random.default_rng(0), [3], [30])
    law = stats.t(29, values.mean(), stats.sem(values[0]))
    assert stats.kstest(draw(values)[:, 0], law.cdf).statistic < 0.05


def test_seeds_that_share_weights_leave_the_error_as_it_is():
    values = replications(np.random.default_rng(0), [3], [20 * data.WEIGHTS + 7])
    assert draw(values).std() == pytest.approx(stats.sem(values[0]), rel=0.12)


def test_common_seeds_sharpen_a_difference_and_lend_their_level():
    values = replications(np.random.default_rng(0), [0, 1], [400, 20], common=10, own=0.1)
    means = draw(values)
    assert np.diff(means).std() == pytest.approx(0.1 * np.sqrt(2 / 20), rel=0.4)
    assert np.diff(means).mean() == pytest.approx(1, abs=0.1)
    assert means[:, 1].std() == pytest.approx(10 / np.sqrt(400), rel=0.2)


def test_designs_without_a_common_seed_are_compared_through_a_third():
    shared = 100 * np.random.default_rng(0).normal(size=60)
    values = np.c_[[0.0, 1, 2]] + shared
    values[0, 35:] = values[2, :35] = np.nan
    values[1, :25] = values[1, 45:] = np.nan
    assert np.median(np.diff(draw(values)), axis=0) == pytest.approx([1, 1], abs=1e-6)


def test_draws_follow_a_shift_and_a_scale():
    values = replications(np.random.default_rng(0), [0, 1, 5], [9, 5, 3], common=1)
    assert (draw(1e6 + 1e-3 * values) - 1e6) * 1e3 == pytest.approx(draw(values), abs=1e-3)


def test_degenerate_tables_give_finite_draws():
    rng = np.random.default_rng(0)
    for _ in range(60):
        count = rng.choice([1, 2, 7])
        means = rng.choice([0, 1e-9, 1, 1e12]) * rng.normal(size=count)
        counts = np.r_[rng.choice([1, 2, 50]), rng.choice([0, 1, 3], count - 1)]
        values = replications(rng, means, counts, *rng.choice([0, 1e-8, 1], 2))
        assert np.isfinite(draw(values, 100)).all()


def test_one_designs_breakdowns_are_not_charged_to_a_rival_that_lacks_those_seeds():
    rng = np.random.default_rng(0)
    for _ in range(10):
        values = replications(rng, [100, 120], [900, 7], common=5, own=0)
        values[0, 7:] += 500 * (rng.random(893) < 0.1)
        assert np.median(draw(values, 1000)[:, 1]) == pytest.approx(np.nanmean(values[1]), abs=5)


def test_one_unlucky_replication_leaves_a_design_in_doubt():
    values = replications(np.random.default_rng(0), [120, 100], [200, 5], own=5)
    values[1, 0] += 500
    assert np.mean(np.diff(draw(values)) < 0) > 0.1


def test_a_quiet_design_is_known_well_beside_noisy_ones():
    own = np.c_[[0.1, 30, 30]]
    values = replications(np.random.default_rng(0), [0, 1, 2], [200] * 3, own=own)
    errors = sampler.standard_error(draw(values))
    assert errors == pytest.approx(own[:, 0] / 200**0.5, rel=0.2, abs=0.015)


def test_values_that_never_varied_may_have_the_event_of_another_design():
    values = np.c_[[46.0, 20]] + np.zeros(100)
    values[1, ::7] += 1000
    assert np.quantile(draw(values)[:, 0], [0.05, 0.5, 0.95]) == pytest.approx(
        [46, 46, 65], rel=0.1
    )


def test_values_that_agree_everywhere_are_no_proof():
    assert (sampler.standard_error(draw(np.zeros((2, 20)))) > 0.01).all()


@pytest.mark.parametrize("events", [0, 1, 10])
def test_a_chance_has_about_the_upper_limit_of_jeffreys(events):
    values = 1.0 * (np.arange(100) < np.c_[[events, 30]])
    drawn = draw(values)[:, 0]
    assert drawn.min() >= 0
    limit = stats.beta(events + 0.5, 100.5 - events).ppf(0.95)
    assert np.quantile(drawn, 0.95) == pytest.approx(limit, rel=0.2)


def test_an_event_of_the_stated_chance_is_missed_one_time_in_twenty():
    chance = unseen.missed_event(60)
    assert stats.binom(60, chance).pmf(0) == pytest.approx(0.05)
    assert unseen.replications_for(1.001 * chance) == 60


LAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size) - np.exp(0.5),
    "mostly 0": lambda rng, size: (rng.exponential(size=size) - 2).clip(0) - np.exp(-2),
}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("common", [0, 3])
def test_intervals_of_means_and_of_differences_cover(law, common):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        values = replications(rng, np.zeros(4), rng.integers(5, 80, 4), common, own=0)
        means = draw(values + LAWS[law](rng, values.shape), 500)
        low, high = np.quantile(np.c_[means, np.diff(means)], [0.05, 0.95], axis=0)
        covered.append((low <= 0) & (high >= 0))
    assert np.mean(covered, axis=0) == pytest.approx([0.91] * 7, abs=0.07)


@pytest.mark.slow
def test_the_fast_sampler_agrees_with_nuts_on_the_pymc_model():
    from bayes_lookahead.inference.means import model

    rng = np.random.default_rng(1)
    values = replications(rng, [0, 0.2, 0.3, 0.5, 4], [40, 30, 12, 5, 3], 2, np.c_[[1, 1, 2, 1, 3]])
    values[1, ::9] += 30
    fast = draw(values)
    slow = model.sample(prepare(values), 1000, rng)["posterior/mean"].values.reshape(-1, 5)
    for first, second in [(fast, slow), (np.diff(fast), np.diff(slow))]:
        assert stats.ks_2samp(first, second).statistic.max() < 0.07


def test_near_ties_lose_their_luck_and_a_design_of_other_noise_keeps_its_mean():
    rng = np.random.default_rng(0)
    estimates = np.r_[np.linspace(-1.5, 1.5, 10), 0.0]
    sds = np.r_[np.ones(10), 0.01]
    draws = estimates + sds * rng.normal(size=(2000, 11))
    pooled = ties.pooled(draws, sds, np.ones(11, dtype=bool), True, rng)
    assert -0.75 < np.median(pooled[:, 0]) < 0
    assert (pooled[:, -1] == draws[:, -1]).all()
    assert (pooled[ties.UNPOOLED] == draws[ties.UNPOOLED]).all()


def test_a_lone_survivor_loses_its_luck_among_former_designs():
    rng = np.random.default_rng(0)
    draws = np.linspace(-1.5, 1.5, 10) + rng.normal(size=(2000, 10))
    survivor = draws[:, :1], np.ones(1), np.ones(1, dtype=bool), False, rng
    assert (ties.pooled(*survivor) == draws[:, :1]).all()
    pooled = ties.pooled(*survivor, ties.Former(draws[:, 1:], np.ones(9)))
    assert pooled.shape == (2000, 1)
    assert -0.75 < np.median(pooled) < 0


@pytest.mark.slow
@pytest.mark.parametrize("listed", [True, False])
def test_the_winners_mean_and_its_lead_have_uniform_ranks(listed):
    """Simulation-based calibration, on true means from the prior and normal errors of 1."""
    rng = np.random.default_rng(0)
    ranks = {"pooled": [], "all": [], "unpooled": []}
    for _ in range(400):
        means = rng.normal(0, np.sqrt(2) * rng.choice(ties.LISTED if listed else ties.FOUND), 8)
        draws = means + rng.normal(size=8) + rng.normal(size=(400, 8))
        mixed = ties.pooled(draws, np.ones(8), np.ones(8, dtype=bool), listed, rng)
        first, second = np.median(mixed, axis=0).argsort()[:2]
        for kind, drawn in zip(
            ranks, (np.delete(mixed, ties.UNPOOLED, 0), mixed, draws), strict=True
        ):
            errors = drawn - means
            ranks[kind].append(
                np.mean([errors[:, first] < 0, errors[:, second] < errors[:, first]], 1)
            )
    distance = {kind: stats.kstest(one, "uniform").statistic for kind, one in ranks.items()}
    chance = stats.kstwo(400).isf(1e-4)
    assert (distance["pooled"] < chance).all()
    assert (distance["unpooled"] > chance).all()
    # A quarter of the draws keep their luck by design, and the intervals must still cover.
    for covered in np.abs(np.transpose(ranks["all"]) - 0.5) < 0.45:
        assert_covers(covered)

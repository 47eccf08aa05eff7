"""The draws decide: which searches get the next evaluations, and when the run looks elsewhere."""

import numpy as np
import pytest
from scipy import stats

import bayes_lookahead as bl
from bayes_lookahead.search.selection.apcs import Race
from bayes_lookahead.search.selection.race import Contender, allocate
from tests.support import rugged

ZONE = 1e-9, 1.0
QUANTILES = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)


def search(found, width, n=60, shape=1.0):
    """It will end an exponential distance below the value that it has found."""
    return Contender(found - width * QUANTILES, found, n, shape)


def unseen(chance, gap=0.3, n=60):
    return Contender(-gap * (np.arange(2000) < 2000 * chance), 0.0, n, 1.0)


def decide(*paused, new=0.02, elsewhere=None):
    return allocate(paused, unseen(new), elsewhere or unseen(0.05), ZONE, "apcs0", 20)


def test_wider_draws_get_a_larger_share():
    shares = [decide(search(1, 0.6), search(1, width)).shares[1] for width in (0.4, 0.6, 0.9)]
    assert shares[0] < shares[1] < shares[2]


def test_a_nearer_rival_gets_a_larger_share():
    shares = [decide(search(1, 0.6), search(found, 0.6)).shares[1] for found in (1.5, 1, 0.7)]
    assert shares[0] < shares[1] < shares[2]


def test_the_shares_are_equation_10_at_the_distances_of_the_overlaps():
    found = decide(search(1, 0.6), search(0.5, 0.4))
    weights = stats.norm.ppf(found.overlap) ** -2.0
    assert found.shares == pytest.approx(weights / weights.sum())


def test_a_search_that_is_a_worse_bet_than_a_new_one_sits_out():
    assert decide(search(1, 0.4), new=0.02).shares[0] > 0
    assert decide(search(1, 0.4), new=0.2).shares.tolist() == [0, 1]


def test_the_error_is_a_count_over_indifference_zones():
    one, rng = search(0.0, 1e-4, shape=0.5), np.random.default_rng(0)
    race = Race(*(np.array([field]) for field in one), ZONE)
    zones = np.exp(rng.uniform(*np.log(ZONE), (200, len(QUANTILES))))
    # Twice the evaluations at a shape of 1/2 leave a quarter of the gap.
    for budget, left in ((0, 1), (60, 1 / 4)):
        assert race.error(budget) == pytest.approx(np.mean(-left * one.alpha > zones), abs=0.003)


def test_the_size_of_a_gap_decides_between_staying_and_leaving():
    assert decide(search(0, 1e-3), new=0).stays
    assert not decide(search(0, 1e-11), new=0).stays


def test_it_leaves_for_a_likely_minimum_elsewhere_unless_that_has_been_looked_for():
    slow = search(0, 1e-3, n=300, shape=2)
    assert decide(slow, elsewhere=unseen(0.02)).stays
    assert not decide(slow, elsewhere=unseen(0.6)).stays
    assert decide(slow, elsewhere=unseen(0.6, n=6000)).stays


@pytest.mark.slow
def test_a_run_spends_its_shares():
    """A search gets its share in whole increments, unless it ends first."""
    wanted, spent = [], []
    for seed in range(4):
        r = bl.minimize(lambda x: rugged(x) + np.sin(9 * x.sum()), [(-3, 3)] * 4, 1200, rng=seed)
        table = r.tree["decisions"].to_dataset()
        table = table.isel(decision=(table["step"] == "stay").to_numpy())
        share, got = table["share"].to_numpy(), (table["spent"] / table["increment"]).to_numpy()
        assert np.nansum(share, axis=1) == pytest.approx(1)
        assert not got[share == 0].any()
        wanted += share[share > 0].tolist()
        spent += got[share > 0].tolist()
    assert np.mean(np.array(spent)[np.array(wanted) > 0.5] > 0) > 0.9
    assert stats.spearmanr(wanted, spent).statistic > 0.4

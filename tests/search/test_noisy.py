import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.noise.surface import surface
from tests.support import SQUARE, Counted, bowl, holds, noisy_bowl


def test_replications_are_counted_and_stages_share_no_seeds():
    fun = Counted(noisy_bowl)
    r = bl.minimize(fun, SQUARE, 1000, rng=0, noisy=True, replications=4)
    table = r.to_dataframe()
    assert r.nfev == len(fun.calls) == len(set(fun.calls)) == 1000
    late = table["origin"].isin(["noise check", "averaging", "selection", "estimate"])
    assert table[~late]["seed"].nunique() == 4
    assert (table[~late].groupby(["x0", "x1"]).size() == 4).all()
    assert (table["origin"].where(late, "search").groupby(table["seed"]).nunique() == 1).all()
    assert r.fun == pytest.approx(table.query("origin == 'estimate'")["value"].mean())
    assert r.luckiest == table["value"].min() < r.fun


@pytest.mark.slow
def test_the_winner_is_good_and_its_interval_unbiased():
    runs = [bl.minimize(noisy_bowl, SQUARE, 500, rng=seed, noisy=True) for seed in range(60)]
    truth = np.array([bowl(r.x) for r in runs])
    errors = np.array([r.fun for r in runs]) - truth
    low, high = np.transpose([r.minimum_interval(0.9) for r in runs])
    assert truth.mean() < 0.02
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(runs))
    assert 0.8 <= np.mean((low <= truth) & (truth <= high)) <= 0.99


def test_ocba_spends_on_the_close_finalists():
    finalists = bl.minimize(noisy_bowl, SQUARE, 2000, rng=0, noisy=True).tree["finalists"]
    counts = finalists["replications"].to_numpy()[finalists["mean"].to_numpy().argsort()]
    assert counts[0] > 2 * counts[-1]
    assert finalists["p_best"].sum() == pytest.approx(1)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("budget", [20, 37, 300])
def test_small_budgets_integers_and_failures(budget, refine):
    def cost(p, seed):
        return np.nan if seed % 7 == 0 else noisy_bowl(np.array(list(p.values())), seed)

    bounds, fun = {"n": bl.Parameter(-3, 3, integer=True), "y": (-3, 3)}, Counted(cost)
    r = bl.minimize(fun, bounds, budget, rng=1, noisy=True, refine=refine)
    assert r.nfev == len(fun.calls) <= budget
    low, high = r.minimum_interval()
    assert low <= r.fun <= high
    assert isinstance(r.params["n"], int)


@pytest.mark.slow
def test_heavy_noise_on_a_small_budget_gives_a_low_claim():
    def fun(x, seed):
        return bowl(x) + np.random.default_rng([seed, *x.view("u4")]).normal(0, 3)

    runs = [bl.minimize(fun, SQUARE, 60, rng=seed, noisy=True) for seed in range(20)]
    claims, right = np.transpose([(r.p_correct, holds(r.box, [2, -0.5])) for r in runs])
    assert claims.mean() < right.mean() + 0.12
    assert claims[right == 0].max(initial=0) < 0.9


def test_an_outcome_of_zero_or_one_has_an_interval_with_width():
    def fun(x, seed):
        return float(np.random.default_rng(seed).random() < 0.03 + bowl(x) / 20)

    runs = [bl.minimize(fun, SQUARE, 400, rng=seed, noisy=True) for seed in range(10)]
    low, high = np.transpose([r.minimum_interval() for r in runs])
    assert (high - low > 0.01).all()
    assert np.mean((low <= 0.03) & (high >= 0.03)) >= 0.7


def test_undeclared_noise_is_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(bl.NoiseWarning, match="noisy=True"):
        bl.minimize(lambda x: bowl(x) + rng.normal(0, 0.01), SQUARE, 100, rng=0)


def test_rounding_is_not_taken_for_noise(recwarn):
    rng = np.random.default_rng(0)
    bl.minimize(lambda x: bowl(x) * (1 + 1e-15 * rng.normal()), SQUARE, 100, rng=0)
    assert not recwarn


def test_an_objective_without_a_seed_is_refused():
    with pytest.raises(TypeError, match="seed=seed"):
        bl.minimize(bowl, SQUARE, 100, noisy=True)


def test_a_surface_sees_through_common_noise_and_failures():
    rng = np.random.default_rng(0)
    points, seeds = rng.random((80, 2)), np.arange(80) // 4
    z = points - [0.4, 0.7]
    values = z[:, 0] ** 2 + z.sum(axis=1) ** 2 + 100 * rng.normal(size=20)[seeds]
    values[::9] = np.inf
    vertex, explained = surface(points, values, seeds)
    assert (*vertex, explained) == pytest.approx((0.4, 0.7, 1))
    assert surface(points, rng.normal(size=80), seeds)[1] < 0.2


@pytest.mark.slow
def test_the_mean_is_optimized_and_not_the_typical_seed():
    def newsvendor(x, seed):
        short = np.random.default_rng(seed).exponential() - x[0]
        return max(4 * short, -short)

    found = [bl.minimize(newsvendor, [(0, 6)], 1000, rng=s, noisy=True).x[0] for s in range(10)]
    assert np.mean(found) == pytest.approx(np.log(5), abs=0.25)  # The median demand is 0.69.

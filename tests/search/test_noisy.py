"""The search of a noisy objective, and its claims."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bayes_lookahead as bl
from benchmarks import stochastic
from benchmarks.problems import special
from benchmarks.stochastic import own_noise
from tests.support import SQUARE, Counted, assert_counts, assert_covers, bowl, holds, noisy_bowl


def solve(model, budget, seed, **options):
    options |= {"x0": model.x0, "n_constraints": model.n_constraints}
    return bl.minimize(model.fun, model.bounds, budget, noisy=True, rng=seed, **options)


def covers(r, value):
    low, high = r.minimum_interval(0.9)
    return low - 1e-9 <= value <= high + 1e-9


def test_replications_are_counted_and_none_is_repeated():
    fun = Counted(noisy_bowl)
    r = bl.minimize(fun, SQUARE, 600, rng=0, noisy=True, replications=4)
    table = r.to_dataframe()
    assert r.nfev == len(fun.calls) == len(set(fun.calls)) == 600
    sample = table.query("origin == 'initial'")
    assert sample["seed"].nunique() == 4
    assert (sample.groupby(["x0", "x1"]).size() == 4).all()
    here = table[(table[["x0", "x1"]] == r.x).all(axis=1)]
    assert not set(here["seed"]) & set(sample["seed"])
    assert r.tree["finalists"]["replications"][0] == len(here)
    assert r.luckiest == table["value"].min() < r.fun


def test_the_claims_are_counts_over_the_true_means(rng):
    r = bl.minimize(
        lambda x, seed: -noisy_bowl(x, seed), SQUARE, 300, rng=rng, noisy=True, maximize=True
    )
    assert_counts(r, -1)
    true_mean = r.tree["finalists"]["draws"][0]
    regret = r.draws["alpha"].max("box") - true_mean
    assert regret.min() >= 0
    assert 0 < r.p_within(0.05) == np.mean(regret <= 0.05) < 1
    assert r.fun == np.median(true_mean)
    assert r.fun_error == pytest.approx(true_mean.std().item(), rel=0.3)
    assert bl.minimize(bowl, SQUARE, 20).fun_error == 0


@pytest.mark.slow
def test_the_winner_is_good_and_its_interval_unbiased():
    runs = [bl.minimize(noisy_bowl, SQUARE, 500, rng=seed, noisy=True) for seed in range(60)]
    truth = np.array([bowl(r.x) for r in runs])
    errors = np.array([r.fun for r in runs]) - truth
    low, high = np.quantile([r.tree["result/true_mean"] for r in runs], [0.05, 0.95], axis=1)
    assert truth.mean() < 0.02
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(runs))
    assert 0.8 <= np.mean((low <= truth) & (truth <= high)) <= 0.99
    assert_covers([covers(r, 0) for r in runs])
    assert 0.7 < np.std(errors / [r.fun_error for r in runs]) < 1.4


@pytest.mark.many_cases
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("budget", [20, 37, 300])
def test_small_budgets_integers_and_failures(budget, refine, rng):
    def cost(p, seed):
        return np.nan if seed % 7 == 0 else noisy_bowl(np.array(list(p.values())), seed)

    bounds = {"n": bl.Parameter(-3, 3, integer=True), "y": (-3, 3)}
    fun = Counted(cost)
    r = bl.minimize(fun, bounds, budget, rng=rng, noisy=True, refine=refine)
    assert r.nfev == len(fun.calls) <= budget
    low, high = r.minimum_interval()
    # The optimum may lie far below the design's mean, but in no draw above it.
    least, true_mean = r.tree["result/minimum"], r.tree["result/true_mean"]
    assert (least <= true_mean).all()
    assert low < high == np.quantile(least, 0.95, method="inverted_cdf") and low <= r.fun
    assert isinstance(r.params["n"], int)


def test_a_run_has_an_answer_and_a_report_at_any_time(tmp_path):
    model = stochastic.tolerances()
    optimizer = bl.Optimizer(model.bounds, 400, rng=0, noisy=True, n_constraints=1, x0=model.x0)
    for told in range(1, 200):
        [trial] = optimizer.ask(1)
        optimizer.tell(trial, model.fun(trial.x, trial.seed))
        if told in (1, 3, 20, 60, 199):
            r = optimizer.result()
            assert r.has_draws
            assert np.isfinite(r.fun_error) == (told > 1)
            assert np.isfinite(r.minimum_interval()).all() == (told > 3)
            assert 0 < r.p_feasible < 1 or r.x.sum() < 0.9
    assert (
        "The design and its rivals"
        in r.report(tmp_path / "page.html", diagnostics=False).read_text()
    )


@pytest.mark.slow
def test_the_mean_of_a_stopped_run_is_not_lucky():
    scores = []
    for seed in range(100):
        optimizer = bl.Optimizer(SQUARE, 1000, rng=seed, noisy=True)
        for _ in range(150):
            [trial] = optimizer.ask(1)
            optimizer.tell(trial, bowl(trial.x) + own_noise(trial.x, trial.seed))
        r = optimizer.result()
        scores.append((r.fun - bowl(r.x)) / r.fun_error)
    assert abs(np.mean(scores)) < 0.4  # Without a descent's former nominees it is about -0.5.
    assert np.mean(np.abs(scores) < 2) > 0.85


@pytest.mark.slow
def test_more_budget_never_makes_the_mean_worse(tmp_path):
    errors = []
    for seed in range(8):
        options = {"rng": seed, "noisy": True, "checkpoint": tmp_path / str(seed)}
        runs = (bl.minimize(noisy_bowl, SQUARE, budget, **options) for budget in (1000, 1100, 1400))
        errors.append([r.fun_error for r in runs])
    first, *later = np.mean(errors, axis=0)
    assert max(later) <= first


@pytest.mark.slow
def test_heavy_noise_on_a_small_budget_gives_a_low_claim():
    def fun(x, seed):
        return bowl(x) + np.random.default_rng([seed, *x.view("u4")]).normal(0, 3)

    runs = [bl.minimize(fun, SQUARE, 60, rng=seed, noisy=True) for seed in range(20)]
    claims, right = np.transpose([(r.p_correct, holds(r.box, [2, -0.5])) for r in runs])
    assert claims.mean() < right.mean() + 0.12
    assert claims[right == 0].max(initial=0) < 0.9


@pytest.mark.slow
def test_an_outcome_of_zero_or_one_has_an_interval_with_width():
    def fun(x, seed):
        return float(np.random.default_rng(seed).random() < 0.03 + bowl(x) / 20)

    runs = [bl.minimize(fun, SQUARE, 400, rng=seed, noisy=True) for seed in range(10)]
    low, high = np.transpose([r.minimum_interval() for r in runs])
    assert (high - low > 0.01).all()
    assert np.mean((low <= 0.03) & (high >= 0.03)) >= 0.7


@pytest.mark.slow
def test_the_mean_is_optimized_and_not_the_typical_seed():
    def newsvendor(x, seed):
        short = np.random.default_rng(seed).exponential() - x[0]
        return max(4 * short, -short)

    found = [bl.minimize(newsvendor, [(0, 6)], 1000, rng=s, noisy=True).x[0] for s in range(10)]
    assert np.mean(found) == pytest.approx(np.log(5), abs=0.25)  # The median demand is 0.69.


def test_noise_that_seeds_cancel_costs_no_accuracy(rng):
    def fun(x, seed):
        return bowl(x) + np.random.default_rng(seed).normal()

    r = bl.minimize(fun, SQUARE, 300, rng=rng, noisy=True)
    assert bowl(r.x) < 1e-10
    assert abs(r.fun) < 4 * r.fun_error < 1
    assert r.p_within(1e-6) > 0.8


@pytest.mark.slow
def test_asynchronous_workers_descend_on_the_fixed_seeds():
    def excess(seed):
        made = special.common_noise(np.random.default_rng(seed))
        given = {"noisy": True, "batch_size": 6, "asynchronous": True, "rng": seed}
        optimizer = bl.Optimizer(made.bounds, 450, **given)
        order = np.random.default_rng(seed)
        while not optimizer.done:
            optimizer.ask()
            trial = optimizer.pending[order.integers(len(optimizer.pending))]
            optimizer.tell(trial, made.fun(trial.x, trial.seed))
        return made.mean(optimizer.result().x)

    assert np.median([excess(seed) for seed in range(9)]) < 1e-4


@pytest.mark.slow
def test_thirteen_parameters_are_tuned_on_a_thousand_replications():
    def fun(x, seed):
        return np.sum(np.random.default_rng(seed).exponential(size=13) * x + 1 / x)

    runs = (
        bl.minimize(fun, [(0.01, 20)] * 13, 1000, rng=s, noisy=True, x0=[8] * 13) for s in range(3)
    )
    assert np.median([np.sum(r.x + 1 / r.x) for r in runs]) < 30  # From 106, where 26 is best.


def test_whole_parameters_have_a_whole_optimum():
    def fun(x, seed):
        return 100 * x[0], [7.5 - x[0] + 0.1 * np.random.default_rng(seed).normal()]

    for high in (20, 300):
        bounds = [bl.Parameter(0, high, integer=True)]
        r = bl.minimize(fun, bounds, 400, rng=0, noisy=True, n_constraints=1, landscape="single")
        assert (*r.x, r.fun, *r.minimum_interval()) == (8, 800, 800, 800)


@pytest.mark.slow
def test_a_run_backs_off_where_its_last_nominees_prove_infeasible():
    calls = []

    def fun(x, seed):
        calls.append(seed)
        limit = 5.0 if len(calls) <= 420 else 5.2  # It moves once the search is over.
        return x[0], [limit - x[0] + 0.3 * np.random.default_rng(seed).normal()]

    options = {"noisy": True, "n_constraints": 1, "x0": [9], "landscape": "single"}
    found = []
    for seed in range(30):
        calls.clear()
        found.append(bl.minimize(fun, [(0, 10)], 600, rng=seed, **options).x[0])
    # Without backing off, every run would be left with the start or with an infeasible design.
    assert sum(5.2 <= x < 6.5 for x in found) > 15
    assert sum(x < 5.2 for x in found) <= 6  # Replications from before the move can mislead.


@pytest.mark.slow
def test_a_chance_constraint_gives_a_quantile():
    model = stochastic.quantile()
    runs = [solve(model, 2000, seed) for seed in range(53)]
    found = np.array([r.x[0] for r in runs])
    assert model.minimum < np.median(found) < 1.15 * model.minimum
    assert np.mean(found >= model.minimum) >= 0.8
    assert_covers([covers(r, model.minimum) for r in runs])


@pytest.mark.slow
def test_a_roster_is_feasible_and_within_one_worker_of_the_best():
    model = stochastic.roster()
    runs = [solve(model, 3000, seed) for seed in range(20)]
    costs = np.array([model.mean(r.x) for r in runs])
    assert np.isfinite(costs).mean() >= 5 / 6
    assert np.median(costs) <= model.minimum + 1.6
    assert sum(covers(r, model.minimum) for r in runs) >= stats.binom.ppf(0.02, len(runs), 0.9)
    # The problem is convex, so a few descents show that there is no other basin.
    assert np.mean([r.tree["searches"].sizes["search"] for r in runs]) < 8


@pytest.mark.slow
def test_the_best_option_is_found_beside_continuous_parameters():
    def fun(p, seed):
        best, floor = {"a": (0, 1), "b": (1, 0), "c": (-1, 2)}[p["kind"]]
        return (p["y"] - best) ** 2 + floor + 0.5 * own_noise([p["y"], floor], seed)

    bounds = {"kind": bl.Choice(["a", "b", "c"]), "y": (-3, 3)}
    runs = [
        bl.minimize(fun, bounds, 600, rng=s, noisy=True, x0={"kind": "a", "y": 0}) for s in range(6)
    ]
    assert sum(r.params["kind"] == "b" and abs(r.params["y"] - 1) < 0.3 for r in runs) >= 5


@pytest.mark.slow
def test_a_search_stops_once_it_is_within_the_tolerance():
    options = {"noisy": True, "confidence": 0.9, "tolerance": 0.3}
    runs = [bl.minimize(noisy_bowl, SQUARE, 20_000, rng=seed, **options) for seed in range(8)]
    assert max(r.nfev for r in runs) < 5000
    assert min(r.p_within(0.3) for r in runs) >= 0.9
    assert max(bowl(r.x) for r in runs) < 0.3


@pytest.mark.many_cases
@pytest.mark.parametrize("common", [0, 1])
def test_an_asynchronous_run_keeps_its_workers_busy(common, rng):
    def fun(x, seed):
        return bowl(x) + (
            np.random.default_rng(seed).normal() if common else own_noise(x, seed) / 3
        )

    optimizer = bl.Optimizer(SQUARE, 400, rng=rng, noisy=True, asynchronous=True, batch_size=4)
    order = np.random.default_rng(rng)
    held = []
    busy = []
    while not optimizer.done:
        held += optimizer.ask()
        busy.append(len(held))
        trial = held.pop(order.integers(len(held)))
        optimizer.tell(trial, fun(trial.x, trial.seed))
    r = optimizer.result()
    assert (max(busy), r.nfev) == (4, 400)
    assert np.mean(busy) > 3.5
    assert not r.to_dataframe().duplicated(["x0", "x1", "seed"]).any()
    assert bowl(r.x) < 0.1


def test_workers_share_a_round(rng):
    with ThreadPoolExecutor(8) as pool:
        r = bl.minimize(noisy_bowl, SQUARE, 400, rng=rng, noisy=True, workers=pool)
    assert (r.to_dataframe().groupby("batch").size() % 8 == 0).mean() > 0.7
    assert bowl(r.x) < 0.1


def test_an_objective_without_a_seed_is_refused():
    with pytest.raises(TypeError, match="seed=seed"):
        bl.minimize(bowl, SQUARE, 100, noisy=True)


def test_a_run_whose_first_design_fails_still_answers_when_it_is_stopped():
    optimizer = bl.Optimizer(SQUARE, 400, rng=0, noisy=True, x0=[0, 0])
    for _ in range(8):
        [trial] = optimizer.ask(1)
        optimizer.tell(trial, noisy_bowl(trial.x, trial.seed) if trial.x.any() else np.nan)
    r = optimizer.result()
    assert (r.fun_error, r.p_within(1), r.x.any()) == (np.inf, 0, True)
    assert r.message.startswith("Stopped after 8")

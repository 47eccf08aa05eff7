"""Noisy runs on costs that are skewed or mostly 0."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_lookahead as bl
from benchmarks.audit import frame, noisy
from benchmarks.audit.noisy_models import KINDS
from benchmarks.stochastic import own_noise

STOP = {"noisy": True, "confidence": 0.95, "tolerance": 5}
MACHINES = {"machine": bl.Choice(["steady", "cheap"])}


def machine(common):
    def cost(p, seed):
        cheap = p["machine"] == "cheap"
        rng = np.random.default_rng(seed if common else [seed, cheap])
        return 120 + rng.normal(0, 5) + cheap * (500 * (rng.random() < 0.1) - 20)

    return cost


def shortage(stock, seed):
    """Its mean is within the limit from a stock of 131.4 on."""
    return stock, [max(np.random.default_rng(seed).normal(100, 20) - stock, 0) - 0.5]


def dike(x, seed):
    return 10 * x[0] + 1000 * (np.random.default_rng(seed).exponential() > x[0])


@pytest.mark.slow
@pytest.mark.parametrize("common", [True, False])
def test_a_steady_design_beats_a_cheaper_one_that_breaks_down(common):
    for seed in range(3):
        r = bl.minimize(machine(common), MACHINES, 1000, rng=seed, noisy=True)
        finalists = r.tree["finalists"]
        assert r.params == {"machine": "steady"}
        assert finalists["mean"].values == pytest.approx(finalists["values"].mean("seed"), rel=0.02)


@pytest.mark.many_cases
@pytest.mark.parametrize("common", [True, False])
def test_a_stop_waits_until_a_breakdown_would_have_shown(common):
    runs = [bl.minimize(machine(common), MACHINES, 1000, rng=seed, **STOP) for seed in range(10)]
    assert sum(r.params == {"machine": "steady"} for r in runs) >= 9
    assert max(r.missed_event for r in runs) <= 0.04
    assert np.median([r.nfev for r in runs]) < 500


def test_a_stop_waits_for_a_rivals_rare_gain():
    def profit(p, seed):
        return (p["plan"] == "drill") * (400 * (np.random.default_rng(seed).random() < 0.1) - 20)

    plans = {"plan": bl.Choice(["wait", "drill"])}
    for seed in range(4):
        assert bl.minimize(profit, plans, 3000, rng=seed, maximize=True, **STOP).x[0] == "drill"


def test_the_result_says_how_rare_an_event_could_have_been_missed(rng):
    r = bl.minimize(lambda p, seed: len(p["machine"]), MACHINES, 5000, rng=rng, **STOP)
    count = r.tree["finalists"]["replications"][0].item()
    assert (1 - r.missed_event) ** count == pytest.approx(0.05)
    assert r.missed_event <= 0.01 and r.fun_error > 0
    assert f"once in {1 / r.missed_event:,.0f} replications" in " ".join(repr(r).split())
    assert bl.minimize(lambda x: x[0], [(0, 1)], 10).missed_event == 0


def test_a_constraint_that_never_varied_is_not_certain():
    def fun(x, seed):
        return x[0] + own_noise(x, seed), [-0.01]

    r = bl.minimize(fun, [bl.Choice([0, 1])], 40, rng=0, noisy=True, n_constraints=1)
    assert r.constr_error[0] > 0 and r.p_feasible < 1


@pytest.mark.slow
@pytest.mark.parametrize("listed", [False, True])
def test_a_stop_keeps_within_a_limit_on_the_expected_shortage(listed):
    bounds = [bl.Choice(range(80, 201, 10)) if listed else (80, 200)]
    runs = [
        bl.minimize(lambda x, seed: shortage(x[0], seed), bounds, 10_000, **options)
        for options in ({"rng": seed, "n_constraints": 1} | STOP for seed in range(10))
    ]
    assert sum(131.38 <= r.x[0] <= 140 for r in runs) >= 9
    assert min(r.constr_error[0] for r in runs) > 0


@pytest.mark.slow
def test_a_dike_is_built_against_the_rare_flood():
    runs = [bl.minimize(dike, [(0, 10)], 6000, rng=seed, **STOP) for seed in range(8)]
    means = np.array([10 * r.x[0] + 1000 * np.exp(-r.x[0]) for r in runs])
    assert np.sum(means <= 56.05 + 5) >= 7
    ranks = np.mean([r.tree["result/true_mean"] for r in runs] < means[:, None], axis=1)
    assert np.sum((ranks > 0.01) & (ranks < 0.99)) >= 7


@pytest.mark.slow
def test_the_edge_of_a_region_that_fails_is_followed_as_a_constraint_is():
    def fun(x, seed):
        return np.nan if x.sum() > 2 else np.sum((x - 2) ** 2) + 0.2 * own_noise(x, seed)

    runs = [bl.minimize(fun, [(-3, 3)] * 2, 2000, rng=seed, noisy=True) for seed in range(5)]
    assert max(np.sum((r.x - 2) ** 2) for r in runs) < 2.1
    assert np.median([np.ptp(r.minimum_interval()) for r in runs]) < 2 / 3


@pytest.mark.slow
def test_the_interval_of_a_convex_cost_is_narrow_enough_to_act_on():
    demand = stats.gamma([4, 6], scale=[7.5, 40 / 6])

    def cost(x, seed):
        over = x - np.random.default_rng(seed).gamma([4, 6], [7.5, 40 / 6])
        return np.maximum(over, -4 * over).sum()

    runs = [bl.minimize(cost, [(0, 120)] * 2, 2000, rng=seed, noisy=True) for seed in range(8)]
    low, high = np.transpose([r.minimum_interval() for r in runs])
    assert np.median([r.x for r in runs], axis=0) == pytest.approx(demand.ppf(0.8), abs=3)
    assert low.min() > 0 and np.median(high - low) < 48.3 / 3


@pytest.mark.slow
def test_a_sample_of_the_audit():
    jobs = [(kind, number) for kind in KINDS for number in range(1000, 1003)]
    rows = pd.DataFrame([noisy.on_a_budget(job)[0] for job in jobs])
    figures = frame.tally(rows)
    assert figures["sure and wrong"] <= 0.07 and figures["covered"] >= 0.78
    assert figures["claimed"] > 0.7 and figures["width"] < 1 / 3


def jackpot(x, seed):
    """The last design is the best by 2, through a gain in one replication of ten."""
    rng = np.random.default_rng([seed, int(x[0])])
    return rng.normal(10 - 0.3 * x[0]) if x[0] < 9 else rng.normal(7) + 50 * (rng.random() < 0.1)


def test_a_budget_gives_every_listed_rival_enough_to_show_a_rare_gain():
    options = {"noisy": True, "maximize": True}
    runs = [bl.minimize(jackpot, [bl.Choice(range(10))], 1500, rng=s, **options) for s in range(4)]
    assert min(r.tree["finalists"]["replications"].min() for r in runs) >= 50
    assert sum(r.x[0] == 9 for r in runs) >= 3
    assert "of a rival" in " ".join(repr(runs[0]).split())


@pytest.mark.slow
def test_a_revenue_that_is_mostly_zero_is_not_left_at_zero():
    def revenue(x, seed):
        return x[0] * (np.random.default_rng(seed).random() < 0.5 * np.exp(-x[0] / 20))

    options = {"noisy": True, "maximize": True}
    runs = [bl.minimize(revenue, [(1, 200)], 2000, rng=seed, **options) for seed in range(8)]
    lost = [r for r in runs if not 5 < r.x[0] < 50]  # The best is 20.
    assert len(lost) <= 2 and all(r.p_within(0.4) < 0.5 for r in lost)


@pytest.mark.slow
def test_a_descent_whose_nominee_crashes_stays_in_the_race():
    def fun(x, seed):
        rng = np.random.default_rng([seed, *x.view("u4")])
        return (
            np.nan if x.sum() > 1 or rng.random() < 0.2 else rng.normal(np.sum((x - 1) ** 2), 0.3)
        )

    runs = [bl.minimize(fun, [(-3, 3)] * 2, 1000, rng=seed, noisy=True) for seed in range(12)]
    assert max(np.sum((r.x - 1) ** 2) for r in runs) < 1  # The best is 0.5, and the middle has 2.


def test_a_long_row_of_whole_numbers_is_searched_by_its_order(rng):
    def fun(x, seed):
        return (x[0] - 19) ** 2 / 10 + 5 * own_noise(x, seed)

    r = bl.minimize(fun, [bl.Parameter(0, 50, integer=True)], 500, rng=rng, noisy=True)
    assert "descent" in set(r.to_dataframe()["origin"]) and abs(r.x[0] - 19) <= 3

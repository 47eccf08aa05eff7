"""Noise that was not declared is noticed, and the run then allows for it."""

import pickle

import numpy as np
import optuna
import pytest
import scipy.optimize

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from bayes_lookahead.reporting.recipe import recipe
from tests.support import SQUARE, bowl

GRID = [bl.Parameter(-4, 3, integer=True), bl.Parameter(-6, 5, integer=True)]
SPACES = {"continuous": SQUARE, "grid": GRID, "choices": [bl.Choice([0, 2, 3]), bl.Choice([0, 1])]}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_lookahead.NoiseWarning")


def blurred(seed, sd=1.0):
    rng = np.random.default_rng(seed)
    return lambda x: bowl(np.array(x, dtype=float)) + rng.normal(0, sd)


@pytest.mark.parametrize("space", SPACES)
def test_it_is_noticed_on_every_kind_of_space(space, rng):
    with pytest.warns(bl.NoiseWarning, match="goes on as a noisy one"):
        r = bl.minimize(blurred(0), SPACES[space], 300, rng=rng)
    assert (r.nfev, r.fun_error > 0, r.fun > r.luckiest) == (300, True, True)
    assert abs(r.fun - bowl(r.x.astype(float))) < 4 * r.fun_error
    assert "proved noisy" in r.message and "noisy" not in recipe(r)


@pytest.mark.slow
@pytest.mark.parametrize("space", ["continuous", "grid"])
def test_the_claims_then_hold(space):
    runs = [bl.minimize(blurred(seed), SPACES[space], 400, rng=seed) for seed in range(30)]
    least = 0.25 if space == "grid" else 0
    low, high = np.transpose([r.minimum_interval(0.9) for r in runs])
    assert np.mean((low <= least) & (least <= high)) >= 0.75
    assert sum(r.p_within(0.3) >= 0.9 and bowl(r.x) > least + 0.3 for r in runs) <= 2


def test_it_is_noticed_in_a_constraint():
    rng = np.random.default_rng(0)
    with pytest.warns(bl.NoiseWarning, match="Constraint g1"):
        r = bl.minimize(
            lambda x: (x[0], [5 - x[0] + rng.normal()]), [(0, 10)], 200, n_constraints=1, rng=0
        )
    assert r.constr_error[0] > 0


def test_counts_that_agree_by_chance_are_repeated_again():
    def noticed(seed):
        rng = np.random.default_rng(seed)
        r = bl.minimize(
            lambda x: rng.poisson(2 + x[0] / 9), [bl.Parameter(0, 15, integer=True)], 24, rng=seed
        )
        return r.fun_error > 0

    assert sum(map(noticed, range(15))) >= 13


@pytest.mark.parametrize(
    ("offset", "jitter", "noisy"), [(1, 1e-15, False), (1, 1e-8, False), (1e9, 1e-9, True)]
)
def test_rounding_in_the_last_digits_is_not_noise(offset, jitter, noisy):
    rng = np.random.default_rng(0)
    r = bl.minimize(lambda x: (offset + bowl(x)) * (1 + jitter * rng.normal()), SQUARE, 60, rng=0)
    assert (r.fun_error > 0) == noisy


def test_an_exact_function_pays_one_evaluation_and_a_budget_that_just_covers_a_grid_none():
    counts = [bl.minimize(bowl, GRID, budget, rng=0).nfev for budget in (96, 400)]
    assert counts == [96, 97]


def test_known_values_that_differ_at_one_point_are_checked_and_not_believed(rng):
    earlier = bl.minimize(blurred(0), SQUARE, 60, rng=rng)
    assert bl.minimize(blurred(1), SQUARE, 15, rng=rng, known=earlier).fun_error > 0
    assert bl.minimize(bowl, SQUARE, 60, rng=rng, known=earlier).fun_error == 0


def test_a_checkpoint_a_pickle_and_a_saved_run_go_on_as_noisy(tmp_path):
    fun = blurred(0)
    first = bl.minimize(fun, SQUARE, 80, rng=0, checkpoint=tmp_path / "run")
    r = bl.minimize(fun, SQUARE, 160, rng=0, checkpoint=tmp_path / "run")
    assert r.nfev == 160 and r.fun_error > 0
    assert r.to_dataframe()["value"][:80].tolist() == first.to_dataframe()["value"].tolist()
    r.save(tmp_path / "run.nc")
    assert bl.load(tmp_path / "run.nc").fun_error == r.fun_error
    optimizer = bl.Optimizer(SQUARE, 80, rng=0, asynchronous=True, batch_size=3)
    for _ in range(50):
        [trial] = optimizer.ask(1)
        optimizer.tell(trial, fun(trial.x))
    copy = pickle.loads(pickle.dumps(optimizer))
    assert copy.result().fun == optimizer.result().fun > optimizer.result().luckiest


def test_it_is_noticed_through_scipy():
    options = {"maxfev": 200, "rng": 0}
    r = scipy.optimize.minimize(
        blurred(0), [0, 0], method=bl.scipy_method, bounds=SQUARE, options=options
    )
    assert r.fun > r.result.luckiest and r.result.fun_error > 0


def test_it_is_noticed_through_optuna():
    fun = blurred(0)
    sampler = Sampler(120, 0)
    study = optuna.create_study(sampler=sampler)
    with pytest.warns(bl.NoiseWarning):
        study.optimize(lambda trial: fun([trial.suggest_float(k, -3, 3) for k in "ab"]), 120)
    r = sampler.result(study)
    assert r.nfev == 120 and r.fun > study.best_value
    assert abs(r.fun - bowl(r.x)) < 4 * r.fun_error


def test_a_fit_allows_for_it():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 12)
    observed = 2 * t + 1 + rng.normal(0, 0.05, 12)
    r = bl.least_squares(
        lambda x: x[0] * t + x[1] + rng.normal(0, 0.05, 12),
        [(0, 4)] * 2,
        150,
        observed=observed,
        rng=0,
    )
    assert r.fun_error > 0
    assert r.x == pytest.approx([2, 1], abs=0.2)


def test_a_yes_or_no_that_agrees_by_chance_is_repeated_again():
    def noticed(seed):
        rng = np.random.default_rng(seed)

        def day(x):
            return x[0], [(rng.poisson(12) > x[0]) - 0.08]

        bounds = [bl.Parameter(8, 30, integer=True)]
        return bl.minimize(day, bounds, 40, n_constraints=1, rng=seed).constr_error[0] > 0

    assert sum(map(noticed, range(12))) >= 10


def test_rounding_about_a_minimum_of_zero_is_not_noise():
    rng = np.random.default_rng(0)
    r = bl.minimize(lambda x: x @ x / 7 + 1e-16 * rng.normal(), GRID, 200, rng=0)
    assert (r.nfev, r.fun_error) == (97, 0)


def test_a_known_value_that_was_rounded_is_not_taken_for_noise():
    table = bl.minimize(bowl, SQUARE, 19, rng=0).to_dataframe()[["x0", "x1", "value"]].round(2)
    r = bl.minimize(bowl, SQUARE, 60, rng=0, known=table.drop_duplicates(["x0", "x1"]))
    assert r.fun_error == 0 and "noise check" in set(r.to_dataframe()["origin"])

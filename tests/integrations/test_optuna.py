import math
import pickle
import time

import numpy as np
import optuna
import pytest

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from tests.support import bowl, rugged

optuna.logging.set_verbosity(optuna.logging.ERROR)
BOUNDS = {"a": (-3, 3), "b": (-3, 3)}


def plain(trial, fun=bowl):
    return fun([trial.suggest_float(name, *ends) for name, ends in BOUNDS.items()])


def studied(objective, trials, budget=None, n_jobs=1, **options):
    study = optuna.create_study(sampler=Sampler(budget or trials, rng=0), **options)
    study.optimize(objective, trials, n_jobs=n_jobs, catch=ArithmeticError)
    return study, study.sampler.result(study)


def points(study):
    return [tuple(trial.params.values()) for trial in study.trials]


@pytest.mark.many_cases
@pytest.mark.parametrize("sign", [-1, 1])
def test_every_kind_of_parameter_in_either_direction(sign):
    def objective(trial):
        misses = (
            math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 2,
            trial.suggest_float("price", 0, 1, step=0.1) - 0.3,
            trial.suggest_int("staff", 1, 21, step=4) / 9 - 1,
            math.log2(trial.suggest_int("size", 1, 64, log=True)) - 3,
            trial.suggest_categorical("way", ["van", None, 2.5]) is not None,
            trial.suggest_int("fixed", 0, 0),
        )
        return sign * sum(miss**2 for miss in misses)

    study, r = studied(objective, 200, direction="minimize" if sign > 0 else "maximize")
    best = {"rate": 0.01, "price": 0.3, "staff": 9, "size": 8}
    params = dict(r.params)
    assert params.pop("way") is None
    assert params == pytest.approx(best, rel=1e-3)
    assert (r.fun, r.nfev, r.message) == (
        study.best_value,
        200,
        "Used the budget of 200 evaluations.",
    )


def test_failed_and_pruned_trials_are_failed_points_also_if_they_stop_early():
    def objective(trial):
        if (a := trial.suggest_float("a", -3, 3)) < -1:
            raise optuna.TrialPruned
        if (b := trial.suggest_float("b", -3, 3)) > 1:
            raise ZeroDivisionError
        return bowl([a, b])

    study, r = studied(objective, 120)
    assert r.fun == study.best_value < 1e-8
    table = r.to_dataframe()
    assert (table["failed"] == ((table["a"] < -1) | (table["b"] > 1))).all()
    assert table["error"].str.contains("pruned").any()
    assert len(set(points(study))) > 110


def test_enqueued_trials_count_and_are_searched_from():
    def objective(trial):
        return plain(trial, lambda x: min(bowl(x), 1e4 * np.sum(np.square(np.add(x, 2.5))) - 5))

    study, _ = studied(objective, 40, budget=120)
    study.enqueue_trial({"a": 3, "b": 3})
    study.enqueue_trial({"a": 0})
    study.optimize(objective, 10)
    assert study.sampler.result(study).nfev == 50
    study.enqueue_trial({"a": -2.49, "b": -2.49})
    study.optimize(objective, 70)
    r = study.sampler.result(study)
    assert (r.nfev, r.fun) == (120, pytest.approx(-5, abs=1e-6))


def test_threads_get_different_points():
    study, r = studied(lambda trial: time.sleep(0.005) or plain(trial), 120, n_jobs=4)
    assert r.nfev == 120 and r.fun == study.best_value < 1e-6
    assert len(set(points(study))) >= 118


def test_a_trial_that_is_never_told_does_not_stall_the_search():
    study, _ = studied(plain, 2, budget=150)
    plain(study.ask())
    study.optimize(plain, 140)
    assert study.best_value < 1e-8


@pytest.mark.slow
def test_a_study_goes_on_from_its_storage_as_if_unbroken(tmp_path):
    def objective(trial):
        return plain(trial, rugged)

    whole, r = studied(objective, 50)
    place = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "beam"}
    first, _ = studied(objective, 20, budget=50, **place)
    for sampler, count in ((pickle.loads(pickle.dumps(first.sampler)), 15), (Sampler(50), 15)):
        again = optuna.load_study(sampler=sampler, **place)
        again.optimize(objective, count)
    assert [t.params for t in again.trials] == [t.params for t in whole.trials]
    assert Sampler(50).result(optuna.load_study(**place)).p_correct == r.p_correct


def test_it_has_points_past_its_budget_and_past_the_last_of_a_grid():
    study, r = studied(plain, 90, budget=10)
    assert (r.nfev, r.success, r.fun < 1e-8) == (90, True, True)
    assert len(set(points(study))) >= 89
    study, r = studied(lambda trial: trial.suggest_int("n", 1, 4), 30)
    assert (r.nfev, r.fun, r.p_correct) == (30, 1, 1)


def test_it_takes_over_another_samplers_study(rng):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(plain, 30)
    study.sampler = Sampler(80, rng=rng)
    study.optimize(plain, 50)
    assert study.sampler.result(study).fun == study.best_value < 1e-8


def test_the_result_names_the_parameters_that_it_leaves_out(tmp_path):
    def objective(trial):
        value = plain(trial)
        return value + (trial.suggest_float("c", 0, 1) if trial.params["a"] < 0 else 0)

    study, r = studied(objective, 80)
    assert (list(r.params), r.fun) == (["a", "b"], study.best_value)
    assert "claims leave out c" in repr(r)
    assert "Sampler(80, 0" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="a later Optuna has it")
def test_a_studys_constraints_are_met():
    def objective(trial):
        value = plain(trial)
        trial.set_constraint("reach", trial.params["a"] - 1)
        return value

    study, r = studied(objective, 100)
    assert r.x == pytest.approx([1, -0.5], abs=1e-2)
    assert r.fun == study.best_value
    assert "reach = " in repr(r)
    with pytest.raises(ValueError, match="has 1 constraints"):
        bl.Optimizer(BOUNDS, 10, known=study)
    assert bl.Optimizer(BOUNDS, 10, known=study, n_constraints=1).result().fun == r.fun


def test_five_objectives_and_an_empty_study_are_refused():
    study = optuna.create_study(directions=["minimize"] * 5, sampler=Sampler(10))
    with pytest.raises(ValueError, match="takes up to 4 objectives"):
        study.optimize(lambda trial: [plain(trial)] * 5, 1)
    with pytest.raises(ValueError, match="no complete trial"):
        Sampler(10).result(optuna.create_study())


def test_known_takes_a_study_and_its_table_in_every_form(tmp_path):
    def objective(trial):
        value = plain(trial)
        if trial.number == 2:
            trial.report(-99, 0)
            raise optuna.TrialPruned
        return math.nan if trial.number == 3 else value

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 12)
    study.trials_dataframe().to_csv(tmp_path / "trials.csv")
    frames = study.trials_dataframe(), study.trials_dataframe(multi_index=True)
    for given in (study, *frames, tmp_path / "trials.csv"):
        with pytest.warns(UserWarning, match="trial 2: left out since the state is pruned"):
            r = bl.Optimizer(BOUNDS, 10, known=given).result()
        assert (r.params, r.fun) == (study.best_params, study.best_value)
        assert r.tree["known"]["failed"].to_numpy().tolist() == [k == 2 for k in range(11)]

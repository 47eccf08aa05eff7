"""Trials that die, come late or are copied, and storages that keep no order and little text."""

import json
import warnings

import optuna
import pytest
from optuna.trial import TrialState

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from tests.integrations.test_optuna_shared import BOUNDS, plain

pytestmark = pytest.mark.without_surrogate
named_constraints = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="a later Optuna has it"
)


def searches(study):
    return 1 + study._storage.get_study_system_attrs(study._study_id)["bayes_lookahead"]["number"]


def retry(study, trial):
    """Do what Optuna does with a trial whose heartbeat has stopped."""
    with warnings.catch_warnings(action="ignore"):
        failed = study.tell(trial, state=TrialState.FAIL)
        optuna.storages.RetryFailedTrialCallback()(study, failed)


def point(params):
    """Storages do not keep the parameters' order."""
    return [params["a"], params["b"]]


def rows(r):
    return r.to_dataframe()[["a", "b", "value"]].to_numpy().tolist()


@pytest.mark.parametrize("asked", ["ab", "a"])
def test_trials_that_are_run_again_give_the_unbroken_search(asked):
    whole = optuna.create_study(sampler=Sampler(40, rng=0))
    whole.optimize(plain, 40)
    study = optuna.create_study(sampler=Sampler(40, rng=0))
    for _ in range(4):
        study.optimize(plain, 9)
        dying = study.ask()
        for name in asked:
            dying.suggest_float(name, -3, 3)
        retry(study, dying)
        study.optimize(plain, 1)
    r = Sampler(40).result(study)
    assert rows(r) == rows(whole.sampler.result(whole))
    assert (searches(study), r.nfail, r.success) == (1, 0, True)
    assert "run again are left out: 9, 20, 31 and 42" in r.message


def test_the_search_waits_for_a_retry_that_is_running():
    study = optuna.create_study(sampler=Sampler(40, rng=0))
    study.optimize(plain, 9)
    plain(dying := study.ask())
    retry(study, dying)
    value = plain(again := study.ask())
    study.optimize(plain, 2)
    told = [trial.system_attrs["bayes_lookahead:step"]["told"] for trial in study.trials[-2:]]
    assert told == [[], [11]]
    study.tell(again, value)
    r = study.sampler.result(study)
    assert (r.nfev, r.nfail, len({tuple(row) for row in rows(r)})) == (
        12,
        0,
        11,
    )  # One checks noise.


@pytest.mark.parametrize("by_retry", [False, True])
@pytest.mark.parametrize("late", [-1.0, 50.0])
def test_a_late_value_takes_the_place_of_a_trial_that_was_taken_for_lost(late, by_retry):
    study = optuna.create_study(sampler=Sampler(60, rng=0))
    study.optimize(plain, 5)
    plain(slow := study.ask())
    study.optimize(plain, 30)
    steps = [trial.system_attrs["bayes_lookahead:step"] for trial in study.trials[6:]]
    assert [5] in [step["lost"] for step in steps]
    if by_retry:
        retry(study, slow)
        slow = study.ask()
    study.tell(slow, late)
    study.optimize(plain, 4)
    r = Sampler(60).result(study)
    assert (searches(study), r.nfev, r.nfail, r.fun) == (1, 40, 0, study.best_value)
    assert rows(r).count([*point(slow.params), late]) == 1


@pytest.mark.parametrize(("own", "first"), [(0, 20), (0, 0), (5, 20)])
def test_trials_that_are_copied_from_another_study_count_once(own, first):
    old = optuna.create_study(sampler=Sampler(30, rng=1))
    old.optimize(plain, 30)
    new = optuna.create_study(sampler=Sampler(80, rng=0))
    new.optimize(plain, own)
    new.add_trials(old.trials[first:])
    new.optimize(plain, 30)
    expected = sorted([*point(trial.params), trial.value] for trial in new.trials)
    assert len(expected) == own + 30 - first + 30
    for sampler in (new.sampler, Sampler(80)):
        assert sorted(rows(sampler.result(new))) == expected


def test_what_we_store_does_not_grow_with_the_study():
    """MySQL's column holds 65,535 bytes."""
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(plain, 200)
    plain(study.ask())
    study.optimize(plain, 200)
    study.sampler = Sampler(500, rng=0)
    study.optimize(plain, 2)
    plan = study._storage.get_study_system_attrs(study._study_id)["bayes_lookahead"]
    assert plan["adopted"] == [[0, 199], [201, 400]]
    assert len(json.dumps([plan, study.trials[-2].system_attrs])) < 500
    assert Sampler(500).result(study).nfev == 403


def limited(trial, order=("weight", "area")):
    value = plain(trial)
    limits = {"weight": trial.params["a"] - 1, "area": -10 - trial.params["b"]}
    for name in order:
        trial.set_constraint(name, limits[name])
    return value


@named_constraints
def test_a_studys_constraints_are_known_by_name(tmp_path):
    for storage in (None, f"sqlite:///{tmp_path}/study.db"):
        study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(0))
        study.optimize(limited, 4)
        a, b = point(study.best_params)
        for known in (study, study.trials_dataframe()):
            r = bl.Optimizer(BOUNDS, 9, known=known, n_constraints=2).result()
            assert r.constr == pytest.approx([-10 - b, a - 1])
            formulas = {"objective": "cost", "constraints": ["weight <= 0", "area <= 0"]}
            with pytest.warns(UserWarning, match="taken as they stand"):
                r = bl.Optimizer(BOUNDS, 9, known=known, **formulas).result()
            assert r.constr == pytest.approx([a - 1, -10 - b])


@named_constraints
def test_jobs_that_read_constraints_in_any_order_follow_one_search():
    """Behind the gRPC proxy, each process gets a trial's attributes in an order of its own."""
    study = optuna.create_study()
    for _ in range(6):
        study.sampler = Sampler(40, rng=0)
        study.optimize(limited, 3)
        for trial in study.get_trials(deepcopy=False):
            trial.system_attrs = dict(reversed(trial.system_attrs.items()))
            trial.distributions = dict(reversed(trial.distributions.items()))
    assert searches(study) == 1


def test_the_message_counts_failed_trials_that_were_run_again_in_the_budget():
    def fun(trial):
        x = trial.suggest_float("x", -1, 2)
        return 1 / 0 if trial.number in (3, 9) else x**2

    def retry(study, trial):
        if trial.value is None:
            study.enqueue_trial(trial.params)

    study = optuna.create_study(sampler=Sampler(budget=20, rng=0))
    study.optimize(fun, 20, catch=(ZeroDivisionError,), callbacks=[retry])
    r = study.sampler.result(study)
    assert r.nfev == 18
    assert r.message.startswith("Used the budget of 20 evaluations.")

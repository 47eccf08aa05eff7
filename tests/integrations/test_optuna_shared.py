"""The sampler where it is not alone, and where the study changes under it."""

import math
import shutil
import subprocess
import sys
import time

import numpy as np
import optuna
import pytest

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from tests.integrations import job
from tests.storage.test_files import STORED
from tests.support import bowl

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
BOUNDS = {"a": (-3, 3), "b": (-3, 3)}


def plain(trial, high=3):
    return bowl([trial.suggest_float("a", -3, high), trial.suggest_float("b", -3, 3)])


def repeats(study):
    points = [tuple(sorted(trial.params.items())) for trial in study.trials if trial.params]
    return len(points) - len(set(points))


def noise_checks(study):
    """Count the latest search's checks for noise, of which an exact objective needs one at most."""
    count = (Sampler(80).result(study).to_dataframe()["origin"] == "noise check").sum()
    assert count <= 1
    return count


def one_job_each(study, objective, count, wrap=lambda sampler: sampler):
    for _ in range(count):
        study.sampler = wrap(Sampler(80, rng=0))
        study.optimize(objective, 1, catch=ArithmeticError)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["study.db", "study.log"])
def test_jobs_that_overlap_repeat_no_point(name, tmp_path):
    path = str(tmp_path / name)
    study = optuna.create_study(study_name="shared", storage=job.storage(path))
    processes = [subprocess.Popen([sys.executable, job.__file__, path, "20"]) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert (len(study.trials), repeats(study)) == (80, noise_checks(study))
    assert Sampler(80).result(study).fun == study.best_value < 1e-6


@pytest.mark.slow
def test_jobs_that_overlap_share_one_search():
    def run(sampler):
        study, running = optuna.create_study(), []
        for _ in range(60):
            study.sampler = sampler()
            running.append((trial := study.ask(), plain(trial)))
            if len(running) == 4:
                study.tell(*running.pop(trial.number % 3))
        return [trial.params for trial in study.trials]

    lasting = Sampler(60, rng=0)
    assert run(lambda: Sampler(60, rng=0)) == run(lambda: lasting)


@pytest.mark.without_surrogate
def test_a_job_that_died_holds_nothing_up():
    study = optuna.create_study()
    one_job_each(study, plain, 9)
    plain(study.ask())
    for _ in range(10):
        study.sampler = Sampler(80, rng=0)
        study.optimize(plain, 7)
    assert repeats(study) == noise_checks(study) and study.best_value < 1e-6


def test_a_job_that_died_in_its_turn_is_waited_for_only_so_long(monkeypatch):
    monkeypatch.setattr("bayes_lookahead.integrations.optuna.record.LONGEST_TURN", 0.2)
    study = optuna.create_study()
    one_job_each(study, plain, 2)
    dead = study.ask()
    dead.storage.set_trial_system_attr(dead._trial_id, "bayes_lookahead:turn", time.time())
    one_job_each(study, plain, 2)
    assert "bayes_lookahead:step" in study.trials[-1].system_attrs


def test_a_first_trial_that_fails_is_not_tried_again():
    study = optuna.create_study()
    one_job_each(study, lambda trial: plain(trial) / (trial.number > 2), 8)
    assert len({tuple(trial.params.values()) for trial in study.trials[:4]}) == 4
    assert repeats(study) == noise_checks(study)


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [0, 15])
@pytest.mark.without_surrogate
def test_a_fixed_parameter_leaves_the_others_to_search(earlier):
    def objective(trial):
        return plain(trial) + trial.params["a"] * trial.suggest_float("c", 0, 4)

    study = optuna.create_study()
    one_job_each(study, objective, earlier)
    before = noise_checks(study) if earlier else 0
    one_job_each(study, objective, 40, lambda s: optuna.samplers.PartialFixedSampler({"c": 2}, s))
    r = Sampler(80).result(study)
    assert repeats(study) == before + noise_checks(study)
    assert r.params == pytest.approx({"a": 1, "b": -0.5}, abs=1e-3)
    assert "claims are for c = 2" in r.message


@pytest.mark.slow
@pytest.mark.without_surrogate
def test_a_narrowed_range_is_searched():
    study = optuna.create_study()
    one_job_each(study, plain, 15)
    before = noise_checks(study)
    one_job_each(study, lambda trial: plain(trial, high=1), 40)
    r = study.sampler.result(study)
    assert repeats(study) == before + noise_checks(study)
    assert r.params == pytest.approx({"a": 1, "b": -0.5}, abs=1e-3)
    assert "outside the ranges" in r.message


def test_a_range_that_depends_on_the_trial_is_left_to_the_independent_sampler():
    def objective(trial):
        return plain(trial) + trial.suggest_float("c", 0, 4 + trial.params["a"])

    study = optuna.create_study(sampler=Sampler(40, rng=0))
    study.optimize(objective, 40)
    r = study.sampler.result(study)
    assert (list(r.params), r.nfev) == (["a", "b"], 40)


def test_no_distribution_ends_a_study():
    def objective(trial):
        trial.suggest_categorical("many", range(101))
        trial.suggest_int("wide", -(2**60), 2**60, step=7)
        trial.suggest_float("", 0, 1)
        fine = trial.suggest_float("fine", 0, 1, step=1e-14)
        return (math.log2(trial.suggest_int("b", 1, 2**40, log=True)) - 3) ** 2 + (fine - 0.3) ** 2

    study = optuna.create_study(sampler=Sampler(120, rng=0))
    study.optimize(objective, 120)
    r = study.sampler.result(study)
    assert (r.params["b"], type(r.params["b"]), r.nfev) == (8, int, 120)
    assert r.params["fine"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("options", [[1, 1.0, "sqrt"], ["a", (1,), (1, 2)], [0.5, math.nan, None]])
def test_the_result_has_the_users_own_options(options, rng):
    given = []

    def objective(trial):
        option = trial.suggest_categorical("way", options)
        given.append((repr(option), trial.suggest_float("a", -3, 3)))
        return given[-1][1] ** 2 + (repr(option) != repr(options[1]))

    study = optuna.create_study(sampler=Sampler(40, rng=rng))
    study.optimize(objective, 40)
    r = study.sampler.result(study)
    assert len(set(given)) == 39
    assert repr(r.params["way"]) == repr(r.x[0]) == repr(options[1])
    assert r.fun < 1e-6


def test_constraints_count_in_every_form(tmp_path):
    """Each release of Optuna has `constraints_func`."""
    sampler = optuna.samplers.NSGAIISampler(constraints_func=lambda t: [t.params["a"], -1], seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(plain, 30)
    study.trials_dataframe().to_csv(path := tmp_path / "trials.csv")
    best = min((t for t in study.trials if t.params["a"] <= 0), key=lambda t: t.value).params
    tables = study.trials_dataframe(), study.trials_dataframe(multi_index=True), path
    for given in (study, *tables):
        assert bl.Optimizer(BOUNDS, 9, known=given, n_constraints=2).result().params == best
    for given in tables:
        with pytest.warns(UserWarning, match="a constraint is broken"):
            assert bl.Optimizer(BOUNDS, 9, known=given).result().params == best
    assert Sampler(30).result(study).params == best


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="a later Optuna has it")
def test_a_constraint_that_is_not_set_is_met():
    def objective(trial):
        value = plain(trial)
        if trial.params["a"] > 0:
            trial.set_constraint("reach", trial.params["a"])
        return value

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 30)
    for given in (study, study.trials_dataframe()):
        r = bl.Optimizer(BOUNDS, 9, known=given, n_constraints=1).result()
        assert (r.params, np.sum(r.tree["known/failed"])) == (study.best_params, 0)


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_goes_on(version, tmp_path):
    path = shutil.copy(STORED / f"study-{version}.log", tmp_path)
    study = optuna.load_study(study_name="shared", storage=job.storage(path), sampler=Sampler(80))
    assert study.sampler.result(study).nfev == 12
    stored = repeats(study)
    study.optimize(job.objective, 25)
    assert repeats(study) == stored + noise_checks(study) and study.best_value < 1e-6

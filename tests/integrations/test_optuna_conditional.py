"""Define-by-run spaces: the sampler learns under which options each parameter is asked for."""

import shutil

import numpy as np
import optuna
import pytest

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from tests.integrations import job
from tests.storage.test_files import STORED


def classifier(trial):
    scale = trial.suggest_float("scale", 0, 1) ** 2
    if trial.suggest_categorical("model", ["forest", "svm", "mean"]) == "forest":
        return scale + 0.5 + (trial.suggest_int("depth", 1, 30) - 9) ** 2 / 400
    if trial.params["model"] == "mean":
        return scale + 1
    loss = scale + (np.log10(trial.suggest_float("c", 1e-3, 1e3, log=True)) - 1) ** 2 / 20
    if trial.suggest_categorical("kernel", ["linear", "poly"]) == "poly":
        return loss + (trial.suggest_float("offset", -1, 1) - 0.3) ** 2 / 4
    return loss + 0.3


def network(trial):
    layers = trial.suggest_int("layers", 1, 3)
    widths = [trial.suggest_float(f"width{k}", 0, 1) for k in range(layers)]
    return abs(layers - 2) + sum((width - 0.2) ** 2 for width in widths)


def studied(objective, count, sampler=None, **options):
    study = optuna.create_study(sampler=sampler or Sampler(count, rng=0), **options)
    study.optimize(objective, count)
    return study


@pytest.mark.slow
def test_nested_options_are_searched():
    study = studied(classifier, 130)
    r = study.sampler.result(study)
    assert r.params == study.best_params
    assert (r.params["kernel"], r.fun) == ("poly", pytest.approx(0, abs=1e-4))
    conditions = {name: p.when for name, p in r.space.parameters.items() if p.when}
    assert conditions == {
        "depth": {"model": ["forest"]},
        "c": {"model": ["svm"]},
        "kernel": {"model": ["svm"]},
        "offset": {"kernel": ["poly"]},
    }
    assert r.nfev == 130
    assert "leave out" not in repr(r)
    assert len({tuple(trial.params.items()) for trial in study.trials}) >= 128
    again = bl.Optimizer(r.space.parameters, 10, known=study).result()
    assert again.fun == r.fun
    assert again.params in [trial.params for trial in study.best_trials]


def test_an_integer_can_say_how_many_parameters_there_are():
    study = studied(network, 70)
    r = study.sampler.result(study)
    assert r.params == pytest.approx({"layers": 2, "width0": 0.2, "width1": 0.2}, abs=1e-3)
    assert r.space.parameters["width1"].when == {"layers": [2, 3]}
    assert r.to_dataframe()["layers"].value_counts().to_dict() == (
        study.trials_dataframe()["params_layers"].value_counts().to_dict()
    )


@pytest.mark.slow
def test_jobs_that_take_turns_follow_one_search(tmp_path):
    whole = studied(network, 30)
    storage = job.storage(str(tmp_path / "study.log"))
    optuna.create_study(study_name="shared", storage=storage)
    for _ in range(10):
        study = optuna.load_study(study_name="shared", storage=storage, sampler=Sampler(30, 0))
        study.optimize(network, 3)
    assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]


@pytest.mark.slow
def test_a_stored_study_with_conditions_goes_on(tmp_path):
    storage = job.storage(shutil.copy(STORED / "study-4.log", tmp_path))
    study = optuna.load_study(study_name="shared", storage=storage, sampler=Sampler(80))
    r = study.sampler.result(study)
    assert (r.nfev, r.space.parameters["width2"].when) == (12, {"layers": [3]})
    study.optimize(network, 5)
    assert study.sampler.result(study).nfev == 17


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_fixing_a_parent_leaves_its_own_parameters():
    study = studied(network, 15, ours := Sampler(45, rng=0))
    study.sampler = optuna.samplers.PartialFixedSampler({"layers": 2}, ours)
    study.optimize(network, 30)
    assert ours.result(study).params == pytest.approx({"width0": 0.2, "width1": 0.2}, abs=1e-3)

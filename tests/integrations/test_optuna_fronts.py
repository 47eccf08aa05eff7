"""Studies with several directions."""

import math

import numpy as np
import optuna
import pytest

import bayes_lookahead as bl
from bayes_lookahead.optuna import Sampler
from tests.fronts import LIMITED, WANTED, WING, undominated, wing
from tests.integrations.job import storage

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def objective(trial):
    outputs = wing({name: trial.suggest_float(name, *ends) for name, ends in WING.items()})
    trial.set_constraint("stress", outputs["stress"] - 1)
    return outputs["range"], outputs["mass"]


def new_study(names=("range", "mass"), budget=20, **options):
    directions = ["maximize", "minimize"]
    study = optuna.create_study(directions=directions, sampler=Sampler(budget, rng=0), **options)
    if names:
        study.set_metric_names(list(names))
    return study


def assert_optunas_front(r, study):
    assert isinstance(r, bl.ParetoResult)
    assert {*map(tuple, r.fun.tolist())} == {tuple(trial.values) for trial in study.best_trials}
    assert r.tree["corners"].sizes["corner"] == len({*r.fun[:, 0]}) + 1  # The claims' own front.


@pytest.fixture(scope="module")
def study():
    study = new_study()
    study.optimize(objective, 20)
    return study


def test_the_result_is_the_studys_front_under_its_metric_names(study):
    r = study.sampler.result(study)
    assert_optunas_front(r, study)
    assert (r.objectives, r.nfev, r.success) == ({"range": "max", "mass": "min"}, 20, True)
    assert r.choose("mass", "range >= 400").fun == r.front.query("range >= 400")["mass"].min()
    (blind := new_study()).sampler = optuna.samplers.RandomSampler(0)
    blind.optimize(objective, 20)
    reference = {"range": 0, "mass": 15}
    assert r.hypervolume(reference) > Sampler(20).result(blind).hypervolume(reference)


def forms(study, folder):
    table = study.trials_dataframe()
    table.to_csv(folder / "study.csv")
    return study, table, study.trials_dataframe(multi_index=True), folder / "study.csv"


def test_a_study_serves_as_known_by_its_metric_names(study, tmp_path):
    best = undominated([(trial.values[1], -trial.values[0]) for trial in study.best_trials])
    for known in (*forms(study, tmp_path), study.sampler.result(study)):
        with pytest.warns(UserWarning, match="lacks stress"):
            r = bl.Optimizer.pareto(WING, 5, WANTED, known=known, **LIMITED).result()
        assert np.array_equal(r.fun * [1, -1], best)
    with pytest.raises(ValueError, match="it has 2 objectives"):
        bl.Optimizer(WING, 5, known=study, n_constraints=1)
    with pytest.raises(ValueError, match="no column for cost"):
        bl.Optimizer.pareto(WING, 5, {"cost": "min", "range": "max"}, known=study, **LIMITED)


@pytest.mark.filterwarnings("ignore:known= lacks")
def test_a_studys_points_are_passed_on_from_one_front_to_the_next(study):
    first = bl.pareto(wing, WING, 1, WANTED, known=study, **LIMITED)
    second = bl.Optimizer.pareto(WING, 1, WANTED, known=first, **LIMITED).result()
    assert np.array_equal(second.fun, first.fun)


@pytest.mark.filterwarnings("ignore:known= lacks")
def test_unnamed_values_are_taken_in_order_and_checked():
    (study := new_study(None)).optimize(objective, 5)
    assert list(study.sampler.result(study).front) == [*WING, "values_0", "values_1"]
    with pytest.warns(UserWarning, match="no metric names"):
        r = bl.pareto(wing, WING, 1, {"range": "max", "mass + 0": "min"}, known=study, **LIMITED)
        assert_optunas_front(r, study)
        with pytest.raises(ValueError, match="known cannot be used"):
            bl.pareto(wing, WING, 1, WANTED, known=study, **LIMITED)


def test_a_metric_may_have_a_parameters_name_or_spaces():
    (study := new_study(["span", "take-off  mass"])).optimize(objective, 5)
    r = study.sampler.result(study)
    assert list(r.front) == [*WING, "span_", "take-off mass"]
    assert r.choose("take-off mass").fun == min(trial.values[1] for trial in study.best_trials)


@pytest.mark.slow
def test_jobs_that_overlap_share_one_search(tmp_path):
    def run(name, sampler):
        study = new_study(storage=storage(str(tmp_path / name)))
        running = []
        for _ in range(16):
            study.sampler = sampler()
            running.append((trial := study.ask(), objective(trial)))
            if len(running) == 3:
                study.tell(*running.pop(trial.number % 2))
        assert_optunas_front(Sampler(20).result(study), study)
        return [tuple(trial.params.values()) for trial in study.trials]

    lasting = Sampler(20, rng=0)
    points = run("a.log", lambda: Sampler(20, rng=0))
    assert points == run("b.log", lambda: lasting)
    assert len(set(points)) >= 15  # One is the check for noise.


@pytest.mark.slow
def test_conditional_parameters_failures_and_other_trials():
    def conditional(trial):
        reach, mass = objective(trial)
        if trial.suggest_categorical("skin", ["metal", "fibre"]) == "fibre":
            mass *= 0.8 + (trial.suggest_float("weave", 0, 1) - 0.3) ** 2
        return reach, {4: math.nan, 7: math.inf}.get(trial.number, mass)

    (study := new_study(budget=30)).optimize(conditional, 20)
    for number in (4, 7):
        study.enqueue_trial(study.trials[number].params)
    study.enqueue_trial({"battery": 3, "span": 1.9, "skin": "fibre", "weave": 0.3})
    study.optimize(conditional, 8)
    r = study.sampler.result(study)
    assert_optunas_front(r, study)
    assert r.front["weave"].isna().equals(r.front["skin"] == "metal")
    assert (r.nfev, r.nfail) == (26, 0) and "run again are left out: 4 and 7" in r.message


def test_noise_in_the_second_objective_is_refused():
    study = new_study(budget=30)
    for _ in range(2):
        with pytest.raises(bl.ObjectiveError, match=r"mass gave .* needs exact values"):
            study.optimize(lambda trial: (objective(trial)[0], trial.number), 30)
    assert len(study.trials) < 12
    assert not study.sampler.result(study).success

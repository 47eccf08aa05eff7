"""Ask and tell."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.policy.descents import FirstDescent
from tests.support import SQUARE, assert_same_run, bowl, noisy_bowl, rugged


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"noisy": True}])
def test_parts_order_and_early_results_change_nothing(options):
    options, rng = {"rng": 0, "batch_size": 8, **options}, np.random.default_rng(0)
    fun = noisy_bowl if "noisy" in options else rugged
    optimizer, held, told = bl.Optimizer(SQUARE, 300, **options), [], 0
    while not optimizer.done:
        held += optimizer.ask(3)
        trial = held.pop(rng.integers(len(held)))
        optimizer.tell(trial, fun(trial.x) if trial.seed is None else fun(trial.x, trial.seed))
        if (told := told + 1) % 23 == 1:
            partial = optimizer.result()
            assert (partial.nfev, partial.success) == (told, told == 300)
            assert np.isfinite(partial.fun)
    assert_same_run(optimizer.result(), bl.minimize(fun, SQUARE, 300, **options))


def test_another_thread_may_take_over():
    optimizer = bl.Optimizer(SQUARE, 100, rng=0)
    while trials := optimizer.ask():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(optimizer.tell, trials, [rugged(t.x) for t in trials]).result()
    assert_same_run(optimizer.result(), bl.minimize(rugged, SQUARE, 100, rng=0))


def test_a_result_before_any_value():
    r = bl.Optimizer(SQUARE, 50).result()
    assert (r.nfev, r.success, r.p_correct) == (0, False, 0)
    assert "No evaluation" in repr(r)


def test_trials_wait_until_they_are_told():
    optimizer = bl.Optimizer({"a": (0, 1)}, 50, rng=0)
    trials = optimizer.ask()
    assert trials[0].params == {"a": trials[0].x[0]}
    optimizer.tell([t.id for t in trials[1:]], [1.0] * (len(trials) - 1))
    assert optimizer.ask() == []
    assert [t.id for t in optimizer.pending] == [trials[0].id]


def test_a_refused_value_loses_no_other():
    optimizer = bl.Optimizer(SQUARE, 50, rng=0)
    trials = optimizer.ask(3)
    with pytest.raises(TypeError, match="one real number"):
        optimizer.tell(trials, [1.0, "two", 3.0])
    assert [t.id for t in optimizer.pending] == [1]
    with pytest.raises(ValueError, match="told before"):
        optimizer.tell(trials[0], 0.0)
    with pytest.raises(ValueError, match="no trial 999"):
        optimizer.tell(999, 0.0)
    assert optimizer.result().fun == 1


def test_unknown_options_get_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'rng'"):
        bl.Optimizer(SQUARE, 50, seed=1)


def test_a_trial_of_another_optimizer_is_refused():
    ours, other = (bl.Optimizer([(0, 1)], 20, rng=seed) for seed in range(2))
    [own], [foreign] = ours.ask(1), other.ask(1)
    with pytest.raises(ValueError, match="another Optimizer's"):
        ours.tell(foreign, 1.0)
    ours.tell(pickle.loads(pickle.dumps(own)), 2.0)
    assert ours.result().fun == 2


def test_a_pickle_whose_search_now_goes_another_way_keeps_its_evaluations(monkeypatch):
    optimizer = bl.Optimizer(SQUARE, 60, rng=0)
    for _ in range(20):
        trials = optimizer.ask(1)
        optimizer.tell(trials, [bowl(trial.x) for trial in trials])
    before = optimizer.result().to_dataframe()
    stored = pickle.dumps(optimizer)
    monkeypatch.setattr(FirstDescent, "radius", 0.3)
    optimizer = pickle.loads(stored)
    while trials := optimizer.ask():
        optimizer.tell(trials, [bowl(trial.x) for trial in trials])
    after = optimizer.result().to_dataframe()
    assert len(after) == 60
    assert after["value"][:20].equals(before["value"])

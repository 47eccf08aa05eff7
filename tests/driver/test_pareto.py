"""What `minimize` offers for running and resuming, for a front."""

import itertools
import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayes_lookahead as bl
from bayes_lookahead.driver import progress
from tests.evaluation.test_cluster import LOCAL
from tests.fronts import LIMITED, WANTED, WING, assert_front_of, assert_same_front, wing
from tests.support import Counted

BUDGET = 20


def run(fun=wing, budget=BUDGET, objectives=WANTED, **options):
    return bl.pareto(fun, WING, budget, objectives, **LIMITED | options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def batched():
    return run(batch_size=4)


def test_a_resumed_run_is_the_same_and_a_larger_budget_continues_it(batched):
    options = {"batch_size": 4, "checkpoint": "run.jsonl"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        run(Counted(wing, stop_at=13), **options)
    assert_front_of(stopped.value.result)
    assert_same_front(run(rest := Counted(wing), **options), batched)
    assert len(rest.calls) == BUDGET - 13
    longer = run(more := Counted(wing), BUDGET + 4, **options)
    assert (longer.nfev, len(more.calls)) == (BUDGET + 4, 4)
    assert longer.to_dataframe()[:BUDGET].equals(batched.to_dataframe())


THREE = WANTED | {"stress": "min"}


@pytest.mark.parametrize(
    "other",
    [
        WANTED,
        {"range": "max", "mass": "min", "stress": "min"},
        {"mass": "min", "stress": "min", "range": "max"},
        THREE | {"stress": "max"},
        WANTED | {"2 * stress": "min"},
    ],
)
def test_a_checkpoint_of_other_objectives_is_refused(other):
    with bl.Optimizer.pareto(WING, 9, THREE, checkpoint="run.jsonl") as optimizer:
        optimizer.tell(trial := optimizer.ask(1)[0], wing(trial.params))
    with pytest.raises(bl.CheckpointError, match=r"objectives are \{'mass': 'min', 'range'"):
        bl.Optimizer.pareto(WING, 9, other, checkpoint="run.jsonl")


def test_a_checkpoint_of_the_first_objective_alone_is_refused():
    bl.minimize(wing, WING, 2, objective="mass", checkpoint="run.jsonl", **LIMITED)
    with pytest.raises(bl.CheckpointError, match="it has one objective"):
        run(checkpoint="run.jsonl")


def test_a_change_in_the_second_objective_alone_is_refused():
    run(budget=5, checkpoint="run.jsonl")
    before = Path("run.jsonl").read_bytes()
    with pytest.raises(bl.CheckpointError, match=r"range was .* and is now 7\.0"):
        run(lambda p: wing(p) | {"range": 7}, 9, checkpoint="run.jsonl")
    assert Path("run.jsonl").read_bytes() == before


def test_a_saved_front_comes_back_whole(batched):
    loaded = bl.load(batched.save("run.nc"))
    xr.testing.assert_equal(loaded.tree, batched.tree)
    assert loaded.front.equals(batched.front)
    assert (repr(loaded), loaded.epsilon()) == (repr(batched), batched.epsilon())
    assert loaded.choose("range", "mass <= 8").fun == batched.choose("range", "mass <= 8").fun


@pytest.mark.slow
def test_ask_and_tell_in_any_order_and_through_a_pickle(batched):
    optimizer = bl.Optimizer.pareto(WING, BUDGET, WANTED, batch_size=4, **LIMITED)
    while not optimizer.done:
        *others, last = optimizer.ask()
        optimizer.tell(last, wing(last.params))
        optimizer.result()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(others[::-1], [wing(trial.params) for trial in others[::-1]])
    assert_same_front(optimizer.result(), batched)


def test_a_vectorized_function_gives_the_same_points(batched):
    r = run(vectorized=True, batch_size=4)
    np.testing.assert_allclose(r.fun, batched.fun, rtol=1e-4)


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_run(batched):
    assert_same_front(run(workers=2, batch_size=4), batched)
    options = {"processes": False, "protocol": "tcp", "local_directory": "dask", **LOCAL}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_same_front(run(workers=client, batch_size=4), batched)


@pytest.mark.slow
def test_an_asynchronous_run_is_resumed():
    with ThreadPoolExecutor(3) as pool:
        options = {"workers": pool, "asynchronous": True, "checkpoint": "run.jsonl"}
        first = run(counted := Counted(wing), **options)
        r = run(counted, BUDGET + 5, **options)
    assert (first.nfev, r.nfev, len(counted.calls)) == (BUDGET, BUDGET + 5, BUDGET + 5)
    assert_front_of(r)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "failure",
    [
        lambda p: wing(p) | {"range": math.nan},
        lambda p: wing(p) | {"range": -1e100},
        lambda p: wing(p) | {"mass": math.inf},
        lambda p: wing(p) | {"stress": math.nan},
        lambda p: math.nan,
        lambda p: 1 / 0,
    ],
)
def test_a_failed_point_is_counted_and_is_not_on_the_front(failure):
    x0 = [[0.5, 0.5], [1, 1], [2, 1]]  # The first is the lightest design.
    r = run(lambda p: (failure if p["span"] < 1 else wing)(p), 10, x0=x0, on_error="fail")
    table = r.to_dataframe()
    assert table["failed"].tolist() == (table["span"] < 1).tolist()
    assert_front_of(r)


def test_an_exception_or_an_infinitely_good_value_stops_the_run_with_its_front():
    with pytest.raises(bl.ObjectiveError, match="ZeroDivisionError") as stopped:
        run(Counted(wing, 6, ZeroDivisionError))
    assert stopped.value.result.nfev == 6
    assert_front_of(stopped.value.result)
    with pytest.raises(bl.ObjectiveError, match="range is infinitely good"):
        run(lambda p: wing(p) | {"range": math.inf})


def test_max_time_ends_the_run():
    r = run(max_time=1e-9)
    assert (r.nfev, len(r.front), r.success) == (0, 0, False)


def test_the_callback_and_the_log_get_the_front(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SOONEST", 0)
    monkeypatch.setattr(progress, "SPACING", 0)
    seen = []
    r = run(callback=lambda so_far: seen.append(so_far) or so_far.nfev >= 9, progress="log")
    assert seen[-1].nfev == r.nfev < BUDGET
    order = seen[-1].fun[:, 0].argsort()
    assert np.array_equal(seen[-1].fun[order], r.fun)
    assert np.array_equal(seen[-1].x[order], r.x)
    log = capsys.readouterr().err
    assert log.endswith(f", {len(r.front)} designs on the front\n") and "best" not in log


@pytest.mark.slow
def test_evaluations_that_write_one_file_take_turns(batched):
    def fun(p):
        Path("scratch.txt").write_text(repr(wing(p)["range"]))
        time.sleep(0.005)
        return wing(p) | {"range": float(Path("scratch.txt").read_text())}

    with ThreadPoolExecutor(4) as pool, pytest.warns(UserWarning, match="one at a time"):
        assert_same_front(run(fun, workers=pool), batched)


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_second_objectives_that_are_swapped_unseen_are_dropped(asynchronous):
    shared = {}

    def fun(p):
        shared["range"] = wing(p)["range"]
        time.sleep(0.02)
        return wing(p) | shared

    with ThreadPoolExecutor(4) as pool, pytest.warns(UserWarning, match="each other's values"):
        r = run(fun, 36, workers=pool, asynchronous=asynchronous)
    assert r.nfev == 36
    assert_front_of(r)


@pytest.mark.parametrize("option", [{"noisy": True}, {"replications": 3}])
def test_declared_noise_is_refused(option):
    with pytest.raises(ValueError, match="needs exact values"):
        run(**option)


class Drifting(Counted):
    """One output rises with each call."""

    def __call__(self, p):
        outputs = super().__call__(p)
        return outputs | {self.output: outputs[self.output] * (1 + len(self.calls) / 100)}


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("output", "name", "workers"),
    [
        ("range", "range", 1),
        ("mass", "mass", 1),
        ("stress", "Constraint", 1),
        ("range", "range", 3),
    ],
)
def test_noise_that_a_repeat_shows_ends_the_run_for_good(output, name, workers):
    fun = Drifting(wing)
    fun.output = output
    counts = []
    with ThreadPoolExecutor(workers) as pool:
        options = {"checkpoint": "run.jsonl", "workers": pool, "asynchronous": workers > 1}
        for budget in (40, 40, 60):
            with pytest.raises(bl.ObjectiveError, match=f"{name} .* needs exact") as refused:
                run(fun, budget, same_objective=True, **options)
            r = refused.value.result
            assert (r.nfev, r.success) == (len(fun.calls), False)
            counts.append(r.nfev)
    assert counts[0] == counts[-1] < 20


def test_noise_in_ask_and_tell_is_refused_and_its_value_is_kept():
    optimizer = bl.Optimizer.pareto(WING, 40, WANTED, **LIMITED)
    count = itertools.count(1)
    with pytest.raises(ValueError, match="range gave"):
        while not optimizer.done:
            [trial] = optimizer.ask(1)
            optimizer.tell(trial, wing(trial.params) | {"range": next(count)})
    r = optimizer.result()
    assert (optimizer.done, r.success, r.nfev) == (True, False, next(count) - 1)

"""A checkpoint is continued only with the objective that filled it."""

import functools
import itertools
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from bayes_lookahead.evaluation.sources.fingerprint import Fingerprint, Sources
from tests.support import ROOT, SQUARE, Counted, assert_same_run, bowl, noisy_bowl

pytestmark = pytest.mark.without_surrogate
LINE = [(-5, 5)]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "checkpoint.jsonl"


def run(path, fun, budget, bounds=LINE, **options):
    return bl.minimize(fun, bounds, budget, checkpoint=path, rng=0, **options)


def first(x):
    return (x[0] - 1) ** 2


@pytest.mark.parametrize(
    "other",
    [
        lambda x: (x[0] + 3) ** 2 + 1,
        lambda x: 1.01 * first(x),  # The same at the best point.
        lambda x: first(x) + 10 * (abs(x[0] - 1) < 0.2),  # The same at most others.
    ],
)
def test_another_objective_is_refused_after_one_evaluation_and_nothing_is_lost(path, other):
    whole = run(path, Counted(first), 30)
    stored = path.read_bytes()
    with pytest.raises(bl.CheckpointError, match="the objective has changed") as caught:
        run(path, counted := Counted(other), 60)
    assert (len(counted.calls), caught.value.result, path.read_bytes()) == (1, None, stored)
    with pytest.raises(bl.CheckpointError, match="no budget is left"):
        run(path, Counted(other, stop_at=0), 30)
    assert_same_run(run(path, Counted(first, stop_at=0), 30), whole)


def test_other_code_with_the_same_values_costs_one_evaluation_of_the_budget_once(path):
    run(path, first, 30)
    again = Counted(lambda x: x[0] ** 2 - 2 * x[0] + 1)
    r = run(path, again, 40, max_time=1e-9)
    assert (r.nfev, len(again.calls)) == (31, 1)
    r = run(path, again, 40)
    assert (r.nfev, len(again.calls), len(set(again.calls))) == (40, 10, 10)
    vouched = Counted(first, stop_at=0)
    assert run(path, vouched, 40, same_objective=True).fun == run(path, vouched, 40).fun == r.fun


def test_a_run_that_stopped_early_is_checked_too(path):
    options = {"best_possible": 0, "x0": [1]}
    assert run(path, first, 30, **options).nfev < 30
    with pytest.raises(bl.CheckpointError, match=r"the value was 0\.0 and is now 1\.0"):
        run(path, lambda x: first(x) + 1, 30, **options)


def test_constraints_and_failures_are_compared_too(path, tmp_path):
    run(path, lambda x: (first(x), [x[0] - 3]), 20, n_constraints=1)
    with pytest.raises(bl.CheckpointError, match="g1 was"):
        run(path, lambda x: (first(x), [x[0]]), 30, n_constraints=1)
    with pytest.raises(bl.ObjectiveError, match="outage, or another objective"):
        run(path, lambda x: 1 / 0, 30, n_constraints=1, on_error="fail")
    run(tmp_path / "failed", lambda x: np.nan, 5)
    with pytest.raises(bl.CheckpointError, match="it failed, and now gives"):
        run(tmp_path / "failed", first, 30)


def test_a_noisy_objective_is_compared_under_its_seed(path):
    with pytest.raises(KeyboardInterrupt):
        run(path, Counted(noisy_bowl, 20), 60, SQUARE, noisy=True)
    with pytest.raises(bl.CheckpointError, match="with seed"):
        run(path, lambda x, seed: noisy_bowl(x, seed) + 0.01, 60, SQUARE, noisy=True)
    assert run(path, noisy_bowl, 22, SQUARE, noisy=True).nfev == 22


@pytest.mark.filterwarnings("ignore::bayes_lookahead.NoiseWarning")
def test_noise_that_was_not_declared_is_no_change(path, tmp_path):
    def noisy(shift, start, unreadable):
        errors = (0.1 * np.sin(k) for k in itertools.count(start))
        return lambda x: first(x) + shift + next(errors) + (unreadable is x)

    with sqlite3.connect(":memory:") as connection:
        for place, part, cost in ((path, None, 0), (tmp_path / "unseen", connection, 1)):
            run(place, noisy(0, 0, part), 30)
            before = len(place.read_text().split(" check"))
            assert run(place, noisy(0, 50, part), 31).nfev == 31
            assert len(place.read_text().split(" check")) - before == cost
            with pytest.raises(bl.CheckpointError, match="only noisy"):
                run(place, noisy(0.2, 99, part), 40)
    connection.close()


def test_an_objective_that_keeps_count_and_writes_files_is_the_same(path):
    def made():
        state = {"calls": 0, "shift": 1}

        def fun(x):
            state["calls"] += 1
            with open("calls.log", "a") as log:
                log.write("x")
            return (x[0] - state["shift"]) ** 2

        return fun, state

    (log := path.with_name("calls.log")).write_text("")
    fun, state = made()
    run(path, fun, 10)
    run(path, fun, 10)
    assert len({*run(path, made()[0], 15).to_dataframe()["x0"]}) == len(log.read_text()) == 15
    state["shift"] = 2
    with pytest.raises(bl.CheckpointError, match=r"What has changed: state\.shift\."):
        run(path, fun, 20)


def test_a_constant_is_seen_in_an_array_that_the_objective_writes_to(path):
    def made(constant):
        vector = np.array([0.0, constant])

        def fun(x):
            vector[:1] = x
            return (vector[0] - vector[1]) ** 2

        return Counted(fun)

    run(path, made(1), 10)
    assert len(set(run(path, made(1), 15).to_dataframe()["x0"])) == 15
    for budget in (15, 20):
        with pytest.raises(bl.CheckpointError, match="What has changed: vector"):
            run(path, made(-1), budget)


def test_a_constant_is_seen_in_a_file_that_the_objective_rewrites(path):
    def fun(x):
        shift = np.loadtxt("deck.txt")[1]
        np.savetxt("deck.txt", [x[0], shift])
        return (x[0] - shift) ** 2

    np.savetxt("deck.txt", [0, 1])
    run(path, fun, 10)
    assert len(set(run(path, fun, 15).to_dataframe()["x0"])) == 15
    np.savetxt("deck.txt", [0, -1])
    with pytest.raises(bl.CheckpointError, match="the objective has changed"):
        run(path, fun, 20)


@pytest.mark.parametrize("edited", ["load_1.txt", "loads/new.txt"])
def test_files_with_computed_names_are_part_of_it(path, edited):
    def fun(x, case=1):
        files = [f"load_{case}.txt", *Path("loads").glob("*")]
        return sum((x[0] - np.loadtxt(file)) ** 2 for file in files)

    Path("loads").mkdir()
    Path("load_1.txt").write_text("1")
    run(path, fun, 10)
    assert len(set(run(path, fun, 15).to_dataframe()["x0"])) == 15
    Path(edited).write_text("-1")
    with pytest.raises(bl.CheckpointError, match="the objective has changed"):
        run(path, fun, 20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make", [time.time, time.perf_counter, datetime.now, lambda: tempfile.mkdtemp(dir=".")]
)
def test_a_start_time_or_a_temporary_folder_is_no_change(path, make):
    def made(value):
        return lambda x: first(x) + (value is None)

    whole = run(path, Counted(made(make())), 10)
    assert_same_run(run(path, Counted(made(make()), stop_at=0), 10), whole)


@dataclass
class Model:
    rate: float
    lock: object = field(default_factory=threading.Lock)

    def __call__(self, x):
        return self.rate * x


def defined(text, **names):
    exec(text, names)
    return names["f"]


#: Each makes an objective and its args from a number.
FORMS = {
    "constant": lambda k: (defined(f"def f(x): return x + {k}"),),
    "global": lambda k: (defined("def f(x): return x + K", K=k),),
    "helper": lambda k: (defined(f"def g(x): return x + {k}\ndef f(x): return g(x)"),),
    "closure": lambda k: (lambda x: x + k,),
    "default": lambda k: (lambda x, shift=k: x + shift,),
    "args": lambda k: (max, np.full(5000, k)),
    "long list": lambda k: (max, [0.5] * 5000 + [k]),
    "table": lambda k: (max, pd.DataFrame({"a": [1, k], "b": ["u", "v"]})),
    "set": lambda k: (max, {"a", "b", k}),
    "partial": lambda k: (functools.partial(max, k),),
    "object": lambda k: (Model(k),),
    "method": lambda k: (Model(k).__call__,),
    "class": lambda k: (defined(f"class A:\n def g(self): return {k}\nf = A().g"),),
    "cached": lambda k: (functools.cache(lambda x: x + k),),
    "vectorize": lambda k: (np.vectorize(lambda x: x + k),),
    "library": lambda k: (np.sin if k == 1 else np.cos,),
}


def fingerprint(fun, *args):
    return Fingerprint(Sources(fun, args))


@pytest.mark.parametrize("form", FORMS)
def test_a_change_is_seen_wherever_it_lies(form):
    stored = fingerprint(*FORMS[form](1)).record()
    assert fingerprint(*FORMS[form](1)).compare(stored) == []
    assert fingerprint(*FORMS[form](2)).compare(stored)


def test_comments_and_docstrings_are_no_change():
    stored = fingerprint(defined("def f(x):\n 'Cost.'\n return x + 1")).record()
    assert (
        fingerprint(defined("\n\ndef f(x):\n 'A cost.'\n return x + 1  # £")).compare(stored) == []
    )


def test_files_and_variables_that_the_code_names_are_part_of_it(path, monkeypatch):
    def fun(x):
        import late  # noqa: F401

        return subprocess.run(f"./sim --rate {x}", env=["MODE"])

    files = {"sim": "#!/bin/sh\ncat data/rates.csv", "data/rates.csv": "1", "late.py": "a = 1"}
    path.with_name("data").mkdir()
    for name, text in files.items():
        (path.parent / name).write_text(text)
    stored = fingerprint(fun).record()
    for name, text in files.items():
        (path.parent / name).write_text(text + " ")
        assert fingerprint(fun).compare(stored) == [f"the file {name.replace('sim', './sim')}"]
        (path.parent / name).write_text(text)
    path.with_name("notes.txt").write_text("Unrelated.")
    assert fingerprint(fun).compare(stored) == []
    monkeypatch.setenv("MODE", "fine")
    assert fingerprint(fun).compare(stored) == ["an environment variable"]


@pytest.mark.slow
def test_another_process_sees_the_same_objective():
    code = (
        "from tests.storage.test_objective import *\n"
        "print([fingerprint(*make(1)).record() for make in FORMS.values()])"
    )
    printed = {subprocess.check_output([sys.executable, "-c", code], cwd=ROOT) for _ in range(2)}
    assert len(printed) == 1


def reopened(path, budget, fun, rounds=1000):
    """Evaluate as a program that opens the file to ask, and again to tell."""
    calls = 0
    for _ in range(rounds):
        with bl.Optimizer(SQUARE, budget, rng=0, checkpoint=path) as optimizer:
            trials = [(trial.id, trial.x) for trial in optimizer.ask()]
        with bl.Optimizer(SQUARE, budget, rng=0, checkpoint=path) as optimizer:
            for number, x in trials:
                optimizer.tell(number, fun(x))
                calls += 1
            if optimizer.done:
                break
    return calls, optimizer


def test_ask_and_tell_repeats_a_trial_each_time_that_the_evaluations_have_doubled(path):
    calls, optimizer = reopened(path, 30, bowl)
    table = optimizer.result().to_dataframe()
    repeats = table.duplicated(["x0", "x1"]) & (table["origin"] != "noise check")
    assert (calls, len(table), repeats.sum()) == (30, 30, 2)


def test_ask_and_tell_refuses_another_objective(path):
    run(path, bowl, 20, SQUARE)
    with bl.Optimizer(SQUARE, 40, rng=0, checkpoint=path) as optimizer:
        [trial] = optimizer.ask()
        assert optimizer.ask() == []
        optimizer.tell(trial, np.nan)  # It was lost, and comes again.
        [trial] = optimizer.ask()
        with pytest.raises(bl.CheckpointError, match="the objective has changed"):
            optimizer.tell(trial, bowl(trial.x) + 1)
    assert run(path, bowl, 20, SQUARE).nfev == 20


@pytest.mark.parametrize("dimensions", [2, 3, 5])
def test_another_weight_of_a_penalty_on_one_side_of_the_best_point_is_refused(path, dimensions):
    def with_weight(weight):
        return lambda x: np.square(x - 1).sum() + weight * max(x[-1] - 0.5, 0)

    bounds = LINE * dimensions
    run(path, with_weight(50), 25 * dimensions, bounds)
    with pytest.raises(bl.CheckpointError, match="the objective has changed"):
        run(path, with_weight(70), 30 * dimensions, bounds)


def test_a_new_margin_from_the_bound_that_holds_the_best_point_is_refused(path, rng):
    def fun(x, top):
        return (x[1] - 2) ** 2 - 3 * x[0] + 100 * max(x[0] - top, 0)

    options = {"checkpoint": path, "rng": rng}
    bl.minimize(fun, [(0, 10)] * 2, 100, args=(10,), **options)
    with pytest.raises(bl.CheckpointError, match="the objective has changed"):
        bl.minimize(fun, [(0, 10)] * 2, 200, args=(9.99,), **options)

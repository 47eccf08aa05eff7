"""Python objectives on several workers, which share one folder."""

import itertools
import os
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, assert_same_run, bowl

pytestmark = pytest.mark.without_surrogate


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(fun, budget=16, **options):
    with ThreadPoolExecutor(4) as pool:
        return bl.minimize(fun, SQUARE, budget, rng=0, **{"workers": pool, **options})


def through_a_file(x):
    Path("scratch.txt").write_text(repr(bowl(x)))
    time.sleep(0.005)
    return float(Path("scratch.txt").read_text())


def through_a_passing_file(x):
    value = through_a_file(x)
    Path("scratch.txt").unlink()
    return value


@pytest.mark.parametrize("fun", [through_a_file, through_a_passing_file])
def test_evaluations_that_write_one_file_take_turns_and_none_is_wasted(fun):
    with pytest.warns(UserWarning, match="one at a time"):
        r = run(counted := Counted(fun))
    assert_same_run(r, run(bowl))
    assert len(counted.calls) == 16


def through(path, x):
    with open(path, "w") as file:
        file.write(repr(bowl(x)))
    time.sleep(0.005)
    with open(path) as file:
        return float(file.read())


def through_a_program(x):
    line = f"echo {bowl(x)} > o; sleep .005; cat o"
    return float(subprocess.check_output(line, shell=True, cwd="run"))


@pytest.mark.parametrize("case", ["joined", "formatted", "program", "elsewhere"])
def test_so_do_those_whose_file_is_not_named_in_full(case, tmp_path_factory):
    os.mkdir("run")
    tag, other = "beam", tempfile.mkdtemp(dir=tmp_path_factory.mktemp("other"))
    fun = {
        "joined": lambda x: through(os.path.join("run", "scratch.txt"), x),
        "formatted": lambda x: through(f"{tag}_out.txt", x),
        "program": through_a_program,
        "elsewhere": lambda x: through(f"{other}/{tag}.txt", x),
    }[case]
    with pytest.warns(UserWarning, match="one at a time"):
        assert_same_run(run(counted := Counted(fun)), run(bowl))
    assert len(counted.calls) == 16


@pytest.mark.parametrize("asynchronous", [False, True])
def test_values_swapped_where_we_cannot_look_are_dropped_and_not_taken_for_noise(asynchronous):
    shared = [0.0]

    @Counted
    def fun(x):
        shared[0] = bowl(x)
        time.sleep(0.01)
        return shared[0]

    options = {"checkpoint": "run.jsonl", "asynchronous": asynchronous}
    with pytest.warns(UserWarning, match="each other's values"):
        r = run(fun, 40, **options)
    assert len(fun.calls) == 40 and 0 < r.nfail < 20
    for result, budget in ((r, 40), (run(fun, 55, **options), 55)):
        table = result.to_dataframe().query("not failed")
        assert table["value"].tolist() == [bowl(x) for x in table[["x0", "x1"]].to_numpy()]
        assert len(table) + r.nfail == budget


def test_true_ties_cost_two_repeats_and_drop_nothing(monkeypatch):
    def first_two(_, session, *__):
        return session.trials[0], session.trials[1]

    monkeypatch.setattr("bayes_lookahead.driver.interference.Interference.tied", first_two)
    r = run(counted := Counted(bowl), 40)
    origins = r.to_dataframe()["origin"]
    assert (len(counted.calls), len(origins), (origins == "worker check").sum()) == (40, 40, 2)


def test_real_noise_on_several_workers_is_still_noise_at_no_cost():
    rng = np.random.default_rng(0)
    with pytest.warns(bl.NoiseWarning):
        r = run(counted := Counted(lambda x: bowl(x) + rng.normal()), 40)
    assert len(counted.calls) == 40
    assert "worker check" not in set(r.to_dataframe()["origin"])


@pytest.mark.slow
def test_so_do_processes():
    with pytest.warns(UserWarning, match=r"scratch\.txt anew"):
        assert_same_run(run(through_a_file, workers=4), run(bowl))


@pytest.mark.filterwarnings("ignore:.*one at a time")
@pytest.mark.parametrize("sound", [5, 13])
def test_a_batch_in_which_the_writing_begins_is_charged_and_its_values_are_not_kept(sound):
    together, count = threading.Barrier(2), itertools.count()

    def fun(x):
        if (number := next(count)) in (sound, sound + 1):
            together.wait(30)
        return through_a_file(x) if number >= sound else bowl(x)

    r = run(counted := Counted(fun), n_initial=16, checkpoint="run.jsonl")
    table = r.to_dataframe()
    kept = table[table.origin != "worker check"]
    assert len(counted.calls) == r.nfev == 16
    assert 2 <= table.value.isna().sum() == 16 - len(kept)
    assert kept.value.tolist() == [bowl(x) for x in kept[["x0", "x1"]].to_numpy()]
    again = run(counted, n_initial=16, checkpoint="run.jsonl", same_objective=True)
    assert (again.nfev, again.fun, len(counted.calls)) == (16, r.fun, 16)


@pytest.mark.filterwarnings("error")
def test_a_log_and_files_of_their_own_leave_the_workers_parallel():
    together, count = threading.Barrier(2), itertools.count(1)

    def fun(x):
        with open("calls.log", "a") as log:
            log.write("x")
        Path(f"out-{x[0]}-{x[1]}.txt").write_text("1")
        if next(count) in (3, 4):
            together.wait(30)
        return bowl(x)

    assert run(fun, n_initial=12, checkpoint="run.jsonl").nfev == 16
    assert len(Path("calls.log").read_text()) == 16

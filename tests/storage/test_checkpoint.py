import json
import subprocess
import sys

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.policy.descents import FirstDescent
from tests.support import ROOT, SQUARE, Counted, assert_same_run, noisy_bowl, rugged


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.jsonl"


def run(path, fun=rugged, budget=150, bounds=SQUARE, **options):
    return bl.minimize(fun, bounds, budget, checkpoint=path, **{"rng": 0, **options})


def interrupted(path, after, fun=rugged, **options):
    counted = Counted(fun, after)
    with pytest.raises(KeyboardInterrupt):
        run(path, counted, **options)
    return counted.calls


def in_another_process(path, setup):
    code = (
        "import os, signal, resource, bayes_lookahead as bl\n"
        "from tests.support import *\n"
        f"fun = Counted()\n{setup}\n"
        f"try: bl.minimize(fun, SQUARE, 150, rng=0, checkpoint={str(path)!r})\n"
        "except bl.CheckpointError as error: print(len(fun.calls), error.result.nfev, error)"
    )
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.many_cases
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"noisy": True}, {"batch_size": 8}])
@pytest.mark.parametrize("after", [0, 3, 70, 149])
def test_resuming_repeats_nothing_and_ends_the_same(path, after, options):
    fun = noisy_bowl if "noisy" in options else rugged
    whole, rest = Counted(fun), Counted(fun)
    first = interrupted(path, after, fun, **options)
    assert_same_run(run(path, rest, **options), run(None, whole, **options))
    assert first + rest.calls == whole.calls


def test_after_kill_9(path):
    setup = "fun.fun = lambda x: os.kill(os.getpid(), 9) if len(fun.calls) > 61 else rugged(x)"
    assert in_another_process(path, setup).returncode == -9
    rest = Counted()
    assert_same_run(run(path, rest, same_objective=True), run(None))
    assert len(rest.calls) == 150 - 61


def test_a_full_disk_stops_the_run_before_an_evaluation_is_lost(path):
    setup = "resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))"
    made, kept, message = in_another_process(path, setup).stdout.split(" ", 2)
    assert "the same call resumes" in message
    rest = Counted()
    assert_same_run(run(path, rest), run(None))
    assert 0 < int(made) == int(kept) == 150 - len(rest.calls)


def test_a_file_cut_at_any_byte(path):
    whole = run(path, Counted(), budget=40)
    data = path.read_bytes()
    ends = [at for at, byte in enumerate(data) if byte == ord("\n")]
    for size in [
        0,
        5,
        100,
        ends[0],
        ends[7],
        ends[7] + 1,
        *np.random.default_rng(0).integers(len(data), size=8),
    ]:
        path.write_bytes(data[:size])
        rest = Counted()
        assert_same_run(run(path, rest, budget=40), whole)
        assert len(rest.calls) == 40 - sum(end <= size for end in ends[2:])
        assert path.read_bytes() == data


def test_damage_in_the_middle_is_named_and_can_be_mended(path):
    run(path, Counted())
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:40], lines[40].replace("value", "valve"), *lines[41:]]))
    with pytest.raises(bl.CheckpointError, match="Line 41"):
        run(path)
    path.write_text("".join(lines[:40] + lines[41:]), encoding="utf-8-sig", newline="\r\n")
    rest = Counted()
    assert run(path, rest).nfev == 150
    assert len(rest.calls) == 1


def test_a_file_that_has_lost_its_line_breaks_is_not_taken_for_an_empty_one(path):
    run(path, budget=20)
    path.write_bytes(data := path.read_bytes().replace(b"\n", b"\r"))
    with pytest.raises(bl.CheckpointError, match="several records"):
        run(path, budget=20)
    assert path.read_bytes() == data


@pytest.mark.many_cases
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"noisy": True}])
def test_a_finished_run_takes_more_budget(path, options):
    fun = Counted(noisy_bowl if "noisy" in options else rugged)
    run(path, fun, **options)
    longer = run(path, fun, budget=400, **options)
    assert_same_run(run(path, fun, budget=400, **options), longer)
    assert longer.nfev == len(fun.calls) == 400
    assert len(set(fun.calls)) >= 399


def test_a_run_without_a_seed_resumes(path):
    first = interrupted(path, 30, rng=None)
    assert run(path, rng=None).tree["evaluations"]["x"][:30].to_numpy().tolist() == list(
        map(list, first)
    )


def test_failures_and_their_messages_are_kept(path):
    def fun(x):
        return np.inf if x[0] > 2.5 else rugged(x) / int(x[0] > -1)

    first, again = (run(path, Counted(fun, stop), on_error="fail") for stop in (None, 0))
    assert again.to_dataframe().equals(first.to_dataframe())
    assert again.to_dataframe()["error"].str.contains("ZeroDivisionError").any()


def test_evaluations_stay_usable_when_the_search_changes(path, monkeypatch):
    first = interrupted(path, 100)
    monkeypatch.setattr(FirstDescent, "radius", 0.3)
    rest = Counted()
    r = run(path, rest)
    assert (r.nfev, len(rest.calls)) == (150, 50)
    assert not set(first) & set(rest.calls)
    assert r.fun <= min(map(rugged, first))
    assert_same_run(run(path, Counted(stop_at=0)), r)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"bounds": [(-3, 3), (-3, 4)]}, "x1 was from -3 to 3, and is now.* as known"),
        ({"bounds": [(-3, 3)]}, "its parameters are x0, x1, not x0"),
        ({"intervals": 4}, "intervals was 3"),
        ({"rng": 1}, "seed was 0"),
        ({"maximize": True}, "maximize was False"),
        ({"name": "other"}, "name was"),
        ({"budget": 20}, "at least that many"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(path, change, reason):
    run(path, budget=30)
    before = path.read_bytes()
    with pytest.raises(bl.CheckpointError, match=reason):
        run(path, **{"budget": 30, **change})
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_checkpoint_in_use_is_refused(path):
    with bl.Optimizer(SQUARE, 150, rng=0, checkpoint=path):
        assert "in use by another run" in in_another_process(path, "").stderr
    assert run(path).success


def test_foreign_and_newer_files_are_refused(path):
    path.write_text("my notes\n")
    with pytest.raises(bl.CheckpointError, match="not a checkpoint"):
        run(path)
    assert path.read_text() == "my notes\n"
    path.write_text(json.dumps({"format": "bayes-lookahead checkpoint", "version": 99}) + "\n")
    with pytest.raises(bl.CheckpointError, match="version 99"):
        run(path)


def test_a_trial_can_be_told_after_reopening(path):
    with bl.Optimizer(SQUARE, 50, rng=0, checkpoint=path) as optimizer:
        trials = optimizer.ask()
    with bl.Optimizer(SQUARE, 50, rng=0, checkpoint=path) as optimizer:
        optimizer.tell(trials[2].id, 1.5)
        assert [t.id for t in optimizer.ask()] == [t.id for t in trials if t is not trials[2]]
        assert (optimizer.result().x == trials[2].x).all()

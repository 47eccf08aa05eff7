"""Outages, retries, limits on time, and asynchronous runs."""

import copy
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, assert_counts, assert_same_run, bowl, noisy_bowl, rugged


def outage(fun, start):
    count = itertools.count()

    def unlicensed(x, **seed):
        if next(count) >= start:
            raise RuntimeError("no licence")
        return fun(x, **seed)

    return Counted(unlicensed)


@pytest.mark.many_cases
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"refine": False}, {"noisy": True}])
@pytest.mark.parametrize("start", [10, 57])
def test_an_outage_stops_the_run_costs_nothing_and_resumes(options, start, tmp_path):
    fun = noisy_bowl if "noisy" in options else rugged
    options = {"rng": 0, "on_error": "fail", **options}
    for checkpoint in (None, tmp_path / "run"):
        down = outage(fun, start)
        with pytest.raises(bl.ObjectiveError, match=r"outage.*no licence") as caught:
            bl.minimize(down, SQUARE, 200, checkpoint=checkpoint, **options)
        assert (caught.value.result.nfev, caught.value.result.nfail) == (start, 0)
        assert len(down.calls) == start + 6
    with pytest.raises(bl.ObjectiveError, match="outage"):
        bl.minimize(outage(fun, 0), SQUARE, 200, checkpoint=checkpoint, **options)
    options["same_objective"] = True
    r = bl.minimize(rest := Counted(fun), SQUARE, 200, checkpoint=checkpoint, **options)
    assert len(rest.calls) == 200 - start
    assert_same_run(r, bl.minimize(fun, SQUARE, 200, **options))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_outage_on_several_workers(asynchronous, tmp_path):
    options = {"on_error": "fail", "asynchronous": asynchronous, "checkpoint": tmp_path / "run"}
    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(bl.ObjectiveError, match="outage") as caught:
            bl.minimize(outage(rugged, 30), SQUARE, 200, workers=pool, **options)
        first = caught.value.result
        r = bl.minimize(rest := Counted(), SQUARE, 200, workers=pool, **options)
    assert first.nfev - first.nfail == 30
    assert first.nfail == r.nfail < 4  # Only what failed while another call still worked.
    assert len(rest.calls) == 200 - first.nfev


@pytest.mark.many_cases
@pytest.mark.parametrize("noisy", [False, True])
def test_a_failing_region_is_no_outage_and_its_checks_are_within_the_budget(noisy, tmp_path):
    def fun(x, seed=None):
        return float(bowl(x) if seed is None else noisy_bowl(x, seed)) / int(x[0] > 1.8)

    options = {"rng": 0, "on_error": "fail", "noisy": noisy, "n_initial": 40, "batch_size": 4}
    counted, path = Counted(fun), tmp_path / "run"
    r = bl.minimize(counted, SQUARE, 200, checkpoint=path, **options)
    assert r.success
    assert np.isfinite(r.minimum_interval()).all()
    assert r.nfev == len(counted.calls) == 200
    assert 1 <= (r.to_dataframe()["origin"] == "outage check").sum() <= 5
    assert_same_run(bl.minimize(Counted(fun, 0), SQUARE, 200, checkpoint=path, **options), r)
    with ThreadPoolExecutor(4) as pool:
        assert_same_run(bl.minimize(fun, SQUARE, 200, workers=pool, **options), r)
    assert (
        bl.minimize(counted, SQUARE, 260, checkpoint=path, **options).nfev
        == len(counted.calls)
        == 260
    )


def test_retries_hide_a_flaky_objective():
    count = itertools.count()

    def flaky(x):
        return rugged(x) / (next(count) % 3 == 2)

    assert_same_run(
        bl.minimize(flaky, SQUARE, 50, rng=0, retries=2), bl.minimize(rugged, SQUARE, 50, rng=0)
    )
    with pytest.raises(bl.ObjectiveError, match="failed 2 times"):
        bl.minimize(flaky, SQUARE, 50, retries=1)


def test_max_time_ends_with_a_result_that_resumes(tmp_path, monkeypatch):
    fun = Counted()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: 60.0 * len(fun.calls))
        r = bl.minimize(fun, SQUARE, 100, rng=0, max_time=1790, checkpoint=tmp_path / "run")
    assert (r.success, r.nfev, r.message) == (
        True,
        30,
        "Reached max_time after 30 of 100 evaluations.",
    )
    assert bl.minimize(fun, SQUARE, 100, checkpoint=tmp_path / "run").nfev == len(fun.calls) == 100


def test_a_timeout_stops_a_python_objective():
    def hangs(x):
        return __import__("time").sleep(600) if x[0] > 2.9 else float(x[0] ** 2)

    r = bl.minimize(hangs, [(-3, 3)], 6, x0=[3], rng=0, timeout=1, on_error="fail")
    assert r.to_dataframe()["error"].tolist() == ["TimeoutError: it timed out after 1 s", *[""] * 5]
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="workers to be a count"):
        bl.minimize(hangs, [(-3, 3)], 6, timeout=1, workers=pool)


@pytest.mark.parametrize("option", ["timeout", "max_time", "retries", "asynchronous", "progress"])
@pytest.mark.parametrize("value", [-1, "soon", np.nan])
def test_bad_limits_are_refused(option, value):
    with pytest.raises((ValueError, TypeError), match=option):
        bl.minimize(Counted(stop_at=0), SQUARE, 10, **{option: value})


def test_a_smaller_budget_finishes_a_stopped_run(tmp_path):
    options = {"rng": 0, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        bl.minimize(Counted(stop_at=96), SQUARE, 400, **options)
    r = bl.minimize(Counted(stop_at=0), SQUARE, 96, **options)
    assert (r.success, r.nfev) == (True, 96)
    assert bl.minimize(Counted(), SQUARE, 120, **options).nfev == 120
    assert_same_run(
        bl.minimize(Counted(), SQUARE, 400, **options), bl.minimize(rugged, SQUARE, 400, rng=0)
    )


def test_a_slow_evaluation_holds_up_no_other_worker():
    others, count = threading.Event(), itertools.count()

    def fun(x):
        number = next(count)
        if number == 80:
            others.set()
        return rugged(x) if number != 1 or others.wait(30) else np.nan

    with ThreadPoolExecutor(4) as pool:
        r = bl.minimize(fun, SQUARE, 100, rng=0, workers=pool, asynchronous=True)
    assert (r.nfev, r.nfail) == (100, 0)


def tell_at_random(optimizer, fun, rng, count):
    """Returns the points told, and the least number of trials that were out at once."""
    told, fewest = [], 99
    while len(told) < count and not optimizer.done:
        optimizer.ask()
        pending = optimizer.pending
        trial = pending[rng.integers(len(pending))]
        optimizer.tell(trial, fun(trial.x))
        told.append(tuple(trial.x))
        fewest = min(fewest, len(pending)) if len(told) < count - 10 else fewest
    return told, fewest


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_asynchronous_runs_in_any_order_keep_true_values_and_resume(seed, tmp_path):
    rng, bounds = (
        np.random.default_rng(seed),
        [(-3, 3), bl.Parameter(-3, 3, integer=seed % 2 > 0), (-3, 3)],
    )
    options = {"rng": seed, "asynchronous": True, "batch_size": 6, "checkpoint": tmp_path / "run"}
    options["constraints"] = LinearConstraint([[1, 1, 1]], ub=1) if seed % 4 == 2 else None
    with bl.Optimizer(bounds, 240, **options) as optimizer:
        first, fewest = tell_at_random(optimizer, rugged, rng, 120)
        before = optimizer.result()
    assert fewest >= 6
    options |= {"asynchronous": seed < 6, "same_objective": True}
    with bl.Optimizer(bounds, 240, **options) as optimizer:
        assert_same_run(optimizer.result(), before)
        second, _ = tell_at_random(optimizer, rugged, rng, 999)
    r = optimizer.result()
    assert r.nfev == len(first + second) == 240
    assert len(set(first + second)) >= 239
    x, values = (r.tree["evaluations"][name].to_numpy() for name in ("x", "value"))
    assert values.tolist() == list(map(rugged, x))
    assert r.fun == rugged(r.x) == values.min()
    ends = r.tree["searches"]
    assert ends["value"].to_numpy().tolist() == list(map(rugged, ends["x"].to_numpy()))
    assert_counts(r)


def test_an_asynchronous_optimizer_can_be_copied():
    optimizer = bl.Optimizer(SQUARE, 100, rng=0, asynchronous=True, batch_size=4)
    tell_at_random(optimizer, rugged, np.random.default_rng(0), 50)
    assert_same_run(copy.deepcopy(optimizer).result(), optimizer.result())


def test_a_log_gets_a_line_now_and_then(capsys, monkeypatch):
    fun = Counted()
    monkeypatch.setattr(time, "monotonic", lambda: 1.0 * len(fun.calls))
    bl.minimize(fun, SQUARE, 300, rng=0, progress="log")
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("2/300 evaluations after 00:02, best ")
    assert 10 < len(lines) < 30
